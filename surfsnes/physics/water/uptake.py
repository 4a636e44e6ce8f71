"""Root water uptake (Feddes et al. 1978), with Jarvis's (1989) compensation:

S = a(ψ) b Tp / max(ω, ω_c),    ω = ∫ a b
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import total
from surfsnes.physics.boundaries.roots import RootZone


class Uptake(Record):
    zone: RootZone
    # At the rank's own nodes: the water taken, and its derivative by the node's head with ω fixed.
    rate: Floats
    slope: Floats

    def __init__(self, zone: RootZone) -> None:
        self.zone, self._critical = zone, zone.keys.compensation
        self.rate, self.slope = np.zeros((2, len(zone.share)))
        # Whether the roots make up for all stress, so that each node's uptake feels every other.
        self.is_compensated = False

    def add_to(self, head: Floats, sink: Floats) -> None:
        """Collective."""
        index, divisor = _weigh_by_stress(self, head), 1.0
        if self._critical < 1:
            index = total(self.zone.comm, index)
            divisor, self.is_compensated = max(index, self._critical), index > self._critical
        _take(self, self.zone.demand / divisor, sink)

    def change_through_index(self, change_of_head: Floats) -> Floats:
        """What `slope` leaves out of the derivative, applied to a vector. Collective."""
        if not self.is_compensated or self.zone.demand == 0:
            return np.zeros_like(self.rate)
        relief = total(self.zone.comm, float(self.slope @ change_of_head))
        return -relief / self.zone.demand * self.rate


@kernel
def _weigh_by_stress(uptake: Uptake, head: Floats) -> float:
    """Fill the arrays with a·b and its derivative, and return this rank's part of ω."""
    zone, index = uptake.zone, 0.0
    aerating, wilting = -1 / (zone.h1 - zone.h2), 1 / (zone.h3 - zone.h4)
    for i, share in enumerate(zone.share):
        a = slope = 0.0
        if zone.h2 < head[i] < zone.h1:
            a, slope = aerating * (head[i] - zone.h1), aerating
        elif zone.h3 <= head[i] <= zone.h2:
            a = 1.0
        elif zone.h4 < head[i] < zone.h3:
            a, slope = wilting * (head[i] - zone.h4), wilting
        uptake.rate[i], uptake.slope[i] = share * a, share * slope
        index += share * a
    return index


@kernel
def _take(uptake: Uptake, factor: float, sink: Floats) -> None:
    for i in range(len(sink)):
        uptake.rate[i] *= factor
        uptake.slope[i] *= factor
        sink[i] += uptake.rate[i]
