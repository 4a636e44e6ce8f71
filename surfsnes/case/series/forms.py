"""The written forms of a series and of a profile. Bad input raises ValueError, without the key."""

import copy
import hashlib
import math
from array import array
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import core, scaling
from surfsnes.case.series.profile import evident_axis, read_profile
from surfsnes.case.series.reading import read_series
from surfsnes.case.series.repeating import repeated
from surfsnes.case.series.request import Request
from surfsnes.case.text import read_bytes
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.case.values import Ground, Profile, Range, Series, Value
from surfsnes.errors import suggestion

# Whether a key may vary in time. One that is taken at the start only may, but seldom does.
InTime = bool | Literal["start"]

AXES = ("x", "y", "z", "depth")
_SERIES_KEYS = ("interpolation", "unit", "time_unit", "repeat")
FILE_KEYS = ("column", "sheet", "missing", "unit")
_CORE_KEYS = ("top", "bottom", "depth_unit", "select", "nondetect", "qualifier")
TIME_KEYS = ("time_column", "date_format", "time_unit")
MOST_REMEMBERED = 32
_READ: dict[str, Series | Profile] = {}


class Surroundings(NamedTuple):
    """What the rest of the case says."""

    units: UnitSystem
    start_date: datetime | None
    start: float
    end: float
    ground: Ground
    numbers: Callable[[dict[str, Any], str, Dimension], list[float]]


def check_keys(table: dict[str, Any], required: Collection[str], other: Collection[str]) -> None:
    for key in table:
        if key not in (*required, *other):
            raise ValueError(f"unknown key '{key}'{suggestion(str(key), (*required, *other))}")
    for key in required:
        if key not in table:
            raise ValueError(f"the key '{key}' is missing")


def text_of(table: dict[str, Any], key: str, default: Any = None) -> Any:
    if key in table and not isinstance(table[key], str):
        raise ValueError(f"'{key}' must be text")
    return table.get(key, default)


def _choice(table: dict[str, Any], key: str, *choices: str) -> Any:
    if key in table and table[key] not in choices:
        raise ValueError(f"'{key}' must be " + " or ".join(f'"{choice}"' for choice in choices))
    return table.get(key)


def _is_number(item: Any) -> bool:
    return type(item) in (int, float) and abs(item) < 1e308


def _listed(table: dict[str, Any], key: str, fits: Callable[[Any], bool], kind: str) -> Any:
    if key not in table:
        return None
    items = table[key] if isinstance(table[key], list) else [table[key]]
    if not all(map(fits, items)):
        raise ValueError(f"'{key}' must be {kind}")
    return items


def request_of(
    raw: dict[str, Any], system: UnitSystem, start: datetime | None, end: float
) -> Request:
    fill, repeat = raw.get("fill"), raw.get("repeat", False)
    if not (fill in (None, "linear") or _is_number(fill)):
        raise ValueError("'fill' must be a number or \"linear\"")
    if not isinstance(repeat, bool):
        raise ValueError("'repeat' must be true or false")
    texts = {
        key: text_of(raw, key) for key in ("column", "date_format", "sheet", "unit", "time_unit")
    }
    return Request(
        *(system, start, end),
        **texts,
        time_column=_listed(raw, "time_column", lambda n: type(n) is str, "a name or a list")
        or None,
        missing=_listed(
            raw, "missing", lambda m: type(m) is str or _is_number(m), "a list of numbers"
        ),
        fill=fill,
        stamps=_choice(raw, "stamps", "start", "end"),
        is_linear=_choice(raw, "interpolation", "step", "linear") == "linear",
        repeat=repeat,
    )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except ValueError as error:
        raise ValueError(
            str(error) if str(path) in str(error) else f"{path.name}: {error}"
        ) from None


