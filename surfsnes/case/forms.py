"""Reading each written form of a value. Bad input raises ValueError, without the key."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from surfsnes.case import units
from surfsnes.case.expression import Expression
from surfsnes.case.series.forms import (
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
    Value,
)
from surfsnes.errors import suggestion

COORDINATES = ("x", "y", "z", "depth")
_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d)")
_FORM_KEYS = {"field", "seed", "file", "values"}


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
        if not isinstance(raw, dict):
            return self._scalar(raw, dimension, accepted, COORDINATES + ("t",) * bool(in_time))
        if per_soil and (raw.keys() & set(self.soils) or not raw.keys() & _FORM_KEYS):
            return self._per_soil(raw, dimension, accepted)
        if "field" in raw:
            check_keys(raw, ["field"], ["unit"])
            factor = self._factor(raw, "unit", dimension)
            return MeshField(raw, text_of(raw, "field"), factor, range=accepted)
        if raw.keys() & {"seed", "correlation_length"}:
            return self._random_field(raw, dimension, accepted)
        if "file" in raw:
            raw = raw | {"file": str(self.path(raw["file"]))}
        around = Surroundings(
            self.units, self.start_date, self.start, self.end, self.ground, self._numbers
        )
        return read_table_of_values(raw, dimension, accepted, in_time, around)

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
