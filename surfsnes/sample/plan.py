"""A sample file, and the values that it draws."""

import math
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictInt, model_validator

from surfsnes.arrays import Array
from surfsnes.batch.family import Varied, by_dotted_key
from surfsnes.batch.limits import Limits, Numbered, Written, limits_of
from surfsnes.case.changes import Changes
from surfsnes.case.keys import Table, listed, number
from surfsnes.case.units import PLAIN
from surfsnes.errors import CaseError, suggestion
from surfsnes.sample.sobol import sobol

_KEYS = {
    "normal": ("mean", "deviation"),
    "lognormal": ("median", "log_deviation"),
    "uniform": ("limits",),
    "loguniform": ("limits",),
}


class Distribution(Varied):
    distribution: Literal["normal", "lognormal", "uniform", "loguniform"]
    mean: Written | None = None
    deviation: Written | None = None
    median: Written | None = None
    log_deviation: Annotated[float | None, number(PLAIN, above=0)] = None
    """Of the natural logarithm."""
    limits: Limits | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in ("mean", "deviation", "median", "log_deviation", "limits"):
            if key in _KEYS[self.distribution] and getattr(self, key) is None:
                raise ValueError(f".{key}: is required by a {self.distribution} distribution")
            if key not in (*_KEYS[self.distribution], "limits") and getattr(self, key) is not None:
                raise ValueError(f".{key}: is no key of a {self.distribution} distribution")
        return self

    def quantiles(self, shares: Array, key: str, family: Numbered) -> Array:
        limits, is_log = np.array(limits_of(self.limits, key, family)), "log" in self.distribution
        middle = family.number(key, self.median or self.mean or 0.0)
        if (
            is_log
            and (limits[0] if "uniform" in self.distribution else min(middle, limits[1])) <= 0
        ):
            raise CaseError(f"parameters.{key}: a {self.distribution} distribution lies above 0")
        with np.errstate(divide="ignore"):
            low, high = np.log(limits.clip(0)) if is_log else limits
        if "uniform" in self.distribution:
            if not math.isfinite(high - low):
                raise CaseError(f"parameters.{key}.limits: must be finite")
            values = low + shares * (high - low)
        else:
            spread = self.log_deviation or family.number(key, self.deviation or 0.0)
            if spread <= 0:
                raise CaseError(f"parameters.{key}.deviation: must be greater than 0")
            middle = math.log(middle) if is_log else middle
            first, last = (math.erfc((middle - end) / spread / 2**0.5) / 2 for end in (low, high))
            if last - first < 1e-9:
                raise CaseError(f"parameters.{key}.limits: leave nothing of the distribution")
            chances = (first + shares * (last - first)).clip(1e-300, 1 - 1e-16)
            values = np.array([*map(NormalDist(middle, spread).inv_cdf, chances.tolist())])
        return (np.exp(values) if is_log else values).clip(*limits)


class Correlation(Table):
    parameters: Annotated[list[str], Field(min_length=2, max_length=2)]
    rank: Annotated[float, number(PLAIN, at_least=-1, at_most=1)]
    """Spearman's coefficient."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, raw: Any) -> Any:
        if isinstance(raw, list) and len(raw) == 3:
            return {"parameters": raw[:2], "rank": raw[2]}
        if not isinstance(raw, dict) or raw.keys() != {"parameters", "rank"}:
            raise ValueError('each must be two parameters and a number, as ["a", "b", 0.7]')
        return raw


Runs = Annotated[StrictInt, Field(ge=2, le=1_000_000)]
Parameters = Annotated[dict[str, Distribution], BeforeValidator(by_dotted_key)]


class Draws(Table):
    """What a sample and an assessment have in common."""

    title: str = ""
    case: str
    set: Changes = {}
    runs: Runs | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    parameters: Parameters = {}
    correlations: list[Correlation] = []

    @model_validator(mode="after")
    def _check_draws(self) -> Self:
        if bool(self.runs) != bool(self.parameters):
            missing, other = ("parameters", "runs") if self.runs else ("runs", "parameters")
            raise ValueError(f".{missing}: is required with {other}")
        self._mixing()
        return self

    def _mixing(self) -> Array:
        """What gives independent normal scores the rank correlations."""
        names, matrix = list(self.parameters), np.eye(len(self.parameters))
        for pair in self.correlations:
            for name in (name for name in pair.parameters if name not in names):
                known = suggestion(name, names)
                raise ValueError(f".correlations: there is no parameter '{name}'{known}")
            first, second = map(names.index, pair.parameters)
            if matrix[first, second]:
                raise ValueError(f".correlations: {' and '.join(pair.parameters)} have one already")
            matrix[first, second] = matrix[second, first] = 2 * math.sin(math.pi * pair.rank / 6)
        try:
            return np.linalg.cholesky(matrix + 1e-12 * np.eye(len(names)))
        except np.linalg.LinAlgError:
            raise ValueError(".correlations: contradict each other; weaken some") from None

    def shares(self) -> Array:
        """Scrambled Sobol' points, (runs, parameters). More runs add to the same ones."""
        shares = sobol(self.runs or 0, len(self.parameters), self.seed).clip(1e-12, 1 - 1e-12)
        if self.correlations:
            normal = NormalDist()
            scores = np.vectorize(normal.inv_cdf)(shares) @ self._mixing().T
            shares = np.vectorize(normal.cdf)(scores).clip(1e-12, 1 - 1e-12)
        return shares

    def draws(self, shares: Array, family: Numbered) -> Array:
        columns = zip(self.parameters.items(), shares.T, strict=True)
        return np.column_stack([of.quantiles(own, key, family) for (key, of), own in columns])


class Sample(Draws):
    runs: Runs
    watch: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)]
    parameters: Annotated[Parameters, Field(min_length=1)]