def read_table_of_values(
    raw: dict[str, Any],
    dimension: Dimension,
    accepted: Range,
    in_time: InTime,
    around: Surroundings,
) -> Value:
    """A series, a profile or a core."""
    value = _remembered(raw, dimension, Range() if "scale" in raw else accepted, in_time, around)
    if "scale" in raw:
        try:
            (scale,) = around.numbers({"scale": [raw["scale"]]}, "scale", units.PLAIN)
        except ValueError as error:
            raise ValueError(f"'scale' {error}") from None
        values = scale * np.asarray(value.values)
        for number in values[accepted.excludes(values)]:
            raise ValueError(f"with its scale, it {accepted.complaint(number)}")
        value.written, value.values = raw | {"scale": scale}, values.tolist()
        value.range = accepted
        if isinstance(value, Series):
            value.signs = (max(signs := [scale * sign for sign in value.signs]), min(signs))
    return value


def _remembered(
    raw: dict[str, Any],
    dimension: Dimension,
    accepted: Range,
    in_time: InTime,
    around: Surroundings,
) -> Series | Profile:
    """The runs of a batch read the same files again and again."""
    if "file" not in raw:
        return _unscaled(raw, dimension, accepted, in_time, around)
    with naming(path := Path(raw["file"])):
        digest = hashlib.sha1(read_bytes(path)).hexdigest()
    keys = {key: item for key, item in raw.items() if key != "scale"}
    name = repr((digest, keys, dimension, accepted, in_time, around[:4], around.ground.top))
    if name not in _READ:
        _READ[name] = _unscaled(raw, dimension, accepted, in_time, around)
        if len(_READ) > MOST_REMEMBERED:
            del _READ[next(iter(_READ))]
    value = copy.copy(_READ[name])
    value.written = raw
    if isinstance(value, Profile):
        value.ground = around.ground
    return value


def _unscaled(
    raw: dict[str, Any],
    dimension: Dimension,
    accepted: Range,
    in_time: InTime,
    around: Surroundings,
) -> Series | Profile:
    request = request_of(raw, around.units, around.start_date, around.end)
    request.start = around.start
    if raw.keys() & {"top", "bottom"}:
        return _core(raw, request, dimension, accepted, around)
    if raw.keys() & {"file", "column"}:
        others = [*FILE_KEYS, *TIME_KEYS, *_SERIES_KEYS, "fill", "stamps", "along", "scale"]
        check_keys(raw, ["file"], others)
        value = _from_file(raw, request, dimension, accepted, in_time, around)
        name, value.stated_units = Path(raw["file"]).name, request.stated_units
        value.warnings = [f"{name}: {warning}" for warning in dict.fromkeys(request.warnings)]
        return value
    if axis := next((axis for axis in AXES if axis in raw), None):
        check_keys(raw, [axis, "values"], ["unit", "scale"])
        places, values = _pairs(raw, axis, units.LENGTH, dimension, around)
        values *= around.units.convert(1.0, request.unit, dimension) if request.unit else 1.0
        return _profile(raw, axis, places, values, accepted, around)
    if not in_time:
        raise ValueError("cannot vary in time: give a number, an expression, a profile or a field")
    check_keys(raw, ["times", "values"], [*_SERIES_KEYS, "scale"])
    return _written_series(raw, request, dimension, accepted, around)


def _core(
    raw: dict[str, Any],
    request: Request,
    dimension: Dimension,
    accepted: Range,
    around: Surroundings,
) -> Profile:
    notes: list[str] = []
    with naming(path := Path(raw["file"])) if "file" in raw else nullcontext():
        if "file" in raw:
            check_keys(raw, ["file", "column", "top", "bottom"], [*FILE_KEYS, *_CORE_KEYS, "scale"])
            text_of(raw, "depth_unit")
            intervals, notes = core.read_core(path, raw, request, dimension)
        else:
            check_keys(raw, ["top", "bottom", "values"], ["unit", "scale"])
            (top, values), (bottom, _) = (
                _pairs(raw, key, units.LENGTH, dimension, around) for key in ("top", "bottom")
            )
            values *= around.units.convert(1.0, request.unit, dimension) if request.unit else 1.0
            labels = [f"number {i + 1}" for i in range(len(values))]
            intervals = core.Intervals(top, bottom, values, labels)
        depths, values, gaps = core.profile_of(intervals, f" {around.units.length or ''}".rstrip())
        profile = _profile(raw, "depth", depths, values, accepted, around)
    profile.notes = [f"{len(intervals.values)} interval(s)", *notes, *gaps]
    profile.warnings = list(dict.fromkeys(request.warnings))
    return profile


