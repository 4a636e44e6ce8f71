"""Keys whose bare numbers are in a unit of their own, whatever the case's: heat and weather."""

import contextlib
import re
from typing import Any

import numpy as np
from pydantic import GetPydanticSchema as Reading

from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.keys import read_by
from surfsnes.case.series.forms import InTime, text_of
from surfsnes.case.values import Profile, Range, Series, Value

_VARIABLES = re.compile(r"\b([txyz]|depth)\b")
# Beyond these, a temperature in °C is a slip, and the formulas for water do not hold.
CELSIUS = {"at_least": -90.0, "at_most": 150.0}


def measured(unit: str, *, in_time: InTime = False, **accepted: float) -> Reading:
    """A value in this unit. Text, a `unit` or a file's header may give it in another."""

    def read(reader: Reader, raw: Any) -> Value:
        return read_measured(reader, raw, unit, Range(**accepted), in_time)

    return read_by(read, "number", "string", "object")


def read_measured(reader: Reader, raw: Any, unit: str, accepted: Range, in_time: InTime) -> Value:
    if isinstance(raw, str) and raw.rstrip().endswith("%") and unit == "%":
        raw = raw.rstrip()[:-1]
    quantity = units.split_quantity(raw) if isinstance(raw, str) else None
    if quantity and not _VARIABLES.search(quantity[1]):
        factor, offset = _conversion(quantity[1], unit)
        raw = float(f"{factor * quantity[0] + offset:.14g}")
    if not (isinstance(raw, dict) and raw.keys() & {"file", "values"}):
        return reader.value(raw, units.PLAIN, accepted, in_time=in_time, per_soil=False)
    bare = {key: item for key, item in raw.items() if key != "unit"}
    value = reader.value(bare, units.PLAIN, Range(), in_time=in_time, per_soil=False)
    assert isinstance(value, Series | Profile)
    value.warnings = [text for text in value.warnings if "is no unit that fits" not in text]
    factor, offset = (
        _conversion(text_of(raw, "unit"), unit) if "unit" in raw else _stated(value, unit)
    )
    numbers = factor * np.asarray(value.values) + offset
    for number in numbers[accepted.excludes(numbers)]:
        raise ValueError(f"{accepted.complaint(number)} {unit}")
    value.values, value.range, value.written = numbers.tolist(), accepted, raw | value.written
    return value


def _stated(value: Value, unit: str) -> tuple[float, float]:
    """The conversion from the unit that its file states."""
    for stated in value.stated_units:
        with contextlib.suppress(ValueError):
            return _conversion(stated, unit)
    for stated in value.stated_units[:1]:
        doubt = f"'{stated}' is no unit that fits, so it is read in {unit}; set unit to say which"
        value.warnings = [*value.warnings, doubt]
    return 1.0, 0.0


def _conversion(given: str, wanted: str) -> tuple[float, float]:
    """A factor and an offset."""
    given, wanted = (re.sub(r"^(°|º|deg ?)?(?=[CF]$)", "deg", u.strip()) for u in (given, wanted))
    if wanted.endswith("/d") and given.replace("²", "2").replace("^", "") in ("MJ/m2", "J/cm2"):
        given += "/d"  # A day's total.
    if given == wanted:
        return 1.0, 0.0
    if wanted == "%":
        raise ValueError(f"must be in %, and not in {given}")
    offset = units.convert(0.0, given, wanted)
    return units.convert(1.0, given, wanted) - offset, offset
