"""Units that a reader would choose, dates on the time axis, and ranges that hide rounding."""

import math
import tomllib
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.compounds import COMPOUNDS
from surfsnes.case.heat import TEMPERATURE
from surfsnes.case.pores import SYSTEMS
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.errors import CaseError
from surfsnes.output.quantities import dimension_of
from surfsnes.output.tables import read_table

# From the smallest up.
_LADDERS = {
    units.TIME: ("s", "min", "h", "d", "years"),
    units.DENSITY: ("ng/L", "µg/L", "mg/L", "g/L"),
    Dimension(mass=1): ("ng", "µg", "mg", "g", "kg"),
    Dimension(0, -1, 1): ("ng/year", "µg/year", "mg/year", "g/year", "kg/year"),
    Dimension(-2, 0, 1): ("ng/m²", "µg/m²", "mg/m²", "g/m²", "kg/m²"),
    units.PLAIN: ("ng/kg", "µg/kg", "mg/kg", "g/kg"),
}
_TITLES = {"head": "pressure head", "theta": "water content θ"}
_TITLES |= {f"{system}.theta": f"θ in the {system}" for system in SYSTEMS}


def name_of(solute: str) -> str:
    """As a chemist writes it, if it is named after a compound."""
    return next((own for own in COMPOUNDS if own.casefold() == solute.casefold()), solute)


def rounded(number: float) -> str:
    """To three digits, as prose has it."""
    if not 1e-3 <= abs(number) < 1e7:
        return f"{number + 0.0:.3g}"
    return f"{float(f'{number:.3g}'):,.5f}".rstrip("0").rstrip(".")


class Style(NamedTuple):
    """The user's choices."""

    time_unit: str | None = None
    length_unit: str | None = None
    concentration_unit: str | None = None
    format: str = "png"
    animates: bool = True
    # On a page, figures need no title, and a column no animation.
    is_for_page: bool = False


class Scale(NamedTuple):
    """A number in the case's units, times the factor, is in this unit."""

    factor: float
    unit: str

    def label(self, name: str) -> str:
        system, _, solute = name.rpartition(".")
        is_in_system = system in SYSTEMS and name not in _TITLES
        title = (
            f"{name_of(solute)} in the {system}"
            if is_in_system
            else _TITLES.get(name) or name_of(name)
        )
        return f"{title} ({self.unit})" if self.unit else title

    def text(self, number: float) -> str:
        return f"{rounded(self.factor * number)} {self.unit}".strip()


