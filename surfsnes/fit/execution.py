"""The `fit` command: its runs, and the files that tell its result."""

import functools
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from surfsnes.arrays import Array
from surfsnes.batch.family import Family, keys_of, remarks
from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Job, Pool
from surfsnes.case.loading import read_toml
from surfsnes.case.messages import validate
from surfsnes.case.writing import toml_text
from surfsnes.compiled import compile_kernels
from surfsnes.errors import CaseError, ConvergenceError, StoppedError
from surfsnes.fit.measurements import SOIL, Measurements
from surfsnes.fit.plan import Fit, Variables
from surfsnes.fit.search import Search
from surfsnes.fit.uncertainty import Uncertainty, uncertainty
from surfsnes.output.folder import Folder
from surfsnes.output.tables import csv_text
from surfsnes.parallel import on_root
from surfsnes.physics.model import Model
from surfsnes.result import Result
from surfsnes.simulation.simulation import Simulation

FORMAT = 1
SUMMARY = "fit.json"
FILES = (SUMMARY, "case.toml", "residuals.csv", "model.csv", "fit.png")
# Steps land on the times of so many measurements. Between more, the model is interpolated.
MOST_STOPS = 2000
# A derivative is less accurate than its value, so the runs take this share of time.tolerance.
TIGHTER = 0.25
# Sets without a sigma are weighed anew until their misfits agree to this factor, or so many times.
# None comes to count as if its noise were below this share of its spread.
SETTLED, MOST_WEIGHINGS, LEAST_NOISE = 1.1, 4, 1e-3
# Correlated residuals draw a warning from this significance on, unless the misfit is all but none.
CLEARLY_CORRELATED = 3.0


