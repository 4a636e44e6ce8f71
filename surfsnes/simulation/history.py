"""The last time levels, and what the nodes are still owed at the newest."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import NO_VECTORS, Indices, Vectors, indices
from surfsnes.compiled import Record, copy, inlined, kernel
from surfsnes.physics.state import State


class Level(Record):
    """With a row for each field, or for each local state."""

    time: float
    fields: Vectors
    stored: Vectors
    local: Vectors
    # What is stored outside the local states. Steps are bounded and judged by this.
    prompt: Vectors

    def __init__(self, state: State) -> None:
        self.fields, self.stored = np.zeros((2, *state.fields.shape))
        self.local = np.zeros((len(state.local_states), state.model.hydraulics.size))
        has_slow_parts = any(local.part_of >= 0 for local in state.local_states)
        self.prompt = np.zeros(state.fields.shape) if has_slow_parts else self.stored

    @kernel
    def find_prompt(self, state: State) -> None:
        copy(self.stored, self.prompt)
        for row, local in enumerate(state.local_states):
            if local.part_of >= 0:
                state.flow.stores.add_to(-1.0, self.local[row], self.prompt[local.part_of])

    @kernel
    def take(self, state: State, time: float) -> None:
        """Become the evaluated state."""
        self.time = time
        copy(state.fields, self.fields)
        copy(state.evaluation.stored, self.stored)
        for row, local in enumerate(state.local_states):
            copy(local.values, self.local[row])
        if len(self.local):
            self.find_prompt(state)


class History(Record):
    state: State
    # The first `count` in this order hold the last levels, newest first. The others are spare. A
    # controlled step leaves its first stage as the second level.
    pool: Sequence[Level]
    order: Indices
    count: int = 1
    # What has flowed to each node, less what its fields store. Absent while nothing can be.
    owed: Vectors

    def __init__(self, state: State) -> None:
        """Starts from the state's fields."""
        self.state, case = state, state.model.case
        self.pool = [Level(state) for _ in range(3 if case.time.step else 4)]
        self.order = indices(range(len(self.pool)))
        self.owed = NO_VECTORS if case.time.step else np.zeros(state.fields.shape)
        state.evaluation.stored[:] = state.amounts()
        self.now.take(state, case.period[0])

    @inlined
    def level(self, age: int) -> Level:
        return self.pool[self.order[age]]

    @property
    def now(self) -> Level:
        return self.level(0)

    @property
    def levels(self) -> list[Level]:
        return [self.level(age) for age in range(self.count)]

    @kernel
    def advance(self, new: int, count: int) -> None:
        """So many levels from the pool's end become the newest, and the state is at the first."""
        for _ in range(new):
            last = self.order[-1]
            copy(self.order, self.order[1:])
            self.order[0] = last
        self.count = count
        self._start_local_states()
        self.state.remember()

    @kernel
    def rewind(self) -> None:
        """Put the state back to the newest level."""
        copy(self.level(0).fields, self.state.fields)
        self._start_local_states()
        self.state.changed(True)
        self.state.update_water()

    @inlined
    def _start_local_states(self) -> None:
        for row, local in enumerate(self.state.local_states):
            copy(self.level(0).local[row], local.start)
            copy(local.start, local.values)
