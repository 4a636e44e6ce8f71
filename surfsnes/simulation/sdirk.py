"""The two stages of a controlled step: Alexander's (1977) SDIRK2, on the stored amounts m.

    m₁ = m₀ + γ Δt f(m₁)                                γ = 1 − 1/√2
    m₂ = m₁ + β (m₁ − m₀) + (1 − γ − βγ) Δt f(m₂)       β = √2

Each is a backward Euler step from its own base. Any β down to 0 is consistent and loses no mass.

Newton's method may stop early. Its residual is then owed to each node, and goes into the next base.
The second base is an extrapolation. Where that passes a bound it is cut back, and the other nodes
that change make up the amount. If they cannot, β is lowered.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import smallest, total
from surfsnes.physics.solute.bounds import SoluteBounds
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, Terms, TimeStep, imbalance
from surfsnes.physics.water.bounds import WaterBounds
from surfsnes.simulation.history import Level

GAMMA, BETA = 1 - math.sqrt(0.5), math.sqrt(2)
# To make up for what is cut elsewhere, a node's change is altered by at most the first share.
# The second, of what it holds, lets a soil at rest settle a debt that a dry node cannot.
GIVE, SPARE = 0.25, 1e-6
# The largest β that the bounds allow is found by so many halvings.
HALVINGS = 10


class _Amounts(Record):
    """At the rank's own nodes, with a row for each field."""

    terms: Terms
    keeper: Indices
    # Whether residuals are owed. Otherwise they are lost, and show in the balance.
    carries: bool
    # What the nodes are due at the step's start, and what flowed to them in the first stage.
    due: Vectors
    flowed: Vectors
    base: Vectors
    # What the second base lacks of what is due; after that stage, what the fields lack.
    owed: Vectors
    # Of one field's base at a time.
    least: Floats
    most: Floats
    # How far the bounds have moved the water's base. Its solutes move with it.
    shift: Floats


class Stages:
    def __init__(
        self, state: State, water: WaterBounds, solutes: SoluteBounds, *, carries: bool
    ) -> None:
        self._state, self._water, self._solutes, grid = state, water, solutes, state.model.grid
        self._comm, (fields, nodes) = state.model.comm, state.fields.shape
        self._of = of = _Amounts(
            terms=state.terms, keeper=grid.keeper[: grid.nodes.owned], carries=carries
        )
        of.due, of.flowed, of.base, of.owed = np.zeros((4, fields, nodes))
        of.least, of.most, of.shift = np.zeros((3, nodes))
        # Of the last second stage: its β, and how much of each field the bounds have cut.
        self.beta, self.cut = BETA, [0.0] * fields

    def first(self, now: Level, owed: Vectors, dt: float, time: float) -> TimeStep:
        """What is owed comes in evenly over the step, as far as the bounds allow."""
        of, span = self._of, GAMMA * dt
        self._water.least(now.fields[HEAD], now.stored[HEAD], 0.0, of.least)
        _begin(of, now.stored, now.prompt, now.fields, owed)
        return TimeStep(time, 1 / span, of.base)

    def second(
        self, now: Level, first: Level, dt: float, time: float, beta: float, slack: Floats
    ) -> TimeStep:
        """From the evaluated first stage, with at most this β. It starts the local states too.

        `slack` is how much of each field may stay owed for lack of a node to make it up.
        """
        _note_flow(self._of, self._state.step.rate)
        beta = self._keeping_local_states(now, first, beta)
        fits = partial(self._extrapolate, now, first, dt, slack)
        if not fits(beta):
            if not fits(0.0):
                self._solutes.relax()  # The balance comes first.
            beta = _largest(fits, beta)
        self.beta = beta
        return TimeStep(time, 1 / (dt * (1 - GAMMA * (1 + beta))), self._of.base)

    def owed(self) -> Vectors:
        """After the evaluated second stage."""
        owed = self._of.owed.copy()
        _add_residuals(self._of, self._state.step.rate, owed)
        return owed

    def _keeping_local_states(self, now: Level, first: Level, beta: float) -> float:
        """An amount that is no part of a node's storage has nothing else to draw on."""
        for row, local in enumerate(self._state.local_states):
            if local.scale and local.part_of is None:
                limit = _largest_beta(now.local[row], first.local[row], 1e-13 * local.scale)
                beta = min(beta, float(smallest(self._comm, limit)))
        return beta

    def _extrapolate(self, now: Level, first: Level, dt: float, slack: Floats, beta: float) -> bool:
        """Make the second base. Says whether all that was cut could be made up."""
        of, fits = self._of, True
        for row, local in enumerate(self._state.local_states):
            if local.scale:
                values = first.local[row]
                np.maximum(values + beta * (values - now.local[row]), 0.0, out=local.start)
        for field, stored in enumerate(first.stored):
            if field == HEAD:
                self._water.least(now.fields[HEAD], stored, GAMMA * dt, of.least)
                of.most.fill(np.inf)
            else:
                self._solutes.amounts(field, of.base[HEAD], of.least, of.most)
            sums = _cut(of, field, beta, stored, first.fields[field])
            added, self.cut[field], can_give, can_take = (
                total(self._comm, sums).tolist() if self._comm.size > 1 else sums
            )
            room = can_give if added > 0 else can_take
            made_up = min(abs(added), room)
            fits &= abs(added) - made_up <= slack[field]
            share = math.copysign(made_up / room, added) if room else 0.0
            _make_up(of, field, stored, share, 1 - made_up / abs(added) if added else 0.0)
        return fits


