"""Heat, from block E, with what depends on it: the flow, vapour and snow."""

import math
from typing import Any

import numpy as np

from surfsnes.case.heat import WATER_CAPACITY
from surfsnes.case.units import DIFFUSIVITY, UnitSystem
from surfsnes.hydrus.draft import Draft
from surfsnes.hydrus.project import MOST_ROWS, Project

FIXED, INFLOW = 1, -1
# A wave of temperature on a series gets so many points in each period.
POINTS = 24


class Heat:
    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        file.block("E")
        names = "Qn Qo Disper. B1 B2 B3 Cn Co Cw"
        self._rows = [file.record(names, is_labelled=i == 0) for i in range(project.materials)]
        self._keys = file.record("tAmpl tPeriod" + " Campbell MeltConst" * (file.version > 2))
        self._keys |= file.record("kTopT TTop kBotT TBot")

    def add_to(self, draft: Draft) -> None:
        project, case, flags = self._project, draft.case, self._project.flags
        if flags.get("lSnow"):
            self._add_snow(draft)
        has_sizes = all(self._rows[soil.material]["Cw"] > 0 for soil in draft.soils)
        if self._keys.get("Campbell") or not has_sizes:
            cause = "Campbell's thermal conductivity" if has_sizes else "heat without a Cw"
            if flags["lWDep"] or flags.get("lVapor") or flags.get("lTDep"):
                project.refuse(cause, "lTemp")
            project.warnings.append(f"lTemp: {cause} is dropped; nothing else depends on it")
            return
        for soil in draft.soils:
            case["soil"][soil.name]["thermal"] = self._thermal(self._rows[soil.material])
        case["initial"]["temperature"] = draft.profile("temperature", project.nodes["Temp"])
        for boundary, end in (("surface", "Top"), ("base", "Bot")):
            if kind := {FIXED: "fixed", INFLOW: "inflow"}.get(int(self._keys[f"k{end}T"])):
                case["boundary"][boundary]["heat"] = {
                    "type": kind,
                    "value": self._value(draft, end),
                }
        if self._keys["kTopT"] == INFLOW:
            project.warnings.append(
                "kTopT: HYDRUS 4.08 adds the entering heat twice; here it counts once"
            )
        if flags["lWDep"]:
            case["heat"] = {"viscosity": True, "surface_tension": True}
            project.warnings.append(
                "lWDep: HYDRUS adds a flux of liquid down the temperature's gradient, with a "
                "gain of 7 that counts the tension twice; here there is none, so flows can differ"
            )
        if flags.get("lVapor"):
            case["heat"] = case.get("heat", {}) | {"vapour": True}

    def _thermal(self, row: dict[str, float]) -> dict[str, Any]:
        """Old projects have other units of mass, so all is taken relative to their water's Cw."""
        scale = WATER_CAPACITY / row["Cw"]
        per_diffusivity = scale / UnitSystem(**self._project.units).from_si(DIFFUSIVITY)
        return {
            "capacity": float(
                f"{max(scale * (row['Cn'] * row['Qn'] + row['Co'] * row['Qo']), 1e3):.6g}"
            ),
            "conductivity": [float(f"{per_diffusivity * row[f'B{k}']:.6g}") for k in (1, 2, 3)],
            "dispersivity": row["Disper."],
        }

    def _value(self, draft: Draft, end: str) -> Any:
        project, period = self._project, self._keys["tPeriod"]
        mean, swing = np.array(self._keys[f"T{end}"]), np.array(self._keys["tAmpl"])
        if project.weather and project.flags[f"{end}Inf"]:
            mean, swing = project.weather[f"t{end}"], project.weather["Ampl"]
        if end == "Bot" or period <= 0 or not swing.any():
            return draft.series(f"temperature_{end.lower()}", mean)
        if not (np.ptp(mean) or np.ptp(swing)):
            wave = f"sin(2 * pi * t / {period:.12g} - 7 * pi / 12)"
            return f"{mean.flat[0]:.12g} + {swing.flat[0]:.12g} * {wave}"
        count = min(math.ceil((project.end - project.start) / period * POINTS), MOST_ROWS)
        times = np.linspace(project.start, project.end, count + 1)
        row = np.searchsorted(project.weather["tAtm"], times).clip(max=len(mean) - 1)
        values = mean[row] + swing[row] * np.sin(2 * np.pi * times / period - 7 * np.pi / 12)
        draft.files["temperature.csv"] = {"time": times, "surface": values.round(4)}
        return {"file": "temperature.csv", "column": "surface", "interpolation": "linear"}

    def _add_snow(self, draft: Draft) -> None:
        project, sky = self._project, draft.case["boundary"]["surface"].get("water", {})
        if sky.get("type") == "atmospheric" and project.weather:
            air = draft.series("temperature_top", project.weather["tTop"])
            sky["snow"] = {"temperature": air, "melt": self._keys["MeltConst"]}
            project.warnings.append(
                "lSnow: warm rain passes through the pack; HYDRUS adds it to that"
            )
