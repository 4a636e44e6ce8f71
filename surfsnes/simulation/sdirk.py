"""The two stages of a controlled step: Alexander's (1977) SDIRK2, on the stored amounts m.

    m₁ = m₀ + γ Δt f(m₁)                                γ = 1 − 1/√2
    m₂ = m₁ + β (m₁ − m₀) + (1 − γ − βγ) Δt f(m₂)       β = √2

Each is a backward Euler step from its own base. Any β down to 0 is consistent and loses no mass.

Newton's method may stop early. Its residual is then owed to each node, and goes into the next base.
The second base is an extrapolation. Where that passes a bound it is cut back, and the other nodes
that change make up the amount. If they cannot, β is lowered.
"""

import math

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.compiled import Record, add_in_any_order, copy, either, flat, inlined, kernel, summed
from surfsnes.physics.field import Field
from surfsnes.physics.state import State
from surfsnes.simulation.history import Level

GAMMA, BETA = 1 - math.sqrt(0.5), math.sqrt(2)
# To make up for what is cut elsewhere, a node's change is altered by at most the first share.
# The second, of what it holds, lets a soil at rest settle a debt that a dry node cannot.
GIVE, SPARE = 0.25, 1e-6
# The largest β that the bounds allow is found by so many halvings.
HALVINGS = 10