class Problem:
    def __init__(self, job: Job) -> None:
        self.raw = read_toml(job.file)
        self.plan = plan = validate(Fit, self.raw)
        self.family = family = Family(job, plan.case, keys_of(plan.parameters), plan.set)
        self.variables = Variables(plan.parameters, family)
        family.survey()
        self.sets = [
            Measurements(data, job.file.parent, family, f"data.{number}")
            for number, data in enumerate(plan.data, start=1)
        ]
        self.data = np.concatenate([of.values for of in self.sets])
        self.freedom = len(self.data) - len(plan.parameters)
        if self.freedom < 1:
            raise CaseError(
                f"data: {len(self.data)} value(s) are too few; there must be more than parameters"
            )
        # Each set's rows in the order of time and place, and whether it has its sigma.
        firsts = np.cumsum([0, *(len(of.values) for of in self.sets)])
        self._rows = [
            (first + np.lexsort((of.places, of.times)), bool(np.isfinite(of.sigma).all()))
            for first, of in zip(firsts, self.sets, strict=False)
        ]
        self.sigma = np.concatenate([self._sigma_of(of) for of in self.sets])
        stops = [of.times for of in self.sets if of.axis or len(of.times) <= MOST_STOPS]
        self._stops = np.unique(np.concatenate([family.case.output.times, *stops])).tolist()
        points = [
            (of.column, of.data.scale, of.times.tolist(), of.places.tolist()) for of in self.sets
        ]
        self.fingerprint = f"{family.fingerprint()} {self.variables.keys} {points}"

    def _sigma_of(self, of: Measurements) -> Array:
        """Without one, a set counts by its spread at first, so that its unit does not matter."""
        return np.nan_to_num(of.sigma, nan=_spread(of))

    def _values(self, numbers: list[float]) -> dict[str, float]:
        return dict(zip(self.variables.keys, numbers, strict=True))

    def outcome(self, job: Job, task: dict[str, Any]) -> Outcome:
        if all(of.column.table == SOIL for of in self.sets):
            model = self.family.model_of(self.family.member(self._values(task["values"])))
            found = self._found(task, lambda _: {"time": np.empty(0)}, model)
            return {"status": "finished", "reason": None, "warnings": [], **found}
        models = []

        def prepare(simulation: Simulation) -> None:
            models.append(simulation.model)
            simulation.prepare_for_differences(task["steps"] or ())

        def extract(result: Result) -> Outcome:
            return self._found(task, functools.cache(result.table), models[0])

        tolerance = max(TIGHTER * self.family.case.time.tolerance, 1e-10)
        case = self.family.member(
            self._values(task["values"]), {"output.times": self._stops, "time.tolerance": tolerance}
        )
        return self.family.outcome_of(case, job.deadline, extract, prepare)

    def _found(
        self, task: dict[str, Any], table: Callable[[str], dict[str, Array]], model: Model
    ) -> Outcome:
        found = {"model": [v for of in self.sets for v in of.modelled(table, model).tolist()]}
        if task["steps"] is None:
            found["steps"] = table("balance")["time"].tolist()
        if task.get("with_curves"):
            found["curves"] = [np.vstack(of.curves(table, model)).tolist() for of in self.sets]
        return found

    def _weighted_minimum(self, search: Search) -> tuple[Array, Outcome, Uncertainty]:
        """Each set without a sigma comes to count by its own misfit."""
        for left in reversed(range(MOST_WEIGHINGS)):
            point = search.minimum()
            jacobian, final = search.jacobian(point, is_central=True), search.curves_at(point)
            model = np.array(final["model"])
            size = float(np.linalg.norm(model / self.sigma))
            found = uncertainty(jacobian, (model - self.data) / self.sigma, self._rows, size)
            sigma = self.sigma.copy()
            for of, (rows, is_known), noise in zip(
                self.sets, self._rows, found.noises, strict=True
            ):
                if not is_known:
                    misfit = sigma[rows] * math.sqrt(noise.variance)
                    sigma[rows] = np.maximum(misfit, LEAST_NOISE * _spread(of))
            if not left or np.ptp(np.log(sigma / self.sigma)) < math.log(SETTLED):
                break
            self.sigma, search.best = sigma, point
            search.weigh(sigma)
        return point, final, found

    def solve(self, pool: Pool, folder: Folder) -> dict[str, Any]:
        search = Search(pool, self.variables, self.data, self.sigma, self.plan.max_runs)
        summary: dict[str, Any] = {"format": FORMAT, "status": "finished", "reason": None}
        doubts, of_fitted = [text for of in self.sets for text in of.warnings], list[str]()
        try:
            point, final, found = self._weighted_minimum(search)
            summary |= self._estimates(point, found, np.array(final["model"]), doubts)
            self._write_tables(folder, point, final)
            of_fitted = final["warnings"]
        except (StoppedError, ConvergenceError) as error:
            status = "stopped" if isinstance(error, StoppedError) else "diverged"
            summary |= {"status": status, "reason": str(error) or "the job was told to stop"}
            summary["best_so_far"] = self._values(self.variables.values(search.best).tolist())
        # What other values made a run warn of is of no concern.
        outcomes: list[Outcome] = [
            outcome | {"warnings": []} for outcome in search.outcomes.values()
        ]
        summary |= {
            "runs": len(outcomes),
            "failed": sum(outcome["status"] != "finished" for outcome in outcomes),
            "warnings": [*doubts, *remarks(outcomes), *of_fitted],
            "dimension": self.family.dimension,
            "asked": self.raw,
        }
        folder.write(SUMMARY, json.dumps(summary, indent=2) + "\n")
        return summary

    def _estimates(
        self, point: Array, found: Uncertainty, model: Array, doubts: list[str]
    ) -> dict[str, Any]:
        misses, variables, reach = model - self.data, self.variables, found.reach
        doubts += [*self._misfits(found, misses), *self._doubts(point, found)]
        columns = zip(
            variables.values(point),
            found.errors * variables.slopes(point),
            *(variables.values(point + sign * reach) for sign in (-1, 1)),
            variables.first,
            strict=True,
        )
        parameters = {
            key: {
                "value": float(value),
                "standard_error": float(error) if error < math.inf else None,
                "interval": [float(low), float(high)] if error < math.inf else None,
                "start": float(first),
            }
            for key, (value, error, low, high, first) in zip(variables.keys, columns, strict=True)
        }
        parts = np.split(misses, np.cumsum([len(of.values) for of in self.sets])[:-1])
        return {
            "rmse": _rms(misses),
            "parameters": parameters,
            "correlation": found.correlation.tolist(),
            "data": [
                {
                    "compare": of.data.compare,
                    "along": of.axis or "time",
                    "points": len(own),
                    "rmse": _rms(own),
                    "autocorrelation": noise.correlation,
                }
                for of, own, noise in zip(self.sets, parts, found.noises, strict=True)
            ],
        }

    def _misfits(self, found: Uncertainty, misses: Array) -> Iterator[str]:
        for number, (of, (rows, is_known), noise) in enumerate(
            zip(self.sets, self._rows, found.noises, strict=True), start=1
        ):
            if is_known and noise.variance > max(
                4, special.chdtri(noise.freedom, 1e-3) / noise.freedom
            ):
                yield (
                    f"data.{number}: the misfit is {math.sqrt(noise.variance):.2g} times sigma, so "
                    "the model or sigma is off; the standard errors are widened by as much"
                )
            is_slight = _rms(misses[rows]) < 2 * LEAST_NOISE * _spread(of)
            if noise.significance > CLEARLY_CORRELATED and not is_slight:
                yield (
                    f"data.{number}: the residuals are correlated ({noise.correlation:.2f} from "
                    "one to the next), as a running total's are or a wrong model's; the standard "
                    "errors are widened, but may still be too small"
                )

    def _doubts(self, point: Array, found: Uncertainty) -> list[str]:
        variables, doubts = self.variables, []
        room = np.minimum(point - variables.lower, variables.upper - point)
        sizes = np.where(variables.is_log, 1, np.maximum(np.abs(point), np.abs(variables.start)))
        is_vague = found.errors > np.minimum(
            np.where(sizes > 0, sizes, np.inf), (variables.upper - variables.lower) / 2
        )
        for i, (key, value) in enumerate(zip(variables.keys, variables.values(point), strict=True)):
            if found.errors[i] == math.inf:
                doubts.append(f"the data do not determine {key}: it has no effect on them")
            elif found.is_confounded[i]:
                other = variables.keys[
                    np.abs(found.correlation[i] * (np.arange(len(point)) != i)).argmax()
                ]
                doubts.append(f"the data do not determine {key}: {other} can make up for it")
            elif is_vague[i]:
                doubts.append(f"the data do not determine {key}: its error is as large as itself")
            if room[i] < 2 * variables.increments(point)[i]:
                doubts.append(
                    f"{key} ends on its limit, at {value:.4g}; the best fit lies beyond, and the "
                    "standard errors do not allow for that"
                )
        return doubts

    def _write_tables(self, folder: Folder, point: Array, final: Outcome) -> None:
        numbers = np.concatenate([np.full(len(of.values), i + 1) for i, of in enumerate(self.sets)])
        places = [
            np.concatenate([getattr(of, name) for of in self.sets]) for name in ("times", "places")
        ]
        columns = [
            numbers,
            *places,
            self.data,
            np.array(final["model"]),
            self.data - final["model"],
            self.sigma,
        ]
        header = ["data", "time", "place", "measured", "model", "residual", "sigma"]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        folder.write("residuals.csv", csv_text([header, *rows]))
        curves = ([i + 1, *row] for i, curve in enumerate(final["curves"]) for row in curve)
        folder.write("model.csv", csv_text([["data", "time", "place", "model"], *curves]))
        fitted = self.family.member(self._values(self.variables.values(point).tolist()))
        folder.write("case.toml", toml_text(fitted.to_dict()))


