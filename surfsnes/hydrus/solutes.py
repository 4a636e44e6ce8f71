"""The solutes, from block F. Each decays into the next."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.errors import CaseError
from surfsnes.hydrus.draft import Draft, tidy
from surfsnes.hydrus.project import Project

_REACTIONS = "Ks Nu Beta Henry SnkL1 SnkS1 SnkG1 SnkL1' SnkS1' SnkG1' SnkL0 SnkS0 SnkG0 Alfa"
_REFUSED = {
    "lFiltr": "a rate of attachment from filtration theory",
    "lDualNEq": "immobile water together with slow sites",
    "lInitM": "an initial total per volume of soil",
}
# With particles, the later columns mean these.
_PARTICLES = "Ks Nu Beta Henry SnkL1 SnkS1 iPsi2 iPsi1 SMax2 Attach2 Detach2 SMax1 Attach1 Detach1"
_RATES = ["SnkL1", "SnkS1", "SnkG1", "SnkL1'", "SnkS1'", "SnkG1'", "SnkL0", "SnkS0", "SnkG0"]
UNBLOCKED, LANGMUIR, STRAINING = 0, 1, 4
FIXED, ZERO_GRADIENT, STAGNANT_LAYER = 1, 0, -2
# By their names in the manual, with a value for each material.
Columns = dict[str, Array]


class Solutes:
    def __init__(self, project: Project) -> None:
        self._project, file, flags = project, project.selector, project.flags
        file.block("F")
        flags |= file.record("Epsi lUpW lArtD lTDep cTolA cTolR MaxItC PeCr NS lTort")
        flags["iBacter"] = file.version > 2 and any(file.rest[:1])
        flags["lFiltr"] = flags["iBacter"] and any(file.rest[1:2])
        if flags["NS"] != project.solutes or not project.solutes:
            raise file.fault(
                f"NS is {flags['NS']:g}, but PROFILE.DAT has {project.solutes} solute(s)"
            )
        if file.version > 3:
            project.take_switches(file, "iNonEqul lWatDep lDualNEq lInitM lInitEq lMoldrup")
        if flags.get("iNonEqul", 0) > 6:
            self._project.refuse("dual permeability", "iNonEqul")
        for name, feature in _REFUSED.items():
            if flags.get(name):
                self._project.refuse(feature, name)
        self.names = [f"c{number + 1}" for number in range(project.solutes)]
        self._soil = self._columns("Bulk.d. DisperL. Frac ThImob")
        self._solutes = [self._read_solute() for _ in self.names]
        if flags["iBacter"]:
            if self._soil["ThImob"].any():
                project.refuse("water that particles cannot enter", "ThImob")
            self._soil["Frac"] = np.ones(project.materials)
        # For each solute, by a parameter's name: its activation energy, and its law of moisture.
        self._energies: list[dict[str, float]] = [{} for _ in self.names]
        self._moistures: list[dict[str, tuple[float, float]]] = [{} for _ in self.names]
        if flags["lTDep"]:
            file.line()
            self._energies = [
                file.record("DifW DifG") | file.record(_REACTIONS) for _ in self.names
            ]
        if flags.get("lWatDep"):
            file.line()
            file.record("nPar")
            for laws in self._moistures:
                pairs = zip(file.labelled(9, "exponents"), file.numbers(9, "heads"), strict=True)
                laws |= dict(zip(_RATES, pairs, strict=True))
        ends = file.labelled(2 + 2 * len(self.names), "kTopSolute SolTop kBotSolute SolBot")
        self._ends = {"Top": ends[: len(ends) // 2], "Bot": ends[len(ends) // 2 :]}
        if ends[0] == STAGNANT_LAYER:
            self._layer = file.record("dSurf cAtm")
        self._pulse = file.record("tPulse")["tPulse"]

    def _read_solute(self) -> tuple[dict[str, float], Columns]:
        diffusion = self._project.selector.record("DifW DifG")
        keys = self._columns(_PARTICLES if self._project.flags["iBacter"] else _REACTIONS)
        return diffusion, dict.fromkeys(_REACTIONS.split(), 0 * keys["Ks"]) | keys

    def _columns(self, names: str) -> Columns:
        file = self._project.selector
        rows = [file.record(names, is_labelled=i == 0) for i in range(self._project.materials)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def add_to(self, draft: Draft) -> None:
        case, project = draft.case, self._project
        self._add_soil_keys(draft)
        case["solute"] = {}
        for place, (name, (diffusion, keys)) in enumerate(
            zip(self.names, self._solutes, strict=True)
        ):
            table = self._diffusion(draft, diffusion["DifW"]) | self._sorption(draft, keys)
            table |= self._gas(draft, keys, diffusion["DifG"]) | self._decay(draft, place)
            table |= self._production(draft, keys)
            if project.flags["iBacter"]:
                table |= self._attachment(draft, keys, diffusion["DifG"])
            if place and (share := self._yield(draft, self._solutes[place - 1][1])):
                table["parents"] = {self.names[place - 1]: share}
            case["solute"][name] = table
            self._check_slow_start(place + 1, keys)
            if (start := project.nodes[f"Conc{place + 1}"]).any():
                case["initial"].setdefault("solute", {})[name] = draft.profile(name, start)
            for boundary, end in (("surface", "Top"), ("base", "Bot")):
                if condition := self._condition(draft, boundary, end, place + 1):
                    case["boundary"][boundary].setdefault("solute", {})[name] = condition
        if project.weather and 0 < project.flags["Epsi"] < 1:
            project.notes.append("Epsi: where the rain jumps, HYDRUS can miss 3% of its solute")
        if project.flags["lUpW"] or project.flags["lArtD"]:
            project.warnings.append("lUpW, lArtD: no artificial dispersion is added here")

    def _add_soil_keys(self, draft: Draft) -> None:
        for soil in draft.soils:
            density, spread, sites, immobile = (tidy(v[soil.material]) for v in self._soil.values())
            table = draft.case["soil"][soil.name]
            table |= {"bulk_density": density, "dispersivity": spread}
            if immobile or "matrix" in table:
                rates = {tidy(keys["Alfa"][soil.material]) for _, keys in self._solutes}
                if len(rates) > 1:
                    self._project.refuse(
                        "an exchange with immobile water that differs by solute", "Alfa"
                    )
                keys = {"exchange": rates.pop(), "mobile_sites": sites}
                if "matrix" in table:
                    table["matrix"] |= keys
                else:
                    table["immobile"] = {"theta": immobile} | keys
        if any("matrix" in table for table in draft.case["soil"].values()):
            self._soil["ThImob"] = np.ones(self._project.materials)  # It only marks such water now.
            if any(diffusion["DifW"] for diffusion, _ in self._solutes):
                self._project.warnings.append(
                    "lTort: the tortuosity is that of the flowing pores alone"
                )

    def _gas(self, draft: Draft, keys: Columns, diffusion: float) -> dict[str, Any]:
        henry = draft.used(keys["Henry"])
        if np.ptp(henry) or (henry.any() and diffusion and not self._project.flags["lTort"]):
            self._project.refuse("a gas that differs by soil, or that has no tortuosity,", "Henry")
        return {"gas": {"henry": tidy(henry[0]), "diffusion": diffusion}} if henry.any() else {}

    def _attachment(self, draft: Draft, keys: Columns, grain: float) -> dict[str, Any]:
        tables = []
        for site in (site for site in "12" if draft.used(keys[f"Attach{site}"]).any()):
            table = {
                "rate": draft.per_soil(keys[f"Attach{site}"]),
                "detachment": draft.per_soil(keys[f"Detach{site}"]),
            }
            most = keys[f"SMax{site}"]
            laws = {*draft.used(keys[f"iPsi{site}"] * (most > 0))}
            if laws == {LANGMUIR}:
                table["capacity"] = draft.per_soil(most)
            elif laws == {STRAINING} and grain > 0:
                table["straining"] = {"grain": grain, "exponent": draft.per_soil(most)}  # type: ignore[dict-item]
            elif laws != {UNBLOCKED}:
                self._project.refuse("this law of blocking, or a mix of laws,", f"iPsi{site}")
            tables.append(table)
        return dict(zip(("attachment", "second_attachment"), tables, strict=False))

    def _diffusion(self, draft: Draft, diffusion: float) -> dict[str, Any]:
        flags, warnings = self._project.flags, self._project.warnings
        if not diffusion:
            return {}
        if flags["lTort"]:
            if flags.get("lMoldrup"):
                warnings.append("lTort: the tortuosity is Millington and Quirk's, not Moldrup's")
            return {"diffusion": diffusion}
        warnings.append("lTort: diffusion without tortuosity is taken as that in saturated soil")
        pores = {name: table["theta_s"] for name, table in draft.case["soil"].items()}
        if not all(isinstance(theta, float) for theta in pores.values()):
            self._project.refuse("diffusion without tortuosity in a scaled soil", "lTort")
        each = {name: tidy(diffusion * theta) for name, theta in pores.items()}
        return {"D": each if len(each) > 1 else each[draft.soils[0].name]}

    @property
    def _fast_share(self) -> Array:
        return np.where(self._soil["ThImob"] > 0, 1.0, self._soil["Frac"])

    def _sorption(self, draft: Draft, keys: Columns) -> dict[str, Any]:
        sorbs, each = draft.used(keys["Ks"]) != 0, draft.per_soil
        is_power, is_limited = (draft.used(v)[sorbs] != 0 for v in (keys["Beta"] - 1, keys["Nu"]))
        if not sorbs.any():
            return {}
        table: dict[str, Any] = {"model": "linear", "Kd": each(keys["Ks"])}
        if is_limited.any():
            if is_power.any() or not is_limited.all():
                self._project.refuse("a mix of Langmuir's isotherm with another", "Nu, Beta")
            capacity = keys["Ks"] / np.where(keys["Nu"] != 0, keys["Nu"], 1)
            table = {"model": "langmuir", "s_max": each(capacity), "K_L": each(keys["Nu"])}
        elif is_power.any():
            table = {"model": "freundlich", "Kf": each(keys["Ks"]), "exponent": each(keys["Beta"])}
        if (draft.used(self._fast_share) < 1).any():
            table |= {"equilibrium_fraction": each(self._fast_share), "rate": each(keys["Alfa"])}
        return {"sorption": table}

    def _decay(self, draft: Draft, place: int) -> dict[str, Any]:
        keys, energies, project = self._solutes[place][1], self._energies[place], self._project
        phases = {"liquid": "SnkL1", "sorbed": "SnkS1"} | (
            {"gas": "SnkG1"} if keys["Henry"].any() else {}
        )
        rates = {phase: keys[name] + keys[f"{name}'"] for phase, name in phases.items()}
        decay: dict[str, Any] = {
            phase: draft.per_soil(own) for phase, own in rates.items() if draft.used(own).any()
        }
        acting = [name for name in _RATES if draft.used(keys[name]).any()]
        is_first_order = not any(name.endswith("0") for name in acting)
        energy = {energies.get(name, 0.0) for name in acting} - (
            {0.0} if len(acting) < 2 else set()
        )
        if any(own for name, own in energies.items() if name not in _RATES) or len(energy) > 1:
            project.refuse("a dependence on the temperature other than one for all decay", "lTDep")
        elif any(energy) and not (project.flags["lTemp"] and is_first_order):
            project.refuse("this without heat transport, or with zero-order rates,", "lTDep")
        elif any(energy):
            decay["activation_energy"] = tidy(energy.pop() / 1e3)
        laws = {
            law if (law := self._moistures[place].get(name, (0, 0)))[0] else None for name in acting
        }
        if len(laws) > 1 or (any(laws) and not is_first_order):
            project.refuse("a dependence on moisture other than one for all decay", "lWatDep")
        for exponent, head in filter(None, laws):
            decay["moisture"] = {"exponent": exponent, "head": -abs(head)}
        return {"decay": decay} if decay else {}

    def _yield(self, draft: Draft, parent: Columns) -> float:
        """The primed rates feed the next solute, and the others do not."""
        shares = set()
        for name, is_present in (
            ("SnkL1", 1),
            ("SnkS1", parent["Ks"] != 0),
            ("SnkG1", parent["Henry"] != 0),
        ):
            feeding, lost = (draft.used(parent[key] * is_present) for key in (f"{name}'", name))
            shares |= {round(f / (f + o), 9) for f, o in zip(feeding, lost, strict=True) if f + o}
        if len(shares) > 1:
            self._project.refuse(
                "a chain whose yield differs between phases or soils", "SnkL1', SnkS1'"
            )
        return tidy(shares.pop()) if shares else 0.0

    def _production(self, draft: Draft, keys: Columns) -> dict[str, Any]:
        in_water, on_solid = keys["SnkL0"], keys["SnkS0"] * self._soil["Bulk.d."]
        if draft.used(keys["SnkG0"]).any():
            self._project.refuse("zero-order production in the gas", "SnkG0")
        if not (draft.used(in_water).any() or draft.used(on_solid).any()):
            return {}
        if draft.used(self._soil["ThImob"] + 1 - self._fast_share).any():
            self._project.refuse(
                "zero-order production in slow sites or immobile water", "SnkL0, SnkS0"
            )
        rates = [
            f"{-in_water[s.material]:.12g} * theta - {on_solid[s.material]:.12g}"
            for s in draft.soils
        ]
        formula = rates[-1]
        for soil, rate in zip(draft.soils, rates, strict=True):
            formula = formula if rate == rates[-1] else f"where({soil.where}, {rate}, {formula})"
        return {"reaction": formula}

    def _check_slow_start(self, number: int, keys: Columns) -> None:
        project = self._project
        c, material = project.nodes[f"Conc{number}"].clip(0), project.material
        k, limit, power = (keys[name][material] for name in ("Ks", "Nu", "Beta"))
        slow = (1 - self._fast_share[material]) * k * c**power / (1 + limit * c**power)
        expected = np.where(self._soil["ThImob"][material] > 0, c, slow)
        has_slow = (self._soil["ThImob"] + 1 - self._fast_share + project.flags["iBacter"])[
            material
        ] > 0
        given = project.nodes[f"SConc{number}"] * has_slow * (not project.flags["lEquil"])
        if project.flags.get("lInitEq") or np.allclose(
            given, expected, 1e-3, 1e-3 * expected.max()
        ):
            return
        self._project.refuse(
            "a start with slow sites or immobile water out of equilibrium", "SConc"
        )

    def _condition(
        self, draft: Draft, boundary: str, end: str, number: int
    ) -> dict[str, Any] | None:
        project, kind, value = self._project, self._ends[end][0], self._ends[end][number]
        water = draft.case["boundary"][boundary].get("water", {}).get("type")
        if kind == ZERO_GRADIENT:
            return {"type": "zero_gradient"} if water in ("head", "flux") else None
        if kind not in (FIXED, -1, STAGNANT_LAYER):
            raise CaseError(f"k{end}Solute: unknown condition {kind:g}")
        written: Any = value
        if weather := project.weather:
            written = draft.series(f"c{number}_{boundary}", weather[f"c{end}{number}"])
            is_dropped = (weather["Prec"] * weather[f"cTop{number}"] > 0) & (
                weather["rSoil"] >= weather["Prec"]
            )
            if water == "atmospheric" and is_dropped.any():
                project.warnings.append(
                    "cTop: HYDRUS drops the rain's solute while evaporation exceeds the rain; here "
                    "it enters"
                )
        elif value and self._pulse < project.end:
            written = {"times": [self._pulse, project.end], "values": [value, 0.0]}
        if kind == STAGNANT_LAYER and self._solutes[number - 1][1]["Henry"].any():
            layer = {"layer": self._layer["dSurf"], "air": self._layer["cAtm"]}
            return {"type": "volatile", **layer, "value": written}
        # Water that rises through a top of the third type leaves its solute behind.
        if kind != FIXED and end == "Top" and water == "head":
            return {"type": "inflow_only", "value": written}
        if kind == FIXED or written:
            return {"type": "fixed" if kind == FIXED else "inflow", "value": written}
        return None
