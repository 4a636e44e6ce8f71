"""The least water that a node may hold at the start of an implicit step.

From such a start, backward Euler keeps the water above its residual content, and the heads in a
root zone above the wilting point.
"""

import math
from functools import cached_property

import numpy as np

from surfsnes.arrays import ABSENT, Array, Floats, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.physics.boundaries.roots import LAST_STRESS, SPENT
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.richards import Richards

# A start keeps this share of a node's drainable water, since all of it would take infinite suction.
KEPT = 0.05
# It keeps all if that is below this share of its water, or the iteration's debts would drain it.
DREGS = 1e-5
# The wilting point bounds a node until something else has dried it this share further.
WILTED = 0.01


class WaterBounds:
    def __init__(self, state: State) -> None:
        self._model, self._is_controlled = state.model, state.model.case.time.step is None
        self._flow = state.flow
        self._wilting = _Wilting(state) if state.model.forcing.roots else None

    @cached_property
    def _residual(self) -> Floats:
        return self._model.grid.stored(self._model.hydraulics.theta_r)

    def restrain(self, before: Floats, head: Floats) -> None:
        """Stop an extrapolated head at the wilting point, if it was above that before."""
        if self._wilting:
            # A fixed step is solved to the end, so only a head that nothing would bring back stops.
            wilting = self._wilting.head
            stops = (before >= wilting) & (self._is_controlled or self._wilting.is_spent())
            np.maximum(head, wilting * (1 - LAST_STRESS), out=head, where=stops)

    def least(self, head: Floats, water: Floats, span: float, out: Floats) -> None:
        """For nodes that hold `water` and began the step at `head`. A surface may also lack what
        evaporates over the time `span`, at the rate last evaluated."""
        _least_water(self._flow, self._residual, water, span, out)
        if self._wilting:
            is_alive = head >= self._wilting.head * (1 + WILTED)
            np.maximum(out, np.minimum(self._wilting.water(), water), out=out, where=is_alive)


@kernel
def _least_water(flow: Richards, residual: Floats, water: Floats, span: float, out: Floats) -> None:
    for i in range(len(out)):
        drainable = water[i] - residual[i]
        out[i] = residual[i] + KEPT * drainable if drainable > DREGS * water[i] else water[i]
    # A boundary makes up for what is missing: a fixed head all, a dry surface by evaporating less.
    for contact, node in enumerate(flow.forcing.contacts.node):
        out[node] -= (
            span * flow.evaporation[contact] if span and flow.evaporation[contact] > 0 else 0
        )
    for i, node in enumerate(flow.forcing.limits.node):
        if flow.forcing.limits.fixed[i]:
            out[node] = -math.inf


class _Wilting:
    """The head at which the roots at each node stop, and the water that it then holds."""

    def __init__(self, state: State) -> None:
        self._state, model = state, state.model
        fields: Vectors = state.fields.copy()
        self._water = SoilWater(model, fields, np.empty(model.grid.nodes.count))
        self._is_constant = not (model.surfactants.curves or self._water.hysteresis)
        self._known_for = ABSENT

    @property
    def head(self) -> Floats:
        """Infinite at a node without roots."""
        return self._state.model.forcing.wilting_point

    def is_spent(self) -> Array:
        self.water()
        return self._state.model.grid.node_means(self._water.saturation) < SPENT

    def water(self) -> Floats:
        water, head = self._water, self.head
        if not (self._is_constant and np.array_equal(head, self._known_for)):
            water.fields[:] = self._state.fields
            np.minimum(head, 0.0, out=water.fields[HEAD])
            for own, local in zip(water.local_states, self._state.water.local_states, strict=True):
                own.start[:] = local.start
            water.update()
            self._known_for = head.copy()
        return water.stored