class Scales:
    def __init__(self, path: Path, summary: dict[str, Any], style: Style) -> None:
        self.case = case = tomllib.loads((path / "case.toml").read_text(encoding="utf-8"))
        case.setdefault("solute", {})
        self._path, self._tables = path, dict[str, dict[str, Array]]()
        self.title = summary.get("asked", {}).get("title") or case["title"] or path.resolve().name
        self.heading = "" if style.is_for_page else self.title
        self.system, mesh, time = UnitSystem(**case["units"]), case["mesh"], case["time"]
        self.dimension = summary.get("dimension") or len(
            mesh.get("lower") or mesh.get("ticks") or "xyz"
        )
        self.space = 3 if mesh.get("axisymmetric") else self.dimension
        self.period = time.get("start", 0.0), time["end"]
        # The height that depths count from, in a box.
        self.top = (mesh.get("upper") or (mesh.get("ticks") or [[None]])[-1])[-1]
        self._chosen = {
            dimension: self._as_chosen(option, unit, dimension)
            for option, unit, dimension in (
                ("time", style.time_unit, units.TIME),
                ("length", style.length_unit, units.LENGTH),
                ("concentration", style.concentration_unit, units.DENSITY),
            )
            if unit
        }
        self.length = self.of(units.LENGTH, 1.0)
        self.time = self.of(units.TIME, time["end"])
        self._origin: datetime | None = None
        if time.get("start_date") and self.system.time and not style.time_unit:
            self._origin = time["start_date"].replace(tzinfo=None)
            self._seconds = 1 / self.system.from_si(units.TIME)
            if (
                time["end"] * self._seconds
                > (datetime.max - timedelta(3650) - self._origin).total_seconds()
            ):
                self._origin = None
        # By solute, the largest concentration that crossed a boundary.
        self._crossed = dict.fromkeys(case["solute"], 0.0)
        for key, peak in summary.get("peaks", {}).items():
            name = key.split(".")[0]
            self._crossed[name] = max(self._crossed[name], peak["concentration"])

    @property
    def quantities(self) -> list[str]:
        """The fields that figures show."""
        soils, solutes = self.case["soil"].values(), self.case["solute"]
        systems = (system for system in SYSTEMS if any(system in soil for soil in soils))
        second = [f"{system}.{name}" for system in systems for name in ("theta", *solutes)]
        return [
            "head",
            "theta",
            *solutes,
            *[TEMPERATURE] * (TEMPERATURE in self.case["initial"]),
            *second,
        ]

    def table(self, name: str) -> dict[str, Array]:
        """One of the folder's CSV files; empty if it has no such file."""
        if name not in self._tables:
            file = self._path / f"{name}.csv"
            self._tables[name] = read_table(file) if file.exists() else {}
        return self._tables[name]

    def _as_chosen(self, option: str, unit: str, dimension: Dimension) -> Scale:
        try:
            return Scale(1 / self.system.convert(1.0, unit, dimension), unit.replace("ug", "µg"))
        except ValueError as error:
            raise CaseError(f"--{option}-unit {unit}: {error}") from None

    def of(self, dimension: Dimension, size: float, *, is_total: bool = False) -> Scale:
        """For numbers of about this size."""
        if dimension in self._chosen:
            return self._chosen[dimension]
        own = Scale(1.0, self.system.text(dimension))
        if dimension not in _LADDERS or not (own.unit or is_total) or not size > 0:
            return own
        if dimension == units.TIME and 1 <= size <= (1100 if own.unit == "d" else 240):
            return own
        ladder = [Scale(1 / self.system.convert(1.0, u, dimension), u) for u in _LADDERS[dimension]]
        least = 3 if dimension == units.TIME else 1
        return next((s for s in reversed(ladder) if s.factor * size >= least), ladder[0])

    def of_column(self, table: str, column: str, values: Any) -> Scale:
        if column.split(".")[-1] == TEMPERATURE:
            return Scale(1.0, "°C")
        if (
            column.startswith("heat.")
            and table in ("balance", "fluxes")
            and "heat" not in self.case["solute"]
        ):
            per = self.system.text(Dimension(self.space - 3, -(table == "fluxes")))
            return Scale(1.0, "J" + per.removeprefix("1"))
        dimension = dimension_of(table, column, self.space)
        size = np.fmax.reduce(np.abs(np.ravel(values)), initial=0)
        return self.of(
            dimension, size, is_total=dimension == units.PLAIN and column.endswith(".total")
        )

    def span(self, name: str, values: Any) -> tuple[float, float]:
        """A field's range, widened until rounding cannot fill it."""
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        size = max(abs(low), abs(high))
        least = max(1e-4 * size, 1e-9 * self._crossed.get(name, 0.0))
        least = {"theta": 0.01, "head": max(least, 1e-6)}.get(name, least or 1.0)
        if name in self._crossed and low > -1e-3 * max(high, least):
            low = max(low, 0.0)
        if high - low >= least:
            return low, high
        low = max((low + high - least) / 2, 0.0 if name in self._crossed else -math.inf)
        return low, low + least

    def times(self, times: Any) -> Array:
        """For an axis that `label_time` has prepared."""
        if self._origin is None:
            return self.time.factor * np.asarray(times)
        days = (self._origin - datetime(1970, 1, 1)) / timedelta(1)
        return days + np.asarray(times) * self._seconds / 86400

    def label_time(self, panel: Any) -> None:
        from matplotlib import dates

        panel.set_xlabel("" if self._origin else self.time.label("time"))
        if self._origin:
            panel.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))

    def moment(self, time: float) -> str:
        if self._origin is None:
            return f"t = {float(f'{self.time.factor * time:.4g}'):g} {self.time.unit}".strip()
        is_long = (self.period[1] - self.period[0]) * self._seconds > 30 * 86400
        date = self._origin + timedelta(seconds=round(time * self._seconds))
        return date.isoformat(" ", "minutes")[: 10 if is_long else 16].removesuffix(" 00:00")

    def year(self, time: float) -> str:
        """For runs of years: the calendar's, or the count since the start of the clock."""
        if self.time.unit not in ("year", "years", "yr"):
            return self.moment(time).removeprefix("t = ")
        if self._origin:
            return self.moment(time)[:4]
        return f"year {rounded(round(self.time.factor * time, 1))}"
