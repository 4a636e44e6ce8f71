"""Bounded least squares by SciPy's trust-region reflective method.

Step control makes a result jump a little as a parameter changes, and a difference quotient would
be mostly that. So the runs for a Jacobian take the steps of the run that they are compared with.
Near the minimum, all runs take the same steps.
"""

import math
from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Pool
from surfsnes.errors import ConvergenceError, StoppedError
from surfsnes.fit.plan import Variables

# The steps are chosen anew if the variables have moved farther than this since they were.
FARTHEST = 0.05
ROUNDS = 8
# Where doubling a first value moves the model by less than this share, larger ones are tried.
FLAT, LEAP, MOST_LEAPS = 1e-4, 100.0, 8


class Search:
    def __init__(
        self, pool: Pool, variables: Variables, data: Array, sigma: Array, most_runs: int
    ) -> None:
        self._pool, self._variables, self._most_runs = pool, variables, most_runs
        self._data, self._sigma = data, sigma
        # The times that all runs step to, if they do.
        self._steps: list[float] | None = None
        self.outcomes: dict[str, Outcome] = {}
        self.best, self._least = variables.start, math.inf

    def weigh(self, sigma: Array) -> None:
        """The next search starts from the last one's minimum."""
        self._sigma, self._least = sigma, math.inf

    def _inside(self, point: Array) -> Array:
        """SciPy would move a start on a limit inward by too little to get going."""
        inward = self._variables.increments(point)
        return point.clip(self._variables.lower + inward, self._variables.upper - inward)

    def _begin(self) -> None:
        """Raise each first value that is too small to have any effect, if that fits better."""
        variables, point = self._variables, self._inside(self.best)
        if (first := self.run([point], None)[0])["status"] != "finished":
            raise ConvergenceError(f"the run with the first values failed: {first['reason']}")
        base, least = self._weighted(first), FLAT * np.linalg.norm(self._data / self._sigma)
        is_flat = np.linalg.norm(self.jacobian(point), axis=0) < least
        starts: dict[int, float] = {}
        for index in np.flatnonzero(is_flat & (variables.first != 0)):
            low, high = variables.limits[:, index]
            for value in variables.first[index] * LEAP ** np.arange(1, MOST_LEAPS + 1):
                if not low <= value <= high or abs(value) > LEAP:
                    break
                trial = self.run([variables.with_value(point, index, value)], first["steps"])[0]
                if not np.linalg.norm((found := self._weighted(trial)) - base) < least:
                    starts |= {index: value} if found @ found < base @ base else {}
                    break
        for index, value in starts.items():
            variables.start_at(index, value)
        self.best = variables.start

    def minimum(self) -> Array:
        from scipy.optimize import least_squares

        def descend(start: Array, tolerance: float) -> Any:
            bounds = self._variables.lower, self._variables.upper
            limits = {"ftol": tolerance, "xtol": tolerance, "gtol": 1e-15, "max_nfev": 50}
            return least_squares(self.residuals, start, self.jacobian, bounds, **limits)

        if not self.outcomes:
            self._begin()
        point = self._inside(self.best)
        for _ in range(ROUNDS):
            self._steps = None
            if not np.isfinite(self.residuals(point)).all():
                break
            near = descend(point, 1e-3).x
            self._steps = self.run([near], None)[0]["steps"]
            found = descend(near, 1e-6)
            point = found.x
            moved = np.abs(self.residuals(point) - self.residuals(near))
            is_near = (
                np.abs(point - near).max() < FARTHEST
                or (moved * self._sigma).max() < 1e-2 * np.abs(self._data).max()
            )
            if found.status > 0 and is_near:
                return point
        raise ConvergenceError("the search does not settle; fit fewer parameters, or start closer")

    def run(self, points: list[Array], steps: list[float] | None, **more: bool) -> list[Outcome]:
        tasks = [
            {"values": self._variables.values(p).tolist(), "steps": steps, **more} for p in points
        ]
        keys = [str(hash(str(task))) for task in tasks]
        new = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self.outcomes}
        if len(self.outcomes) + len(new) > self._most_runs and not more:
            raise ConvergenceError(f"max_runs: no minimum was found in {self._most_runs} runs")
        progress = self._pool.progress
        progress.total = max(
            15 * (len(self.best) + 1), round(1.2 * (len(self.outcomes) + len(new)))
        )
        found = self._pool.run(list(new.values()))
        if any(outcome["status"] == "stopped" for outcome in found):
            raise StoppedError
        self.outcomes |= dict(zip(new, found, strict=True))
        return [self.outcomes[key] for key in keys]

    def curves_at(self, point: Array) -> Outcome:
        return self.run([point], self._steps, with_curves=True)[0]

    def _weighted(self, outcome: Outcome) -> Array:
        """NaN for a run that failed, which makes SciPy try a shorter move."""
        return (np.array(outcome.get("model", np.nan)) - self._data) / self._sigma

    def residuals(self, point: Array) -> Array:
        residuals = self._weighted(self.run([point], self._steps)[0])
        if (squares := float(residuals @ residuals)) < self._least:
            self.best, self._least = point.copy(), squares
            self._pool.progress.note = f"sum of squares {squares:.5g}"
        return residuals

    def jacobian(self, point: Array, *, is_central: bool = False) -> Array:
        variables, base = self._variables, self.run([point], self._steps)[0]
        increments, steps = variables.increments(point), self._steps or base.get("steps")
        # The way that has more room comes first.
        increments *= np.where(variables.upper - point >= point - variables.lower, 1, -1)
        moves, quotients = np.diag(increments), np.full((2, len(point), len(self._data)), np.nan)
        for side, sign in enumerate((1, -1)):
            ends = point + sign * increments
            wanted = (ends >= variables.lower) & (ends <= variables.upper)
            wanted &= is_central | np.isnan(quotients[0, :, 0])
            outcomes = self.run(list(point + sign * moves[wanted]), steps)
            for index, outcome in zip(np.flatnonzero(wanted), outcomes, strict=True):
                change = self._weighted(outcome) - self._weighted(base)
                quotients[side, index] = change / (sign * increments[index])
        for index in np.flatnonzero(np.isnan(quotients[:, :, 0]).all(axis=0)):
            value, key = variables.values(point)[index], variables.keys[index]
            reason = [o["reason"] for o in self.outcomes.values() if o["status"] != "finished"][-1]
            raise ConvergenceError(f"the runs with {key} just beside {value:g} failed: {reason}")
        return np.nanmean(quotients, axis=0).T
