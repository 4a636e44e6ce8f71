"""Irrigation that the head at a point sets off."""

import math
from typing import Any

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.case.case import Case
from surfsnes.compiled import inlined, kernel
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.team import Team
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.physics.boundaries.cover import IRRIGATION, Cover
from surfsnes.physics.evaluation import HEAD

# The places in its memory: the booking, the end of the one before, and where the next step aims.
START, END, EARLIER_END, AIM = range(4)
# Times that differ by less than this fraction are one and the same.
SAME = 1e-12


class Sprinkler(Cover):
    team: Team
    # The head at the point is this weighted sum.
    nodes: Indices
    weights: Floats
    threshold: float
    rate: float
    duration: float
    lag: float
    # A crossing that is so near the start or the end of a step counts as found.
    precision: float
    is_running: bool

    def __init__(self, forcing: Any, name: str, case: Case, grid: Grid) -> None:
        keys, key = case.skies()[name].irrigation, f"boundary.{name}.water.irrigation.at"
        assert keys
        super().__init__(
            forcing, np.flatnonzero(forcing.contacts.owner[HEAD] == forcing.names.index(name))
        )
        check_dimension(keys.at, key, grid.mesh.dimension)
        point = grid.interpolation(locate(grid.mesh, np.array([keys.at]), [key], grid.nodes.comm))
        self.nodes, self.weights = grid.stores.node[point.indices], np.array(point.data, float)
        self.team, self.threshold, self.rate = grid.team, keys.head, keys.rate
        self.duration, self.lag = keys.duration, keys.lag
        self.precision = max(case.time.tolerance, 1e-5) * keys.duration
        self.name, self.memory = f"{name}.irrigation", np.full(4, -1.0)

    @inlined
    def _excess(self, fields: Vectors) -> float:
        head = 0.0
        for k, node in enumerate(self.nodes):
            head += self.weights[k] * fields[HEAD, node]
        return self.team.total(head) - self.threshold

    @inlined
    def _book(self, time: float) -> None:
        memory = self.memory
        memory[EARLIER_END], memory[START], memory[AIM] = memory[END], time + self.lag, -1.0
        memory[END] = memory[START] + self.duration

    @kernel
    def apply(self, time: float, rate: float) -> None:
        self.is_running = self.memory[START] < time <= self.memory[END] * (1 + 1e-15)
        for i in self.members:
            self.rain[i] += self.is_running * self.rate * self.plan[i]

    @kernel
    def book(self, rates: Vectors) -> None:
        for i in self.members:
            rates[IRRIGATION, self.account[i]] += self.is_running * self.rate * self.plan[i]

    @kernel
    def look(self, fields: Vectors, time: float) -> None:
        if time * (1 + SAME) >= self.memory[END] and self._excess(fields) <= 0:
            self._book(time)

    @kernel
    def jumps(self, time: float) -> tuple[float, float]:
        last, coming = -math.inf, math.inf
        for place, jump in enumerate(self.memory):
            if jump > time * (1 + SAME):
                coming = min(coming, jump)
            elif place != AIM:
                last = max(last, jump)
        return last, coming

    @kernel
    def rejects(self, old: Vectors, new: Vectors, start: float, end: float) -> bool:
        if start * (1 + SAME) < self.memory[END] or self._excess(new) > 0:
            return False
        before = self._excess(old)
        crossing = start + (end - start) * before / (before - self._excess(new))
        if min(crossing - start, end - crossing) > self.precision:
            self.memory[AIM] = crossing
            return True
        self._book(crossing)
        return self.memory[START] * (1 + SAME) < end
