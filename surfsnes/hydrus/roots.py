"""The roots: their growth from block D, and their uptake from block G."""

import math
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.hydrus.draft import Draft, tidy
from surfsnes.hydrus.fortran import InputFile
from surfsnes.hydrus.project import Project

IN_WEATHER, TABLE, LOGISTIC = range(3)
MOST_SEASONS = 150


class Growth:
    """The rooting depth."""

    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        file.block("D")
        self.kind = int(file.record("iRootIn")["iRootIn"]) if file.version > 3 else LOGISTIC
        if self.kind == TABLE:
            count = file.count(file.record("nGrowth")["nGrowth"], "nGrowth", 1)
            self._table = np.reshape(file.labelled(2 * count, "times and root depths"), (-1, 2)).T
        elif self.kind != IN_WEATHER:
            self._keys = file.record("iRFak tRMin tRMed tRHarv xRMin xRMed xRMax")
            self._period = file.rest[0] if file.version > 3 and file.rest else math.inf

    def depth(self, draft: Draft) -> Any:
        if self.kind == IN_WEATHER:
            return draft.series("root_depth", self._project.weather["RootDepth"])
        if self.kind == TABLE:
            times, depths = self._table
            ends = [
                *times,
                *(t for t in (self._project.start, self._project.end) if t not in times),
            ]
            knots = np.unique([t for t in ends if t >= 0])
            values = [*map(tidy, np.interp(knots, times, depths))]
            return {"times": knots.tolist(), "values": values, "interpolation": "linear"}
        return self._logistic()

    def _logistic(self) -> str:
        halfway, sown, middle, harvest, first, depth, last = self._keys.values()
        if halfway:
            middle, depth = (sown + harvest) / 2, (first + last) / 2
        if not (sown < middle and 0 <= first < depth < last and self._period > 0):
            self._project.refuse(
                "a root depth that does not grow from xRMin to xRMax", "tRMed, xRMed"
            )
            return "0"
        ratio = max(first * (last - depth), 1e-4) / (depth * (last - first))
        rate, first = -math.log(ratio) / (middle - sown), max(first, 1e-3)
        seasons = range(1, min(math.ceil(self._project.end / self._period), MOST_SEASONS + 2))
        if len(seasons) > MOST_SEASONS:
            self._project.refuse(f"a root depth with over {MOST_SEASONS} seasons", "tPeriod")
        back = "".join(f" - {self._period:.12g} * (t > {k * self._period:.12g})" for k in seasons)
        t = f"(t{back})" if seasons else "t"
        growth = f"exp(-{rate:.8g} * max({t} - {sown:.12g}, 0))"
        logistic = f"{last * first:.8g} / ({first:.8g} + {last - first:.8g} * {growth})"
        return f"({sown:.12g} <= {t} <= {harvest:.12g}) * {logistic}"


