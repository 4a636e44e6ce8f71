"""The `sample` command: its runs, and the tables that they give."""

import json
import math
import warnings
from time import perf_counter
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.batch.family import Column, Family, keys_of, remarks
from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Job, Pool
from surfsnes.case.loading import read_toml
from surfsnes.case.messages import validate
from surfsnes.case.writing import toml_text
from surfsnes.compiled import compile_kernels
from surfsnes.errors import ConvergenceError
from surfsnes.output.folder import Folder
from surfsnes.output.peaks import is_rising
from surfsnes.output.tables import csv_text
from surfsnes.parallel import on_root
from surfsnes.result import Result
from surfsnes.sample.influence import influence
from surfsnes.sample.plan import Sample

FORMAT = 1
SUMMARY = "sample.json"
FILES = (SUMMARY, "case.toml", "samples.csv", "bands.csv", "influence.csv", "bands.png")
PERCENTILES = (5, 25, 50, 75, 95)
# Of each watched column, a run gives these.
MEASURES = ("", ".peak", ".peak_time")
INTERVALS = 200
# A ranking that accounts for less of a result's variance draws a warning.
LEAST_EXPLAINED = 0.5


class Ensemble:
    def __init__(self, job: Job) -> None:
        self.raw = read_toml(job.file)
        self.plan = plan = validate(Sample, self.raw)
        self.family = family = Family(job, plan.case, keys_of(plan.parameters), plan.set)
        self.shares = plan.shares()
        self.values = plan.draws(self.shares, family)
        middle = plan.draws(np.full((1, len(plan.parameters)), 0.5), family)[0]
        family.checked(dict(zip(plan.parameters, middle.tolist(), strict=True)))
        family.survey()
        self.watched = {name: family.column(name, "watch") for name in plan.watch}
        self.names = [name + measure for name in self.watched for measure in MEASURES]
        time, output = family.case.time, family.case.output
        times = [*np.linspace(time.start, time.end, INTERVALS + 1), *output.times]
        if output.every and time.duration / output.every < 10 * INTERVALS:
            times += [*np.arange(0, time.end, output.every)]
        self.times = np.unique([float(f"{t:.12g}") for t in times if time.start <= t <= time.end])
        self.problem = f"{family.fingerprint()} {[*plan.parameters]} {plan.watch}"

    def outcome(self, job: Job, values: list[float]) -> Outcome:
        case = self.family.member(dict(zip(self.plan.parameters, values, strict=True)))
        return self.family.outcome_of(case, job.deadline, self._extract)

    def _extract(self, result: Result) -> Outcome:
        tables = {column.table: result.table(column.table) for column in self.watched.values()}
        measures, curves, rising = [], [], []
        for column in self.watched.values():
            times, values = tables[column.table]["time"], tables[column.table][column.name]
            sizes = np.abs(values) if _is_flow(column) else values
            peak = np.nan_to_num(sizes, nan=-np.inf).argmax()
            # A running total has no peak to wait for.
            rising.append(column.table != "balance" and is_rising(times, sizes, self.times[0]))
            measures += [
                values[-1],
                values[peak],
                times[peak] if np.isfinite(values[peak]) else math.nan,
            ]
            curves.append(np.interp(self.times * (1 - 1e-12), times, values, right=np.nan).tolist())
        return {"measures": [*map(float, measures)], "curves": curves, "rising": rising}

    def write(
        self, folder: Folder, outcomes: list[Outcome], started: tuple[float, float]
    ) -> dict[str, Any]:
        """`started` has the clock's readings at the start of the set-up and of the runs."""
        is_good = np.array([outcome["status"] == "finished" for outcome in outcomes])
        measures = np.array([o.get("measures", [math.nan] * len(self.names)) for o in outcomes])
        flags = [f"{name}.still_rising" for name in self.watched]
        header = ["run", "status", *self.plan.parameters, *self.names, "reason", *flags]
        rows: list[list[Any]] = [header]
        for run, outcome in enumerate(outcomes):
            numbers = [*self.values[run].tolist(), *measures[run].tolist()]
            rising = map(int, outcome["rising"]) if is_good[run] else [None] * len(flags)
            rows.append([run + 1, outcome["status"], *numbers, outcome.get("reason"), *rising])
        folder.write("samples.csv", csv_text(rows))
        folder.write("case.toml", toml_text(self.family.case.to_dict()))
        left = sum(outcome["status"] == "stopped" for outcome in outcomes)
        summary: dict[str, Any] = {
            "format": FORMAT,
            "status": "stopped" if left else "finished" if is_good.any() else "diverged",
            "asked": self.raw,
            "dimension": self.family.dimension,
            "runs": len(outcomes),
            "failed": len(outcomes) - left - int(is_good.sum()),
            "warnings": remarks(outcomes),
        }
        if summary["status"] == "finished":
            if summary["failed"]:
                summary["warnings"].append("the bands and the ranking leave the failed runs out")
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of all NaN.
                self._write_bands(
                    folder, np.array([o["curves"] for o in outcomes if "curves" in o])
                )
                summary["results"] = self._rank(folder, measures, summary["warnings"])
            self._note_rising(summary, [o["rising"] for o in outcomes if "rising" in o])
        summary["seconds"] = {
            "setup": started[1] - started[0],
            "total": perf_counter() - started[0],
        }
        folder.write(SUMMARY, json.dumps(summary, indent=2) + "\n")
        return summary

    def _write_bands(self, folder: Folder, curves: Array) -> None:
        bands = np.nanpercentile(curves, PERCENTILES, axis=0).transpose(2, 1, 0)
        header = ["time", *(f"{name}.p{p}" for name in self.watched for p in PERCENTILES)]
        rows = np.column_stack([self.times, bands.reshape(len(self.times), -1)]).tolist()
        folder.write("bands.csv", csv_text([header, *rows]))

    def _note_rising(self, summary: dict[str, Any], rising: list[list[bool]]) -> None:
        for name, count in zip(self.watched, np.sum(rising, axis=0).tolist(), strict=True):
            if count:
                summary["warnings"].append(
                    f"{name}: is still rising at the end of {count} of {len(rising)} runs, whose "
                    "peak and peak_time are only lower bounds; raise time.end"
                )
                for measure in MEASURES[1:]:
                    summary["results"][name + measure]["still_rising"] = count

    def _rank(self, folder: Folder, measures: Array, doubts: list[str]) -> dict[str, Any]:
        rows: list[list[Any]] = [
            ["result", "rank", "parameter", "share", "spearman", "total_share"]
        ]
        results, keys, vague = {}, list(self.plan.parameters), []
        for name, values in zip(self.names, measures.T, strict=True):
            if not (known := np.isfinite(values)).any():
                continue
            levels = np.percentile(values[known], PERCENTILES).tolist()
            results[name] = {f"p{p}": level for p, level in zip(PERCENTILES, levels, strict=True)}
            results[name]["influence"] = {}
            if found := influence(self.shares[known], values[known]):
                numbers = np.column_stack([found.share, found.spearman, found.total]).tolist()
                order = np.lexsort((-np.abs(found.spearman), -found.total, -found.share))
                rows += [[name, n + 1, keys[i], *numbers[i]] for n, i in enumerate(order)]
                results[name]["influence"] = {keys[i]: numbers[i][0] for i in order}
                vague += [name] * (found.explained < LEAST_EXPLAINED and len({*values[known]}) > 4)
        if vague:
            needed = 2 ** math.ceil(math.log2(max(4 * len(measures), 10 * len(keys))))
            doubts.append(
                f"runs: {len(measures)} are too few to rank the parameters for {vague[0]}; that "
                f"needs about {needed} runs"
            )
        folder.write("influence.csv", csv_text(rows))
        return results


