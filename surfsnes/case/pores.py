"""The keys of a soil's second pore system. The transfer is in physics/water/transfer.py."""

from typing import Annotated, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.keys import DISPERSIVITY, Table, default, read_by, value
from surfsnes.case.values import Range, Value

# The keys that give one, which also name it in the results.
SYSTEMS = ("matrix", "macropores")
_Share = Annotated[Value, value(units.PLAIN, at_least=0, at_most=1)]
_PER_LENGTH_AND_TIME = units.Dimension(length=-1, time=-1)


class Matrix(Table):
    """Pores that store water but conduct none (Šimůnek et al. 2003). All θ are per bulk volume."""

    theta_r: _Share
    theta_s: _Share
    alpha: Annotated[Value | None, value(units.PER_LENGTH, above=0, often_as_log=True)] = None
    n: Annotated[Value | None, value(units.PLAIN, above=1, often_as_log=True)] = None
    transfer: Annotated[Value, read_by(lambda _, raw: raw, "number", "string", "object")]
    """Per time, of the difference in Se; with alpha and n, per length and time, of that in head."""
    exchange: Annotated[Value, value(units.PER_TIME, at_least=0)] = default(0.0)
    """Of solute, per bulk volume."""
    mobile_sites: _Share = default(1.0)
    """The share of the solid's sorption sites that the flowing water touches."""

    @field_validator("transfer", mode="before")
    @classmethod
    def _read_transfer(cls, raw: Any, info: ValidationInfo) -> Value:
        dimension = _PER_LENGTH_AND_TIME if info.data.get("alpha") else units.PER_TIME
        reader = info.context or Reader()
        return reader.value(raw, dimension, Range(above=0), in_time=False, per_soil=False)

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if (self.alpha is None) != (self.n is None):
            key, other = ("n", "alpha") if self.alpha else ("alpha", "n")
            raise ValueError(f".{key}: is required with {other}")
        return self


class Macropores(Table):
    """A second soil (Gerke and van Genuchten 1993). Its θ and Ks are per its own volume."""

    fraction: Annotated[Value, value(units.PLAIN, above=0, at_most=0.999)]
    """Its share of the volume."""
    theta_r: _Share
    theta_s: _Share
    alpha: Annotated[Value, value(units.PER_LENGTH, above=0, often_as_log=True)]
    n: Annotated[Value, value(units.PLAIN, above=1, often_as_log=True)]
    Ks: Annotated[Value, value(units.VELOCITY, above=0, often_as_log=True)]
    l: Annotated[Value, value(units.PLAIN, above=-2)] = default(0.5)  # noqa: E741
    transfer: Annotated[Value, value(_PER_LENGTH_AND_TIME, at_least=0)]
    """Of water, per length and time: β γ Ka/a²."""
    rate: Annotated[Value, value(units.PER_TIME, at_least=0)] = default(0.0)
    """Of the exchange of solute."""
    dispersivity: Annotated[list[Value] | None, DISPERSIVITY] = None
    """By default the soil's."""
