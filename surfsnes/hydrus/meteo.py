"""Evapotranspiration and the crop, from METEO.IN."""

import math
from datetime import date
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.units import LENGTH, UnitSystem
from surfsnes.hydrus.draft import Draft, tidy
from surfsnes.hydrus.fortran import InputFile
from surfsnes.hydrus.project import Project

FROM_SUNSHINE, SOLAR = 0, 1
BARE, CONSTANT, TABLE, DAILY = range(4)
GRASS, ALFALFA, COVER = 1, 2, 3
_CROP = "CropHeight Albedo LAI rRoot"
# HYDRUS counts the days of the year from t = 0. Any year without a leap day will do.
NEW_YEAR = date(2001, 1, 1)


class Meteo:
    def __init__(self, project: Project) -> None:
        self._project, file = project, project.open("METEO.IN")
        file.line()
        self._keys = keys = file.record("MeteoRecords Radiation Penman-Hargreaves")
        keys |= file.record("lEnBal lDaily") if file.version > 3 else {}
        if keys.get("lEnBal"):
            project.refuse("the surface's energy balance", "lEnBal")
        if keys.get("lDaily"):
            project.warnings.append("lDaily: the evaporation is even through each day")
        if keys["Radiation"] not in (FROM_SUNSHINE, SOLAR):
            project.refuse("a given net radiation", "Radiation = 2")
            return
        for line in ("Latitude Altitude", "a b", "a b", "a b", "WindHeight TempHeight"):
            keys |= file.record(line)
        keys |= file.record("iCrop SunShine RelativeHum")
        if keys["Radiation"] == SOLAR and keys["SunShine"] == 3:
            file.record("CloudFactA CloudFactB")
        crop = self._read_crop(file)
        for _ in range(3):
            file.line()
        names = ["t", "Rad", "TMax", "TMin", "RHMean", "Wind", "SunHours"]
        names += _CROP.split() * (keys["iCrop"] == DAILY)
        self._days = days = project.read_records(file, names)
        days |= {name: np.interp(days["t"], crop["t"], crop[name]) for name in crop if name != "t"}

    def _read_crop(self, file: InputFile) -> dict[str, Array]:
        keys, rows = self._keys, np.empty((5, 0))
        if keys["iCrop"] == BARE:
            file.record("Albedo")
            return {}
        keys |= file.record("iLAI rExtinct") | file.record("iInterc")
        if keys["iCrop"] == CONSTANT:
            rows = np.array([[0, *file.record(_CROP).values()]]).T
        elif keys["iCrop"] == TABLE:
            count = file.count(file.record("nGrowth")["nGrowth"], "nGrowth", 1)
            rows = np.reshape(file.labelled(5 * count, "the crop's growth"), (-1, 5)).T
        keys |= file.record("aInterc") if keys["iInterc"] == 1 else {}
        return dict(zip(["t", *_CROP.split()], rows, strict=True)) if rows.size else {}

    def _column(self, draft: Draft, name: str, values: Array) -> Any:
        return draft.series(name, values, "meteo.csv", self._days["t"])

    def add_to(self, draft: Draft) -> None:
        project, keys, days = self._project, self._keys, self._days
        sky = draft.case["boundary"]["surface"].get("water", {})
        if sky.get("type") != "atmospheric":
            project.warnings.append("lMeteo: is dropped, since the surface is not atmospheric")
            return
        degrees, minutes = divmod(abs(keys["Latitude"]), 1)  # HYDRUS reads 52.30 as 52°30′.
        table = {
            "model": "hargreaves",
            "latitude": tidy(math.copysign(degrees + minutes / 0.6, keys["Latitude"])),
        }
        table["max_temperature"] = self._column(draft, "max_temperature", days["TMax"])
        table["min_temperature"] = self._column(draft, "min_temperature", days["TMin"])
        sky["evaporation"] = table if keys["Penman-Hargreaves"] else table | self._air(draft)
        sky["min_head"] = draft.series("min_head", -np.abs(project.weather["hCritA"]))
        draft.case["time"]["start_date"] = NEW_YEAR

    def _air(self, draft: Draft) -> dict[str, Any]:
        project, keys, days = self._project, self._keys, self._days
        project.warnings.append(
            "lMeteo: the demand is FAO-56's for grass; HYDRUS has the FAO's form of 1990, with the "
            "crop's own height and albedo, which differs by 7% for grass and by more for bare soil"
        )
        if keys["Radiation"] == FROM_SUNSHINE and keys["SunShine"] != 0:
            project.refuse("radiation from cloudiness or from a transmission", "SunShine")
        sun = ("radiation", "Rad") if keys["Radiation"] == SOLAR else ("sunshine", "SunHours")
        columns = {"wind": days["Wind"] / 86.4, sun[0]: days[sun[1]]}
        columns["vapour_pressure" if keys["RelativeHum"] else "humidity"] = days["RHMean"]
        table = {
            "model": "penman_monteith",
            "elevation": keys["Altitude"],
            "wind_height": keys["WindHeight"] / 100,
        }
        return table | {name: self._column(draft, name, values) for name, values in columns.items()}

    def leaves(self, draft: Draft) -> dict[str, Any]:
        """The keys of the root zone; none on bare soil."""
        keys, days, system = self._keys, self._days, UnitSystem(**self._project.units)
        if keys["iCrop"] == BARE:
            return {}
        height, extinction = (
            days["CropHeight"] / system.convert(1, "cm", LENGTH),
            max(keys["rExtinct"], 0.1),
        )
        area = {
            GRASS: 0.24 * height,
            ALFALFA: 1.5 * np.log(np.maximum(height, 1e-9)) - 1.4,
            COVER: -np.log(np.maximum(1 - days["LAI"], 0.1)) / extinction,
        }.get(int(keys["iLAI"]), days["LAI"])
        table = {
            "leaf_area": self._column(draft, "leaf_area", area.clip(0)),
            "extinction": extinction,
        }
        return table | ({"interception": f"{keys['aInterc']:g} mm/d"} if "aInterc" in keys else {})

    def root_depth(self, draft: Draft) -> Any:
        return self._column(draft, "root_depth", self._days["rRoot"])
