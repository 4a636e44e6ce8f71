"""Root water uptake (Feddes et al. 1978), with Jarvis's (1989) compensation:

S = a(ψ) b Tp / max(ω, ω_c),    ω = ∫ a b
"""

import math
from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import copy, inlined, kernel, summed
from surfsnes.compiled.duals import Dual, dual, slope
from surfsnes.physics.boundaries.roots import RootZone
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.model import Model
from surfsnes.physics.sink import Sink


class Uptake(Sink):
    zone: RootZone
    critical: float
    # ω, and its slopes by the heads, through which each node's uptake feels every other's.
    index: float
    index_slopes: Floats

    def __init__(self, model: Model, zone: RootZone) -> None:
        super().__init__(model, zone.name)
        self.zone, self.critical = zone, zone.keys.compensation
        self.index_slopes = np.zeros(len(zone.share))

    @classmethod
    def all_of(cls, model: Model) -> Sequence[Sink]:
        return [cls(model, zone) for zone in model.forcing.roots]

    def carried(self, solute: str) -> tuple[float, float]:
        keys = self.zone.keys
        return keys.solute.get(solute, 0.0), keys.max_concentration.get(solute, math.inf)

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        self.leaves_solute = self.zone.demand > 0

    @inlined
    def _stress(self, head: Dual) -> Dual:
        zone = self.zone
        if zone.h2 < head < zone.h1:
            return (head - zone.h1) * (-1 / (zone.h1 - zone.h2))
        if zone.h4 < head < zone.h3:
            return (head - zone.h4) * (1 / (zone.h3 - zone.h4))
        return 1.0 if zone.h3 <= head <= zone.h2 else 0.0

    @kernel
    def update(self, equation: Equation) -> None:
        rate, factor = self.rate, self.zone.demand
        for node, share in enumerate(self.zone.share):
            rate.set(node, share * self._stress(equation.unknown(HEAD, node)))
        if self.critical < 1:
            self.index = equation.team.total(summed(rate.values))
            factor /= max(self.index, self.critical)
            if equation.column == HEAD:
                copy(rate.slopes, self.index_slopes)
                self.is_wide = equation.is_exact and self.index > self.critical
        for node in range(equation.owned):
            rate.set(node, equation.steadied(factor * rate.at(node, equation.column)))

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        self.spread = 0.0
        if self.is_wide and direction.includes[HEAD]:
            change = 0.0
            for node, by_head in enumerate(self.index_slopes):
                change += by_head * direction.change[HEAD, node]
            self.spread = slope(self.index / dual(self.index, equation.team.total(change)))
            for node, rate in enumerate(self.rate.values):
                direction.result[HEAD, node] += self.spread * rate
