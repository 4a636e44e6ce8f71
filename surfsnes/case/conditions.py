"""Boundaries, sources and wells. Each type is one class: its keys, and the law it imposes."""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, model_validator

from surfsnes.case import keys, units
from surfsnes.case.evapotranspiration import read_evaporation
from surfsnes.case.heat import TEMPERATURE, HeatCondition
from surfsnes.case.keys import Condition, Name, Names, Point, Table, number
from surfsnes.case.units import Dimension
from surfsnes.case.values import Constant, Range, Series, Value
from surfsnes.case.weather import Irrigation, Snow


class WaterLaw(NamedTuple):
    """Water enters at supply − evaporation − drainage·K while the head is within its limits."""

    supply: Value | float = 0.0
    evaporation: Value | float = 0.0
    drainage: float = 0.0
    lowest: Value | float = -math.inf
    highest: Value | float = math.inf
    fixed: bool = False
    # Whether the rates are per plan area, as a rain gauge measures them.
    per_plan_area: bool = False
    # Whether a positive head is a pond's depth, whose water is stored.
    stores_pond: bool = False


class Water(Table):
    def law(self) -> WaterLaw:
        raise NotImplementedError


class Head(Water):
    type: Literal["head"]
    value: Annotated[Value, keys.value(units.LENGTH, in_time=True)]

    def law(self) -> WaterLaw:
        return WaterLaw(lowest=self.value, highest=self.value, fixed=True)


class Surface(Water):
    """A condition whose flux a soil's two pore systems share."""

    macropore_share: Annotated[float | None, number(units.PLAIN, at_least=0, at_most=1)] = None
    """By default their fraction of the volume. They also get what the matrix cannot take."""


class Flux(Surface):
    type: Literal["flux"]
    value: Annotated[Value, keys.value(units.VELOCITY, in_time=True)]

    def law(self) -> WaterLaw:
        return WaterLaw(supply=self.value)


class Rate(Water):
    type: Literal["rate"]
    value: Annotated[
        Value, keys.value(lambda reader: Dimension(reader.well_dimension, -1), in_time=True)
    ]

    def law(self) -> WaterLaw:
        return WaterLaw(supply=self.value)


class FreeDrainage(Water):
    type: Literal["free_drainage"]

    def law(self) -> WaterLaw:
        return WaterLaw(drainage=1.0)


class Seepage(Water):
    type: Literal["seepage"]
    head: Annotated[float, number(units.LENGTH)] = 0.0
    """The head at which water leaves; below 0 for a wick or a suction plate."""

    def law(self) -> WaterLaw:
        return WaterLaw(highest=self.head)


class DeepDrainage(Water):
    """Water leaves at rate · exp(−decay · |head − ψ|), by Hopmans and Stricker's (1989) law."""

    type: Literal["deep_drainage"]
    rate: Annotated[float, number(units.VELOCITY, at_least=0)]
    head: Annotated[float, number(units.LENGTH)]
    """The boundary's head when the water table is at its reference level, usually the surface."""
    decay: Annotated[float, number(units.PER_LENGTH, at_least=0)]

    def law(self) -> WaterLaw:
        return WaterLaw()


