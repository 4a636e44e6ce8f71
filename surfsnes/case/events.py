"""The keys of an event: what changes at a time."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from surfsnes.case import units
from surfsnes.case.changes import Changes
from surfsnes.case.isotherms import AnyIsotherm, Linear
from surfsnes.case.keys import Condition, Name, Names, Table, listed, number


class Zone(Table):
    where: Condition = None
    region: Names | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.where is None and self.region is None:
            raise ValueError('.where: is required, or else region; "depth >= 0" is everywhere')
        return self


class Removal(Zone):
    """An excavation: all solute there goes, and any amendment. The fill has the same water."""

    soil: Name | None = None
    """The soil of the fill, if that is another."""


class Amendment(Zone):
    """A sorbent that is mixed into the soil."""

    share: Annotated[float, number(units.PLAIN, at_least=0, at_most=1)]
    """Its mass per mass of dry soil."""
    sorption: dict[Name, AnyIsotherm] = Field(min_length=1)
    """By solute, its isotherm per mass of sorbent."""

    @model_validator(mode="after")
    def _check_isotherms(self) -> Self:
        for name, keys in self.sorption.items():
            if isinstance(keys, Linear) and keys.Koc:
                raise ValueError(f".sorption.{name}.Koc: is for a soil; give the sorbent's Kd")
            if keys.initial_slow is not None:
                raise ValueError(f".sorption.{name}.initial_slow: a sorbent starts empty")
        return self


class Event(Table):
    time: Annotated[float, number(units.TIME)]
    set: Changes = {}
    """New values, by their dotted keys."""
    unset: Annotated[list[str], BeforeValidator(listed, json_schema_input_type=Any)] = []
    """Dotted keys that go, such as a whole well."""
    remove: Removal | None = None
    amend: Amendment | None = None

    @model_validator(mode="after")
    def _check_something_happens(self) -> Self:
        if not (self.set or self.unset or self.remove or self.amend):
            raise ValueError("changes nothing; give set, unset, remove or amend")
        return self

    @property
    def is_booked(self) -> bool:
        """Whether it has columns in the balance. A new soil may not hold the old water."""
        return bool(self.remove) or any(key.startswith("soil") for key in [*self.set, *self.unset])
