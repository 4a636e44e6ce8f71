"""Heads with limits: ponding, drying and seepage as complementarity conditions."""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import Record, copy, inlined

# The status of a node. A parched one is below its lowest head, and so evaporates nothing.
FREE, AT_HIGHEST, AT_LOWEST, PARCHED = range(4)


class Limits(Record):
    """The nodes whose head is fixed or bounded."""

    node: Indices
    fixed: Indices
    lowest: Floats
    highest: Floats
    # The potential evaporation: as much as a dry surface can withhold.
    demand: Floats


class ActiveSet(Record):
    """Which limits hold.

    A residual reads `previous`, so that rounding in the head cannot release a node, and yields
    `status`. Only the solver moves one into the other, so a trial point leaves no trace.
    """

    limits: Limits
    previous: Indices
    status: Indices
    # What holding each node adds to its inflow.
    inflow: Floats

    def __init__(self, limits: Limits) -> None:
        self.limits, self.inflow = limits, np.zeros(len(limits.node))
        self.previous, self.status = np.zeros((2, len(limits.node)), np.int32)

    @inlined
    def accept(self) -> None:
        """The point last evaluated is an iterate."""
        copy(self.status, self.previous)

    @inlined
    def hold(self, head: Floats, conductance: Floats, residual: Floats, held: Indices) -> None:
        """Where a limit holds, the residual becomes conductance·(head − limit)."""
        limits = self.limits
        for i, node in enumerate(limits.node):
            lacking, previous = residual[node], self.previous[i]
            above = conductance[node] * (head[node] - limits.highest[i])
            below = conductance[node] * (head[node] - limits.lowest[i])
            if limits.fixed[i] or ((above >= 0 or previous == AT_HIGHEST) and lacking <= above):
                status, inflow, residual[node] = AT_HIGHEST, lacking, above
            elif not ((below <= 0 or previous >= AT_LOWEST) and lacking >= below):
                status, inflow = FREE, 0.0
            elif lacking - limits.demand[i] <= below:
                status, inflow, residual[node] = AT_LOWEST, lacking, below
            else:
                status, inflow = PARCHED, limits.demand[i]
                residual[node] -= limits.demand[i]
            self.status[i], self.inflow[i] = status, inflow
            held[node] = AT_HIGHEST <= status <= AT_LOWEST

    @inlined
    def stopped(self, i: int, before: float, head: float, from_below: bool) -> float:
        """A held node goes exactly onto its limit, and another stops where it crosses one.

        With `from_below`, a parched node does too. Beyond, it would be set free, and parched again.
        """
        status, least, most = self.status[i], self.limits.lowest[i], self.limits.highest[i]
        if status == AT_HIGHEST or head > most:
            head = most
        elif status == AT_LOWEST or (status == FREE and head < least <= before):
            head = least
        return least if from_below and status == PARCHED and before < least < head else head
