"""The whole case, and the checks that span its tables."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from surfsnes.case.conditions import Atmospheric, Boundary, Exchange, Idle, Source, Well
from surfsnes.case.events import Amendment, Event, Removal
from surfsnes.case.expression import RESERVED
from surfsnes.case.forms import Reader
from surfsnes.case.heat import TEMPERATURE, Heat
from surfsnes.case.isotherms import AnyIsotherm, Linear
from surfsnes.case.keys import Name, Table
from surfsnes.case.ledger import Ledger
from surfsnes.case.pores import SYSTEMS
from surfsnes.case.prerequisites import check_processes
from surfsnes.case.roots import Roots
from surfsnes.case.settings import Initial, MeshSettings, Output, Solver, Time, Units
from surfsnes.case.soils import AnySoil, Soil
from surfsnes.case.solutes import Solute
from surfsnes.case.values import Ground, Sampled, Series
from surfsnes.errors import suggestion

# These already name a variable, a column or a field of the results.
_NOT_SOLUTES = RESERVED | {"x", "y", "z", "t", "time", "head", "theta", "water", "soil"}
_NOT_SOLUTES |= {"saturation", "surface_tension", "velocity", TEMPERATURE}
_NOT_EXCHANGES = {"storage", "error", "reaction"}
MAX_OUTPUT_TIMES = 1_000_000
_IDLE = Idle.model_construct()


class Case(Table):
    """A validated case. Build one with `surfsnes.load`."""

    title: str = ""
    units: Units = Field(default_factory=Units)
    mesh: MeshSettings
    soil: dict[Name, AnySoil] = Field(min_length=1)
    solute: dict[Name, Solute] = {}
    initial: Initial
    heat: Heat | None = None
    boundary: dict[Name, Boundary] = {}
    source: dict[Name, Source] = {}
    well: dict[Name, Well] = {}
    roots: dict[Name, Roots] = {}
    event: dict[Name, Event] = {}
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)

    _name: str = "case"
    _ground: Ground = PrivateAttr(default_factory=Ground)
    _past: tuple[str, ...] = ()
    _arrays: tuple[Sampled, ...] = ()
    # With events: the ledger of all periods, and their values that were written without a unit.
    _ledger: Ledger | None = None
    _later_bare: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        """The stem of the case file."""
        return self._name

    @property
    def ground(self) -> Ground:
        """Its values' depths count from this."""
        return self._ground

    @property
    def arrays(self) -> tuple[Sampled, ...]:
        return self._arrays

    @property
    def has_heat(self) -> bool:
        return self.initial.temperature is not None

    @property
    def carried(self) -> list[str]:
        """The fields that the water carries. They come after the head, in this order."""
        return [*self.solute, *[TEMPERATURE] * self.has_heat]

    @property
    def substances(self) -> list[str]:
        """What each field's balance is of."""
        return ["water", *self.solute, *["heat"] * self.has_heat]

    def tables_with_values(self) -> dict[str, Any]:
        # A coupled run has thousands of events that only set keys, which they hold as written.
        return vars(self) | {"event": {n: e for n, e in self.event.items() if e.amend or e.remove}}

    def to_dict(self) -> dict[str, Any]:
        """The resolved case, defaults included. `load` accepts it as it is."""
        return self.model_dump(by_alias=True, exclude_none=True)

    @property
    def past(self) -> tuple[str, ...]:
        """The events that have made this case of the one that was loaded, in order."""
        return self._past

    def events_in_order(self) -> list[str]:
        """Those at one time come as they are written."""
        return sorted(self.event, key=lambda name: self.event[name].time)

    @property
    def period(self) -> tuple[float, float]:
        """From the start or the last event, to the next or the end."""
        times = [self.time.start, *sorted(e.time for e in self.event.values()), self.time.end]
        return times[len(self.past)], times[len(self.past) + 1]

    @property
    def ledger(self) -> Ledger:
        return self._ledger or self.own_ledger()

    def own_ledger(self) -> Ledger:
        """Of this period alone."""
        booked = [name for name in self.past if self.event[name].is_booked]
        has_immobile_water, places = any(soil.immobile for soil in self.soil.values()), []
        for name, solute in self.solute.items():
            solid = [self.isotherm(name, soil) for soil in self.soil.values()]
            solid += [amendment.sorption.get(name) for amendment in self.amendments().values()]
            for place, sites in (("sorbed", solid), ("air_water", [solute.air_water])):
                places += [(name, place)] * any(sites)
                places += [(name, f"{place}_kinetic")] * any(keys and keys.rate for keys in sites)
            places += [(name, "immobile")] * has_immobile_water
            places += [(name, "gas")] * bool(solute.gas) + [(name, "attached")] * bool(
                solute.attachment
            )
        skies, has_leaves = self.skies(), any(roots.leaf_area for roots in self.roots.values())
        covers = [(name, "interception") for name in skies if has_leaves]
        covers += [
            (n, key)
            for n, sky in skies.items()
            for key in ("snow", "irrigation")
            if getattr(sky, key)
        ]
        return Ledger(
            (*(name for _, name, _ in self._exchanges()), *booked),
            tuple(skies),
            tuple(self.ponds()),
            tuple(places),
            tuple(
                n for n, s in self.soil.items() if not (s.bulk_density and s.bulk_density.written)
            ),
            tuple(covers),
            tuple(key for key in SYSTEMS if any(getattr(s, key) for s in self.soil.values())),
        )

    def exchanges(self) -> dict[str, Any]:
        """Each `Exchange`, by name, in the order of the balance's columns."""
        own = {name: exchange for _, name, exchange in self._exchanges()}
        return {n: own.get(n, _IDLE) for n in self._ledger.exchanges} if self._ledger else own

    def isotherm(self, solute: str, soil: Soil) -> AnyIsotherm | None:
        return soil.sorption.get(solute, self.solute[solute].sorption)

    def amendments(self) -> dict[str, Amendment]:
        """Those that have been made, by their events' names."""
        return {name: made for name in self.past if (made := self.event[name].amend)}

    def removals(self) -> dict[str, Removal]:
        return {name: made for name in self.past if (made := self.event[name].remove)}

    def _exchanges(self) -> Iterator[tuple[str, str, Any]]:
        for table, members in vars(self).items():
            for name, member in members.items() if type(members) is dict else ():
                if Exchange in type(member).__mro__:  # Pydantic's isinstance is slow.
                    yield table, name, member

    def skies(self) -> dict[str, Atmospheric]:
        """By boundary, the atmospheric conditions."""
        return {n: b.water for n, b in self.boundary.items() if isinstance(b.water, Atmospheric)}

    def ponds(self) -> list[str]:
        """The boundaries that store a pond."""
        return [name for name, b in self.boundary.items() if b.water and b.water.law().stores_pond]

    def parents_first(self) -> list[str]:
        """The solutes, each after all that decay into it."""
        graph = {name: solute.parents for name, solute in self.solute.items()}
        return list(TopologicalSorter(graph).static_order())

    @model_validator(mode="before")
    @classmethod
    def _give_soils_their_isotherms(cls, raw: Any) -> Any:
        """A solute's `sorption` may be a table of isotherms by soil."""
        soils, solutes = (isinstance(raw, dict) and raw.get(key) for key in ("soil", "solute"))
        if not (isinstance(soils, dict) and isinstance(solutes, dict)):
            return raw
        soils, solutes = dict(soils), dict(solutes)
        for name, solute in solutes.items():
            given = isinstance(solute, dict) and solute.get("sorption")
            if given and isinstance(given, dict) and all(type(soils.get(n)) is dict for n in given):
                solutes[name] = {key: item for key, item in solute.items() if key != "sorption"}
                for soil, keys in given.items():
                    own = soils[soil].get("sorption", {}) | {name: keys}
                    soils[soil] = soils[soil] | {"sorption": own}
        return raw | {"soil": soils, "solute": solutes}

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if isinstance(reader := info.context, Reader):
            self._ground, self._past = reader.ground, reader.past
        self._check_events()
        for key, value in self.values():
            value.key = key
            if isinstance(value, Series):
                self._check_series(value)
            elif isinstance(value, Sampled):
                self._arrays += (value,)
        self._check_names()
        self._check_solutes()
        self._check_chains()
        self._check_totals()
        check_processes(self)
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
        if series.linear and first > self.period[0]:
            raise ValueError(
                f".{series.key}: a linear series must start by t = {self.period[0]:g}, "
                f"not {first:g}"
            )

    def _check_events(self) -> None:
        start, end = self.time.start, self.time.end
        for name, event in self.event.items():
            if not start <= event.time < end:
                raise ValueError(
                    f".event.{name}.time: {event.time:g} is outside the run, which goes from "
                    f"t = {start:g} to just before time.end = {end:g}"
                )
            if event.remove and (fill := event.remove.soil) and fill not in self.soil:
                known = suggestion(fill, self.soil)
                raise ValueError(f".event.{name}.remove.soil: there is no such [soil]{known}")
            if event.amend:
                self._require_solutes(f"event.{name}.amend.sorption", event.amend.sorption)
                self._require_densities(f"event.{name}.amend")

    def _require_solutes(self, key: str, names: Iterable[str]) -> None:
        for name in sorted({*names} - self.solute.keys()):
            known = suggestion(name, self.solute)
            raise ValueError(f".{key}.{name}: there is no such [solute]{known}")

    def _require_densities(self, user: str) -> None:
        for name, soil in self.soil.items():
            if soil.bulk_density is None:
                raise ValueError(f".soil.{name}.bulk_density: is required by {user}")

    def _check_names(self) -> None:
        taken: dict[str, str] = {}
        users: dict[str, Any] = {"initial": self.initial}
        for table, name, exchange in self._exchanges():
            if name in _NOT_EXCHANGES or name in taken:
                other = taken.get(name, "a column of balance.csv")
                raise ValueError(f".{table}.{name}: the name is taken by {other}")
            taken[name] = f"{table}.{name}"
            users[taken[name]] = exchange
        for table, names in (("event", self.event), ("output.planes", self.output.planes)):
            for name in names:
                has_columns = table != "event" or self.event[name].is_booked
                if has_columns and (name in _NOT_EXCHANGES or name in taken):
                    other = taken.get(name, "a column of balance.csv")
                    raise ValueError(f".{table}.{name}: the name is taken by {other}")
        for name, roots in self.roots.items():
            self._require_solutes(f"roots.{name}.osmotic", roots.osmotic)
            self._require_solutes(f"roots.{name}.active", roots.active)
            for solute in sorted(roots.max_concentration.keys() - roots.solute.keys()):
                raise ValueError(
                    f".roots.{name}.max_concentration.{solute}: needs roots.{name}.solute.{solute}"
                )
        for key, user in users.items():
            self._require_solutes(f"{key}.solute", user.solute)

    def _check_chains(self) -> None:
        for name, solute in self.solute.items():
            self._require_solutes(f"solute.{name}.parents", solute.parents)
        try:
            self.parents_first()
        except CycleError as error:
            circle = error.args[1]
            raise ValueError(
                f".solute.{circle[0]}.parents: the chain comes back to its start: "
                f"{' → '.join(circle)}"
            ) from None

    def _check_totals(self) -> None:
        self._require_solutes("initial.total", self.initial.total)
        for name in self.initial.total:
            self._require_densities(f"initial.total.{name}")

    def _check_sorption(self, name: str, soil_name: str) -> None:
        soil, interface = self.soil[soil_name], self.solute[name].air_water
        keys = self.isotherm(name, soil)
        user = f"soil.{soil_name}.sorption.{name}" if name in soil.sorption else None
        user = user or f"solute.{name}.sorption"
        if keys and soil.bulk_density is None:
            raise ValueError(f".soil.{soil_name}.bulk_density: is required by {user}")
        if isinstance(keys, Linear) and keys.Koc and soil.organic_carbon is None:
            raise ValueError(
                f".soil.{soil_name}.organic_carbon: is required by {user}.Koc; or give a Kd"
            )
        if sum(sites.initial_slow or 0 for sites in (keys, interface) if sites) > 1:
            raise ValueError(f".{user}.initial_slow: adds up with air_water's to more than 1")

    def _check_solutes(self) -> None:
        for name, soil in self.soil.items():
            self._require_solutes(f"soil.{name}.sorption", soil.sorption)
        for name, solute in self.solute.items():
            if name in _NOT_SOLUTES:
                raise ValueError(f".solute.{name}: the name is reserved; choose another")
            for key, keys in solute.attachments.items():
                if keys.capacity:
                    self._require_densities(f"solute.{name}.{key}.capacity")
            for soil_name, soil in self.soil.items():
                self._check_sorption(name, soil_name)
                try:
                    if solute.air_water:
                        solute.surface_excess(self.units.system())
                        if soil.interfacial_area.model == "retention":
                            solute.area_per_work(self.units.system())
                except ValueError as error:
                    raise ValueError(f".solute.{name}.air_water: {error}") from None
