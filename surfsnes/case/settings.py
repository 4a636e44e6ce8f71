"""The tables [units], [mesh], [initial], [time], [solver] and [output]."""

import math
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from surfsnes.case import units
from surfsnes.case.extensions import SCHEMES, check_scheme
from surfsnes.case.forms import Reader, read_date
from surfsnes.case.keys import Condition, Count, File, Name, Point, Table, number, read_by, value
from surfsnes.case.measures import CELSIUS, measured
from surfsnes.case.values import Range, Steady, Value

Duration = Annotated[float, number(units.TIME, above=0)]
Linearization = Annotated[
    str, AfterValidator(check_scheme), Field(json_schema_extra=lambda s: s.update(enum=[*SCHEMES]))
]
Coupling = Literal["auto", "monolithic", "nonlinear_splitting", "alternate_splitting"]


class Units(Table):
    length: str | None = None
    time: str | None = None
    mass: str | None = None

    @field_validator("length", "time", "mass")
    @classmethod
    def _check_unit(cls, unit: str | None, info: ValidationInfo) -> str | None:
        if unit is not None:
            units.size_in_si(str(info.field_name), unit)
        return unit

    def system(self) -> units.UnitSystem:
        return units.UnitSystem(self.length, self.time, self.mass)


class MeshSettings(Table):
    lower: Point | None = None
    upper: Point | None = None
    cells: list[Count] | None = None
    """In a column it may be left out, and the program chooses a graded mesh."""
    finest: dict[str, Annotated[float, number(units.LENGTH, above=0)]] | None = None
    """By side, the size that a box's cells shrink to there."""
    ticks: (
        Annotated[
            list[list[Annotated[float, number(units.LENGTH)]]], Field(min_length=1, max_length=3)
        ]
        | None
    ) = None
    """A box by its node coordinates, one list for each axis."""
    shape: Literal["tensor", "simplex"] = "tensor"
    file: File = None
    merge: StrictBool = True
    """Whether a file's coincident nodes become one. If not, the faces between them are sealed."""
    refine: Annotated[StrictInt, Field(ge=0, le=30)] = 0
    discretization: Literal["fem", "mpfa"] = "fem"
    gravity: StrictBool = True
    inclination: Annotated[float, number(units.PLAIN, at_least=0, at_most=90)] = 0.0
    """A column's angle from the vertical, in degrees."""
    axisymmetric: StrictBool = False
    """In 2-D, x is the radius, and amounts and rates are for the full turn."""

    @property
    def gravity_share(self) -> float:
        """How much of gravity acts along z."""
        return self.gravity * math.cos(math.radians(self.inclination))

    @model_validator(mode="after")
    def _check_inclination(self) -> Self:
        if self.inclination and (len(self.lower or self.ticks or ()) != 1 or not self.gravity):
            raise ValueError(".inclination: needs a box in 1-D, and gravity")
        return self

    @model_validator(mode="after")
    def _check_box(self) -> Self:
        box = {"lower": self.lower, "upper": self.upper, "cells": self.cells}
        whole = "file" if self.file else "ticks" if self.ticks else None
        for key, given in (box | {"finest": self.finest, "ticks": self.ticks}).items():
            if whole not in (None, key) and given is not None:
                raise ValueError(f".{key}: cannot stand beside mesh.{whole}")
        for key, given in box.items():
            is_chosen_for_column = key == "cells" and len(self.lower or ()) == 1
            if given is None and not (whole or is_chosen_for_column):
                raise ValueError(f".{key}: is required, unless mesh.file or mesh.ticks is given")
            if given is not None and self.lower and len(given) != len(self.lower):
                raise ValueError(f".{key}: needs {len(self.lower)} entries, as mesh.lower has")
        for ticks in self.ticks or ():
            if len(ticks) < 2:
                raise ValueError(".ticks: needs two or more coordinates along every axis")
            for earlier, later in pairwise(ticks):
                if later <= earlier:
                    raise ValueError(f".ticks: must increase, but {later:g} follows {earlier:g}")
        if any(low >= high for low, high in zip(self.lower or (), self.upper or (), strict=True)):
            raise ValueError(".upper: must exceed mesh.lower along every axis")
        return self


def _read_head(reader: Reader, raw: Any) -> Value:
    if raw == "steady":
        return Steady(raw)
    return reader.value(raw, units.LENGTH, Range(), in_time="start", per_soil=False)


class Initial(Table):
    head: Annotated[Value | None, read_by(_read_head, "number", "string", "object")] = None
    """Or "steady": the steady flow under the mean of the forcing."""
    spin_up: Duration | None = None
    """The water alone first runs through this much of the forcing."""
    theta: Annotated[Value | None, value(units.PLAIN, per_soil=True, above=0, at_most=1)] = None
    """The water content, instead of the head."""
    solute: dict[Name, Annotated[Value, value(units.DENSITY, in_time="start", at_least=0)]] = {}
    total: dict[Name, Annotated[Value, value(units.PLAIN, per_soil=True, at_least=0)]] = {}
    """Instead of a solute's concentration: its mass in all phases, per mass of dry soil."""
    temperature: Annotated[Value | None, measured("°C", in_time="start", **CELSIUS)] = None
    """It turns heat transport on."""

    @property
    def is_computed(self) -> bool:
        return bool(self.spin_up) or isinstance(self.head, Steady)

    @model_validator(mode="before")
    @classmethod
    def _spin_up_from_steady_flow(cls, raw: Any) -> Any:
        lacks = isinstance(raw, dict) and "spin_up" in raw and not raw.keys() & {"head", "theta"}
        return raw | {"head": "steady"} if lacks else raw

    @model_validator(mode="after")
    def _check_one_of_each(self) -> Self:
        if self.head is None and self.theta is None:
            raise ValueError(".head: is required, or else theta")
        if self.head and self.theta:
            raise ValueError(".theta: cannot stand beside initial.head")
        for name in sorted(self.total.keys() & self.solute.keys()):
            raise ValueError(f".total.{name}: cannot stand beside initial.solute.{name}")
        return self