class Drains(Water):
    """Parallel tile drains, by Hooghoudt's (1940) formula, at the base of a column."""

    type: Literal["drains"]
    height: Annotated[float, number(units.LENGTH)]
    spacing: Annotated[float, number(units.LENGTH, above=0)]
    K: Annotated[float, number(units.VELOCITY, above=0)]
    """Horizontal."""
    K_below: Annotated[float | None, number(units.VELOCITY, above=0)] = None
    """Below the drains, if that is another."""
    barrier: Annotated[float | None, number(units.LENGTH)] = None
    """The height of the impervious layer; by default the drains lie on it."""
    radius: Annotated[float | None, number(units.LENGTH, above=0)] = None
    resistance: Annotated[float, number(units.TIME, at_least=0)] = 0.0

    @model_validator(mode="after")
    def _check_barrier(self) -> Self:
        if self.barrier is not None and self.barrier > self.height:
            raise ValueError(f".barrier: must not lie above the drains' height, {self.height:g}")
        if self.barrier not in (None, self.height) and self.radius is None:
            raise ValueError(".radius: is required with a barrier below the drains")
        if self.radius and math.pi * self.radius >= self.spacing:
            raise ValueError(f".radius: must be far less than the spacing, {self.spacing:g}")
        return self

    @property
    def equivalent_depth(self) -> float:
        """By van der Molen and Wesseling's (1991) series."""
        if self.barrier is None or not self.radius or self.barrier == self.height:
            return 0.0
        depth = min(self.height - self.barrier, self.spacing / 4)
        x = 2 * math.pi * depth / self.spacing
        series = math.pi**2 / (4 * x) + math.log(x / (2 * math.pi))
        if x > 0.5:
            series = sum(4 / (i * math.expm1(2 * i * x)) for i in (1, 3, 5))
        radial = math.log(self.spacing / (math.pi * self.radius))
        return min(depth, math.pi * self.spacing / (8 * (radial + series)))

    def law(self) -> WaterLaw:
        return WaterLaw()


class Atmospheric(Surface):
    type: Literal["atmospheric"]
    rain: Annotated[Value, keys.value(units.VELOCITY, in_time=True, at_least=0)] = keys.default(0.0)
    evaporation: Annotated[Value, keys.read_by(read_evaporation, "number", "string", "object")] = (
        keys.default(0.0)
    )
    """The potential rate, or a model of it. While it is negative, dew enters without solute."""
    min_head: Annotated[Value | None, keys.value(units.LENGTH, in_time=True, at_most=0)] = None
    """The driest that evaporation can make the surface; required with evaporation."""
    max_ponding: Annotated[Value, keys.value(units.LENGTH, in_time=True, at_least=0)] = (
        keys.default(0.0)
    )
    surface_storage: Annotated[Value | None, keys.value(units.LENGTH, in_time=True, at_least=0)] = (
        None
    )
    """The depth up to which a pond is kept; the rest runs off."""
    snow: Snow | None = None
    irrigation: Irrigation | None = None

    @model_validator(mode="after")
    def _check_one_depth(self) -> Self:
        if self.surface_storage and self.max_ponding.written != 0:
            raise ValueError(".surface_storage: cannot stand beside max_ponding")
        return self

    @model_validator(mode="after")
    def _check_sign(self) -> Self:
        value, sign = (
            self.evaporation,
            "evaporation is positive, and only spells of dew are negative",
        )
        if isinstance(value, Constant) and value.written < 0:
            raise ValueError(f".evaporation: must be at least 0, but is {value.written:g}; {sign}")
        if isinstance(value, Series) and value.signs[1] < 0:
            if value.signs[0] == 0:
                raise ValueError(f".evaporation: has no value above 0; {sign}")
            if sum(value.signs) < 0:
                value.warnings = [*value.warnings, f"is negative on the whole; {sign}"]
        elif not value.varies_in_time:
            value.range = Range(at_least=0)
        return self

    @model_validator(mode="after")
    def _check_dry_limit(self) -> Self:
        evaporates = not isinstance(self.evaporation, Constant) or self.evaporation.written > 0
        if evaporates and self.min_head is None:
            raise ValueError(".min_head: is required with evaporation; -100 m is usual")
        return self

    def law(self) -> WaterLaw:
        lowest = -math.inf if self.min_head is None else self.min_head
        return WaterLaw(
            self.rain,
            self.evaporation,
            lowest=lowest,
            highest=self.surface_storage or self.max_ponding,
            per_plan_area=True,
            stores_pond=self.surface_storage is not None and self.surface_storage.written != 0,
        )


