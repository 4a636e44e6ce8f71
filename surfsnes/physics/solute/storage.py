"""How much of a solute the soil holds, θc + ρ s(c) + A Γ(c) + …, and how much of that decays.

A daughter gains the yield times all that its parent loses by decay. What decays in immobile water
stays there. The rest joins the daughter's flowing water, and with it the sites at equilibrium.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.ledger import PLACES
from surfsnes.case.solutes import Solute
from surfsnes.compiled import copy, fill, inlined, kernel
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.solute.air_water import AirWaterAdsorption
from surfsnes.physics.solute.immobile import ImmobileWater, has_immobile_water
from surfsnes.physics.solute.phase import Bulk, Phase
from surfsnes.physics.solute.sorption import Sorption
from surfsnes.physics.water.content import SoilWater

PHASES: list[type[Phase]] = [Sorption, AirWaterAdsorption, ImmobileWater]


class SoluteStorage(Term):
    bulk: Bulk
    phases: Sequence[Phase]
    liquid_decay: Floats
    # They must be updated before it.
    parents: Sequence[Bulk]
    yields: Floats

    def __init__(
        self, model: Model, field: int, water: SoilWater, parents: Mapping[str, "SoluteStorage"]
    ) -> None:
        solute, size = model.case.solute[model.names[field]], model.hydraulics.size
        self.bulk = bulk = Bulk(model, field, water)
        self.liquid_decay = model.in_stores(solute.decay_rates.liquid)
        usual = (phase for kind in PHASES for phase in kind.all_of(model, bulk, solute))
        self.phases = [*_rare_phases(model, bulk, solute), *usual]
        bulk.held = np.zeros((len(PLACES), size * bool(self.phases)))
        taken: set[int] = set()
        for phase in self.phases:
            phase.share_places(taken)
        self.local_states = tuple(local for phase in self.phases for local in phase.local_states)
        parts: list[Phase | SoluteStorage] = [*self.phases, *parents.values()]
        self.is_linear = all(part.is_linear for part in parts)
        others = {other for part in parts for other in part.reactants}
        self.reactants = tuple(others.union(p.bulk.field for p in parents.values()) - {field})
        self.parents = [parent.bulk for parent in parents.values()]
        self.yields = np.array([solute.parents[name] for name in parents], float)
        immobile = size * (has_immobile_water(model) and bool(parents))
        bulk.immobile_gain = Quantity(immobile)
        for parent in self.parents:
            parent.decay, parent.immobile_decay = Quantity(size), Quantity(immobile)

    @kernel
    def update(self, equation: Equation) -> None:
        bulk = self.bulk
        bulk.column, bulk.takes_chords = equation.column, equation.takes_chords
        self._fill(equation.evaluation.fields[bulk.field], 1 / equation.stage.rate)

    @kernel
    def _fill(self, c: Floats, dt: float) -> None:
        bulk, column, water = self.bulk, self.bulk.column, self.bulk.water
        bulk.dt = dt
        bulk.amount.column = bulk.loss.column = bulk.decay.column = column
        bulk.immobile_decay.column = bulk.immobile_gain.column = column
        water.stores.spread(c, bulk.c)
        for s in range(len(bulk.c)):
            bulk.amount.set(s, water.content.at(s, column) * bulk.concentration(s))
        for s in range(len(bulk.loss.values)):
            bulk.loss.set(s, self.liquid_decay[s] * bulk.amount.at(s, column))
        bulk.immobile_gain.clear()
        for k, parent in enumerate(self.parents):
            _add(self.yields[k], parent.immobile_decay, bulk.immobile_gain)
        fill(bulk.steep_factor, 0.0)
        for phase in self.phases:
            phase.add_to(bulk)
        for s in range(len(bulk.pace.values)):
            bulk.loss.set(s, bulk.pace_at(s) * bulk.loss.at(s, column))
        if len(bulk.decay.values) and len(bulk.loss.values):
            copy(bulk.loss.values, bulk.decay.values)
            copy(bulk.loss.slopes, bulk.decay.slopes)
        for k, parent in enumerate(self.parents):
            _add(-self.yields[k], parent.decay, bulk.loss)

    @kernel
    def settle(self, c: Floats) -> None:
        """Fill the bulk for these concentrations at the nodes, with every phase at equilibrium."""
        self.bulk.is_settling = True
        self._fill(c, 0.0)
        self.bulk.is_settling = False

    @kernel
    def amounts(self, c: Floats, out: Floats) -> None:
        """What the nodes would hold at these concentrations, if no time passed."""
        self._fill(c, 0.0)
        self.bulk.water.stores.add_up(self.bulk.amount.values, out)


def _rare_phases(model: Model, bulk: Bulk, solute: Solute) -> Iterator[Phase]:
    """Each is imported, and so compiled, only once a case has it."""
    if solute.decay.moisture or solute.decay.activation_energy:
        from surfsnes.physics.solute.pace import DecayPace

        yield DecayPace(model, bulk, solute.decay)
    if solute.gas:
        from surfsnes.physics.solute.gas import GasPhase

        yield GasPhase(model, solute)
    for key, keys in solute.attachments.items():
        from surfsnes.physics.solute.attachment import Attached

        yield Attached(model, bulk.field, key, keys)


@inlined
def _add(factor: float, source: Quantity, target: Quantity) -> None:
    for s in range(len(target.values)):
        target.add(s, factor * source.at(s, target.column))
