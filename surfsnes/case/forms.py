"""Reading each written form of a value. Bad input raises ValueError, without the key."""

import hashlib
import math
import re
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from surfsnes.case import units
from surfsnes.case.expression import Expression
from surfsnes.case.given import Indexed, Listed
from surfsnes.case.series.forms import (
    AXES,
    InTime,
    Surroundings,
    check_keys,
    read_table_of_values,
    text_of,
)
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.case.values import (
    Constant,
    Formula,
    Ground,
    MeshField,
    PerSoil,
    RandomField,
    Range,
    Sampled,
    Series,
    Value,
)
from surfsnes.errors import suggestion

COORDINATES = ("x", "y", "z", "depth")
_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d)")
_FORM_KEYS = {"field", "seed", "file", "values", "array"}


def read_date(raw: Any) -> datetime:
    if not isinstance(raw, date | str):
        raise ValueError("must be a date such as 2024-03-31")
    try:
        return datetime.fromisoformat(str(raw))
    except ValueError:
        raise ValueError(f"must be a date such as 2024-03-31, but is {raw!r}") from None


@dataclass
class Reader:
    """Turns what is written into values, given what the rest of the case says."""

    folder: Path = field(default_factory=Path)
    units: UnitSystem = field(default_factory=UnitSystem)
    start_date: datetime | None = None
    start: float = 0.0
    end: float = math.inf
    ground: Ground = field(default_factory=Ground)
    soils: Collection[str] = ()
    solutes: Collection[str] = ()
    # A well's rate is per unit of the lengths that the mesh lacks.
    well_dimension: int = 3
    is_axisymmetric: bool = False
    # The events that have happened, in order.
    past: tuple[str, ...] = ()

    def path(self, raw: Any) -> Path:
        if not isinstance(raw, str | PathLike) or "\0" in str(raw):
            raise ValueError("the file's name must be text")
        return (self.folder / Path(raw).expanduser()).resolve()

    def number(self, raw: Any, dimension: Dimension, accepted: Range) -> float:
        return self._scalar(raw, dimension, accepted, ()).written

    def value(
        self, raw: Any, dimension: Dimension, accepted: Range, *, in_time: InTime, per_soil: bool
    ) -> Value:
        value = self._value(raw, dimension, accepted, in_time, per_soil)
        value.dimension = dimension
        return value

    def _value(
        self, raw: Any, dimension: Dimension, accepted: Range, in_time: InTime, per_soil: bool
    ) -> Value:
        raw = {"array": [*raw]} if isinstance(raw, Listed) else raw
        if not isinstance(raw, dict):
            return self._scalar(raw, dimension, accepted, COORDINATES + ("t",) * bool(in_time))
        if per_soil and (raw.keys() & set(self.soils) or not raw.keys() & _FORM_KEYS):
            return self._per_soil(raw, dimension, accepted)
        if "field" in raw:
            check_keys(raw, ["field"], ["unit"])
            factor = self._factor(raw, "unit", dimension)
            return MeshField(raw, text_of(raw, "field"), factor, range=accepted)
        if "array" in raw:
            return self._array(raw, dimension, accepted)
        if isinstance(raw.get("values"), Indexed) and not raw.keys() & {"times", "top", *AXES}:
            return self._indexed(raw, dimension, accepted, in_time)
        if raw.keys() & {"seed", "correlation_length"}:
            return self._random_field(raw, dimension, accepted)
        if "file" in raw:
            raw = raw | {"file": str(self.path(raw["file"]))}
        around = Surroundings(
            self.units, self.start_date, self.start, self.end, self.ground, self._numbers
        )
        return read_table_of_values(raw, dimension, accepted, in_time, around)

    def _array(self, raw: dict[str, Any], dimension: Dimension, accepted: Range) -> Value:
        check_keys(raw, ["array"], ["unit"])
        try:
            numbers = np.array(raw["array"], float, ndmin=1)
        except (ValueError, TypeError):
            raise ValueError(
                "'array' must be a list of numbers, or of equally long lists"
            ) from None
        factor = self._factor(raw, "unit", dimension)
        for place in np.flatnonzero(accepted.excludes(factor * numbers))[:1]:
            raise ValueError(f"{accepted.complaint(factor * numbers.flat[place])} at index {place}")
        name = hashlib.sha1(numbers.tobytes()).hexdigest()
        return Sampled(raw, f"{Sampled.PREFIX}{name}", factor, numbers, range=accepted)

    def _indexed(
        self, raw: dict[str, Any], dimension: Dimension, accepted: Range, in_time: InTime
    ) -> Value:
        series = raw["values"].series
        if not raw["values"].is_dated:
            axis = series.index.name if series.index.name in AXES else "times"
            if axis == "times" and in_time is not True:
                raise ValueError('is a profile here, so name its index "z", "depth", "x" or "y"')
            written = raw | {axis: series.index.tolist(), "values": series.tolist()}
            return self._value(written, dimension, accepted, in_time, False)
        # Its dates, gaps and zones must mean just what they would in a file.
        with tempfile.TemporaryDirectory() as folder:
            series.to_csv(path := Path(folder, "the series"), header=["value"], index_label="date")
            keys = {key: item for key, item in raw.items() if key != "values"}
            value = self._value(keys | {"file": path}, dimension, accepted, in_time, False)
        assert isinstance(value, Series)
        value.written = {"times": [*value.times], "values": [*value.values]}
        value.written |= {"interpolation": "linear"} if value.linear else {}
        return value

    def _scalar(
        self, raw: Any, dimension: Dimension, accepted: Range, variables: Collection[str]
    ) -> Value:
        if dimension == units.TIME and (isinstance(raw, date) or _DATE.match(str(raw))):
            raw = self._elapsed(read_date(raw))
        if isinstance(raw, bool) or not isinstance(raw, Real | str):
            raise ValueError(f"must be a number, but is {str(raw)[:60]}")
        if not isinstance(raw, str):
            number = math.inf if abs(raw) > 1e308 else float(raw)  # type: ignore[operator]
            return Constant(accepted.check(number), range=accepted, is_bare=True)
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
                return Formula(raw, expression, self.ground, range=accepted)
            number = float(expression({}))
        return Constant(accepted.check(number), range=accepted)

    def _elapsed(self, moment: datetime) -> float:
        if self.start_date is None:
            raise ValueError("is a date, which needs time.start_date")
        start = self.start_date if moment.tzinfo else self.start_date.replace(tzinfo=None)
        gap = (moment if start.tzinfo else moment.replace(tzinfo=None)) - start
        if gap.total_seconds() < 0:
            raise ValueError(f"is before time.start_date = {self.start_date.isoformat(' ')}")
        return self.units.convert(gap.total_seconds(), "s", units.TIME)

    def _factor(self, table: dict[str, Any], key: str, dimension: Dimension) -> float:
        return self.units.convert(1.0, text_of(table, key), dimension) if key in table else 1.0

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
        check_keys(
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
            Expression(text_of(raw, "transform", "r"), ["r"]),
            range=accepted,
        )
