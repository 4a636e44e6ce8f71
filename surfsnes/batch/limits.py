"""A parameter's numbers as a file has them. They may carry a unit, or be infinite."""

import math
from typing import Annotated, Any, Protocol

from pydantic import Field, PlainValidator

from surfsnes.errors import CaseError


class Numbered(Protocol):
    def number(self, key: str, written: float | str) -> float:
        """A value for this parameter, in the case's units."""


def _written(raw: Any) -> float | str:
    if isinstance(raw, str):
        return raw
    if type(raw) not in (int, float) or raw != raw or 1e300 < abs(raw) < math.inf:
        raise ValueError(f"must be a number, but is {str(raw)[:60]}")
    return float(raw)


Written = Annotated[float | str, PlainValidator(_written)]
Limits = Annotated[list[Written], Field(min_length=2, max_length=2)]


def limits_of(limits: list[float | str] | None, key: str, family: Numbered) -> tuple[float, float]:
    low, high = (family.number(key, limit) for limit in limits or (-math.inf, math.inf))
    if not low < high:
        raise CaseError(f"parameters.{key}.limits: must be [lowest, highest]")
    return low, high
