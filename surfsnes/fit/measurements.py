"""A data set from its file, and the model's values at its points."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from surfsnes.arrays import Array
from surfsnes.batch.family import Column, Family
from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.series import dates, scaling, time_columns
from surfsnes.case.series.forms import FILE_KEYS, TIME_KEYS, naming, request_of
from surfsnes.case.series.numbers import NumberColumn
from surfsnes.case.series.profile import coordinate_column
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Rows, Sheet, matching
from surfsnes.case.series.stamps import find_stamps, only_other_column
from surfsnes.case.values import AXES, Range
from surfsnes.errors import CaseError, suggestion
from surfsnes.fit.plan import Data
from surfsnes.output.quantities import dimension_of
from surfsnes.physics.model import Model
from surfsnes.physics.soil.hydraulics import Hydraulics

# The table of "soil.NAME.theta": points of a retention curve.
SOIL = "soil"
MOST_POINTS_OF_CURVE = 1000


class Measurements:
    """In the case's units. `places` are coordinates along a line, or heads, or else NaN."""

    times: Array
    places: Array

    def __init__(self, data: Data, folder: Path, family: Family, key: str) -> None:
        self.data, self._case, self.warnings = data, family.case, list[str]()
        self.column = self._find_column(family, f"{key}.compare")
        space = 3 if self._case.mesh.axisymmetric else family.dimension
        self._dimension, self.axis = dimension_of(*self.column, space), ""
        try:
            with naming(path := Reader(folder).path(data.file)):
                self._read(path)
        except ValueError as error:
            raise CaseError(f"{key}: {error}") from None
        self.warnings = [f"{key}: {path.name}: {text}" for text in dict.fromkeys(self.warnings)]

    def _find_column(self, family: Family, key: str) -> Column:
        name, curves = self.data.compare, [f"{SOIL}.{soil}.theta" for soil in self._case.soil]
        if not name.startswith(f"{SOIL}."):
            return family.column(name, key, with_lines=True)
        if name not in curves:
            raise CaseError(f"{key}: there is no curve '{name}'{suggestion(name, curves)}")
        return Column(*name.split(".", 1))

    def _read(self, path: Path) -> None:
        data, time = self.data, self._case.time
        raw = data.model_dump(include={*FILE_KEYS, *TIME_KEYS}, exclude_none=True)
        request = request_of(raw, self._case.units.system(), time.start_date, time.end)
        request.is_linear, request.warnings = True, self.warnings
        sheet = Sheet(path, request.column, request.sheet)
        rows = sheet.read(range(len(sheet.names)))
        value = self._locate(sheet, rows, request)
        numbers = NumberColumn(rows.cells[value], request.missing or ())
        factor = scaling.of_column(
            sheet, value, self._dimension, np.ones(len(rows.line)), 0, request
        )
        kept = self._selected(sheet, rows) & ~numbers.is_missing
        sigma = np.full(len(kept), data.sigma or math.nan)
        if data.sigma_column:
            sigma = NumberColumn(rows.cells[sheet.place(data.sigma_column)]).values
        faults = {
            "its cells do not match the header's": rows.is_broken,
            "its time cannot be read": np.isnan(self.times),
            f"its {self.axis} is not a number": np.isnan(self.places) & bool(self.axis),
            "its value is not a number; if it marks none, list it in missing": np.isnan(
                numbers.values
            ),
            "its sigma must be above 0": ~(sigma > 0) & bool(data.sigma_column),
        }
        for cause, is_faulty in faults.items():
            for row in np.flatnonzero(kept & is_faulty)[:1]:
                raise ValueError(f"line {rows.line[row]}: {cause}")
        inside = kept & (self.times >= time.start) & (self.times <= time.end * (1 + 1e-9))
        period = f"the run, from t = {time.start:g} to {time.end:g}"
        if not inside.any():
            raise ValueError(
                f"has no value within {period}" + " that select picks" * bool(data.select)
            )
        if outside := int((kept & ~inside).sum()):
            self.warnings.append(f"{outside} value(s) lie outside {period}, and do not count")
        self.times, self.places = self.times[inside].clip(max=time.end), self.places[inside]
        self.values, self.sigma = (factor * numbers.values)[inside], (factor * sigma)[inside]
        self._check_places()
        marks = numbers.values[inside][np.isin(np.abs(numbers.values[inside]), (999, 9999, 99999))]
        if len(marks) and request.missing is None:
            raise ValueError(
                f"{marks[0]:g} looks like a mark for a missing value; list it in missing, or set "
                "missing = [] if it is a true value"
            )

    def _locate(self, sheet: Sheet, rows: Rows, request: Request) -> int:
        """Find each row's time and place. Returns the column of the values."""
        value = None if request.column is None else sheet.place(request.column)
        count, place = len(rows.line), 0
        self.times, self.places = np.full(count, self._case.time.end), np.full(count, math.nan)
        self.axis = self._find_axis(sheet)
        if self.axis:
            place = coordinate_column(sheet, self.axis, value)
            plain = Request(request.units, is_linear=True, warnings=request.warnings)
            factor = scaling.of_column(sheet, place, units.LENGTH, np.ones(count), 0, plain)
            self.places = factor * NumberColumn(rows.cells[place]).values
        named = [
            name for name in sheet.names if time_columns.is_elapsed(name) or "date" in name.lower()
        ]
        if self.data.time is not None:
            if not self.axis:
                raise ValueError("time is for a profile; these data need a column of times")
            self.times[:] = Reader(units=request.units).number(self.data.time, units.TIME, Range())
        elif not self.axis or (self.column.table != SOIL and (named or request.time_column)):
            if self.axis:
                request.time_column = request.time_column or named[:1]
                value = (
                    only_other_column(sheet, {place, *map(sheet.place, request.time_column)})
                    if value is None
                    else value
                )
            _, stamps, value = find_stamps(sheet, value, request)
            self.times = stamps.times
            if stamps.resolution != "number" and request.start_date:
                seconds = stamps.times - dates.since_1970(request.start_date)
                self.times = seconds * request.units.from_si(units.TIME)
        return only_other_column(sheet, {place}) if value is None else value

    def _selected(self, sheet: Sheet, rows: Rows) -> Array:
        chosen = np.ones(len(rows.line), bool)
        for name, wanted in self.data.select.items():
            cells = rows.cells[sheet.place(name)]
            chosen &= matching(cells, wanted)
        return chosen

    def _find_axis(self, sheet: Sheet) -> str:
        if not self.column.table.startswith("line_"):
            return "head" if self.column.table == SOIL else ""
        line = self._case.output.lines[self.column.table.removeprefix("line_")]
        ends = dict(zip(AXES[len(line.to)], zip(line.start, line.to, strict=True), strict=True))
        self._ends = {axis: pair for axis, pair in ends.items() if pair[0] != pair[1]}
        known = [*self._ends, *["depth"] * ("z" in self._ends)]
        words = [time_columns.word(name).split("_")[0] for name in sheet.names]
        named = [axis for axis in known if axis in words]
        axis: str = self.data.along or [*named, ""][0]
        if axis not in known:
            raise ValueError(f"has no coordinate along the line; set along to one of {known}")
        return axis

    def _check_places(self) -> None:
        if self.axis == "depth":
            mesh = self._case.mesh
            top = (mesh.upper or (mesh.ticks or [[max(self._ends["z"])]])[-1])[-1]
            self.axis, self.places = "z", top - self.places
        if self.axis in ("x", "y", "z"):
            low, high = sorted(self._ends[self.axis])
            margin = 1e-6 * (high - low)
            for place in self.places[(self.places < low - margin) | (self.places > high + margin)]:
                raise ValueError(
                    f"{self.axis} = {place:g} is off the line, from {low:g} to {high:g}"
                )
        if self.axis == "head" and self.places.min() >= 0 < self.places.max():
            raise ValueError("its heads are all positive; a suction is a negative head")

    def modelled(self, table: Callable[[str], dict[str, Array]], model: Model) -> Array:
        if self.column.table == SOIL:
            return self._retention(model, self.places)
        if not self.axis:
            return np.interp(self.times, *self._in_time(table))
        found = np.empty(len(self.times))
        for time in np.unique(self.times):
            own = self.times == time
            found[own] = np.interp(self.places[own], *self._along_line(table, time))
        return found

    def curves(self, table: Callable[[str], dict[str, Array]], model: Model) -> list[Array]:
        """The model between the points, as rows of time, place and value."""
        if self.column.table == SOIL:
            suction = np.abs(self.places[self.places < 0]) if self.places.min() < 0 else np.ones(1)
            heads = -np.geomspace(suction.min() / 10, suction.max() * 3, 100)
            return [
                np.column_stack([0 * heads + self.times[0], heads, self._retention(model, heads)])
            ]
        if self.axis:
            lines = [(t, *self._along_line(table, t)) for t in np.unique(self.times)]
            return [
                np.column_stack([0 * places + t, places, values]) for t, places, values in lines
            ]
        times, values = self._in_time(table)
        rows = slice(None, None, math.ceil(len(times) / MOST_POINTS_OF_CURVE))
        return [np.column_stack([times, math.nan * times, values])[rows]]

    def _in_time(self, table: Callable[[str], dict[str, Array]]) -> tuple[Array, Array]:
        rows = table(self.column.table)
        if not (known := np.isfinite(rows[self.column.name])).any():
            raise CaseError(f"{self.data.compare}: has no value, since no water crosses there")
        return rows["time"][known], self.data.scale * rows[self.column.name][known]

    def _along_line(
        self, table: Callable[[str], dict[str, Array]], time: float
    ) -> tuple[Array, Array]:
        rows = table(self.column.table)
        own = np.flatnonzero(rows["time"] == rows["time"][np.abs(rows["time"] - time).argmin()])
        own = own[np.argsort(rows[self.axis][own])]
        return rows[self.axis][own], self.data.scale * rows[self.column.name][own]

    def _retention(self, model: Model, heads: Array) -> Array:
        """Of clean water on the main drying curve."""
        soil = list(self._case.soil).index(self.column.name.removesuffix(".theta"))
        material = np.flatnonzero(model.materials.material_soil == soil)[:1]
        hydraulics, curves = (
            Hydraulics(model.materials, material.repeat(len(heads))),
            np.empty((4, len(heads))),
        )
        hydraulics.evaluate(np.ascontiguousarray(heads), curves)
        return self.data.scale * (hydraulics.theta_r + hydraulics.span * curves[0])
