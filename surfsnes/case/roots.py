"""The keys of a root zone. Its formulas are in physics/water/uptake.py."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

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


class Roots(Exchange):
    on: Names = ["ground"]
    """With `where`, the ground whose plan area transpires."""
    where: Condition = None
    density: Annotated[Value | None, value(units.PLAIN, in_time=True, at_least=0)] = None
    """In any unit, since it is normalised."""
    depth: Annotated[Value | None, value(units.LENGTH, in_time=True, at_least=0)] = None
    """Instead of that: even in the top fifth of this depth, and falling to 0 at it."""
    transpiration: Annotated[Value, value(units.VELOCITY, in_time=True)]
    """The potential rate."""
    stress: Stress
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
