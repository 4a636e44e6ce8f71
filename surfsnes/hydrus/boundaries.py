"""The water's conditions at the surface and the base, from block B and ATMOSPH.IN."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.hydrus.draft import Draft, tidy
from surfsnes.hydrus.project import Project
from surfsnes.hydrus.soils import Soils

# The limit of a head that HYDRUS does not limit.
UNLIMITED = 1e10
Water = dict[str, Any] | None
# By iPosDr, what Hooghoudt's formula needs.
_DRAINS = {1: "KhTop", 2: "BaseGW KhTop WetPer", 3: "BaseGW KhTop KhBot WetPer"}
MOST_SWITCHES = 200


class Boundaries:
    """HYDRUS's fluxes are positive upward."""

    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        file.block("B")
        file.record("MaxIt TolTh TolH")
        self.keys = keys = file.record("TopInf WLayer KodTop lInitW")
        keys |= file.record("BotInf qGWLF FreeD SeepF KodBot")
        keys["qDrain"], keys["hSeep"], *_ = *file.rest, 0.0, 0.0
        has_law = keys["qGWLF"] or keys["FreeD"] or keys["SeepF"] or keys["qDrain"]
        keys |= dict.fromkeys(("rTop", "rBot", "rRoot"), 0.0)
        if (keys["KodTop"] == -1 and not keys["TopInf"]) or (
            keys["KodBot"] == -1 and not (keys["BotInf"] or has_law)
        ):
            keys |= file.record("rTop rBot rRoot")
        if keys["qGWLF"]:
            keys |= file.record("GWL0L Aqh Bqh")
        if keys["qDrain"]:
            keys |= file.record("iPosDr") | file.record("zBotDr rSpacing Entres")
            keys |= file.record(_DRAINS.get(int(keys["iPosDr"]), "BaseGW"))
            if keys["iPosDr"] not in _DRAINS:
                project.refuse("Ernst's formula for drains in a layered soil", "iPosDr")
        if project.flags.get("lIrrig"):
            keys |= file.record("Node Pressure Irrig_rate Duration Lag_period")
        project.flags |= {name: keys[name] for name in ("TopInf", "BotInf")}
        self.has_weather = bool(keys["TopInf"] or keys["BotInf"] or project.flags["lVariabBC"])

    def add_to(self, draft: Draft, soils: Soils) -> None:
        if self._project.flags["lWat"]:
            surface, base = self._surface(draft, soils), self._base(draft, soils)
        else:
            self._check_steadiness(soils)
            surface, base = (self._held(soils, node) for node in (-1, 0))
        draft.case["boundary"] = {
            name: {"on": side} | ({"water": water} if water else {})
            for name, side, water in (("surface", "top", surface), ("base", "bottom", base))
        }
        if (
            surface
            and surface["type"] in ("flux", "atmospheric")
            and soils.macropore_share is not None
        ):
            surface["macropore_share"] = soils.macropore_share
        if self._project.flags.get("lIrrig"):
            self._irrigate(surface)
        heads = [
            w for w in (surface, base) if w and w["type"] == "head" and type(w["value"]) is dict
        ]
        if heads and self._project.flags.get("lHeadInt"):
            self._project.refuse("heads that are interpolated between records", "lHeadInt")

    def _irrigate(self, surface: Water) -> None:
        keys, project = self.keys, self._project
        if (
            not surface
            or surface["type"] != "atmospheric"
            or not 1 <= keys["Node"] <= len(project.observed)
        ):
            project.refuse(
                "irrigation without an atmospheric surface and an observation node", "lIrrig"
            )
            return
        surface["irrigation"] = {
            "at": [float(project.z[-project.observed[int(keys["Node"]) - 1]])],
            "head": -abs(keys["Pressure"]),
            "rate": abs(keys["Irrig_rate"]),
            "duration": keys["Duration"],
            "lag": keys["Lag_period"],
        }

    def _held(self, soils: Soils, node: int) -> Water:
        return {"type": "head", "value": soils.head_at(node, bool(self.keys["lInitW"]))}

    def _check_steadiness(self, soils: Soils) -> None:
        """Without flow, HYDRUS keeps the initial state. Held ends do too, if it is steady."""
        project = self._project
        head = np.array(
            [soils.head_at(i, bool(self.keys["lInitW"])) for i in range(len(project.z))]
        )
        ks = np.array([row["Ks"] for row in soils.rows])[project.material] * project.nodes["Bxz"]
        slope = np.diff(head) / np.diff(project.z) + project.cosine
        flux = slope * (ks[1:] + ks[:-1]) / 2
        rows = [soils.rows[material] for material in np.unique(project.material)]
        is_even = not (np.ptp(head) or np.ptp(project.nodes["Axz"])) and rows == rows[:1] * len(
            rows
        )
        is_level = (head.min() >= 0 or is_even) and np.ptp(flux) <= 1e-3 * np.abs(flux).max()
        if not (is_level or np.abs(slope).max() < 1e-4) or project.flags["lSink"]:
            self._project.refuse("water that is frozen in a state that is not steady", "lWat")

    def _surface(self, draft: Draft, soils: Soils) -> Water:
        """One that switches between a head and a flux does so by events."""
        keys, weather = self.keys, self._project.weather
        if not (keys["TopInf"] and keys["KodTop"] == 0):
            return self._condition(draft, soils, keys["KodTop"] > 0)
        is_held = weather["rSoil"] >= 1
        switches = np.flatnonzero(np.diff(is_held))
        if len(switches) > MOST_SWITCHES or (len(switches) and self._project.flags["lChem"]):
            self._project.refuse(
                "so many switches between a head and a flux, or any with solutes,", "KodTop = 0"
            )
        for number, row in enumerate(switches[:MOST_SWITCHES], start=1):
            water = self._condition(draft, soils, is_held[row + 1]) or {"type": "flux", "value": 0}
            event = {"time": tidy(weather["tAtm"][row]), "set": {"boundary.surface.water": water}}
            draft.case.setdefault("event", {})[f"switch{number}"] = event
        return self._condition(draft, soils, is_held[0])

    def _condition(self, draft: Draft, soils: Soils, is_held: bool) -> Water:
        keys, project, weather = self.keys, self._project, self._project.weather
        is_switched = keys["TopInf"] and keys["KodTop"] == 0
        if is_held and not keys["WLayer"]:
            if keys["TopInf"]:
                return {"type": "head", "value": draft.series("surface_head", weather["hT"])}
            return self._held(soils, -1)
        lowest: Array | float = -UNLIMITED
        if keys["TopInf"] and not is_switched:
            rain, evaporation = np.abs(weather["Prec"]), np.abs(weather["rSoil"])
            lowest = -np.abs(weather["hCritA"])
        else:
            upward = weather["Prec"] if is_switched else np.array(keys["rTop"])
            rain, evaporation = np.maximum(-upward, 0), np.maximum(upward, 0)
        is_limited = project.flags["lVariabBC"] and keys["KodTop"] < 0
        # An upward flux leaves its solutes behind, as evaporation does.
        if not (is_limited or keys["WLayer"] or (project.flags["lChem"] and evaporation.any())):
            inflow = rain - evaporation
            return (
                {"type": "flux", "value": draft.series("inflow", inflow)} if inflow.any() else None
            )
        water = {"type": "atmospheric", "rain": draft.series("rain", rain)}
        if evaporation.any():
            water["evaporation"] = draft.series("evaporation", evaporation)
            water["min_head"] = draft.series("min_head", lowest if is_limited else -UNLIMITED)
        if keys["WLayer"]:
            water["surface_storage"] = min(
                project.deepest_pond if weather else UNLIMITED, UNLIMITED
            )
        elif not is_limited:
            water["max_ponding"] = UNLIMITED
        return water

    def _drains(self) -> Water:
        keys, base = self.keys, self._project.nodes["x"][0]
        table = {
            "height": -abs(keys["zBotDr"]) - base,
            "spacing": keys["rSpacing"],
            "K": keys["KhTop"],
        }
        if "BaseGW" in keys:
            table |= {"barrier": -abs(keys["BaseGW"]) - base, "radius": keys["WetPer"] / np.pi}
        table |= {"K_below": keys["KhBot"]} if "KhBot" in keys else {}
        table |= {"resistance": keys["Entres"]}
        return {"type": "drains"} | {key: tidy(value) for key, value in table.items()}

    def _base(self, draft: Draft, soils: Soils) -> Water:
        keys, weather = self.keys, self._project.weather
        if keys["qDrain"]:
            return self._drains()
        if keys["SeepF"]:
            return {"type": "seepage"} | ({"head": keys["hSeep"]} if keys["hSeep"] else {})
        if keys["FreeD"]:
            return {"type": "free_drainage"} if self._project.cosine else None
        if keys["qGWLF"]:
            law = {"rate": -keys["Aqh"], "head": keys["GWL0L"], "decay": -keys["Bqh"]}
            return {"type": "deep_drainage"} | {key: tidy(value) for key, value in law.items()}
        if keys["KodBot"] >= 0 and keys["BotInf"]:
            return {"type": "head", "value": draft.series("base_head", weather["hB"])}
        if keys["KodBot"] > 0:
            return self._held(soils, 0)
        inflow = weather["rB"] if keys["BotInf"] else np.array(keys["rBot"])
        return (
            {"type": "flux", "value": draft.series("base_inflow", inflow)} if inflow.any() else None
        )
