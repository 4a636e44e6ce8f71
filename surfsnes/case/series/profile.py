"""One column of a file against a coordinate."""

from pathlib import Path

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import scaling, time_columns
from surfsnes.case.series.dates import is_date
from surfsnes.case.series.numbers import NumberColumn
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Sheet
from surfsnes.case.series.stamps import only_other_column
from surfsnes.case.units import Dimension
from surfsnes.case.values import Range


def evident_axis(path: Path, request: Request) -> str | None:
    """The axis z, if the file has such a column; None if it has a time instead."""
    sheet = Sheet(path, request.column, request.sheet)
    names = [name for name in sheet.names if name != request.column]
    has_dates = any(is_date(cell) for p in range(len(sheet.names)) for cell in sheet.sample(p)[:1])
    if request.time_column or has_dates or any(map(time_columns.is_elapsed, names)):
        return None
    if "z" not in map(time_columns.word, names):
        raise ValueError('has no column of times; for a profile, set along = "z" or "depth"')
    return "z"


def read_profile(
    path: Path, along: str, request: Request, dimension: Dimension, accepted: Range
) -> tuple[Array, Array]:
    """The coordinates as they stand in the file, and the values."""
    sheet = Sheet(path, request.column, request.sheet)
    value = None if request.column is None else sheet.place(request.column)
    place = coordinate_column(sheet, along, value)
    value = only_other_column(sheet, {place}) if value is None else value
    rows = sheet.read([place, value])
    where, what = (
        NumberColumn(rows.cells[place]),
        NumberColumn(rows.cells[value], request.missing or ()),
    )
    lengths = np.ones(len(rows.line))
    linear = Request(request.units, unit=request.unit, is_linear=True, warnings=request.warnings)
    factor = scaling.of_column(sheet, value, dimension, lengths, 0, linear)
    linear.unit = None
    places = where.values * scaling.of_column(sheet, place, units.LENGTH, lengths, 0, linear)
    values, kept = what.values * factor, np.ones(len(lengths), bool)
    if request.fill == "linear":
        kept = ~what.is_missing
    elif request.fill is not None:
        values[what.is_missing] = request.fill * factor
    for row in np.flatnonzero(
        kept & (rows.is_broken | np.isnan(places) | accepted.excludes(values))
    ):
        cause = f"the value {accepted.complaint(values[row])}"
        if rows.is_broken[row]:
            cause = "its cells do not match the header's"
        elif np.isnan(places[row] + values[row]):
            column, name = (where, along) if np.isnan(places[row]) else (what, "value")
            cause = column.complaint(row, name)
        raise ValueError(f"line {rows.line[row]}: {cause}")
    if not kept.any():
        raise ValueError(f"the column '{sheet.names[value]}' has no values")
    is_depth = time_columns.word(sheet.names[place]).startswith(("depth", "tiefe"))
    if along == "z" and is_depth and places[kept].max() > 0:
        raise ValueError(f"z points up, but '{sheet.names[place]}' down; set along = \"depth\"")
    return places[kept], values[kept]


def coordinate_column(sheet: Sheet, along: str, value: int | None) -> int:
    """The column that is named like the axis, or else the first."""
    others = [p for p in range(len(sheet.names)) if p != value and sheet.sample(p)]
    exact = [p for p in others if time_columns.word(sheet.names[p]).split("_")[0] == along]
    heights = [
        p for p in others if time_columns.is_height(sheet.names[p]) and along in ("z", "depth")
    ]
    plain = [p for p in others if not time_columns.is_index(sheet, p)]
    for place in [*exact, *heights, *plain]:
        return place
    raise ValueError(f"found no column for {along}")