class Time(Table):
    start: Annotated[float, number(units.TIME, at_least=0)] = 0.0
    end: Duration
    step: Duration | None = None
    """The fixed step; without it the steps are error-controlled."""
    max_step: Duration | None = None
    tolerance: Annotated[float, number(units.PLAIN, at_least=1e-10, at_most=1)] = 1e-2
    """About the relative error that controlled steps leave in totals, rates and peaks."""
    start_date: Annotated[datetime | None, read_by(lambda _, raw: read_date(raw), "string")] = None
    """The date at t = 0, for series with a column of dates."""

    @property
    def duration(self) -> float:
        return self.end - self.start

    @model_validator(mode="after")
    def _check_step_count(self) -> Self:
        if self.duration < 1e-6 * self.end:
            raise ValueError(f".start: must be before time.end = {self.end:g}")
        for key, step in (("step", self.step), ("max_step", self.max_step)):
            if step is not None and self.duration / step > 1e9:
                raise ValueError(f".{key}: is so short that the run would take over 1e9 steps")
        return self


def _check_petsc_option(name: str) -> str:
    # Others write files, load libraries or start a debugger, which a case file must not do.
    words = name.lstrip("-").split("_")
    tunes_a_solver = {"snes", "ksp", "pc", "mat"} & set(words) and "".join(words).isalnum()
    if not tunes_a_solver or {"python", "dump", "save", "draw", "file", "filename"} & set(words):
        raise ValueError("only solver options may stand here; give this one on the command line")
    return name.lstrip("-")


def _check_petsc_value(setting: Any) -> Any:
    if not isinstance(setting, bool | int | float | str):
        raise ValueError("must be a word, a number, true or false")
    if isinstance(setting, str) and (setting == "python" or set(setting) & set(":/\\ \0")):
        raise ValueError("a case file may not name code or files; give this on the command line")
    return setting


class Solver(Table):
    linearization: Linearization = "auto"
    coupling: Coupling = "auto"
    L_head: Annotated[float | None, number(units.PER_LENGTH, above=0)] = None
    L_solute: Annotated[float | None, number(units.PLAIN, at_least=0)] = None
    M_head: Annotated[float | None, number(units.Dimension(-1, -1), above=0)] = None
    """The modified L-scheme uses L = max(∂θ/∂ψ + M τ, 2 M τ)."""
    anderson: Annotated[StrictInt, Field(ge=0, le=100)] = 0
    tolerance: Annotated[float | None, number(units.PLAIN, above=0)] = None
    max_iterations: Annotated[Count, Field(le=10**9)] = 500
    velocity: Literal["current", "previous"] = "current"
    advection: Literal["monotone", "central", "upwind"] = "monotone"
    condition: Literal["auto", "operator", "off"] = "auto"
    petsc: dict[
        Annotated[str, AfterValidator(_check_petsc_option)],
        Annotated[Any, AfterValidator(_check_petsc_value)],
    ] = {}


class Plane(Table):
    """One coordinate gives it. What crosses counts as positive upward, or along x or y."""

    x: Annotated[float | None, number(units.LENGTH)] = None
    y: Annotated[float | None, number(units.LENGTH)] = None
    z: Annotated[float | None, number(units.LENGTH)] = None
    depth: Annotated[float | None, number(units.LENGTH, at_least=0)] = None
    where: Condition = None

    @model_validator(mode="after")
    def _check_one_coordinate(self) -> Self:
        if [self.x, self.y, self.z, self.depth].count(None) != 3:
            raise ValueError("give one of x, y, z and depth")
        return self

    @property
    def level(self) -> tuple[str, float]:
        return next((axis, level) for axis, level in self if level is not None)


class Screen(Table):
    start: Point = Field(alias="from")
    to: Point


class Line(Screen):
    points: Annotated[StrictInt, Field(ge=2, le=100_000)] = 101


class Output(Table):
    times: list[Annotated[float, number(units.TIME, at_least=0)]] = []
    every: Duration | None = None
    fields: StrictBool = True
    pieces: StrictBool = True
    """Whether each rank writes a file of its own for each output time."""
    checkpoint_every: Annotated[float, number(units.PLAIN, at_least=0)] = 600.0
    """Seconds of wall time."""
    probes: dict[Name, Point] = {}
    lines: dict[Name, Line] = {}
    planes: dict[Name, Plane] = {}
    screens: dict[Name, Screen] = {}
    """Each is a probe of the flux-weighted mean."""
    water_table: StrictBool = False
    """Whether each probe also gets the water table's depth below the ground."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in sorted(self.screens.keys() & self.probes.keys()):
            raise ValueError(f".screens.{name}: the name is taken by output.probes.{name}")
        if self.water_table and not self.probes:
            raise ValueError(".water_table: needs a probe to stand below")
        return self
