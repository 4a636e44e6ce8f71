"""The last time levels, and what the nodes are still owed at the newest."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Vectors
from surfsnes.physics.state import State


class Level(NamedTuple):
    """With a row for each field, or for each local state."""

    time: float
    fields: Vectors
    stored: Vectors
    local: Vectors
    # What is stored outside the local states. Steps are bounded and judged by this.
    prompt: Vectors


class History:
    def __init__(self, state: State) -> None:
        """Starts from the state's fields."""
        self._state, model = state, state.model
        self._grid, stored = model.grid, np.empty_like(state.fields)
        state.amounts(state.fields, stored)
        # Newest first, for the predictor. A controlled step leaves its first stage as the second.
        self.levels = [
            self.level(model.case.time.start, state.fields.copy(), stored, self._local_values())
        ]
        # What has flowed to each node, less what its fields store. Absent with fixed steps.
        self.owed = NO_VECTORS

    @property
    def now(self) -> Level:
        return self.levels[0]

    def level(self, time: float, fields: Vectors, stored: Vectors, local: Vectors) -> Level:
        return Level(time, fields, stored, local, self._state.prompt(stored, local))

    def candidate(self, time: float) -> Level:
        """The state, with its terms evaluated, as a level."""
        state = self._state
        return self.level(
            time, state.fields.copy(), state.terms.stored.copy(), self._local_values()
        )

    def _local_values(self) -> Vectors:
        states = self._state.local_states
        return np.array([local.values for local in states]) if states else NO_VECTORS

    def advance(self, levels: list[Level], owed: Vectors) -> None:
        """The state is at the first of these."""
        self.levels, self.owed = levels, owed
        if self._state.local_states:
            self._start_local_states()
            if self._state.water.hysteresis:  # Its slopes are now those from the new level.
                self._state.changed()

    def rewind(self) -> None:
        """Put the state back to the newest level."""
        self._state.fields[:] = self.now.fields
        self._start_local_states()
        self._state.changed()
        self._state.update_water()

    def _start_local_states(self) -> None:
        for local, values in zip(self._state.local_states, self.now.local, strict=True):
            local.start[:] = local.values[:] = values