def _largest(fits: Callable[[float], bool], beta: float) -> float:
    """The largest β up to this one that fits, or else 0. The last call is with that."""
    if fits(beta):
        return beta
    low, high = 0.0, beta
    for _ in range(HALVINGS):
        beta = (low + high) / 2
        low, high = (beta, high) if fits(beta) else (low, beta)
    fits(low)
    return low


@kernel
def _begin(of: _Amounts, stored: Vectors, prompt: Vectors, fields: Vectors, owed: Vectors) -> None:
    for field in range(len(stored)):
        for i in range(stored.shape[1]):
            paid = GAMMA * owed[field, i]
            if field == HEAD:
                of.shift[i] = max(of.least[i] - stored[HEAD, i] - paid, 0.0)
                paid += of.shift[i]
            else:
                paid = max(paid + fields[field, i] * of.shift[i], -abs(prompt[field, i]))
            of.due[field, i] = stored[field, i] + owed[field, i]
            of.base[field, i] = stored[field, i] + paid


@inlined
def _residuals(of: _Amounts, rate: float, owed: Vectors) -> None:
    terms = of.terms
    for field in range(len(owed) if of.carries else 0):
        for i, keeper in enumerate(of.keeper):
            if not terms.held[field, i]:
                owed[field, keeper] -= imbalance(terms, field, i) / rate


@kernel
def _add_residuals(of: _Amounts, rate: float, owed: Vectors) -> None:
    _residuals(of, rate, owed)


@kernel
def _note_flow(of: _Amounts, rate: float) -> None:
    for field in range(len(of.base)):
        for i in range(of.base.shape[1]):
            of.flowed[field, i] = of.terms.stored[field, i] - of.base[field, i]
    _residuals(of, rate, of.flowed)


@kernel
def _largest_beta(start: Floats, first: Floats, slack: float) -> float:
    beta = math.inf
    for s in range(len(start)):
        if start[s] > first[s]:
            beta = min(beta, (max(first[s], 0.0) + slack) / (start[s] - first[s]))
    return beta


@inlined
def _room(of: _Amounts, field: int, i: int, stored: float) -> tuple[float, float]:
    """How much the node's base could give, and could take."""
    base = of.base[field, i]
    above, below = max(base - of.least[i], 0.0), max(of.most[i] - base, 0.0)
    give = GIVE * abs(base - stored) + SPARE * min(above, abs(stored))
    return (0.0, 0.0) if of.terms.held[field, i] else (min(give, above), min(give, below))


@kernel
def _cut(
    of: _Amounts, field: int, beta: float, stored: Floats, c: Floats
) -> tuple[float, float, float, float]:
    """Returns what that adds to the whole, its size, and what the nodes could give and take."""
    added = size = can_give = can_take = 0.0
    for i in range(len(of.keeper)):
        due = of.due[field, i] + (1 + beta) * of.flowed[field, i]
        wanted = due if field == HEAD else due + c[i] * of.shift[i]
        # What is below its bound already is only kept from going further.
        least = min(of.least[i], stored[i]) if c[i] < 0 else of.least[i]
        base = max(min(wanted, of.most[i]), least)
        of.base[field, i], of.owed[field, i] = base, due - base
        give, take = _room(of, field, i, stored[i])
        added, size = added + (base - due), size + abs(base - wanted)
        can_give, can_take = can_give + give, can_take + take
    return added, size, can_give, can_take


@kernel
def _make_up(of: _Amounts, field: int, stored: Floats, share: float, left: float) -> None:
    """Each node gives this share of its room, or takes it if negative. `left` stays owed."""
    for i in range(len(of.keeper)):
        give, take = _room(of, field, i, stored[i])
        given = share * (give if share > 0 else take)
        if field == HEAD:
            of.shift[i] = -of.owed[HEAD, i] - given
        of.base[field, i] -= given
        of.owed[field, i] *= left
