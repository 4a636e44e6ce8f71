"""The keys of a root zone. Its formulas are in physics/water/uptake.py."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Discriminator, StrictBool, Tag, model_validator

from surfsnes.case import units
from surfsnes.case.conditions import Exchange
from surfsnes.case.keys import Condition, Name, Names, Table, number, value
from surfsnes.case.values import Constant, Range, Series, Value

_Head = Annotated[float, number(units.LENGTH)]
# Published series of transpiration dip below zero on cold days, by less than this share in all.
SLIGHT = 0.1


class Stress(Table):
    """Feddes et al. (1978): uptake rises from 0 at h1 to 1 at h2, and falls from h3 to 0 at h4."""

    h1: _Head
    h2: _Head
    h3_high: _Head
    """h3 while the potential transpiration is rate_high or more."""
    h3_low: _Head
    """h3 while it is rate_low or less."""
    h4: _Head
    rate_high: Annotated[float | None, number(units.VELOCITY, above=0)] = None
    rate_low: Annotated[float | None, number(units.VELOCITY, at_least=0)] = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        pairs = ["h1 h2", "h2 h3_high", "h2 h3_low", "h3_high h4", "h3_low h4"]
        for wetter, drier in map(str.split, pairs):
            gap = getattr(self, wetter) - getattr(self, drier)
            if gap < 0 or (gap == 0 and wetter != "h2"):
                raise ValueError(
                    f".{drier}: must be below {wetter} = {getattr(self, wetter):g}, but is "
                    f"{getattr(self, drier):g}; these are heads, and a suction is negative"
                )
        if self.h3_high != self.h3_low:
            if self.rate_high is None or self.rate_low is None:
                key = "rate_high" if self.rate_high is None else "rate_low"
                raise ValueError(f".{key}: is required where h3_high and h3_low differ")
            if self.rate_low >= self.rate_high:
                raise ValueError(f".rate_low: must be less than rate_high = {self.rate_high:g}")
        return self


class Sigmoid(Table):
    """Van Genuchten's (1987) S-shaped stress, 1/(1 + (ψ/h50)^p)."""

    h50: _Head
    p: Annotated[float, number(units.PLAIN, at_least=1, at_most=100)]

    @model_validator(mode="after")
    def _check_sign(self) -> Self:
        if self.h50 >= 0:
            raise ValueError(f".h50: must be below 0, but is {self.h50:g}; it is a head")
        return self


class Threshold(Table):
    """Maas and Hoffman's (1977) salt stress, 1 − slope (threshold − the osmotic head)."""

    threshold: Annotated[float, number(units.LENGTH, at_most=0)]
    slope: Annotated[float, number(units.PER_LENGTH, at_least=0)]


class ActiveUptake(Table):
    """What the roots' water does not bring of a demand, they take up (Šimůnek and Hopmans 2009)."""

    demand: Annotated[Value, value(units.Dimension(-2, -1, 1), in_time=True, at_least=0)]
    """Per plan area."""
    half_saturation: Annotated[float, number(units.DENSITY, above=0)]
    min_concentration: Annotated[float, number(units.DENSITY, at_least=0)] = 0.0
    compensation: Annotated[float, number(units.PLAIN, above=0, at_most=1)] = 1.0
    follows_transpiration: StrictBool = False
    """Whether the demand falls as water stress cuts the transpiration."""

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.demand.varies_in_space:
            raise ValueError(".demand: may vary in time only")
        return self


def _kind(raw: Any) -> str:
    is_sigmoid = raw.keys() & {"h50", "p"} if isinstance(raw, dict) else isinstance(raw, Sigmoid)
    return "Sigmoid" if is_sigmoid else "other"


_Sigmoid = Annotated[Sigmoid, Tag("Sigmoid")]


