"""The soils' hydraulic parameters, from block B, and the initial water."""

from typing import Any

import numpy as np

from surfsnes.case.units import LENGTH, UnitSystem
from surfsnes.errors import CaseError
from surfsnes.hydrus.draft import Draft, Soil, tidy
from surfsnes.hydrus.project import Project

VAN_GENUCHTEN, MODIFIED, BROOKS_COREY, AIR_ENTRY, KOSUGI, DURNER = range(6)
BY_SATURATION, BY_HEAD, DUAL_PERMEABILITY = range(6, 9)
_FURTHER = {
    MODIFIED: " thm tha thk Kk",
    DURNER: " w2 Alfa2 n2",
    BY_SATURATION: " thrIm thsIm Omega",
    BY_HEAD: " thrIm thsIm AlfaIm nIm Omega",
}
CLOSED_LOOPS = 3
# The case's keys, by HYDRUS's names.
_MATRIX = {
    "thrIm": "theta_r",
    "thsIm": "theta_s",
    "AlfaIm": "alpha",
    "nIm": "n",
    "Omega": "transfer",
}
_MACROPORES = {"W": "fraction", "thrFr": "theta_r", "thsFr": "theta_s", "AlfaFr": "alpha"}
_MACROPORES |= {"nFr": "n", "KsFr": "Ks", "lFr": "l"}


class Soils:
    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        if len({*file.record("hTab1 hTabN").values()}) > 1:
            project.notes.append(
                "hTab1: HYDRUS's tables of the soil curves move its totals by up to 3%"
            )
        self._model, self._hysteresis = map(int, file.record("iModel iHyst").values())
        if self._model not in range(9):
            self._project.refuse("a table of hydraulic properties", f"iModel = {self._model}")
        if self._hysteresis not in range(4) or (self._hysteresis and self._model != VAN_GENUCHTEN):
            self._project.refuse("this model of hysteresis", f"iHyst = {self._hysteresis}")
        self._is_wetting = self._hysteresis and file.record("iKappa")["iKappa"] > 0
        further = " thm thsW AlfaW KsW" if self._hysteresis else _FURTHER.get(self._model, "")
        self.rows = [
            file.record("thr ths Alfa n Ks l" + further, is_labelled=material == 0)
            for material in range(project.materials)
        ]
        self.macropore_share: float | None = None
        if self._model == DUAL_PERMEABILITY:
            for material, row in enumerate(self.rows):
                names = "thrFr thsFr AlfaFr nFr KsFr lFr W beta gamma a Ka"
                row |= file.record(names, is_labelled=material == 0)
            self.macropore_share = file.record("qTop")["qTop"]
            if project.flags["lChem"]:
                project.refuse(
                    "a solute in this model, whose file's layout is not public,", "iModel = 8"
                )
            project.warnings.append(
                "iModel = 8: the macropores also take what the matrix cannot at the surface, and "
                "the roots draw on the matrix alone"
            )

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
        if self._is_modified(row):
            keys = {"theta_m": max(row["thm"], row["ths"]), "theta_k": min(row["thk"], row["ths"])}
            table |= {"model": "modified_van_genuchten", **keys, "Kk": min(row["Kk"], row["Ks"])}
            row = row | {"thr": min(row["tha"], row["thr"])}  # HYDRUS's curves know only θa.
        elif entry := self._air_entry(row):
            table |= length("air_entry", entry, 1)
        if self._hysteresis:
            table["hysteresis"] = length("alpha_wetting", row["AlfaW"], -1) | self._scanning(
                draft, soil
            )
        if "thrIm" in row:
            table["matrix"] = {key: row[name] for name, key in _MATRIX.items() if name in row}
        if "W" in row:
            table["macropores"] = {key: row[name] for name, key in _MACROPORES.items()}
            table["macropores"]["transfer"] = tidy(
                row["beta"] * row["gamma"] * row["Ka"] / np.float64(row["a"]) ** 2
            )
        saturated = row["thr"] + nodes["Dxz"] * (row["ths"] - row["thr"])
        table |= {"theta_r": row["thr"], "theta_s": draft.profile("theta_s", saturated, soil)}
        return table | {"Ks": draft.profile("Ks", row["Ks"] * nodes["Bxz"], soil), "l": row["l"]}

    def _scanning(self, draft: Draft, soil: Soil) -> dict[str, Any]:
        row, keys = (
            self.rows[soil.material],
            dict[str, Any](start="wetting" if self._is_wetting else "drying"),
        )
        if row["thsW"] != row["ths"]:
            wetted = row["thr"] + self._project.nodes["Dxz"] * (row["thsW"] - row["thr"])
            keys["theta_s_wetting"] = draft.profile("theta_s_wetting", wetted, soil)
        return keys | ({"loops": "closed"} if self._hysteresis == CLOSED_LOOPS else {})

    def _is_modified(self, row: dict[str, float]) -> bool:
        """If only θm differs, it is van Genuchten's model with an air entry."""
        return self._model == MODIFIED and (
            row["tha"] < row["thr"] or row["thk"] < row["ths"] or row["Kk"] < row["Ks"]
        )

    def _air_entry(self, row: dict[str, float]) -> float:
        if self._model == AIR_ENTRY:
            return UnitSystem(**self._project.units).convert(2, "cm", LENGTH)
        if not row.get("thm", 0) > row["ths"] > row["thr"] or row["n"] <= 1:
            return 0.0
        return _suction((row["ths"] - row["thr"]) / (row["thm"] - row["thr"]), row)

    def initial(self, draft: Draft, is_theta: bool) -> dict[str, Any]:
        given = self._project.nodes["h"]
        if not is_theta:
            return {"head": draft.profile("head", given)}
        full = np.array([row["ths"] + row.get("thsIm", 0) for row in self.rows])[
            self._project.material
        ]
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
