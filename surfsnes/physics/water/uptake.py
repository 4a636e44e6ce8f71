"""Root water uptake (Feddes et al. 1978), with Jarvis's (1989) compensation:

S = a(ψ) b Tp / max(ω, ω_c),    ω = ∫ a b
"""

import math
from collections.abc import Sequence
from importlib import import_module

import numpy as np

from surfsnes.arrays import Vectors
from surfsnes.case.roots import Sigmoid
from surfsnes.compiled import copy, inlined, kernel, summed, weighted_sum
from surfsnes.compiled.duals import Dual, dual, slope
from surfsnes.physics.boundaries.roots import RootZone
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN
from surfsnes.physics.sink import Sink


class Uptake(Sink):
    zone: RootZone
    critical: float
    # ω, and its slopes by each field, through which each node's uptake feels every other's.
    index: float
    index_slopes: Vectors

    def __init__(self, model: Model, zone: RootZone) -> None:
        super().__init__(model, zone.name)
        self.zone, self.critical = zone, zone.keys.compensation
        self.index_slopes = np.zeros((len(model.names), len(zone.share) * (self.critical < 1)))

    @classmethod
    def all_of(cls, model: Model) -> Sequence[Sink]:
        found: list[Sink] = []
        for zone in model.forcing.roots:
            if zone.keys.osmotic or isinstance(zone.keys.stress, Sigmoid):
                found.append(import_module(f"{__package__}.stress").StressedUptake(model, zone))
            else:
                found.append(cls(model, zone))
        return found

    def carried(self, solute: str) -> tuple[float, float]:
        keys = self.zone.keys
        return keys.solute.get(solute, 0.0), keys.max_concentration.get(solute, math.inf)

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        self.leaves_solute = self.zone.demand > 0

    @inlined
    def feddes(self, head: Dual) -> Dual:
        zone = self.zone
        if zone.h2 < head < zone.h1:
            return (head - zone.h1) * (-1 / (zone.h1 - zone.h2))
        if zone.h4 < head < zone.h3:
            return (head - zone.h4) * (1 / (zone.h3 - zone.h4))
        return 1.0 if zone.h3 <= head <= zone.h2 else 0.0

    @kernel
    def fill_stress(self, equation: Equation) -> None:
        """Fill the rate with a b."""
        for node, share in enumerate(self.zone.share):
            self.rate.set(node, share * self.feddes(equation.unknown(HEAD, node)))

    @kernel
    def update(self, equation: Equation) -> None:
        rate, factor = self.rate, self.zone.demand
        self.fill_stress(equation)
        if self.critical < 1:
            self.index = equation.team.total(summed(rate.values))
            factor /= max(self.index, self.critical)
            if equation.column != FROZEN:
                copy(rate.slopes, self.index_slopes[equation.column])
            if equation.column == HEAD:
                self.is_wide = equation.is_exact and self.index > self.critical
        for node in range(equation.owned):
            rate.set(node, equation.steadied(factor * rate.at(node, equation.column)))

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        self.spread = 0.0
        if self.is_wide and direction.includes[HEAD]:
            change = 0.0
            for column, slopes in enumerate(self.index_slopes):
                if direction.includes[column]:
                    change += weighted_sum(slopes, direction.change[column])
            self.spread = slope(self.index / dual(self.index, equation.team.total(change)))
            for node, rate in enumerate(self.rate.values):
                direction.result[HEAD, node] += self.spread * rate
