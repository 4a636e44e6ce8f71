"""From the runs to the answer, for one set of values."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from surfsnes.assess.core import SourceSoil
from surfsnes.assess.plan import NONE, Setting
from surfsnes.assess.screening import Peaks, site_scales
from surfsnes.assess.well import Well
from surfsnes.batch.journal import Outcome
from surfsnes.case.case import Case
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError
from surfsnes.physics.model import Model

# Makes the runs of these alternatives, each with these scales of the core.
Run = Callable[[list[tuple[str, dict[str, float]]]], list[Outcome]]
# The leachate's area may be so many times the source's, and the soil's pore water the leachate's.
MARGIN = 1.1


class Appraisal:
    def __init__(
        self, cases: dict[str, Case], setting: Setting, has_weather: bool, run: Run, kept: Kept
    ) -> None:
        self._case, self._setting, self._has_weather, self._run = (
            cases[NONE],
            setting,
            has_weather,
            run,
        )
        self.runs = dict(zip(cases, run([(name, {}) for name in cases]), strict=True))
        self._solutes = list(self._case.solute)
        self._recharge = self.runs[NONE]["discharged"][0] / self._case.time.duration
        if not self._recharge > 0:
            raise CaseError("leachate: on the whole, no water leaves the soil downward there")
        self.wells = {name: self._well(own) for name, own in self.runs.items()}
        depth, dilution = setting.dilution(self._recharge)
        self.warnings: list[str] = []
        self.results: dict[str, Any] = {
            "recharge": self._recharge,
            "mixing_depth": depth,
            "dilution": dilution,
            "alternatives": {
                name: {solute: well.of_solute(solute) for solute in self._solutes}
                for name, well in self.wells.items()
            },
            "hazard_index": {
                name: well.of_hazard_index()
                for name, well in self.wells.items()
                if setting.hazard_index
            },
        }
        self.warnings += [*self._of_runs(), *self._of_rising(), *self._of_later_peaks(cases)]
        self.results["screening"] = self._screening(kept)
        self.warnings += self._of_area(kept.plex(self._case).mesh.dimension)

    def _well(self, run: Outcome) -> Well:
        return Well(run, self._setting, self._recharge, self._has_weather)

    def _of_runs(self) -> Iterator[str]:
        for name, run in self.runs.items():
            for text in run["warnings"]:
                if name == NONE or text not in self.runs[NONE]["warnings"]:
                    yield f"alternatives.{name}: " * (name != NONE) + text

    def _of_rising(self) -> Iterator[str]:
        for solute in {**self._setting.limits, **self._setting.hazard_index}:
            found = self.results["alternatives"].items()
            if names := [name for name, own in found if own[solute]["still_rising"]]:
                no_level = NONE in names and solute in self._setting.limits
                yield (
                    f"{solute}: the well is still rising at the end under {', '.join(names)}, so "
                    f"its peak is yet to come{' and the site has no screening level' * no_level}; "
                    "raise time.end"
                )

    def _of_later_peaks(self, cases: dict[str, Case]) -> Iterator[str]:
        """In steady flow and without decay, no leachate passes the pore water's highest c."""
        for solute in () if self._has_weather else self._setting.limits:
            names, field = [], 1 + self._solutes.index(solute)
            for name, run in self.runs.items():
                own, keys = self.results["alternatives"][name][solute], cases[name].solute[solute]
                is_higher = run["highest_left"][field] > MARGIN * own["peak_leachate"]
                is_lost = keys.decays or keys.reaction or own["remaining"] < own["discharged"]
                names += [name] * bool(is_higher and not (is_lost or own["still_rising"]))
            if names:
                yield (
                    f"{solute}: under {', '.join(names)}, most is still in the soil at the end, in "
                    "water above the leachate's peak, so a higher one may come; raise time.end"
                )

    def _of_area(self, dimension: int) -> Iterator[str]:
        source, area = self._setting.source, self.runs[NONE]["area"]
        own = source.area if dimension == 3 or self._case.mesh.axisymmetric else source.along_flow
        if dimension > 1 and area > MARGIN * own:
            yield (
                f"leachate: covers {area / own:.3g} times the source, so clean water beside that "
                "would dilute it twice; use a plane whose where holds only below the source"
            )

    def _screening(self, kept: Kept) -> dict[str, dict[str, float | None]]:
        base, limits, results = self.runs[NONE], self._setting.limits, self.results
        if "core" not in base:
            name = self._case.ledger.weightless[0]
            self.warnings += [f"soil.{name}.bulk_density: screening levels need it"] * bool(limits)
            return {name: dict.fromkeys(("partition", "interface", "site")) for name in limits}
        found: dict[str, dict[str, float | None]] = {}
        with np.errstate(all="ignore"):
            soil = SourceSoil(Model(self._case, kept), self._recharge)
            for name, limit in limits.items():
                core, c = base["core"][name], limit * results["dilution"]
                levels = [soil.levels(name, c, cell) for cell in core["cells"]]
                lowest = min(levels, key=lambda own: own["interface"])
                found[name] = {**lowest, "site": None, "highest_total": core["highest"]}
        peaks = {
            name: own["peak_well"]
            for name, own in results["alternatives"][NONE].items()
            if name in limits and base["core"][name]["highest"] > 0
            if own["peak_well"] > 0 and not own["still_rising"]
        }
        bends = dict(zip(self._solutes, base["bends"], strict=True))
        for name, scale in site_scales(self._case, peaks, limits, bends, self._rerun):
            if isinstance(scale, str):
                self.warnings.append(f"{name}: the site has no screening level: {scale}")
            else:
                found[name]["site"] = scale * base["core"][name]["highest"]
        return found

    def _rerun(self, scales: list[dict[str, float]]) -> list[Peaks]:
        wells = map(self._well, self._run([(NONE, own) for own in scales]))
        found = ({name: well.of_solute(name) for name in well.solutes} for well in wells)
        return [
            {n: (own["peak_well"], own["still_rising"]) for n, own in of.items()} for of in found
        ]