def _spread(of: Measurements) -> float:
    return float(of.values.std() if np.ptp(of.values) else np.abs(of.values).max() or 1.0)


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.mean(misses**2)))


def run_fit(job: Job) -> bool:
    """Says whether it came to an end."""
    compile_kernels(job.comm)
    problem = on_root(job.comm, lambda: Problem(job))
    pool = Pool(job, functools.partial(problem.outcome, job), problem.fingerprint)

    def plan(folder: Folder) -> dict[str, Any]:
        from surfsnes.figures.plots import plot_results

        summary = problem.solve(pool, folder)
        if summary["status"] == "finished":
            plot_results(folder.path)
        return summary

    summary = pool.lead("fit", FILES, plan)
    for warning in summary["warnings"]:
        job.log.warn(warning)
    if summary["status"] == "diverged":
        raise ConvergenceError(summary["reason"])
    if summary["status"] == "stopped":
        job.log.warn(f"stopped after {summary['runs']} runs; the same command resumes the fit")
        return False
    for key, found in summary["parameters"].items():
        job.log.say(f"{key} = {found['value']:.5g} ± {found['standard_error'] or math.inf:.2g}")
    job.log.say(f"rmse {summary['rmse']:.4g} after {summary['runs']} runs; results in {job.output}")
    return True
