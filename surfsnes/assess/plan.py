"""The file of an assessment."""

import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from surfsnes.case import units
from surfsnes.case.changes import Changes
from surfsnes.case.forms import Reader
from surfsnes.case.keys import Name, Table, number, read_by
from surfsnes.case.values import Range
from surfsnes.sample.plan import Draws

NONE = "none"
# The vertical dispersivity over the source's length, as the EPA's formula has it.
VERTICAL_SPREAD = 0.0056


def _read_limit(reader: Reader, raw: Any) -> float:
    if not (isinstance(raw, str) and units.split_quantity(raw)):
        raise ValueError(f'needs a unit of concentration, as "{str(raw)[:20]} ng/L"')
    return reader.number(raw, units.DENSITY, Range(above=0))


Length = Annotated[float | None, number(units.LENGTH, above=0)]
Limit = Annotated[float, read_by(_read_limit, "string")]


class Source(Table):
    area: Annotated[float, number(units.Dimension(length=2), above=0)]
    length: Length = None
    """Along the aquifer's flow; by default the root of the area."""

    @property
    def along_flow(self) -> float:
        return self.length or math.sqrt(self.area)


class Aquifer(Table):
    darcy_flux: Annotated[float | None, number(units.VELOCITY, above=0)] = None
    thickness: Length = None
    vertical_dispersivity: Annotated[float | None, number(units.LENGTH, at_least=0)] = None
    dilution: Annotated[float | None, number(units.PLAIN, at_least=1)] = None
    """Instead of the others: the dilution factor itself."""

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        for key, given in self:
            if self.dilution and key != "dilution" and given is not None:
                raise ValueError(f".{key}: cannot stand beside dilution")
            if not self.dilution and key in ("darcy_flux", "thickness") and given is None:
                raise ValueError(f".{key}: is required, unless dilution is given")
        return self


class Setting(Table):
    """All that turns a run's leachate into an answer."""

    source: Source
    aquifer: Aquifer
    limits: dict[Name, Limit] = {}
    hazard_index: dict[Name, Limit] = {}
    """The concentration of each solute that counts as 1."""

    @model_validator(mode="after")
    def _check_something_is_asked(self) -> Self:
        if not (self.limits or self.hazard_index):
            raise ValueError(".limits: is required; none is built in")
        return self

    def least_limits(self) -> dict[str, float]:
        """By solute, its limit or its part in the hazard index, whichever is less."""
        both = sorted([*self.limits.items(), *self.hazard_index.items()], reverse=True)
        return dict(both)

    def dilution(self, recharge: float) -> tuple[float | None, float]:
        """The mixing depth, unless the dilution factor is given; and that factor."""
        flux, thickness, length = (
            self.aquifer.darcy_flux,
            self.aquifer.thickness,
            self.source.along_flow,
        )
        if not (flux and thickness):
            return None, self.aquifer.dilution or 1.0
        spread = self.aquifer.vertical_dispersivity
        spread = VERTICAL_SPREAD * length if spread is None else spread
        sinking = -thickness * math.expm1(-recharge * length / (flux * thickness))
        depth = min(thickness, math.sqrt(2 * spread * length) + sinking)
        return depth, 1 + flux * depth / (recharge * length)


class Plan(Draws):
    leachate: str
    """A boundary or a plane of the case."""
    alternatives: dict[Name, Changes] = {}
    # The `Setting`, which can be read only once the case's units are known.
    source: Any = None
    aquifer: Any = None
    limits: Any = None
    hazard_index: Any = None

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        if self.alternatives.get(NONE):
            raise ValueError(f".alternatives.{NONE}: is the case itself; choose another name")
        for name, changes in self.alternatives.items():
            for key in changes:
                if key.startswith(("units", "time.start")) or key == "time":
                    raise ValueError(f".alternatives.{name}.{key}: must be that of the case")
        return self

    def setting(self) -> dict[str, Any]:
        return self.model_dump(include={*Setting.model_fields}, exclude_none=True)