class Roots(Exchange):
    on: Names = ["ground"]
    """With `where`, the ground whose plan area transpires."""
    where: Condition = None
    density: Annotated[Value | None, value(units.PLAIN, in_time=True, at_least=0)] = None
    """In any unit, since it is normalised."""
    depth: Annotated[Value | None, value(units.LENGTH, in_time=True, at_least=0)] = None
    """Instead of that: even in the top fifth of this depth, and falling to 0 at it."""
    transpiration: Annotated[Value | None, value(units.VELOCITY, in_time=True)] = None
    """The potential rate."""
    leaf_area: Annotated[Value | None, value(units.PLAIN, in_time=True, at_least=0)] = None
    """Instead of that: its leaves share the evaporation of the boundary above."""
    extinction: Annotated[float | None, number(units.PLAIN, above=0)] = None
    """The leaves cover 1 − exp(−extinction · leaf_area) of the ground; by default 0.463."""
    interception: Annotated[float | None, number(units.VELOCITY, at_least=0)] = None
    """The most rain that a unit of leaf area catches; 0.25 mm/d is usual."""
    stress: Annotated[Annotated[Stress, Tag("other")] | _Sigmoid, Discriminator(_kind)]
    osmotic: dict[Name, Annotated[float, number(units.Dimension(4, 0, -1), at_least=0)]] = {}
    """The suction per unit of each concentration."""
    salt_stress: (
        Annotated[Annotated[Threshold, Tag("other")] | _Sigmoid, Discriminator(_kind)] | None
    ) = None
    """It multiplies the water stress. Without it, the osmotic head adds to the head."""
    active: dict[Name, ActiveUptake] = {}
    compensation: Annotated[float, number(units.PLAIN, above=0, at_most=1)] = 1.0
    """Jarvis's (1989) critical stress index; 1 is none."""
    solute: dict[Name, Annotated[float, number(units.PLAIN, at_least=0)]] = {}
    """The share of each concentration that goes with the water; by default none."""
    max_concentration: dict[Name, Annotated[float, number(units.DENSITY, at_least=0)]] = {}
    """Roots take a solute as if it had at most this concentration."""

    # Unlike the other exchanges, it prescribes no rate of water.
    water: ClassVar[None] = None

    @model_validator(mode="after")
    def _check_one_shape(self) -> Self:
        if self.density is None and self.depth is None:
            raise ValueError(".density: is required, or else depth")
        if self.density and self.depth:
            raise ValueError(".depth: cannot stand beside density")
        return self

    @model_validator(mode="after")
    def _check_transpiration(self) -> Self:
        if self.salt_stress and not self.osmotic:
            raise ValueError(".salt_stress: needs osmotic")
        if self.leaf_area and self.transpiration:
            raise ValueError(".leaf_area: cannot stand beside transpiration")
        if self.leaf_area:
            return self
        if not self.transpiration:
            raise ValueError(".transpiration: is required, or else leaf_area")
        for key in ("extinction", "interception"):
            if getattr(self, key) is not None:
                raise ValueError(f".{key}: needs leaf_area")
        if self.transpiration.varies_in_space:
            raise ValueError(
                ".transpiration: may vary in time only; give each part of the ground its [roots]"
            )
        try:
            _forbid_negatives(self.transpiration)
        except ValueError as error:
            raise ValueError(f".transpiration: {error}") from None
        return self


def _forbid_negatives(rate: Value) -> None:
    rate.range = Range(at_least=0)
    if isinstance(rate, Constant):
        rate.range.check(rate.written)
    elif isinstance(rate, Series) and (values := np.array(rate.values)).min() < 0:
        least = int(values.argmin())
        if -rate.signs[1] > SLIGHT * rate.signs[0]:
            raise ValueError(f"{rate.range.complaint(values[least])} at t = {rate.times[least]:g}")
        rate.notes = [
            f"{(values < 0).sum()} negative value(s), down to {values[least]:g}, count as 0"
        ]
        rate.values = values.clip(0).tolist()
