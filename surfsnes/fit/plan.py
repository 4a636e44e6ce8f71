"""A fit file, and its parameters as the optimiser sees them."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from surfsnes.arrays import Array
from surfsnes.batch.family import Family, Varied, by_dotted_key
from surfsnes.batch.limits import Limits, Written, limits_of
from surfsnes.case.changes import Changes
from surfsnes.case.keys import Count, Table, listed, number
from surfsnes.case.units import PLAIN
from surfsnes.errors import CaseError


class Parameter(Varied):
    limits: Limits | None = None
    log: StrictBool = False
    start: Written | None = None
    """By default the case's value."""


class Data(Table):
    file: str
    compare: str
    sigma: Annotated[float | None, number(PLAIN, above=0)] = None
    """The standard deviation of a measurement, in the column's unit."""
    sigma_column: str | None = None
    scale: Annotated[float, number(PLAIN)] = 1.0
    """The model is multiplied by this; −1 makes an outflow positive."""
    select: dict[str, float | str] = {}
    """Only the rows with these values in these columns count."""
    along: Literal["x", "y", "z", "depth"] | None = None
    time: Written | None = None
    """Of a profile that has no column of times; by default the end."""
    # As for a series.
    column: Any = None
    sheet: Any = None
    missing: Any = None
    unit: Any = None
    time_column: Any = None
    date_format: Any = None
    time_unit: Any = None


class Fit(Table):
    title: str = ""
    case: str
    set: Changes = {}
    parameters: Annotated[dict[str, Parameter], BeforeValidator(by_dotted_key), Field(min_length=1)]
    data: Annotated[list[Data], BeforeValidator(listed), Field(min_length=1)]
    max_runs: Count = 2000


class Variables:
    """Each starts at about 1, and a change by 1 doubles its parameter or more."""

    def __init__(self, parameters: dict[str, Parameter], family: Family) -> None:
        self.keys, self.is_log = list(parameters), np.array([p.log for p in parameters.values()])
        limits, starts = [], []
        for key, given in parameters.items():
            low, high = limits_of(given.limits, key, family)
            start = family.value(key) if given.start is None else family.number(key, given.start)
            if not low <= start <= high or not math.isfinite(start):
                raise CaseError(
                    f"parameters.{key}.limits: do not hold the first value, {start:g}; change the "
                    "case, or set start"
                )
            if given.log and start <= 0:
                raise CaseError(f"parameters.{key}.log: needs a first value above 0, not {start:g}")
            family.checked({key: start})
            limits.append((low, high))
            starts.append(start)
        self.first, self.limits = np.array(starts), np.array(limits).T
        width = self.limits[1] - self.limits[0]
        self._size = np.where(
            self.first != 0, np.abs(self.first), np.where(width < np.inf, width / 10, 1)
        )
        self.start, self.lower, self.upper = map(self._of, (self.first, *self.limits))

    def start_at(self, index: int, value: float) -> None:
        """Take this for one parameter's start, and its size."""
        values = self.values(self.start)
        values[index], self._size[index] = value, abs(value)
        self.start, self.lower, self.upper = map(self._of, (values, *self.limits))

    def with_value(self, variables: Array, index: int, value: float) -> Array:
        values = self.values(variables)
        values[index] = value
        return self._of(values)

    def _of(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(
                self.is_log, 1 + np.log(values.clip(0) / self._size), values / self._size
            )

    def values(self, variables: Array) -> Array:
        growth = np.exp(np.where(self.is_log, variables - 1, 0).clip(max=300))
        return (self._size * np.where(self.is_log, growth, variables)).clip(*self.limits)

    def slopes(self, variables: Array) -> Array:
        """Of the parameters by the variables."""
        return np.where(self.is_log, self.values(variables), self._size)

    def increments(self, variables: Array) -> Array:
        """For differences: far above what the nonlinear iteration leaves, and within the limits."""
        sizes = np.where(self.is_log, 1, np.maximum(np.abs(variables), 0.01))
        return np.minimum(1e-3 * sizes, (self.upper - self.lower) / 4)