def _from_file(
    raw: dict[str, Any],
    request: Request,
    dimension: Dimension,
    accepted: Range,
    in_time: InTime,
    around: Surroundings,
) -> Series | Profile:
    path, along = Path(raw["file"]), _choice(raw, "along", *AXES)
    with naming(path):
        if along is None and in_time is not True:
            along = evident_axis(path, request)
        if along is not None:
            places, values = read_profile(path, along, request, dimension, accepted)
            return _profile(raw, along, places, values, accepted, around)
        if not in_time:
            raise ValueError('cannot vary in time; for a profile, set along = "z" or "depth"')
        times, values, signs = read_series(path, request, dimension, accepted)
    return Series(raw, _compact(times), _compact(values), request.is_linear, signs, range=accepted)


def _compact(numbers: Array) -> "array[float]":
    """As small as NumPy's, and as quick as a list to take one number from."""
    return array("d", np.ascontiguousarray(numbers, float).tobytes())


def _pairs(
    raw: dict[str, Any], key: str, of_key: Dimension, dimension: Dimension, around: Surroundings
) -> tuple[Array, Array]:
    places, values = around.numbers(raw, key, of_key), around.numbers(raw, "values", dimension)
    if len(places) != len(values):
        what = "times" if key == "times" else "coordinates"
        raise ValueError(f"has {len(places)} {what} but {len(values)} values")
    return np.array(places), np.array(values)


def _profile(
    raw: dict[str, Any],
    axis: str,
    places: Array,
    values: Array,
    accepted: Range,
    around: Surroundings,
) -> Profile:
    """A coordinate that stands twice makes a jump."""
    for i in np.flatnonzero(accepted.excludes(values)):
        raise ValueError(f"{accepted.complaint(values[i])} at {axis} = {places[i]:g}")
    sign = -1 if places[-1] < places[0] else 1
    for earlier, later in pairwise(places):
        if sign * later < sign * earlier:
            raise ValueError(
                f"{axis} must rise or fall throughout, but {later:g} follows {earlier:g}"
            )
    if axis == "depth":
        if places.min() < 0:
            raise ValueError(f"a depth counts downward from the top, but one is {places.min():g}")
        if around.ground.top is not None:
            axis, places, sign = "z", around.ground.top - places, -sign
    rising = places[::sign].tolist(), values[::sign].tolist()
    return Profile(raw, axis, *rising, around.ground, range=accepted)


def _written_series(
    raw: dict[str, Any],
    request: Request,
    dimension: Dimension,
    accepted: Range,
    around: Surroundings,
) -> Series:
    times, values = _pairs(raw, "times", units.TIME, dimension, around)
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ValueError(f"the times must increase, but {later:g} follows {earlier:g}")
    if request.time_unit is not None:
        factor = around.units.convert(1.0, request.time_unit, units.TIME)
        times = np.array([float(f"{time * factor:.14g}") for time in times])
    begin = times[0] if request.is_linear else min(times[0], 0.0)
    if request.unit is not None:
        values *= scaling.factors(
            request.unit, dimension, np.diff(times, prepend=begin), 0, request
        )
    for i in np.flatnonzero(accepted.excludes(values)):
        raise ValueError(f"{accepted.complaint(values[i])} at t = {times[i]:g}")
    signs = values[values > 0].sum(), values[values < 0].sum()
    if request.repeat and times[-1] < request.end < math.inf:
        times, values = repeated(
            times, values, times[-1] - begin, request.end, is_linear=request.is_linear
        )
    return Series(raw, times.tolist(), values.tolist(), request.is_linear, signs, range=accepted)
