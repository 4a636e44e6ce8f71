"""Uptake under van Genuchten's (1987) S-shaped stress, and under salt's osmotic head ψ_o = −Σ a c.

The water stress takes ψ + ψ_o; or else ψ, and a salt stress of ψ_o multiplies it.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.roots import Sigmoid
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, dual, power
from surfsnes.physics.boundaries.roots import WILTED, RootZone
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.water.uptake import Uptake

ADDED, BY_THRESHOLD, S_SHAPED = range(3)


class StressedUptake(Uptake):
    # h50 and p of the water stress. Without a p, it is Feddes'.
    half: float
    steepness: float
    solutes: Indices
    osmotic: Floats
    # The salt stress: its kind, its threshold or h50, and its slope or p.
    salt: int
    salt_head: float
    salt_steepness: float

    def __init__(self, model: Model, zone: RootZone) -> None:
        super().__init__(model, zone)
        keys, salt = zone.keys, zone.keys.salt_stress
        if isinstance(keys.stress, Sigmoid):
            self.half, self.steepness = keys.stress.h50, keys.stress.p
        self.solutes = indices([model.names.index(name) for name in keys.osmotic])
        self.osmotic = np.array(list(keys.osmotic.values()), float)
        if isinstance(salt, Sigmoid):
            self.salt, self.salt_head, self.salt_steepness = S_SHAPED, salt.h50, salt.p
        elif salt:
            self.salt, self.salt_head, self.salt_steepness = (
                BY_THRESHOLD,
                salt.threshold,
                salt.slope,
            )

    @kernel
    def fill_stress(self, equation: Equation) -> None:
        for node, share in enumerate(self.zone.share):
            head, osmotic, factor = equation.unknown(HEAD, node), dual(0.0, 0.0), dual(share, 0.0)
            for k, field in enumerate(self.solutes):
                osmotic -= self.osmotic[k] * max(equation.unknown(field, node), 0.0)
            if self.salt == ADDED:
                head += osmotic
            elif self.salt == S_SHAPED:
                factor *= _sigmoid(osmotic, self.salt_head, self.salt_steepness)
            else:
                factor *= min(max(1 - self.salt_steepness * (self.salt_head - osmotic), 0.0), 1.0)
            if self.steepness:
                factor *= max(_sigmoid(head, self.half, self.steepness) - WILTED, 0.0) / (
                    1 - WILTED
                )
            else:
                factor *= self.feddes(head)
            self.rate.set(node, factor)


@inlined
def _sigmoid(head: Dual, half: float, steepness: float) -> Dual:
    return 1 / (1 + power(min(max(head / half, 1e-30), 1e300 ** (0.5 / steepness)), steepness))
