"""The whole case, and the checks that span its tables."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from surfsnes.case.conditions import Boundary, Exchange, Source, Well
from surfsnes.case.expression import RESERVED
from surfsnes.case.keys import Name, Table
from surfsnes.case.roots import Roots
from surfsnes.case.settings import Initial, MeshSettings, Output, Solver, Time, Units
from surfsnes.case.soils import AnySoil
from surfsnes.case.solutes import Solute
from surfsnes.case.values import Ground, Series
from surfsnes.errors import suggestion

# These already name a variable, a column or a field of the results.
_NOT_SOLUTES = RESERVED | {"x", "y", "z", "t", "time", "head", "theta", "water", "soil"}
_NOT_SOLUTES |= {"saturation", "surface_tension", "velocity"}
_NOT_EXCHANGES = {"storage", "error", "reaction"}
MAX_OUTPUT_TIMES = 1_000_000


class Case(Table):
    """A validated case. Build one with `surfsnes.load`."""

    title: str = ""
    units: Units = Field(default_factory=Units)
    mesh: MeshSettings
    soil: dict[Name, AnySoil] = Field(min_length=1)
    solute: dict[Name, Solute] = {}
    initial: Initial
    boundary: dict[Name, Boundary] = {}
    source: dict[Name, Source] = {}
    well: dict[Name, Well] = {}
    roots: dict[Name, Roots] = {}
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)

    _name: str = "case"
    _ground: Ground = PrivateAttr(default_factory=Ground)

    @property
    def name(self) -> str:
        """The stem of the case file."""
        return self._name

    @property
    def ground(self) -> Ground:
        """Its values' depths count from this."""
        return self._ground

    def to_dict(self) -> dict[str, Any]:
        """The resolved case, defaults included. `load` accepts it as it is."""
        return self.model_dump(by_alias=True, exclude_none=True)

    def exchanges(self) -> dict[str, Any]:
        """Each `Exchange`, by name."""
        return {name: exchange for _, name, exchange in self._exchanges()}

    def _exchanges(self) -> Iterator[tuple[str, str, Any]]:
        for table, members in self:
            for name, member in members.items() if isinstance(members, dict) else ():
                if isinstance(member, Exchange):
                    yield table, name, member

    def ponds(self) -> list[str]:
        """The boundaries that store a pond."""
        return [name for name, b in self.boundary.items() if b.water and b.water.law().stores_pond]

    def parents_first(self) -> list[str]:
        """The solutes, each after all that decay into it."""
        graph = {name: solute.parents for name, solute in self.solute.items()}
        return list(TopologicalSorter(graph).static_order())

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._ground = info.context.ground if info.context else self._ground
        for key, value in self.values():
            value.key = key
            if isinstance(value, Series):
                self._check_series(value)
        self._check_names()
        self._check_solutes()
        self._check_chains()
        self._check_totals()
        for name in self.ponds() if self.solute and self.solver.velocity == "previous" else ():
            raise ValueError(
                f'.boundary.{name}.water.surface_storage: needs solver.velocity = "current", '
                "for the pond's solute to follow its water"
            )
        if self.output.every and self.time.duration / self.output.every > MAX_OUTPUT_TIMES:
            raise ValueError(f".output.every: gives more than {MAX_OUTPUT_TIMES} output times")
        return self

    def _check_series(self, series: Series) -> None:
        first, last = series.times[0], series.times[-1]
        if last < self.time.end * (1 - 1e-12):
            raise ValueError(
                f".{series.key}: the series ends at {last:g}, before time.end = {self.time.end:g}"
                "; repeat = true would start it again"
            )
        if series.linear and first > self.time.start:
            raise ValueError(
                f".{series.key}: a linear series must start by t = {self.time.start:g}, "
                f"not {first:g}"
            )

    def _check_names(self) -> None:
        taken: dict[str, str] = {}
        users: dict[str, Any] = {"initial": self.initial}
        for table, name, exchange in self._exchanges():
            if name in _NOT_EXCHANGES or name in taken:
                other = taken.get(name, "a column of balance.csv")
                raise ValueError(f".{table}.{name}: the name is taken by {other}")
            taken[name] = f"{table}.{name}"
            users[taken[name]] = exchange
        for name, roots in self.roots.items():
            for solute in sorted(roots.max_concentration.keys() - roots.solute.keys()):
                raise ValueError(
                    f".roots.{name}.max_concentration.{solute}: needs roots.{name}.solute.{solute}"
                )
        for key, user in users.items():
            for name in sorted(user.solute.keys() - self.solute.keys()):
                known = suggestion(name, self.solute)
                raise ValueError(f".{key}.solute.{name}: there is no such [solute]{known}")

    def _check_chains(self) -> None:
        for name, solute in self.solute.items():
            for parent in solute.parents:
                if parent not in self.solute:
                    known = suggestion(parent, self.solute)
                    raise ValueError(
                        f".solute.{name}.parents.{parent}: there is no such [solute]{known}"
                    )
        try:
            self.parents_first()
        except CycleError as error:
            circle = error.args[1]
            raise ValueError(
                f".solute.{circle[0]}.parents: the chain comes back to its start: "
                f"{' → '.join(circle)}"
            ) from None

    def _check_totals(self) -> None:
        for name in self.initial.total:
            if name not in self.solute:
                known = suggestion(name, self.solute)
                raise ValueError(f".initial.total.{name}: there is no such [solute]{known}")
            for soil_name, soil in self.soil.items():
                if soil.bulk_density is None:
                    raise ValueError(
                        f".soil.{soil_name}.bulk_density: is required by initial.total.{name}"
                    )

    def _check_solutes(self) -> None:
        for name, solute in self.solute.items():
            if name in _NOT_SOLUTES:
                raise ValueError(f".solute.{name}: the name is reserved; choose another")
            for soil_name, soil in self.soil.items():
                if solute.sorption and soil.bulk_density is None:
                    raise ValueError(
                        f".soil.{soil_name}.bulk_density: is required by solute.{name}.sorption"
                    )
                try:
                    if solute.air_water:
                        solute.surface_excess(self.units.system())
                        if soil.interfacial_area.model == "retention":
                            solute.area_per_work(self.units.system())
                except ValueError as error:
                    raise ValueError(f".solute.{name}.air_water: {error}") from None
