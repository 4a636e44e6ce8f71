"""What the drawn values do to an assessment: percentiles, chances and bands."""

import base64
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.assess.appraisal import Appraisal
from surfsnes.assess.plan import NONE
from surfsnes.assess.site import Site
from surfsnes.batch.family import remarks
from surfsnes.batch.journal import Outcome
from surfsnes.sample.execution import PERCENTILES
from surfsnes.sample.influence import influence

HAZARD_INDEX = "hazard_index"
BAND_TIMES = 200


class Spread:
    def __init__(self, site: Site) -> None:
        self._site, plan, time = site, site.plan, site.case.time
        self._shares = plan.shares()
        self.values = plan.draws(self._shares, site)
        middle = plan.draws(np.full((1, len(plan.parameters)), 0.5), site)[0].tolist()
        site.drawn_setting(self.named(middle))
        site.drawn_cases(self.named(middle))
        # Closer together early on, where the mobile compounds pass.
        self.times = time.start + time.duration * np.linspace(0, 1, BAND_TIMES + 1) ** 1.5
        shown = [*site.setting.limits, *[HAZARD_INDEX] * bool(site.setting.hazard_index)]
        self._curves = [(name, own) for name in site.cases for own in shown]

    def named(self, values: list[float]) -> dict[str, float]:
        return dict(zip(self._site.plan.parameters, values, strict=True))

    def outcome_of(self, appraisal: Appraisal) -> Outcome:
        """What the journal keeps of one draw."""
        curves, solutes = [], list(self._site.case.solute)
        for name, own in self._curves:
            well = appraisal.wells[name]
            curve = (
                well.hazard_index if own not in solutes else well.concentration[solutes.index(own)]
            )
            curves.append(np.interp(self.times, well.times, curve))
        packed = base64.b64encode(np.array(curves, "<f4").tobytes()).decode()
        outcome = {"status": "finished", "results": appraisal.results, "curves": packed}
        return outcome | {"warnings": appraisal.warnings}

    def add_to(self, results: dict[str, Any], outcomes: list[Outcome]) -> list[str]:
        """Give each table of the results its percentiles. Returns the warnings."""
        is_good = np.array([outcome["status"] == "finished" for outcome in outcomes])
        drawn = [outcome["results"] for outcome in outcomes if "results" in outcome]
        for path, table in list(_tables(results)):
            own = [_at(one, path) for one in drawn]
            numbers = {key: _numbers(own, key) for key in table if _is_number(table[key])}
            table["percentiles"] = {key: _percentiles(values) for key, values in numbers.items()}
            if "still_rising" in table:
                table["runs_still_rising"] = sum(one["still_rising"] for one in own)
                if path[0] == HAZARD_INDEX or path[2] in self._site.setting.limits:
                    above = [one["first_above"] is not None for one in own]
                    table["chance_of_exceedance"] = float(np.mean(above))
            if path[:2] == ("alternatives", NONE):
                table["influence"] = self._ranking(self._shares[is_good], numbers["peak_well"])
            if "site" in table:  # Those that are left would be the quick ones, and no fair sample.
                table["runs_without_site"] = lacking = int(np.isnan(numbers["site"]).sum())
                if lacking > PERCENTILES[0] / 100 * len(own):
                    table["percentiles"]["site"] = None
        results["sample"] = {"runs": len(outcomes), "failed": int((~is_good).sum())}
        left_out = ["the percentiles leave the failed runs out"] * (not is_good.all())
        return [*remarks(outcomes), *left_out]

    def _ranking(self, shares: Array, peaks: Array) -> dict[str, float]:
        if not (found := influence(shares, peaks)):
            return {}
        names = list(self._site.plan.parameters)
        return {names[i]: float(found.share[i]) for i in np.argsort(-found.share, kind="stable")}

    def bands(self, outcomes: list[Outcome]) -> list[list[Any]]:
        packed = (base64.b64decode(own["curves"]) for own in outcomes if "curves" in own)
        curves = np.array(
            [np.frombuffer(own, "<f4").reshape(-1, len(self.times)) for own in packed]
        )
        levels = np.percentile(curves, PERCENTILES, axis=0).transpose(2, 1, 0)
        header = [f"{name}.{own}.p{p}" for name, own in self._curves for p in PERCENTILES]
        rows = np.column_stack([self.times, levels.reshape(len(self.times), -1)])
        return [["time", *header], *rows.tolist()]

    def samples(self, outcomes: list[Outcome]) -> list[list[Any]]:
        limits = self._site.setting.limits
        keys = "peak_well", "peak_time", "first_above", "last_above", "still_rising"
        paths: list[tuple[str, ...]] = [
            ("alternatives", n, own, k) for n in self._site.cases for own in limits for k in keys
        ]
        paths += [
            ("screening", own, k) for own in limits for k in ("partition", "interface", "site")
        ]
        names = [".".join(path).removeprefix("alternatives.") for path in paths]
        rows: list[list[Any]] = [["run", "status", *self._site.plan.parameters, *names, "reason"]]
        for run, (values, own) in enumerate(zip(self.values.tolist(), outcomes, strict=True), 1):
            found = [_at(own["results"], path) if "results" in own else None for path in paths]
            found = [int(item) if isinstance(item, bool) else item for item in found]
            rows.append([run, own["status"], *values, *found, own.get("reason")])
        return rows


def _tables(results: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    yield (), results
    for name, solutes in results["alternatives"].items():
        yield from ((("alternatives", name, solute), own) for solute, own in solutes.items())
    for key in (HAZARD_INDEX, "screening"):
        yield from (((key, name), own) for name, own in results[key].items())


def _at(results: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        results = results[key]
    return results


def _is_number(item: Any) -> bool:
    return item is None or isinstance(item, float)


def _numbers(tables: list[dict[str, Any]], key: str) -> Array:
    return np.array([math.nan if own[key] is None else own[key] for own in tables])


def _percentiles(values: Array) -> dict[str, float] | None:
    """Of the runs that have the value."""
    if not len(known := values[~np.isnan(values)]):
        return None
    levels = np.percentile(known, PERCENTILES).tolist()
    return {f"p{p}": level for p, level in zip(PERCENTILES, levels, strict=True)}
