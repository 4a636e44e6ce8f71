"""The water that the soil holds: θ and k in each store are functions of the scaled head ψ/g."""

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.discretization.grid import Stores
from surfsnes.physics.model import Model
from surfsnes.physics.soil.model import SATURATION_SLOPE
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.surface_tension import Surfactants, relative_tension, tension_slope

_CURVES = -1


class Slopes(Record):
    """Derivatives, in each store, by one field's value at the store's node."""

    scaled_head: Floats  # Absent without a surfactant, where it is 1.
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
    # At each node. Without a surfactant the tension is absent.
    fields: Vectors
    tension: Floats
    stored: Floats
    # In each store. The content is θ + Ss ψ⁺.
    scaled_head: Floats
    saturation: Floats
    saturation_slope: Floats
    conductivity: Floats
    conductivity_slope: Floats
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
        self._curves = np.empty((4, size))
        self.saturation, self.conductivity = self._curves[:SATURATION_SLOPE]
        self.saturation_slope, self.conductivity_slope = self._curves[SATURATION_SLOPE:]
        self.theta = np.empty(size)
        self.content = np.empty(size) if self.specific_storage.any() else self.theta
        self._slopes = {field: self._new_slopes() for field in (HEAD, *model.surfactants.curves)}
        # The slopes that are up to date: by a field, or the curves' own.
        self._known: set[int] = set()

    def _new_slopes(self) -> Slopes:
        theta = np.empty_like(self.theta)
        return Slopes(
            scaled_head=np.empty_like(theta) if self._has_surfactant else ABSENT,
            theta=theta,
            content=theta if self.content is self.theta else np.empty_like(theta),
            conductivity=np.empty_like(theta) if self._has_surfactant else self.conductivity_slope,
        )

    def update(self) -> None:
        if self._has_surfactant:
            relative_tension(self.surfactants, self.fields, self.tension)
        if self._scales_head:
            _scale_heads(self)
        # A scheme that asked for slopes at the last iterate will again; the L-scheme never does.
        with_slopes = len(self._known) > 1
        self._known.clear()
        if with_slopes:
            self._known.add(_CURVES)
        self._hydraulics.evaluate(self.scaled_head, self._curves, with_slopes)
        _fill_contents(self)

    def slopes(self, field: int) -> Slopes:
        """By the head or by a surfactant."""
        if field not in self._known:
            if _CURVES not in self._known:
                self._hydraulics.evaluate(self.scaled_head, self._curves)
            _fill_slopes(self, field, self._slopes[field])
            self._known.update((_CURVES, field))
        return self._slopes[field]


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
        if len(water.tension):
            node = water.stores.node[s]
            g, c = water.tension[node], water.fields[field, node]
            chain = 1 / g
            if field != HEAD:
                chain *= -water.scaled_head[s] * tension_slope(water.surfactants, field, c, g)
            slopes.scaled_head[s] = chain
            slopes.conductivity[s] = chain * water.conductivity_slope[s]
        slopes.theta[s] = slopes.content[s] = (
            water.span[material] * chain * water.saturation_slope[s]
        )
        if field == HEAD and water.scaled_head[s] >= 0:
            slopes.content[s] += water.specific_storage[material]
