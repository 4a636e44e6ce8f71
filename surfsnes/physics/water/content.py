"""The water that the soil holds: θ and k in each store are functions of the scaled head ψ/g."""

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.discretization.grid import Stores
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.soil.hysteresis import Hysteresis, has_hysteresis
from surfsnes.physics.soil.model import SATURATION_SLOPE
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.surface_tension import Surfactants, relative_tension, tension_slope

_CURVES = -1


class Slopes(Record):
    """Derivatives, in each store, by one field's value at the store's node."""

    curve_head: Floats  # Absent where it is the head itself.
    theta: Floats
    content: Floats
    conductivity: Floats


class SoilWater(Record):
    stores: Stores
    surfactants: Surfactants
    # For each material.
    theta_r: Floats
    span: Floats
    specific_storage: Floats
    # At each node. The tension and the fluidity are absent unless a solute changes them.
    fields: Vectors
    tension: Floats
    fluidity: Floats
    stored: Floats
    # In each store. The content is θ + Ss ψ⁺.
    scaled_head: Floats
    # The soil's curves are read at this head, which is the scaled one unless there is hysteresis.
    curve_head: Floats
    curve_head_slope: Floats
    saturation: Floats
    saturation_slope: Floats
    permeability: Floats
    permeability_slope: Floats
    # Relative to Ks: the relative permeability over the relative viscosity.
    conductivity: Floats
    theta: Floats
    content: Floats

    def __init__(self, model: Model, fields: Vectors, stored: Floats) -> None:
        """It reads `fields` and fills `stored`, whenever it is updated."""
        grid, materials, size = model.grid, model.materials, model.hydraulics.size
        self._hydraulics, self.stores = model.hydraulics, grid.stores
        self.surfactants, self.fields, self.stored = model.surfactants, fields, stored
        self.theta_r = materials.table(lambda soil: soil.theta_r)
        self.span = materials.table(lambda soil: soil.theta_s) - self.theta_r
        self.specific_storage = materials.table(lambda soil: soil.specific_storage)
        self._has_surfactant = bool(model.surfactants.curves)
        self.tension = np.ones(grid.nodes.count) if self._has_surfactant else ABSENT
        self._scales_head = self._has_surfactant or not grid.one_store_each
        self.scaled_head = np.empty(size) if self._scales_head else fields[HEAD]
        self.hysteresis, self.curve_head, self.curve_head_slope = None, self.scaled_head, ABSENT
        self.local_states: list[LocalState] = []
        if has_hysteresis(materials):
            self.hysteresis = scanning = Hysteresis(materials, grid.stores.material)
            self.curve_head, self.curve_head_slope = scanning.head, scanning.slope
            self.local_states = [scanning.suction, scanning.dryness]
        self._curves = np.empty((4, size))
        self.saturation, self.permeability = self._curves[:SATURATION_SLOPE]
        self.saturation_slope, self.permeability_slope = self._curves[SATURATION_SLOPE:]
        self._viscosity = model.viscosity or None
        self.fluidity = np.ones(grid.nodes.count) if self._viscosity else ABSENT
        self.conductivity = np.empty(size) if self._viscosity else self.permeability
        self.theta = np.empty(size)
        self.content = np.empty(size) if self.specific_storage.any() else self.theta
        is_direct = not (self._has_surfactant or self.hysteresis or self._viscosity)
        self._slopes = {f: self._new_slopes(is_direct) for f in (HEAD, *model.active_solutes)}
        # The slopes that are up to date: by a field, or the curves' own.
        self._known: set[int] = set()

    def _new_slopes(self, is_direct: bool) -> Slopes:
        theta = np.empty_like(self.theta)
        return Slopes(
            curve_head=ABSENT if is_direct else np.empty_like(theta),
            theta=theta,
            content=theta if self.content is self.theta else np.empty_like(theta),
            conductivity=self.permeability_slope if is_direct else np.empty_like(theta),
        )

    def update(self) -> None:
        if self._has_surfactant:
            relative_tension(self.surfactants, self.fields, self.tension)
        if self._scales_head:
            _scale_heads(self)
        self.read_curves()
        if self._viscosity is not None:
            self.fluidity[:] = self._viscosity.fluidity(self.fields)
            self.conductivity[:] = self.permeability * self.fluidity[self.stores.node]
        _fill_contents(self)

    def read_curves(self) -> None:
        """At the scaled head as it stands."""
        if self.hysteresis:
            self.hysteresis.follow(self.scaled_head)
        # A scheme that asked for slopes at the last iterate will again; the L-scheme never does.
        with_slopes = len(self._known) > 1
        self._known.clear()
        if with_slopes:
            self._known.add(_CURVES)
        self._hydraulics.evaluate(self.curve_head, self._curves, with_slopes)

    def slopes(self, field: int) -> Slopes:
        """By the head, or by a solute that acts on the water."""
        slopes = self._slopes[field]
        if field not in self._known:
            if _CURVES not in self._known:
                self._hydraulics.evaluate(self.curve_head, self._curves)
            _fill_slopes(self, field, slopes)
            if self._viscosity is not None and field != HEAD:
                thickening = self._viscosity.log_slope(self.fields, field)[self.stores.node]
                slopes.conductivity[:] -= self.conductivity * thickening
            self._known.update((_CURVES, field))
        return slopes


@kernel
def _scale_heads(water: SoilWater) -> None:
    for s, node in enumerate(water.stores.node):
        head = water.fields[HEAD, node]
        water.scaled_head[s] = head / water.tension[node] if len(water.tension) else head


@kernel
def _fill_contents(water: SoilWater) -> None:
    stores = water.stores
    water.stored[:] = 0.0
    for s in range(len(stores.node)):
        node, material = stores.node[s], stores.material[s]
        theta = water.theta_r[material] + water.span[material] * water.saturation[s]
        content = theta + water.specific_storage[material] * max(water.fields[HEAD, node], 0.0)
        water.theta[s], water.content[s] = theta, content
        water.stored[node] += stores.volume[s] * content


@kernel
def _fill_slopes(water: SoilWater, field: int, slopes: Slopes) -> None:
    for s, material in enumerate(water.stores.material):
        chain = 1.0
        if len(slopes.curve_head):
            node = water.stores.node[s]
            g = water.tension[node] if len(water.tension) else 1.0
            chain = (water.curve_head_slope[s] if len(water.curve_head_slope) else 1.0) / g
            if field != HEAD:
                c = water.fields[field, node]
                chain *= -water.scaled_head[s] * tension_slope(water.surfactants, field, c, g)
            fluidity = water.fluidity[node] if len(water.fluidity) else 1.0
            slopes.curve_head[s] = chain
            slopes.conductivity[s] = chain * fluidity * water.permeability_slope[s]
        slopes.theta[s] = slopes.content[s] = (
            water.span[material] * chain * water.saturation_slope[s]
        )
        if field == HEAD and water.scaled_head[s] >= 0:
            slopes.content[s] += water.specific_storage[material]
