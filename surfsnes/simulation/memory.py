"""All that a simulation has gathered beside its fields. A checkpoint and an event carry it over."""

import copy
import math
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.step_error import PAST, PEAK, TROUGH
from surfsnes.simulation.stepping import Pace

# As JSON can hold it.
Memory = dict[str, Any]


def memory_of(simulation: Simulation) -> Memory:
    balance, fluxes = simulation.balance, simulation.fluxes
    memory = {
        "resolution": simulation.resolution.totals.tolist(),
        "pace": simulation.control.pace.numbers(),
        "counts": simulation.counts.numbers() | {"conditions": simulation.counts.conditions},
        "operator_conditions": dict(simulation.operator_conditions.first),
        "later_operator_conditions": copy.deepcopy(simulation.operator_conditions.later()),
        "balance": [part.tolist() for part in (balance.initial, balance.totals)],
        "first_ponds": balance.parts.initial.tolist(),
        "peaks": [_with_nulls(part) for part in (fluxes.peak, fluxes.peak_time)],
    }
    if covers := [cover for cover in simulation.state.forcing.covers if len(cover.memory)]:
        memory["bookings"] = {cover.name: cover.memory.tolist() for cover in covers}
    if len(simulation.history.owed):
        past = simulation.controlled.error.past.tolist() if simulation.controlled else ()
        memory["past"] = dict(zip(PAST, past, strict=False))
    return memory


def _with_nulls(numbers: Array) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.ravel().tolist()]


def recall(simulation: Simulation, memory: Memory) -> None:
    """Once it has its fields. What an earlier format lacks stays as it is."""
    memory, balance, fluxes = copy.deepcopy(memory), simulation.balance, simulation.fluxes
    if simulation.controlled:
        past = simulation.controlled.error.past
        simulation.controlled.error.find_extremes(past)
        past[PEAK], past[TROUGH] = memory.get("peak", past[PEAK]), np.minimum(past[TROUGH], 0.0)
        for name, row in memory.get("past", {}).items():
            past[PAST.index(name)] = row
    simulation.resolution.totals[:] = memory.get("resolution", 0.0)
    for cover in simulation.state.forcing.covers:
        cover.memory[:] = memory.get("bookings", {}).get(cover.name, cover.memory)
    memory["pace"].pop("after_jump", None)
    simulation.control.resume(Pace(**memory["pace"]))
    simulation.counts.resume(**memory["counts"])
    later = memory.get("later_operator_conditions", {})
    simulation.operator_conditions.resume(memory["operator_conditions"], later)
    balance.initial[:], (*rows, balance.totals[-1]) = memory["balance"][:2]
    balance.totals[: len(rows)] = rows
    balance.parts.initial[:] = memory.get("first_ponds", balance.parts.initial)
    for part, saved in zip((fluxes.peak, fluxes.peak_time), memory.get("peaks", ()), strict=False):
        part.ravel()[:] = np.array(saved, float)
