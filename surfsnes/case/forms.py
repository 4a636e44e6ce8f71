"""Reading each written form of a value. Bad input raises ValueError, without the key."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from surfsnes.case import units
from surfsnes.case.expression import Expression
from surfsnes.case.series_file import read_series
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.case.values import (
    Constant,
    Formula,
    MeshField,
    PerSoil,
    RandomField,
    Range,
    Series,
    Value,
)
from surfsnes.errors import suggestion

COORDINATES = ("x", "y", "z")
_SERIES_KEYS = ("interpolation", "unit", "time_unit")


def read_date(raw: Any) -> datetime:
    if not isinstance(raw, date | str):
        raise ValueError("must be a date such as 2024-03-31")
    try:
        return datetime.fromisoformat(str(raw)).replace(tzinfo=None)
    except ValueError:
        raise ValueError(f"must be a date such as 2024-03-31, but is {raw!r}") from None


def _check_keys(table: dict[str, Any], required: Collection[str], other: Collection[str]) -> None:
    for key in table:
        if key not in (*required, *other):
            raise ValueError(f"unknown key '{key}'{suggestion(str(key), (*required, *other))}")
    for key in required:
        if key not in table:
            raise ValueError(f"the key '{key}' is missing")


def _text(table: dict[str, Any], key: str, default: Any = None) -> Any:
    if key in table and not isinstance(table[key], str):
        raise ValueError(f"'{key}' must be text")
    return table.get(key, default)


@dataclass
class Reader:
    """Turns what is written into values, given what the rest of the case says."""

    folder: Path = field(default_factory=Path)
    units: UnitSystem = field(default_factory=UnitSystem)
    start_date: datetime | None = None
    soils: Collection[str] = ()
    solutes: Collection[str] = ()
    # A well's rate is per unit of the lengths that the mesh lacks.
    well_dimension: int = 3

    def path(self, raw: Any) -> Path:
        if not isinstance(raw, str | PathLike) or "\0" in str(raw):
            raise ValueError("the file's name must be text")
        return (self.folder / Path(raw).expanduser()).resolve()

    def number(self, raw: Any, dimension: Dimension, accepted: Range) -> float:
        return self._scalar(raw, dimension, accepted, ()).written

    def value(
        self, raw: Any, dimension: Dimension, accepted: Range, *, in_time: bool, per_soil: bool
    ) -> Value:
        if not isinstance(raw, dict):
            return self._scalar(raw, dimension, accepted, COORDINATES + ("t",) * in_time)
        if per_soil and (raw.keys() & set(self.soils) or not raw.keys() & {"field", "seed"}):
            return self._per_soil(raw, dimension, accepted)
        if "field" in raw:
            _check_keys(raw, ["field"], ["unit"])
            factor = self._factor(raw, "unit", dimension)
            return MeshField(raw, _text(raw, "field"), factor, range=accepted)
        if raw.keys() & {"seed", "correlation_length"}:
            return self._random_field(raw, dimension, accepted)
        if not in_time:
            raise ValueError("cannot vary in time: give a number, an expression or a field")
        return self._series(raw, dimension, accepted)

    def _scalar(
        self, raw: Any, dimension: Dimension, accepted: Range, variables: Collection[str]
    ) -> Value:
        if isinstance(raw, bool) or not isinstance(raw, Real | str):
            raise ValueError(f"must be a number, but is {str(raw)[:60]}")
        if not isinstance(raw, str):
            number = math.inf if abs(raw) > 1e308 else float(raw)  # type: ignore[operator]
            return Constant(accepted.check(number), range=accepted)
        try:
            expression = Expression(raw, variables)
        except ValueError as error:
            quantity = units.split_quantity(raw)
            if re.match(r"\s*[-+]?\d+,\d", raw):
                raise ValueError(f"write {raw[:40]!r} with a decimal point") from None
            if quantity is None or quantity[1].startswith("*"):
                raise error from None
            number = self.units.convert(*quantity, dimension)
        else:
            if expression.names:
                return Formula(raw, expression, range=accepted)
            number = float(expression({}))
        return Constant(accepted.check(number), range=accepted)

    def _factor(self, table: dict[str, Any], key: str, dimension: Dimension) -> float:
        return self.units.convert(1.0, _text(table, key), dimension) if key in table else 1.0

    def _numbers(self, table: dict[str, Any], key: str, dimension: Dimension) -> list[float]:
        if not isinstance(table[key], list | tuple) or not table[key]:
            raise ValueError(f"'{key}' must be a list of numbers")
        return [self.number(item, dimension, Range()) for item in table[key]]

    def _per_soil(self, raw: dict[str, Any], dimension: Dimension, accepted: Range) -> Value:
        for name in raw:
            if name not in self.soils:
                raise ValueError(f"unknown soil '{name}'{suggestion(str(name), self.soils)}")
        for name in self.soils:
            if name not in raw:
                raise ValueError(f"has no value for the soil '{name}'")
        values = {
            name: self.value(item, dimension, accepted, in_time=False, per_soil=False)
            for name, item in raw.items()
        }
        return PerSoil({name: value.written for name, value in values.items()}, values)

    def _random_field(self, raw: dict[str, Any], dimension: Dimension, accepted: Range) -> Value:
        _check_keys(
            raw, ["seed", "correlation_length"], ["mean", "deviation", "limits", "transform"]
        )
        if type(raw["seed"]) is not int or not 0 <= raw["seed"] < 2**32:
            raise ValueError("'seed' must be a whole number from 0 to 4294967295")
        lengths = raw["correlation_length"]
        lengths = lengths if isinstance(lengths, list) else [lengths]
        limits = self._numbers(raw, "limits", dimension) if "limits" in raw else [-1e308, 1e308]
        if len(limits) != 2 or limits[0] >= limits[1]:
            raise ValueError("'limits' must be [lowest, highest]")
        return RandomField(
            raw,
            raw["seed"],
            [self.number(length, units.LENGTH, Range(above=0)) for length in lengths],
            self.number(raw.get("mean", 0), dimension, Range()),
            self.number(raw.get("deviation", 1), dimension, Range(at_least=0)),
            (limits[0], limits[1]),
            Expression(_text(raw, "transform", "r"), ["r"]),
            range=accepted,
        )

    def _series(self, raw: dict[str, Any], dimension: Dimension, accepted: Range) -> Value:
        interpolation = _text(raw, "interpolation", "step")
        if interpolation not in ("step", "linear"):
            raise ValueError('\'interpolation\' must be "step" or "linear"')
        linear = interpolation == "linear"
        time_factor = self._factor(raw, "time_unit", units.TIME)
        if raw.keys() & {"file", "column"}:
            _check_keys(raw, ["file"], ["column", *_SERIES_KEYS])
            path = self.path(raw["file"])
            raw = raw | {"file": str(path)}
            column = _text(raw, "column")
            times, values, dated = read_series(path, column, self.start_date, whole_days=not linear)
            time_factor = self.units.from_si(units.TIME) if dated else time_factor
        else:
            _check_keys(raw, ["times", "values"], _SERIES_KEYS)
            times = self._numbers(raw, "times", units.TIME)
            values = self._numbers(raw, "values", dimension)
            if len(times) != len(values):
                raise ValueError(f"has {len(times)} times but {len(values)} values")
            for earlier, later in pairwise(times):
                if later <= earlier:
                    raise ValueError(f"the times must increase, but {later:g} follows {earlier:g}")
        if time_factor != 1:
            times = [float(f"{time * time_factor:.14g}") for time in times]
        factor = self._factor(raw, "unit", dimension)
        values = [factor * value for value in values]
        for time, value in zip(times, values, strict=True):
            if accepted.excludes(value):
                raise ValueError(f"{accepted.complaint(value)} at t = {time:g}")
        return Series(raw, times, values, linear, range=accepted)