class Roots:
    def __init__(self, project: Project) -> None:
        self._project, file = project, project.selector
        file.block("G")
        has_index = file.version > 2
        count = 1 + project.solutes + has_index
        model, *rest = file.labelled(count, "iMoSink, cRootMax and OmegaC", wraps=False)
        self._critical_index = rest.pop() if has_index else 1.0
        if has_index and file.rest and min(file.rest[-1], 1) != min(self._critical_index, 1):
            project.warnings.append(
                f"OmegaC: is taken as {self._critical_index:g}, as HYDRUS reads it, though its "
                f"line ends with {file.rest[-1]:g}"
            )
        self._most = rest
        self._stress = file.record("h50 P3" if model else "P0 P2H P2L P3 r2H r2L")
        self._optimal = None if model else np.array(file.labelled(project.materials, "POptm"))
        self._salt: dict[str, Any] = {}
        if project.flags["lChem"] and file.record("lSolRed")["lSolRed"]:
            self._salt = self._read_salt(file)
        self._active: dict[str, float] = {}
        if project.flags["lChem"] and project.flags.get("lActiveU"):
            if project.solutes > 1:
                project.warnings.append(
                    "lActiveU: is dropped with several solutes, as HYDRUS drops it"
                )
            else:
                self._active = file.record("OmegaS SPot KM cMin")
                self._active["lOmegaW"] = any(file.rest[:1])

    def _read_salt(self, file: InputFile) -> dict[str, Any]:
        count, table = self._project.solutes, {}
        if file.record("lSolAdd")["lSolAdd"]:
            osmotic = [-own for own in file.labelled(count, "the osmotic coefficients")]
            if min(osmotic) < 0:
                self._project.refuse(
                    "a coefficient above 0, by which salt eases the stress,", "aOsm"
                )
        else:
            head, steepness, *osmotic, is_sigmoid = file.labelled(count + 3, "c50 P3c aOsm iMsSink")
            osmotic, head = [*map(abs, osmotic)], -abs(head)
            threshold = {"threshold": head, "slope": tidy(steepness / 100)}
            table["salt_stress"] = {"h50": head, "p": steepness} if is_sigmoid else threshold
        return {"osmotic": {f"c{i + 1}": own + 0.0 for i, own in enumerate(osmotic)}} | table

    def _active_uptake(self, draft: Draft) -> dict[str, Any]:
        keys, weather = self._active, self._project.weather
        return {
            "demand": draft.series("demand", weather["cBot1"]) if weather else keys["SPot"],
            "half_saturation": max(keys["KM"], 1e-9),
            "min_concentration": keys["cMin"],
            "compensation": min(max(keys["OmegaS"], 1e-3), 1.0),
            "follows_transpiration": bool(keys["lOmegaW"]),
        }

    def add_to(
        self, draft: Draft, depth: Any, leaves: dict[str, Any], transpiration: Array | float
    ) -> None:
        """With a `depth`, they grow. With `leaves`, they share the evaporation."""
        project, density = self._project, self._project.nodes["Beta"].copy()
        density[0] = 0.0  # HYDRUS takes nothing from its last node.
        if density.min() < 0:
            self._project.refuse("a negative root density, which is a source,", "Beta")
        growth = depth is not None
        if not (leaves or np.any(transpiration)) or not (growth or density.any()):
            project.warnings.append("lSink: the roots are dropped, since they would take no water")
            return
        table: dict[str, Any] = {
            "on": "top",
            **({"depth": depth} if growth else {}),
            **({} if growth else {"density": draft.profile("root_density", density)}),
            **(leaves or {"transpiration": draft.series("transpiration", np.abs(transpiration))}),
            "stress": self._heads(project.material[(density > 0) | bool(growth)]),
        }
        if self._critical_index < 1:
            table["compensation"] = max(self._critical_index, 1e-3)
        for name, most in zip(draft.case.get("solute", ()), self._most, strict=False):
            if most > 0:
                table.setdefault("solute", {})[name] = 1.0
                table.setdefault("max_concentration", {})[name] = most
        table |= {"active": {"c1": self._active_uptake(draft)}} if self._active else {}
        draft.case["roots"] = {"crop": table | self._salt}

    def _heads(self, rooted: Array) -> dict[str, float]:
        if self._optimal is None:
            return {"h50": -abs(self._stress["h50"]), "p": self._stress["P3"]}
        if np.ptp(self._optimal[rooted]):
            self._project.refuse("an optimal head that differs between the rooted soils", "POptm")
        h1, high, low, h4 = (-abs(self._stress[name]) for name in ("P0", "P2H", "P2L", "P3"))
        h2 = self._optimal[rooted[0]]
        if h1 == h2 == 0:  # So HYDRUS marks roots that take water from saturated soil too.
            h1, h2 = 1e3 * self._project.z[-1], 999 * self._project.z[-1]
        # A sudden stop would leave the step without a solution.
        h2, h4 = min(h2, h1 - 1e-3 * abs(h1)), min(h4, 1.001 * min(high, low))
        heads = {"h1": h1, "h2": h2, "h3_high": high, "h3_low": low, "h4": h4}
        if high != low:
            heads |= {"rate_high": self._stress["r2H"], "rate_low": self._stress["r2L"]}
        return {key: tidy(value) for key, value in heads.items()}
