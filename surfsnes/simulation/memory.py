"""All that a simulation has gathered beside its fields. A checkpoint and an event carry it over."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Vectors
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


class Standing(NamedTuple):
    """All that a simulation needs to go on exactly as another one would, in the same period."""

    # For each time level: its time, its fields, what they store, and the local states.
    levels: list[tuple[float, Vectors, Vectors, Vectors]]
    # What the nodes are owed, and what they stored at first. Either may be absent.
    owed: Vectors
    first: Vectors
    memory: Memory

    @classmethod
    def of(cls, simulation: Simulation) -> "Standing":
        history, controlled = simulation.history, simulation.controlled
        levels = [
            (o.time, o.fields.copy(), o.stored.copy(), o.local.copy()) for o in history.levels
        ]
        first = controlled.error.initial.copy() if controlled else NO_VECTORS
        return cls(levels, history.owed.copy(), first, memory_of(simulation))

    def put_into(self, simulation: Simulation) -> None:
        history = simulation.history
        history.count = min(len(self.levels), 2 if simulation.controlled else 3)
        for level, saved in zip(history.levels, self.levels, strict=False):
            level.time, level.fields[:], level.stored[:], level.local[:] = saved
            level.find_prompt(simulation.state)
        history.owed = self.owed.copy() if len(self.owed) else history.owed
        history.rewind()
        if simulation.controlled and len(self.first):
            simulation.controlled.error.initial[:] = self.first
        recall(simulation, self.memory)


def with_columns(memory: Memory, names: list[str], wanted: list[str]) -> Memory:
    """For a simulation with more exchanges than those `names`. The new ones have had nothing."""
    if names == wanted:
        return memory

    def widened(rows: Array, blank: float) -> Array:
        wide = np.full((len(rows), len(wanted)), blank)
        wide[:, [*map(wanted.index, names)]] = rows[:, : len(names)]
        return np.hstack([wide, rows[:, len(names) :]])

    initial, totals = memory["balance"]
    peaks = [np.array(part, float).reshape(-1, len(names)) for part in memory["peaks"] if part]
    return memory | {
        "balance": [initial, widened(np.array(totals), 0.0).tolist()],
        "peaks": [_with_nulls(widened(part, math.nan)) for part in peaks],
    }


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
