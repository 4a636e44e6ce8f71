"""The keys of sorption on a solid. A solute, a soil or an amendment may give them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator
from pydantic import GetPydanticSchema as Reading

from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.freundlich_unit import kf_in, split_kf
from surfsnes.case.keys import Table, default, number, value
from surfsnes.case.values import Constant, PerSoil, Value


def by_soil(dimension: units.Dimension, **accepted: float) -> Reading:
    return value(dimension, in_time=False, per_soil=True, **(accepted or {"at_least": 0}))


class Sites(Table):
    """Of all sites, a share is at equilibrium with c, and the others approach it at a rate."""

    equilibrium_fraction: Annotated[Value, by_soil(units.PLAIN, at_least=0, at_most=1)] = default(
        1.0
    )
    rate: Annotated[Value | None, by_soil(units.PER_TIME)] = None
    initial_slow: Annotated[float | None, number(units.PLAIN, at_least=0, at_most=1)] = None
    """The share of the solute's initial total on the slow sites; by default, their equilibrium."""

    @model_validator(mode="before")
    @classmethod
    def _require_fraction(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and "rate" in raw and "equilibrium_fraction" not in raw:
            raise ValueError(".equilibrium_fraction: is required with rate; 0 makes all sites slow")
        return raw

    @model_validator(mode="after")
    def _require_rate(self) -> Self:
        if self.rate is None and self.equilibrium_fraction.written != 1:
            raise ValueError(".rate: is required with an equilibrium_fraction below 1")
        if self.rate is None and self.initial_slow is not None:
            raise ValueError(".initial_slow: needs slow sites; give equilibrium_fraction and rate")
        return self


class Linear(Sites):
    """s = Kd c."""

    model: Literal["linear"]
    Kd: Annotated[Value | None, by_soil(units.PER_DENSITY)] = None
    Koc: Annotated[Value | None, by_soil(units.PER_DENSITY)] = None
    """Instead of Kd, which is then Koc times the soil's organic_carbon."""

    @model_validator(mode="after")
    def _check_one_coefficient(self) -> Self:
        if self.Kd and self.Koc:
            raise ValueError(".Koc: cannot stand beside Kd")
        if not (self.Kd or self.Koc):
            raise ValueError(".Kd: is required, or else Koc")
        return self


class Freundlich(Sites):
    """s = Kf c^exponent. A bare Kf is for c in the case's units, and s as a mass per mass."""

    model: Literal["freundlich"]
    exponent: Annotated[Value, by_soil(units.PLAIN, above=0)]
    Kf: Annotated[Value, by_soil(units.PLAIN)]

    @field_validator("Kf", mode="before")
    @classmethod
    def _convert(cls, raw: Any, info: ValidationInfo) -> Any:
        exponent, reader = info.data.get("exponent"), info.context or Reader()

        def converted(given: Any, power: Value | None) -> Any:
            if not (quantity := split_kf(given)) or power is None:
                return given
            if not isinstance(power, Constant):
                raise ValueError("can have a unit only where the exponent is one number in a soil")
            return repr(kf_in(reader.units, *quantity, power.written))

        if isinstance(exponent, PerSoil) and split_kf(raw):
            raw = dict.fromkeys(reader.soils, raw)
        if exponent and isinstance(raw, dict) and raw.keys() <= set(reader.soils):
            return {name: converted(own, exponent.in_soil(name)) for name, own in raw.items()}
        return converted(raw, exponent)


class Langmuir(Sites):
    """s = s_max K_L c / (1 + K_L c)."""

    model: Literal["langmuir"]
    s_max: Annotated[Value, by_soil(units.PLAIN)]
    K_L: Annotated[Value, by_soil(units.PER_DENSITY)]


AnyIsotherm = Annotated[Linear | Freundlich | Langmuir, Field(discriminator="model")]