class Concentration(Table):
    type: Literal["fixed", "inflow", "inflow_only"]
    value: Annotated[Value, keys.value(units.DENSITY, in_time=True, at_least=0)] = keys.default(0.0)

    @model_validator(mode="before")
    @classmethod
    def _require_fixed_value(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and raw.keys() == {"type"} and raw["type"] == "fixed":
            raise ValueError(".value: is required")
        return raw


class Volatile(Table):
    """An inflow that also loses (gas.diffusion/layer)(henry·c − air)."""

    type: Literal["volatile"]
    layer: Annotated[float, number(units.LENGTH, above=0)]
    """The thickness of the still air; about 0.5 cm."""
    air: Annotated[Value, keys.value(units.DENSITY, in_time=True, at_least=0)] = keys.default(0.0)
    value: Annotated[Value, keys.value(units.DENSITY, in_time=True, at_least=0)] = keys.default(0.0)


class SoluteFlux(Table):
    type: Literal["flux"]
    value: Annotated[Value, keys.value(Dimension(length=-2, time=-1, mass=1), in_time=True)]


class ZeroGradient(Table):
    """Water that enters has the concentration that it finds."""

    type: Literal["zero_gradient"]


SoluteCondition = Concentration | Volatile | SoluteFlux | ZeroGradient


class Exchange(Table):
    """What lets water or solute in or out, and has columns in the balance.

    Each kind has a `water` and a `solute` by name, as keys or as class variables.
    """


class Idle(Exchange):
    """Holds the columns of an event, or of an exchange that only another period has."""

    water: ClassVar[None] = None
    solute: ClassVar[dict[str, Any]] = {}


class Boundary(Exchange):
    on: Names | None = None
    """Sides or named groups; with `where` alone, the whole outside."""
    where: Condition = None
    water: (
        Annotated[
            Head | Flux | FreeDrainage | DeepDrainage | Drains | Seepage | Atmospheric,
            Field(discriminator="type"),
        ]
        | None
    ) = None
    solute: dict[Name, Annotated[SoluteCondition, Field(discriminator="type")]] = {}
    heat: HeatCondition | None = None
    """By default nothing is conducted, and water crosses at the temperature that it finds."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.on is None and self.where is None:
            raise ValueError(".on: is required")
        return self


class Source(Exchange):
    where: Condition = None
    region: Names | None = None
    water: Annotated[Value | None, keys.value(units.PER_TIME, in_time=True)] = None
    solute: dict[Name, Annotated[Value, keys.value(Dimension(-3, -1, 1), in_time=True)]] = {}


class Well(Exchange):
    at: Point | None = None
    start: Point | None = Field(None, alias="from")
    to: Point | None = None
    radius: Annotated[float, keys.number(units.LENGTH, at_least=0)] = 0.0
    water: Annotated[Head | Rate | Seepage, Field(discriminator="type")] | None = None
    solute: dict[Name, Concentration] = {}
    heat: HeatCondition | None = None

    @model_validator(mode="before")
    @classmethod
    def _note_dimension(cls, raw: Any, info: ValidationInfo) -> Any:
        point = raw.get("at") or raw.get("from") if isinstance(raw, dict) else None
        if isinstance(point, list | tuple) and info.context:
            info.context.well_dimension = 3 if info.context.is_axisymmetric else len(point)
        return raw

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if (self.at is None) == (self.start is None) or (self.start is None) != (self.to is None):
            raise ValueError("give either at, or from and to")
        return self

    def ends(self) -> dict[str, list[float]]:
        """The well's point, or the two ends of its screen, by key."""
        points = {"at": self.at, "from": self.start, "to": self.to}
        return {key: point for key, point in points.items() if point is not None}


def condition_of(exchange: Boundary | Well, name: str) -> SoluteCondition | HeatCondition | None:
    """For a solute, or for the temperature."""
    return exchange.heat if name == TEMPERATURE else exchange.solute.get(name)


class SinkKeys(Idle):
    """Those of a plug-in's sink, which prescribes nothing."""
