"""The water that the soil holds: θ and k in each store are functions of the scaled head ψ/g."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors, filled
from surfsnes.compiled import Record, copy, fill, inlined, interpreted, kernel, put_apart
from surfsnes.compiled.duals import chained, frozen, slope
from surfsnes.discretization.grid import Stores
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Factor, Quantity, seeded
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.hysteresis import Hysteresis
from surfsnes.physics.soil.model import (
    CONDUCTIVITY,
    CONDUCTIVITY_SLOPE,
    SATURATION,
    SATURATION_SLOPE,
)
from surfsnes.physics.water.surface_tension import Surfactants

Shared = TypeVar("Shared", bound="Property")


class SoilWater(Record):
    stores: Stores
    hydraulics: Hydraulics
    hysteresis: Hysteresis | None
    surfactants: Surfactants
    # In each store.
    theta_r: Floats
    span: Floats
    specific_storage: Floats
    # At each node. The tension and the fluidity are absent unless a field changes them.
    fields: Vectors
    tension: Quantity
    fluidity: Quantity
    is_viscous: bool
    has_viscous_solutes: bool
    warmth: Factor | None
    # In each store. The soil's curves are read at the scaled head, unless there is hysteresis.
    scaled_head: Quantity
    curve_head: Quantity
    # Se and the relative permeability, and their slopes by that head.
    curves: Vectors
    # Relative to Ks: the relative permeability over the relative viscosity.
    conductivity: Quantity
    theta: Quantity
    # θ + Ss ψ⁺.
    content: Quantity
    # The field that all these have their slopes by, and how often they have changed.
    column: int = FROZEN
    version: int
    # How often their values have.
    updates: int

    def __init__(self, model: Model, fields: Vectors) -> None:
        """It reads `fields` whenever it is updated."""
        grid, soil, size = model.grid, model.hydraulics, model.hydraulics.size
        self.stores, self.hydraulics, self.fields = grid.stores, soil, fields
        self.surfactants, self._viscosity = model.surfactants, model.viscosity
        self.theta_r, self.span = filled(soil.theta_r, size), filled(soil.span, size)
        is_elastic = np.any(soil.specific_storage)
        self.specific_storage = filled(soil.specific_storage, size) if is_elastic else ABSENT
        self.tension = Quantity(grid.nodes.count * bool(model.surfactants.fields))
        self.has_viscous_solutes, self.warmth = bool(model.viscosity), model.viscosity.warmth
        self.is_viscous = self.has_viscous_solutes or bool(self.warmth)
        self.fluidity = Quantity(grid.nodes.count * self.is_viscous)
        self.scaled_head, self.conductivity, self.theta = (Quantity(size) for _ in range(3))
        self.hysteresis, self.curves = _hysteresis(model), np.zeros((4, size))
        self.curve_head = Quantity(size, None if self.hysteresis else self.scaled_head)
        self.content = Quantity(size, None if is_elastic else self.theta)
        self._shared: dict[object, Any] = {}

    def shared(self, key: object, make: Callable[[], Shared]) -> Shared:
        """One property for all the terms that ask for it by this key."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def recall(self, local: Mapping[str, Floats]) -> None:
        """Start from the reversal points among these local states."""
        for own in self.hysteresis.memory if self.hysteresis else ():
            own.start[:] = local.get(own.name, own.start)

    @kernel
    def update(self) -> None:
        self.updates += 1
        self._scale_heads(HEAD)
        self.read_curves()
        self._fill_contents(HEAD)

    @kernel
    def differentiate(self, column: int) -> None:
        """By the head, or by a solute that acts on the water."""
        self._scale_heads(column)
        self._fill_contents(column)

    @kernel
    def freeze(self, keeps_content: bool) -> None:
        column = self.content.column
        self._mark(FROZEN)
        self.content.column = column if keeps_content else FROZEN

    @kernel
    def start_as(self, other: "SoilWater") -> None:
        """Update it, with the other's memory."""
        if self.hysteresis and other.hysteresis:
            for k, own in enumerate(self.hysteresis.memory):
                copy(other.hysteresis.memory[k].start, own.start)
        self.update()

    @kernel
    def read_curves(self) -> None:
        """Fill `curves` for the scaled heads."""
        head = self.scaled_head.values
        if self.hysteresis:
            self.hysteresis.follow(head)
            head = self.hysteresis.head
        self.hydraulics.evaluate(head, self.curves)

    @inlined
    def _mark(self, column: int) -> None:
        self.column = self.curve_head.column = self.conductivity.column = column
        self.theta.column = self.content.column = column
        self.version += 1

    @kernel
    def _scale_heads(self, column: int) -> None:
        scaled, tension = self.scaled_head, self.tension
        scaled.column = column
        if not len(tension.values):
            self.stores.spread(self.fields[HEAD], scaled.values)
            fill(scaled.slopes, 1.0 if column == HEAD else 0.0)
            return
        self.surfactants.fill_tension(self.fields, column, tension)
        for s, node in enumerate(self.stores.node):
            found = seeded(self.fields[HEAD, node], column == HEAD) / tension.at(node, column)
            put_apart(scaled.values, s, frozen(found))
            put_apart(scaled.slopes, s, slope(found))

    @kernel
    def _fill_contents(self, column: int) -> None:
        curves, node = self.curves, self.stores.node
        self._mark(column)
        if self.hysteresis:
            for s, head in enumerate(self.hysteresis.head):
                scaled = self.scaled_head.at(s, column)
                self.curve_head.set(s, chained(head, self.hysteresis.slope[s], scaled))
        for s in range(len(node)):
            head = self.curve_head.at(s, column)
            saturation = chained(curves[SATURATION, s], curves[SATURATION_SLOPE, s], head)
            self.theta.set(s, self.theta_r[s] + self.span[s] * saturation)
        for s in range(len(node)):
            head = self.curve_head.at(s, column)
            k = chained(curves[CONDUCTIVITY, s], curves[CONDUCTIVITY_SLOPE, s], head)
            self.conductivity.set(s, k)
        for s, elasticity in enumerate(self.specific_storage):
            pressure = max(seeded(self.fields[HEAD, node[s]], column == HEAD), 0.0)
            self.content.set(s, self.theta.at(s, column) + elasticity * pressure)
        if self.is_viscous:
            self.fluidity.column = column
            fill(self.fluidity.values, 1.0)
            fill(self.fluidity.slopes, 0.0)
            if self.has_viscous_solutes:
                self._fill_fluidity(column)
            if self.warmth:
                self.warmth.apply(self.fields, column, self.fluidity)
            for s in range(len(node)):
                k = self.conductivity.at(s, column)
                self.conductivity.set(s, k * self.fluidity.at(node[s], column))

    @interpreted
    def _fill_fluidity(self, column: int) -> None:
        self._viscosity.fill_fluidity(self.fields, column, self.fluidity)


def _hysteresis(model: Model) -> Hysteresis | None:
    given: list[Any] = [soil for soil in model.materials.soils if getattr(soil, "hysteresis", None)]
    keys = [(soil.hysteresis, soil.air_entry.written) for soil in given]
    if any(own.theta_s_wetting or own.loops == "closed" or entry != 0 for own, entry in keys):
        from surfsnes.physics.soil.scanning import Scanning

        return Scanning(model.materials, model.grid.stores.material)
    return Hysteresis(model.materials, model.grid.stores.material) if given else None


class Property(Record):
    """A quantity in each store that follows from the soil water, and is worked out when needed."""

    quantity: Quantity
    version: int = -1

    @inlined
    def of(self, water: SoilWater) -> Quantity:
        if self.version != water.version:
            self.version, self.quantity.column = water.version, water.column
            self.fill(water)
        return self.quantity

    @kernel
    def fill(self, water: SoilWater) -> None:
        """With the slopes by `water.column`."""