class Stages(Record):
    """Arrays have a row for each field, and hold for the rank's own nodes."""

    state: State
    keeper: Indices
    faces: Indices
    # Whether residuals are owed. Otherwise they are lost, and show in the balance.
    carries: bool
    # What the nodes are due at the step's start, and what flowed to them in the first stage.
    due: Vectors
    flowed: Vectors
    # Of each field, all that this rank's nodes were owed then.
    debts: Floats
    # What the second base lacks of what is due.
    owed: Vectors
    # Of one field's base at a time: its bounds, which `_cut` turns into what each node could give
    # and take, and the sums.
    least: Floats
    most: Floats
    sums: Floats
    # How far the bounds have moved the base of the water. What it carries moves with it.
    shift: Floats
    # Of the last second stage: its β, and how much of each field the bounds have cut.
    beta: float = BETA
    cut: Floats
    # The water that the nodes were owed at its start, and that none could make up.
    unpaid: float

    def __init__(self, state: State, carries: bool) -> None:
        self.state, self.carries, (fields, nodes) = state, carries, state.fields.shape
        self.keeper = state.model.grid.keeper[: state.model.grid.nodes.owned]
        self.faces = indices(np.flatnonzero(self.keeper != np.arange(len(self.keeper))))
        self.due, self.flowed, self.owed = np.zeros((3, fields, nodes))
        self.least, self.most, self.shift = np.zeros((3, nodes))
        self.sums, (self.cut, self.debts) = np.zeros(5), np.zeros((2, fields))

    @kernel
    def begin_first(self, now: Level, owed: Vectors) -> None:
        """Set the first base. What is owed comes in evenly over the step, as the bounds allow."""
        for k, field in enumerate(self.state.unknowns):
            stored, base, shift = now.stored[k], self.state.stage.base[k], self.shift
            for i in range(len(stored)):
                self.due[k, i] = stored[i] + owed[k, i]
            self.debts[k] = summed(owed[k])
            if field.is_carried:
                for i in range(len(stored)):
                    paid = GAMMA * owed[k, i] + now.fields[k, i] * shift[i]
                    base[i] = stored[i] + max(paid, -abs(now.prompt[k, i]))
            else:
                field.bound(now.fields[k], stored, 0.0, self.least, self.most)
                for i in range(len(stored)):
                    shift[i] = max(self.least[i] - stored[i] - GAMMA * owed[k, i], 0.0)
                    base[i] = stored[i] + (GAMMA * owed[k, i] + shift[i])

    @kernel
    def begin_second(
        self, now: Level, first: Level, dt: float, beta: float, slack: Floats
    ) -> float:
        """From the evaluated first stage, with at most this β. Returns the stage's span.

        `slack` is how much of each field may stay owed for lack of a node to make it up.
        """
        state, flowed = self.state, flat(self.flowed)
        for i in range(len(flowed)):
            flowed[i] = flat(first.stored)[i] - flat(state.stage.base)[i]
        self._add_residuals(self.flowed)
        for row, local in enumerate(state.local_states):
            if local.scale and local.part_of < 0:  # It has nothing else to draw on.
                limit = _largest_beta(now.local[row], first.local[row], 1e-13 * local.scale)
                beta = min(beta, state.team.smallest(limit))
        if not self._fits(now, first, dt, slack, beta):
            if not self._fits(now, first, dt, slack, 0.0):
                for field in state.unknowns:
                    field.relax()  # The balance comes first.
            if not self._fits(now, first, dt, slack, beta):
                low, high = 0.0, beta
                for _ in range(HALVINGS):
                    beta = (low + high) / 2
                    fits = self._fits(now, first, dt, slack, beta)
                    low, high = (beta, high) if fits else (low, beta)
                self._fits(now, first, dt, slack, low)
        return dt * (1 - GAMMA * (1 + self.beta))

    @inlined
    def end(self, owed: Vectors) -> None:
        """Fill what the fields lack after the evaluated second stage."""
        copy(self.owed, owed)
        self._add_residuals(owed)

    @kernel
    def _add_residuals(self, owed: Vectors) -> None:
        made, span = self.state.evaluation, 1 / self.state.stage.rate
        for k in range(len(owed) if self.carries else 0):
            row = owed[k]
            for i in range(len(self.keeper)):
                row[i] -= either(made.held[k, i] > 0, 0.0, made.imbalance(k, i) * span)
            for face in self.faces:  # It stores nothing.
                row[self.keeper[face]], row[face] = row[self.keeper[face]] + row[face], 0.0

    @kernel
    def _fits(self, now: Level, first: Level, dt: float, slack: Floats, beta: float) -> bool:
        """Make the second base, the local states' too. Says whether all that was cut is made up."""
        state, sums, fits, self.beta = self.state, self.sums, True, beta
        for row, local in enumerate(state.local_states):
            start, values = now.local[row], first.local[row]
            for s in range(len(values) if local.scale else 0):
                local.start[s] = max(values[s] + beta * (values[s] - start[s]), 0.0)
        for k, field in enumerate(state.unknowns):
            field.bound(now.fields[k], first.stored[k], GAMMA * dt, self.least, self.most)
            self._cut(field, first.stored[k], first.fields[k])
            sums[4] = self.debts[k]
            state.team.add_up(sums)
            added = sums[0]
            room = sums[2] if added > 0 else sums[3]
            made_up = min(abs(added), room)
            # A debt that nothing is left to pay is cut in every step, however short.
            unpaid = min(abs(added) - made_up, abs(sums[4]))
            self.cut[k] = max(sums[1] - slack[k] - unpaid, 0.0)
            self.unpaid = self.unpaid if field.is_carried else unpaid
            fits &= abs(added) - made_up <= slack[k]
            share = math.copysign(made_up / room, added) if room else 0.0
            self._make_up(field, share, 1 - made_up / abs(added) if added else 0.0)
        return fits

    @inlined
    def _cut(self, field: Field, stored: Floats, c: Floats) -> None:
        """Sum what that adds to the whole, its size, and what the nodes could give and take."""
        k, growth, carried = field.index, 1 + self.beta, 1.0 * field.is_carried
        bases, held = self.state.stage.base[k], self.state.evaluation.held[k]
        added = size = can_give = can_take = 0.0
        for i in range(len(self.keeper)):
            due = self.due[k, i] + growth * self.flowed[k, i]
            wanted, least, most = due + carried * c[i] * self.shift[i], self.least[i], self.most[i]
            # What is below its bound already is only kept from going further.
            base = max(min(wanted, most), min(least, stored[i]) if c[i] < 0 else least)
            bases[i], self.owed[k, i] = base, due - base
            above, below = max(base - least, 0.0), max(most - base, 0.0)
            give = (GIVE * abs(base - stored[i]) + SPARE * min(above, abs(stored[i]))) * (
                held[i] == 0
            )
            self.least[i], self.most[i] = min(give, above), min(give, below)
            added, size = (
                add_in_any_order(added, base - due),
                add_in_any_order(size, abs(base - wanted)),
            )
            can_give = add_in_any_order(can_give, min(give, above))
            can_take = add_in_any_order(can_take, min(give, below))
        self.sums[0], self.sums[1], self.sums[2], self.sums[3] = added, size, can_give, can_take

    @inlined
    def _make_up(self, field: Field, share: float, left: float) -> None:
        """Each node gives this share of its room, or takes it if negative. `left` stays owed."""
        room, owed = self.least if share > 0 else self.most, self.owed[field.index]
        for i in range(0 if field.is_carried else len(self.keeper)):
            self.shift[i] = -owed[i] - share * room[i]
        for i in range(len(self.keeper)):
            self.state.stage.base[field.index, i] -= share * room[i]
            owed[i] *= left


@inlined
def _largest_beta(start: Floats, first: Floats, slack: float) -> float:
    beta = math.inf
    for s in range(len(start)):
        if start[s] > first[s]:
            beta = min(beta, (max(first[s], 0.0) + slack) / (start[s] - first[s]))
    return beta
