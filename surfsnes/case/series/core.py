"""A core: a laboratory's results by intervals of depth, with its qualifiers and non-detects."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import scaling
from surfsnes.case.series.numbers import NumberColumn
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Rows, Sheet, matching, plain
from surfsnes.case.units import Dimension

NONDETECT = 0.5
# A result may follow "<" or "ND", and stand before letters.
_RESULT = re.compile(
    r"(?P<below><|≤|n\.?d\.?|bdl)?[ (<]*(?P<number>[-+]?[\d.,]+(?:e[-+]?\d+)?)\)? *(?P<flags>.*)",
    re.IGNORECASE,
)
_FLAGS = re.compile(r"[A-Za-z*+,/()\- ]{0,8}")
_NO_LIMIT = re.compile(r"n\.?d\.?|bdl|u|< *(lod|loq|mdl|rl|dl)", re.IGNORECASE)
_QUALIFIERS = re.compile(r"(.*_)?(q|qual|qualifiers?|flags?)")
_SUMS = ("total", "sum", "mean", "average", "max", "maximum")


class Intervals(NamedTuple):
    top: Array
    bottom: Array
    values: Array
    # How a message names each.
    labels: list[str]


def read_core(
    path: Path, raw: dict[str, Any], request: Request, dimension: Dimension
) -> tuple[Intervals, list[str]]:
    """In the case's units. Also returns what was made of the cells that are no plain numbers."""
    for key in ("column", "top", "bottom"):
        if not isinstance(raw.get(key), str):
            raise ValueError(f"'{key}' must be the name of a column")
    sheet = Sheet(path, request.column, request.sheet)
    rows, place = sheet.read(range(len(sheet.names))), sheet.place(raw["column"])
    chosen = np.flatnonzero(_selected(sheet, rows, raw.get("select")))
    flags = _qualifiers(sheet, rows, place, raw.get("qualifier"))
    results = _Results(rows.cells[place][chosen], flags[chosen], request, raw)
    labels = [f"line {line}" for line in rows.line[chosen]]
    for row in np.flatnonzero(rows.is_broken[chosen]):
        raise ValueError(f"{labels[row]}: its cells do not match the header's")
    for word, cells in itertools.product(_SUMS, rows.cells.values()):
        is_sum = matching(cells[chosen], word)
        for row in np.flatnonzero(is_sum & ~is_sum.all()):  # In all rows, it names a fraction.
            raise ValueError(f"{labels[row]}: a '{word}' is no interval; leave it out with select")
    for row in np.flatnonzero(results.is_faulty):
        raise ValueError(f"{labels[row]}: {results.complaint(row)}")
    kept = np.flatnonzero(~results.is_missing)
    if not len(kept):
        raise ValueError(f"the column '{sheet.names[place]}' has no values")
    top, bottom = _depths(sheet, rows, chosen[kept], raw, request)
    _check_units(sheet, rows, chosen[kept], request, dimension)
    factor = scaling.of_column(sheet, place, dimension, np.ones(1), 0, request)
    intervals = Intervals(top, bottom, factor * results.values[kept], [labels[i] for i in kept])
    return intervals, [f"{labels[row]}: {text}" for row, text in results.notes()]


def _selected(sheet: Sheet, rows: Rows, select: Any) -> Array:
    chosen = np.ones(len(rows.line), bool)
    if isinstance(select, str):
        chosen = np.any([matching(cells, select) for cells in rows.cells.values()], axis=0)
    elif isinstance(select, dict) and all(type(v) in (str, int, float) for v in select.values()):
        for name, wanted in select.items():
            chosen &= matching(rows.cells[sheet.place(name)], wanted)
    elif select is not None:
        raise ValueError("'select' must be a label, or a table such as { Boring = \"SB-1\" }")
    if not chosen.any():
        raise ValueError(f"'select' matches no row: {select}")
    return chosen


def _qualifiers(sheet: Sheet, rows: Rows, place: int, name: Any) -> Array:
    """Those in a column of their own: the next one, or the only one."""
    if name is not None:
        return rows.cells[sheet.place(str(name))]
    found = [p for p, own in enumerate(sheet.names) if _QUALIFIERS.fullmatch(plain(own))]
    if place + 1 in found:
        return rows.cells[place + 1]
    is_long = any(plain(own).startswith(("result", "conc", "value")) for own in sheet.names)
    return rows.cells[found[0]] if len(found) == 1 and is_long else np.zeros(len(rows.line), "S1")


