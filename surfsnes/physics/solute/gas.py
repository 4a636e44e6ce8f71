"""A volatile solute (Jury et al. 1983). The air content θ_a holds θ_a H c, with Henry's H."""

import numpy as np

from surfsnes.arrays import Floats, Numbers, filled
from surfsnes.case.conditions import Volatile
from surfsnes.case.solutes import Solute
from surfsnes.case.values import Constant
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import frozen
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.model import Model
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.solute.phase import GAS, Bulk, Phase


class GasPhase(Phase):
    henry: float
    # In each store.
    pores: Floats
    decay: Floats
    is_linear = True

    def __init__(self, model: Model, solute: Solute) -> None:
        assert solute.gas
        self.henry, self.pores = (
            solute.gas.henry,
            filled(model.hydraulics.theta_s, model.hydraulics.size),
        )
        self.decay = model.in_stores(solute.decay_rates.gas or Constant(0.0))

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        for s, pores in enumerate(self.pores):
            air = max(pores - bulk.water.theta.at(s, bulk.column), 0.0)
            amount = self.henry * air * bulk.concentration(s)
            bulk.held[GAS, s] = frozen(amount)
            bulk.add(s, self.decay[s], amount)


class Volatilisation(Term):
    """Through a layer of still air, a boundary loses (D_gas/layer)(H c − air)."""

    crossing: Crossing
    henry: float
    # At each contact, its area times D_gas/layer.
    conductance: Floats

    def __init__(self, model: Model, field: int, crossing: Crossing) -> None:
        name, contacts, self.crossing = model.names[field], model.forcing.contacts, crossing
        gas, self.conductance = model.case.solute[name].gas, np.zeros(len(contacts.node))
        assert gas
        self.henry = gas.henry
        for boundary, keys in model.case.boundary.items():
            if isinstance(condition := keys.solute.get(name), Volatile):
                mine = contacts.owner[field] == model.forcing.names.index(boundary)
                self.conductance[mine] = contacts.size[mine] * gas.diffusion / condition.layer

    @kernel
    def update(self, equation: Equation) -> None:
        forcing, field = self.crossing.forcing, equation.field
        for i, node in enumerate(forcing.contacts.node):
            excess = self.henry * equation.unknown(field, node) - forcing.air[field, i]
            self.crossing.carried.add(i, -self.conductance[i] * excess)

    def sizes(self, equation: Equation) -> Numbers:
        c = np.abs(equation.evaluation.fields[equation.field])
        return (
            c
            * self.henry
            * np.bincount(self.crossing.forcing.contacts.node, self.conductance, len(c))
        )
