"""The soils' hydraulic parameters, from block B, and the initial water."""

from typing import Any

import numpy as np

from surfsnes.case.units import LENGTH, UnitSystem
from surfsnes.errors import CaseError
from surfsnes.hydrus.draft import Draft, Soil, tidy
from surfsnes.hydrus.project import Project

VAN_GENUCHTEN, MODIFIED, BROOKS_COREY, AIR_ENTRY, KOSUGI, DURNER = range(6)
_FURTHER = {MODIFIED: " thm tha thk Kk", DURNER: " w2 Alfa2 n2"}
_REFUSED = {
    6: "dual porosity with a transfer of water",
    7: "dual porosity with a transfer of water",
    8: "dual permeability",
}


class Soils:
    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        file.record("hTab1 hTabN")
        self._model, self._hysteresis = map(int, file.record("iModel iHyst").values())
        if self._model not in range(6):
            feature = _REFUSED.get(self._model, "a table of hydraulic properties")
            self._project.refuse(feature, f"iModel = {self._model}")
        if self._hysteresis not in range(3) or (self._hysteresis and self._model != VAN_GENUCHTEN):
            self._project.refuse("this model of hysteresis", f"iHyst = {self._hysteresis}")
        self._is_wetting = self._hysteresis and file.record("iKappa")["iKappa"] > 0
        further = " thm thsW AlfaW KsW" if self._hysteresis else _FURTHER.get(self._model, "")
        self.rows = [
            file.record("thr ths Alfa n Ks l" + further, is_labelled=material == 0)
            for material in range(project.materials)
        ]

    def add_to(self, draft: Draft) -> None:
        draft.case["soil"] = {soil.name: self._table(draft, soil) for soil in draft.soils}
        if self._hysteresis:
            self._project.warnings.append(
                "iHyst: here K follows the water content; HYDRUS scales it separately, which can "
                "change the drainage by a fifth"
            )

    def _table(self, draft: Draft, soil: Soil) -> dict[str, Any]:
        row, nodes = self.rows[soil.material], self._project.nodes
        if row["Alfa"] <= 0 or row["n"] <= 0 or nodes["Axz"].min() <= 0:
            raise CaseError(f"Alfa, n and Axz: must be above 0 in material {soil.material + 1}")

        def length(key: str, value: float, power: int) -> dict[str, Any]:
            return {key: draft.profile(key, value * nodes["Axz"] ** power, soil)}

        table: dict[str, Any] = {"where": soil.where} if len(draft.soils) > 1 else {}
        if self._model == BROOKS_COREY:
            table |= {"model": "brooks_corey", "lambda": row["n"]}
            table |= length("air_entry", 1 / row["Alfa"], 1)
        elif self._model == KOSUGI:
            table |= {"model": "kosugi", "sigma": row["n"]}
            table |= length("median_suction", row["Alfa"], 1)
        else:
            table |= {"model": "durner"} if self._model == DURNER else {}
            table |= length("alpha", row["Alfa"], -1) | {"n": row["n"]}
        if self._model == DURNER:
            table |= {"w2": row["w2"], **length("alpha2", row["Alfa2"], -1), "n2": row["n2"]}
        if entry := self._air_entry(row):
            table |= length("air_entry", entry, 1)
        if self._hysteresis:
            if row["thsW"] != row["ths"] or (self._hysteresis == 2 and row["KsW"] != row["Ks"]):
                self._project.refuse("hysteresis with another θs or Ks on wetting", "thsW, KsW")
            start = {"start": "wetting" if self._is_wetting else "drying"}
            table["hysteresis"] = length("alpha_wetting", row["AlfaW"], -1) | start
        saturated = row["thr"] + nodes["Dxz"] * (row["ths"] - row["thr"])
        table |= {"theta_r": row["thr"], "theta_s": draft.profile("theta_s", saturated, soil)}
        return table | {"Ks": draft.profile("Ks", row["Ks"] * nodes["Bxz"], soil), "l": row["l"]}

    def _air_entry(self, row: dict[str, float]) -> float:
        """Vogel and Císlerová's model is van Genuchten's with an air entry, if only θm differs."""
        if self._model == AIR_ENTRY:
            return UnitSystem(**self._project.units).convert(2, "cm", LENGTH)
        if self._model == MODIFIED and (
            row["tha"] < row["thr"] or row["thk"] < row["ths"] or row["Kk"] < row["Ks"]
        ):
            self._project.refuse(
                "the modified van Genuchten model, with its θa, θk and Kk,", "iModel = 1"
            )
        if not row.get("thm", 0) > row["ths"] > row["thr"] or row["n"] <= 1:
            return 0.0
        return _suction((row["ths"] - row["thr"]) / (row["thm"] - row["thr"]), row)

    def initial(self, draft: Draft, is_theta: bool) -> dict[str, Any]:
        given = self._project.nodes["h"]
        if not is_theta:
            return {"head": draft.profile("head", given)}
        full = np.array([row["ths"] for row in self.rows])[self._project.material]
        each = {s.name: draft.profile("theta", np.minimum(given, full), s) for s in draft.soils}
        return {"theta": each if len(each) > 1 else each[draft.soils[0].name]}

    def head_at(self, node: int, is_theta: bool) -> float:
        """The initial head, which a boundary may hold."""
        given = self._project.nodes["h"][node]
        if not is_theta:
            return tidy(given)
        row = self.rows[self._project.material[node]]
        if given >= row["ths"]:
            return 0.0
        if self._model != VAN_GENUCHTEN or self._hysteresis or given <= row["thr"] or row["n"] <= 1:
            self._project.refuse("a fixed head that is given by this water content", "lInitW")
            return 0.0
        return -_suction((given - row["thr"]) / (row["ths"] - row["thr"]), row)


def _suction(saturation: float, row: dict[str, float]) -> float:
    power = np.float64(saturation) ** (row["n"] / (1 - row["n"]))
    return tidy((power - 1) ** (1 / row["n"]) / row["Alfa"])