def _depths(
    sheet: Sheet, rows: Rows, kept: Array, raw: dict[str, Any], request: Request
) -> Iterator[Array]:
    for key in ("top", "bottom"):
        place = sheet.place(raw[key])
        numbers, unit = NumberColumn(rows.cells[place][kept]), raw.get("depth_unit")
        for row in np.flatnonzero(np.isnan(numbers.values)):
            raise ValueError(f"line {rows.line[kept[row]]}: {numbers.complaint(row, key)}")
        named = re.search(r"[_ (\[](ft|feet|m|cm|in)\b", sheet.names[place], re.IGNORECASE)
        if unit is None and named and request.units.length:  # As in "Top (ft bgs)".
            unit = named[1].lower()
        asked = Request(request.units, unit=unit, is_linear=True, warnings=request.warnings)
        yield numbers.values * scaling.of_column(sheet, place, units.LENGTH, np.ones(1), 0, asked)


def _check_units(sheet: Sheet, rows: Rows, kept: Array, request: Request, of: Dimension) -> None:
    """A column of units stands in for the key `unit`, or must agree with it."""
    for place in (p for p, name in enumerate(sheet.names) if plain(name) in ("unit", "units")):
        for row, unit in ((r, u) for r in kept for u in scaling.spellings(rows.text(r, place))):
            if size := request.units.factor_if_any(unit, of):
                request.unit = request.unit or unit
                if not np.isclose(size, request.units.convert(1.0, request.unit, of), atol=0):
                    raise ValueError(f"line {rows.line[row]}: is in {unit}, not {request.unit}")


class _Results:
    def __init__(self, cells: Array, flags: Array, request: Request, raw: dict[str, Any]) -> None:
        self._share = raw.get("nondetect", NONDETECT)
        if type(self._share) not in (int, float) or not 0 <= self._share <= 1:
            raise ValueError("'nondetect' must be a share of the limit, from 0 to 1")
        parts = [
            [own.decode(errors="replace") for own in pair]
            for pair in zip(cells, flags, strict=True)
        ]
        self._texts = [" ".join(pair).strip() for pair in parts]
        matches = [_RESULT.fullmatch(text) for text in self._texts]
        known = [match if match and _FLAGS.fullmatch(match["flags"]) else None for match in matches]
        bare = [m["number"] if m else cell for m, (cell, _) in zip(known, parts, strict=True)]
        self._numbers = NumberColumn(np.array([t.encode() for t in bare]), request.missing or ())
        self._flags = [match["flags"].upper() if match else "" for match in known]
        self._is_below = np.array([bool(match and match["below"]) for match in known])
        self._is_below |= [re.search("U|ND", own) is not None for own in self._flags]
        self.values = self._numbers.values * np.where(self._is_below, self._share, 1.0)
        self._has_no_limit = np.array([bool(_NO_LIMIT.fullmatch(text)) for text in self._texts])
        if self._share == 0:
            self.values[self._has_no_limit] = 0.0
        self.is_missing = self._numbers.is_missing & np.isnan(self.values)
        self.is_missing &= ~self._has_no_limit | [t in (request.missing or ()) for t in self._texts]
        self.is_missing |= ["R" in own.replace(",", " ").split() for own in self._flags]
        self.is_faulty = np.isnan(self.values) & ~self.is_missing

    def complaint(self, row: int) -> str:
        if self._has_no_limit[row]:
            return (
                f"'{self._texts[row]}' has no limit; write it as '<0.5', or set nondetect = 0 to "
                "count it as none"
            )
        return f"{self._numbers.complaint(row, 'result')}; if it marks none, list it in missing"

    def notes(self) -> Iterator[tuple[int, str]]:
        for row, text in enumerate(self._texts):
            if self.is_missing[row]:
                yield row, f"'{text}' is no result, so its interval is left out"
            elif self._is_below[row] or self._has_no_limit[row]:
                yield row, f"'{text}' is a non-detect, and counts as {self.values[row]:g}"
            elif self._flags[row]:
                yield row, f"'{text}' counts as {self.values[row]:g}"


def profile_of(intervals: Intervals, unit: str) -> tuple[Array, Array, list[str]]:
    """Its depths and values, and what was made of the gaps."""
    order = np.lexsort((intervals.bottom, intervals.top))
    top, bottom, values = (part[order] for part in intervals[:3])
    labels, notes = [intervals.labels[i] for i in order], []
    for i in np.flatnonzero(bottom <= top):
        raise ValueError(f"{labels[i]}: its bottom must lie below its top; depths count downward")
    for i, gap in enumerate(top[1:] - bottom[:-1]):
        if gap < -1e-9 * bottom[i]:
            raise ValueError(
                f"the intervals of {labels[i]} and {labels[i + 1]} overlap; if they are of two "
                "borings or analytes, pick one with select"
            )
        if gap > 1e-9 * bottom[i]:
            notes.append(f"the gap from {bottom[i]:g} to {top[i + 1]:g}{unit} is joined linearly")
        else:
            top[i + 1] = bottom[i]
    notes += [f"the first result holds above {top[0]:g}{unit} too"] * bool(top[0] > 0)
    notes += [f"the last result holds below {bottom[-1]:g}{unit} too"]
    return np.column_stack([top, bottom]).ravel(), values.repeat(2), notes