def _is_flow(column: Column) -> bool:
    """Its peak is then its value farthest from zero, since an outflow is negative."""
    return column.table != "probes" and not column.name.endswith(".concentration")


def run_sample(job: Job) -> bool:
    """Says whether every run came to an end."""
    began = perf_counter()
    compile_kernels(job.comm)
    ensemble = on_root(job.comm, lambda: Ensemble(job))
    pool = Pool(job, lambda values: ensemble.outcome(job, values), ensemble.problem)

    def plan(folder: Folder) -> dict[str, Any]:
        pool.progress.total = ensemble.plan.runs
        started = began, perf_counter()
        summary = ensemble.write(folder, pool.run(ensemble.values.tolist()), started)
        if summary["status"] == "finished":
            from surfsnes.figures.plots import plot_results

            plot_results(folder.path)
        return summary

    summary = pool.lead("sample", FILES, plan)
    if summary["status"] == "diverged":
        raise ConvergenceError(summary["warnings"][0])
    for warning in summary["warnings"]:
        job.log.warn(warning)
    for name, found in summary.get("results", {}).items():
        most = "".join(f"; most of all by {key}" for key in [*found["influence"]][:1])
        least = "at least " * bool(found.get("still_rising"))
        job.log.say(
            f"{name}: {least}{found['p50']:.4g}, from {found['p5']:.4g} to {found['p95']:.4g}{most}"
        )
    job.log.say(f"results in {job.output}")
    if summary["status"] == "stopped":
        job.log.warn("stopped with runs left; the same command resumes the sample")
    return summary["status"] == "finished"
