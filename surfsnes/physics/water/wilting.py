"""Keeping the heads in a root zone from passing the wilting point, where the roots stop."""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import Record, copy, inlined, kernel
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.richards import Richards

# Below this effective saturation, rounding hides what water is left. There the stress alone holds a
# head, so it stays this share short of the wilting point.
SPENT, LAST_STRESS = 1e-12, 1e-12
# The wilting point bounds a node until something else has dried it this share further.
WILTED = 0.01


class Wilting(Record):
    flow: Richards
    forcing: Forcing
    store: Indices
    # The soil water with every head at the wilting point, and what the nodes then hold.
    water: SoilWater
    stored: Floats
    # Whether that changes only with the roots, and how often they had moved when it was found.
    is_constant: bool
    known_for: int = -1

    def __init__(self, model: Model, flow: Richards) -> None:
        self.flow, self.forcing, self.store = flow, model.forcing, model.deciding_stores
        self.water = SoilWater(model, flow.water.fields.copy())
        self.stored = np.empty(model.grid.nodes.count)
        self.is_constant = not (model.surfactants.fields or self.water.hysteresis)

    @kernel
    def _update(self) -> None:
        water = self.water
        if not (self.is_constant and self.known_for == self.forcing.root_moves):
            self.known_for = self.forcing.root_moves
            copy(self.flow.water.fields, water.fields)
            for node, head in enumerate(self.forcing.wilting_point):
                water.fields[HEAD, node] = min(head, 0.0)
            water.start_as(self.flow.water)
            water.stores.add_up(water.content.values, self.stored)

    @kernel
    def restrain(self, before: Floats, head: Floats, is_controlled: bool) -> None:
        """Stop an extrapolated head there, if it was above before. A fixed step is solved to the
        end, so it stops only a head that nothing would bring back."""
        if not is_controlled:
            self._update()
        for node, wilting in enumerate(self.forcing.wilting_point):
            is_spent = self.water.curves[SATURATION, self.store[node]] < SPENT
            if before[node] >= wilting and (is_controlled or is_spent):
                head[node] = max(head[node], wilting * (1 - LAST_STRESS))

    @kernel
    def bound(self, head: Floats, stored: Floats, least: Floats) -> None:
        self._update()
        for node, wilting in enumerate(self.forcing.wilting_point):
            if head[node] >= wilting * (1 + WILTED):
                least[node] = max(least[node], min(self.stored[node], stored[node]))

    @kernel
    def stop(self, moved: Floats) -> None:
        """In soil with no water left to give, only the stress holds the head, and only above h4."""
        water = self.flow.water
        for zone in self.forcing.roots:
            inside, last = zone.h4 + 1e-6 * (zone.h3 - zone.h4), zone.h4 * (1 - LAST_STRESS)
            for node, share in enumerate(zone.share):
                before, after = water.fields[HEAD, node], moved[node]
                if share > 0 and min(before, after) <= zone.h4 < inside < max(before, after):
                    moved[node] = inside
                elif share > 0 and after < last and self._only_roots_draw(node):
                    moved[node] = max(after, min(before, last))

    @inlined
    def _only_roots_draw(self, node: int) -> bool:
        flow, made = self.flow, self.flow.evaluation
        drawn = made.residual[HEAD, node]
        for sink in flow.sinks:
            drawn -= sink.rate.values[node]
        return (
            flow.water.curves[SATURATION, self.store[node]] < SPENT
            and drawn <= SPENT * flow.stage.rate * made.stored[HEAD, node]
            and made.held[HEAD, node] == 0
        )
