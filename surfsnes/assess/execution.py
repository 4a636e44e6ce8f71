"""The `assess` command: its runs, and the files that give its answer."""

import json
import weakref
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from surfsnes.arrays import indices
from surfsnes.assess.appraisal import Appraisal
from surfsnes.assess.intervals import year_of
from surfsnes.assess.leaching import Leaching, forks_of
from surfsnes.assess.plan import NONE
from surfsnes.assess.site import Site
from surfsnes.assess.spread import Spread
from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Job, Pool
from surfsnes.case.case import Case
from surfsnes.case.writing import toml_text
from surfsnes.compiled import compile_kernels
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError, ConvergenceError, StoppedError
from surfsnes.figures.scales import Scales, Style
from surfsnes.figures.verdict import lines_of
from surfsnes.output.folder import Folder
from surfsnes.output.numerals import REAL, csv_lines
from surfsnes.output.tables import csv_text, inert
from surfsnes.parallel import on_root
from surfsnes.version import __version__

FORMAT = 1
SUMMARY = "assessment.json"
FILES = (SUMMARY, "case.toml", "well.csv", "core.csv", "samples.csv", "bands.csv")


class Assessment:
    def __init__(self, job: Job) -> None:
        self.site = site = Site(job)
        self.spread = Spread(site) if site.plan.runs else None
        site.survey()
        self._prints = {name: family.fingerprint() for name, family in site.families.items()}
        self.problem = f"{self._prints[NONE]} {site.plan.leachate} {site.has_weather}"
        self._stops = sorted({time for _, time in forks_of(site.cases).values()})
        self._leaching: Leaching | None = None
        self._seconds = 0.0

    @cached_property
    def _kept(self) -> Kept:
        """Each rank's own, which is made after the assessment has been sent to it."""
        kept = Kept(MPI.COMM_SELF)
        weakref.finalize(self, kept.close)
        return kept

    def _leaching_of(
        self, job: Job, cases: dict[str, Case], limits: dict[str, float] | None = None
    ) -> Leaching:
        site = self.site
        return Leaching(
            cases, site.plan.leachate, site.has_weather, self._kept, job.deadline, limits
        )

    def outcome(self, job: Job, task: dict[str, Any]) -> Outcome:
        """Of one run at the case's own values, or of all runs at drawn ones."""
        if job.deadline.is_due():
            return {"status": "stopped"}
        if "alternative" in task:
            self._leaching = self._leaching or self._leaching_of(job, self.site.cases)
            outcome = self._leaching.of(task["alternative"], task["scales"])
        else:
            assert self.spread
            values = self.spread.named(task["values"])
            cases, setting = self.site.drawn_cases(values), self.site.drawn_setting(values)
            leaching = self._leaching_of(job, cases, setting.least_limits())

            def run(wanted: list[tuple[str, dict[str, float]]]) -> list[Outcome]:
                return [leaching.of(*one) for one in wanted]

            appraisal = Appraisal(cases, setting, self.site.has_weather, run, self._kept)
            outcome = self.spread.outcome_of(appraisal)
        job.deadline.has_progressed = True
        return outcome

    def _run(self, pool: Pool, wanted: list[tuple[str, dict[str, float]]]) -> list[Outcome]:
        """A run that the journal has serves for any limits, source and aquifer."""
        started = perf_counter()
        tasks = [
            {
                "alternative": name,
                "case": self._prints[name],
                "stops": self._stops,
                "scales": scales,
            }
            for name, scales in wanted
        ]
        pool.progress.total += len(tasks)
        outcomes = pool.run(tasks)
        self._seconds += perf_counter() - started
        for (name, _), outcome in zip(wanted, outcomes, strict=True):
            if outcome["status"] not in ("finished", "stopped"):
                kind = ConvergenceError if outcome["status"] == "diverged" else CaseError
                raise kind(f"alternatives.{name}: " * (name != NONE) + outcome["reason"])
        _check_none_stopped(outcomes)
        return outcomes

    def solve(self, pool: Pool, folder: Folder) -> dict[str, Any]:
        site, started = self.site, perf_counter()
        pool.progress.total = site.plan.runs or 0
        summary: dict[str, Any] = {"format": FORMAT, "status": "finished", "reason": None}
        folder.write("case.toml", toml_text(site.case.to_dict()))
        try:
            summary |= self._answer(pool, folder)
        except (StoppedError, ConvergenceError) as error:
            status = "stopped" if isinstance(error, StoppedError) else "diverged"
            summary |= {"status": status, "reason": str(error), "warnings": site.warnings}
        summary |= {
            "setting": site.setting.model_dump(exclude_none=True),
            "leachate": site.plan.leachate,
            "has_weather": site.has_weather,
            "dimension": site.dimension,
            "notes": site.notes,
            "seconds": {"runs": self._seconds, "total": perf_counter() - started},
            "version": __version__,
            "asked": site.raw,
        }
        folder.write(SUMMARY, json.dumps(summary, indent=2, default=str) + "\n")
        return summary

    def _answer(self, pool: Pool, folder: Folder) -> dict[str, Any]:
        site = self.site
        appraisal = Appraisal(
            site.cases, site.setting, site.has_weather, lambda own: self._run(pool, own), self._kept
        )
        self._write_tables(folder, appraisal)
        results, warnings = appraisal.results, [*site.warnings, *appraisal.warnings]
        if self.spread:
            warnings += (
                t for t in self._draw(self.spread, pool, folder, results) if t not in warnings
            )
        keys = "steps", "iterations", "balance_error"
        work = {name: {key: run[key] for key in keys} for name, run in appraisal.runs.items()}
        events = {name: case.to_dict()["event"] for name, case in site.cases.items()}
        return results | {"warnings": warnings, "events": events, "work": work}

    def _draw(
        self, spread: Spread, pool: Pool, folder: Folder, results: dict[str, Any]
    ) -> list[str]:
        plan, started = self.site.plan, perf_counter()
        keys = {name: own.keys for name, own in plan.parameters.items()}
        asked = repr((self._prints, keys, self.site.setting.model_dump()))
        outcomes = pool.run([{"asked": asked, "values": own} for own in spread.values.tolist()])
        self._seconds += perf_counter() - started
        _check_none_stopped(outcomes)
        folder.write("samples.csv", csv_text(spread.samples(outcomes)))
        if not any(outcome["status"] == "finished" for outcome in outcomes):
            raise ConvergenceError(f"all drawn runs failed; the first: {outcomes[0]['reason']}")
        folder.write("bands.csv", csv_text(spread.bands(outcomes)))
        return spread.add_to(results, outcomes)

    def _write_tables(self, folder: Folder, appraisal: Appraisal) -> None:
        solutes, has_index = list(self.site.case.solute), bool(self.site.setting.hazard_index)
        header = [f"{name}.{key}" for name in solutes for key in ("leachate", "well", "discharge")]
        header = ["alternative", "time", "year", "drainage", *header, *["hazard_index"] * has_index]
        year, start = year_of(self.site.case), self.site.case.time.start
        parts = [csv_text([header]).encode()]
        for name, well in appraisal.wells.items():
            curves = np.stack([well.leachate, well.concentration, well.discharge], axis=1)
            columns = [well.times, (well.times - start) / year, well.drainage]
            columns += [*curves.reshape(-1, len(well.times)), *[well.hazard_index] * has_index]
            texts = csv_lines(np.column_stack(columns), indices([REAL] * len(columns)), ())
            label = f"{inert(name)},".encode()
            parts += (label + line for text in texts for line in bytes(text).splitlines(True))
        folder.write("well.csv", b"".join(parts))
        if profile := appraisal.runs[NONE].get("profile"):
            header = ["depth", *(f"{name}.total" for name in solutes)]
            folder.write("core.csv", csv_text([header, *profile]))


def _check_none_stopped(outcomes: list[Outcome]) -> None:
    if any(outcome["status"] == "stopped" for outcome in outcomes):
        raise StoppedError("the job was told to stop")


def run_assess(job: Job) -> bool:
    """Says whether it came to an end."""
    compile_kernels(job.comm)
    assessment = on_root(job.comm, lambda: Assessment(job))
    job.log.say("\n".join(assessment.site.notes))
    pool = Pool(job, lambda task: assessment.outcome(job, task), assessment.problem)
    summary = pool.lead("assessment", FILES, lambda folder: assessment.solve(pool, folder))
    for warning in summary["warnings"]:
        job.log.warn(warning)
    if summary["status"] == "diverged":
        raise ConvergenceError(summary["reason"])
    if summary["status"] == "stopped":
        job.log.warn("stopped with runs left; the same command resumes the assessment")
        return False
    if job.log.speaks:
        job.log.say("\n".join(lines_of(summary, Scales(job.output, summary, Style()))))
        job.log.say(f"results in {job.output}; `report {job.output}` makes a page of them")
    return True
