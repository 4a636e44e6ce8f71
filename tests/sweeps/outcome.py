"""Running one site at default settings, and what must hold of it."""

import math
import time
from typing import NamedTuple

from surfsnes.parallel import anywhere, smallest
from tests.support import simulation_of

TOTALS = ("water.top", "water.base", "water.top.runoff", "water.top.evaporation")


class Outcome(NamedTuple):
    failure: str | None
    # The largest at any step.
    balance_error: float
    # The lowest concentration at any step, over its solute's scale.
    lowest: float
    totals: list[float]
    nodes: int
    iterations: int


def outcome_of(case, overrides=None, comm=None, seconds=300):
    started, lowest, error, failure = time.monotonic(), 0.0, 0.0, None
    with simulation_of(case, overrides, comm) as simulation:
        comm = simulation.model.comm
        while not (simulation.is_finished or failure):
            failure = simulation.attempt().fatal
            solutes = list(simulation.state.transport)
            shares = simulation.state.fields[solutes] / simulation.model.scales[solutes, None]
            lowest = min(lowest, shares.min(initial=0))
            error = max(error, *simulation.balance.relative_errors().values())
            if anywhere(comm, time.monotonic() > started + seconds):
                failure = "it takes too long"
        balance = dict(zip(simulation.balance.columns, simulation.balance.row(), strict=True))
        return Outcome(
            failure and f"at t = {simulation.time:g}, {failure}",
            error,
            float(smallest(comm, lowest)),
            [balance[name] for name in TOTALS],
            simulation.model.grid.nodes.global_count,
            simulation.counts.iterations,
        )


def own_mesh_error(case):
    """Of the water totals of a column without `cells`, against a mesh four times finer and a
    tolerance four times tighter. Also the number of nodes, and why a run failed, if one did."""
    chosen = outcome_of(case, {"mesh.cells": None})
    finer = outcome_of(case, {"mesh.cells": None, "mesh.refine": 2, "time.tolerance": 2.5e-3})
    if failure := chosen.failure or finer.failure:
        return math.nan, chosen.nodes, failure
    worst = max(abs(a - b) for a, b in zip(chosen.totals, finer.totals, strict=True))
    return worst / max(map(abs, finer.totals)), chosen.nodes, None
