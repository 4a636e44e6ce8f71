"""Heads with limits: ponding, drying and seepage as complementarity conditions."""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record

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

    def release(self) -> None:
        self.previous.fill(FREE)


@inlined
def accept(active: ActiveSet) -> None:
    """The point last evaluated is an iterate."""
    for i, status in enumerate(active.status):
        active.previous[i] = status


@inlined
def hold_at_limits(
    active: ActiveSet, head: Floats, conductance: Floats, residual: Floats, held: Indices
) -> None:
    """Where a limit holds, the residual becomes conductance·(head − limit)."""
    limits = active.limits
    for i, node in enumerate(limits.node):
        lacking, previous = residual[node], active.previous[i]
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
        active.status[i], active.inflow[i] = status, inflow
        held[node] = AT_HIGHEST <= status <= AT_LOWEST


@inlined
def stopped_at_limit(active: ActiveSet, i: int, before: float, head: float) -> float:
    """A held node goes exactly onto its limit, and another stops where it crosses one."""
    status, lowest = active.status[i], active.limits.lowest[i]
    if status == AT_HIGHEST or head > active.limits.highest[i]:
        return active.limits.highest[i]
    if status == AT_LOWEST or (status == FREE and head < lowest <= before):
        return lowest
    return head


@inlined
def stopped_from_below(active: ActiveSet, i: int, before: float, head: float) -> float:
    """A parched node stops at its limit too. Beyond, it would be set free, and parched again."""
    lowest = active.limits.lowest[i]
    return lowest if active.status[i] == PARCHED and before < lowest < head else head
