"""The factor on all of a solute's rates of decay, by Arrhenius's law and Walker's (1974):

exp[(E/R)(1/293.15 − 1/T_K)] · min(1, θ/θ_ref)^exponent
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.heat import TEMPERATURE
from surfsnes.case.solutes import Decay
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import exp, power
from surfsnes.physics.heat.constants import GAS_CONSTANT, REFERENCE, ZERO_CELSIUS
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity, seeded
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.solute.phase import Bulk, Phase


class DecayPace(Phase):
    """It holds nothing, and comes before the phases that do."""

    temperature: int
    # In each store: E/R, θ_ref and the exponent.
    energy: Floats
    reference: Floats
    exponent: Floats
    is_linear = True

    def __init__(self, model: Model, bulk: Bulk, decay: Decay) -> None:
        size, soil = model.hydraulics.size, model.hydraulics
        self.energy, self.exponent = np.zeros((2, size))
        bulk.pace, self.reference = Quantity(size), np.ones(size)
        if decay.activation_energy and decay.activation_energy.written != 0:
            self.energy = 1e3 * model.in_stores(decay.activation_energy) / GAS_CONSTANT
            self.temperature = model.names.index(TEMPERATURE)
            self.reactants, self.is_linear = (self.temperature,), False
        if decay.moisture:
            soil.evaluate(model.in_stores(decay.moisture.head), curves := np.zeros((4, size)))
            self.reference = soil.theta_r + soil.span * curves[SATURATION]
            self.exponent = model.in_stores(decay.moisture.exponent)

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        water, bulk.pace.column = bulk.water, bulk.column
        for s, node in enumerate(water.stores.node):
            wetness = min(1.0, (water.theta.at(s, bulk.column) + 1e-30) / self.reference[s])
            pace = power(wetness, self.exponent[s])
            if self.temperature:
                celsius = seeded(
                    water.fields[self.temperature, node], bulk.column == self.temperature
                )
                kelvin = ZERO_CELSIUS + min(max(celsius, -90.0), 150.0)
                pace *= exp(self.energy[s] * (1 / (ZERO_CELSIUS + REFERENCE) - 1 / kelvin))
            bulk.pace.set(s, pace)
