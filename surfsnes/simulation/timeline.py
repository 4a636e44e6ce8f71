"""A run through its events. Each period between them has a model and a simulation of its own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.case import Case
from surfsnes.case.ledger import Ledger
from surfsnes.case.periods import periods, with_event
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError
from surfsnes.parallel import anywhere, together, total
from surfsnes.physics.contents import Contents
from surfsnes.physics.initial import complete_initial_fields
from surfsnes.physics.model import Model
from surfsnes.simulation.memory import Memory, Standing, memory_of, recall, with_columns
from surfsnes.simulation.schedule import SAME
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.spin_up import SpinUp
from surfsnes.simulation.step_error import PEAK, TROUGH
from surfsnes.simulation.stepping import FIRST
from surfsnes.solvers.step_solver import with_chosen_scheme

# An event that changes the water by more than this share of it draws a warning.
LEAST_LOSS = 1e-8
_MOVES_SOILS = "moves soils, which it cannot where any has two pore systems"


class Moment(NamedTuple):
    """A simulation as an event finds it. Any number may go on from it."""

    contents: Contents
    memory: Memory
    # What the nodes store and are owed.
    stored: Floats
    owed: Vectors
    # The balance's exchanges. By its column, what each pond held at the start and holds now.
    names: list[str]
    ponds: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, simulation: Simulation) -> "Moment":
        parts = simulation.balance.parts
        ponds = dict(zip(parts.columns, zip(parts.initial, parts.held, strict=False), strict=False))
        contents, owed = Contents.of(simulation.state), simulation.history.owed.copy()
        names = simulation.balance.names
        return cls(contents, memory_of(simulation), _stored(simulation), owed, names, ponds)


class Bookmark(NamedTuple):
    """A timeline at any time between two steps, for itself to go back to."""

    periods: list[Case]
    period: int
    ledger: Ledger | None
    extremes: Vectors
    standing: Standing


def _stored(simulation: Simulation) -> Floats:
    history, owned = simulation.history, simulation.model.grid.nodes.owned
    owed = history.owed.sum(axis=1) if len(history.owed) else 0.0
    return total(simulation.model.comm, history.now.stored[:, :owned].sum(axis=1) + owed)


class Timeline:
    """Whoever makes it must `begin` or `resume` it, and `close` it, on all ranks together."""

    simulation: Simulation

    def __init__(self, case: Case, kept: Kept, should_stop: Callable[[], bool]) -> None:
        with together(kept.comm):  # An event may name a file that not every host has.
            self.periods = [with_chosen_scheme(period) for period in periods(case)]
        self._kept, self._should_stop, self._is_open = kept, should_stop, False
        # Those that its start and its events have drawn, and the seconds of the earlier periods.
        self.warnings: list[str] = []
        self._seconds: dict[str, float] = {}
        self._past_ledger: Ledger | None = None
        kept.plex(case)

    @property
    def case(self) -> Case:
        return self.periods[0]

    @property
    def seconds(self) -> dict[str, float]:
        own = self.simulation.solver.context.seconds
        return {part: seconds + self._seconds.get(part, 0) for part, seconds in own.items()}

    def check_events(self) -> None:
        """Set each later period up once, so that its faults show before the run and not in it."""
        has_twins = len(self.periods) > 1 and bool(self.case.ledger.systems)
        first = Model(self.case, self._kept).grid.stores.node if has_twins else np.empty(0)
        for case in self.periods[1:]:
            try:
                model = Model(case, self._kept)
                if has_twins and anywhere(
                    model.comm, not np.array_equal(first, model.grid.stores.node)
                ):
                    raise CaseError(_MOVES_SOILS)
                self._open(model).solver.set_up()
            except CaseError as error:
                own = str(error).startswith("event.")
                raise CaseError(str(error) if own else f"event.{case.past[-1]}: {error}") from None
            self.close()

    def begin(self, same_water: "Timeline | None" = None) -> None:
        """Heads that are computed may be taken from another timeline with the `same_water`."""
        model = Model(self.case, self._kept)
        if self.case.initial.is_computed:
            self._spin_up: SpinUp = (
                same_water._spin_up if same_water else SpinUp(model, self._kept, self._should_stop)
            )
            self._spin_up.start(model)
            self.warnings += self._spin_up.warnings
        complete_initial_fields(model)
        self._open(model)

    def resume(self, header: dict[str, Any]) -> None:
        """In the period of this checkpoint, whose fields are still to be read."""
        past, time = header.get("events", []), header["times"][0]
        for name, now in zip(past, [*self.periods[-1].past, *[None] * len(past)], strict=False):
            if name != now or self.case.event[name].time > time * (1 + SAME):
                raise CaseError(
                    f"event.{name}: has happened in the checkpoint's run, and must stay"
                )
        if (case := self.periods[len(past)]).period[1] < time * (1 - SAME) and case.event:
            for name in self.periods[-1].past[len(past) :]:
                raise CaseError(f"event.{name}.time: is before the checkpoint's time, {time:g}")
        if "extremes" not in header:  # Whatever the case now says, the heads need no computing.
            complete_initial_fields(model := Model(case, self._kept))
        else:
            model = Model(case, self._kept)
            model.start_from(0 * model.initial_fields, earlier=np.array(header["extremes"]))
        self._open(model)

    def _open(self, model: Model) -> Simulation:
        self.simulation, self._is_open = Simulation(model, self._should_stop), True
        return self.simulation

    def pass_event(self) -> None:
        """The simulation must have halted at it."""
        self.go_on_from(Moment.of(self.simulation), len(self.simulation.model.case.past) + 1)

    def go_on_from(self, moment: Moment, period: int) -> None:
        """Through the event that begins this period."""
        self.close()
        model = Model(self.periods[period], self._kept)
        stays, name = moment.contents.put_into(model), model.case.past[-1]
        simulation = self._open(model)
        if len(moment.owed):
            carried = [[field.is_carried] for field in simulation.state.unknowns]
            simulation.history.owed = moment.owed * np.where(carried, stays, 1.0)
        balance = simulation.balance
        columns = balance.parts.columns[: len(balance.parts.initial)]
        first, ponds = np.reshape([moment.ponds.get(own, (0, 0)) for own in columns], (-1, 2)).T
        memory = with_columns(moment.memory, moment.names, balance.names)
        recall(simulation, memory | {"first_ponds": first})
        control = simulation.control
        if simulation.controlled:
            error = simulation.controlled.error
            error.find_extremes(error.trial)
            error.past[PEAK] = np.maximum(error.past[PEAK], error.trial[PEAK])
            error.past[TROUGH] = np.minimum(error.past[TROUGH], error.trial[TROUGH])
            control.pace.step = min(control.pace.step, FIRST * control.duration)
        gained = _stored(simulation) - moment.stored
        gained *= np.abs(gained) > 1e-13 * np.abs(moment.stored)
        balance.book(name, gained, ponds)
        if abs(gained[0]) > LEAST_LOSS * moment.stored[0]:
            self.warnings.append(
                f"event.{name}: the new soil cannot hold just the water that was there; the "
                f"difference, {gained[0]:.3g}, is booked as water.{name}"
            )

    def bookmark(self) -> Bookmark:
        model = self.simulation.model
        standing, period = Standing.of(self.simulation), len(model.case.past)
        return Bookmark(self.periods, period, self._past_ledger, model.extremes.copy(), standing)

    def go_back(self, mark: Bookmark) -> None:
        self.close()
        self.periods, self._past_ledger = mark.periods, mark.ledger
        model = Model(self.periods[mark.period], self._kept)
        model.start_from(0 * model.initial_fields, earlier=mark.extremes)
        mark.standing.put_into(self._open(model))

    def add_event(self, name: str, changes: dict[str, Any]) -> None:
        """At the present time, and pass it. After a CaseError, go back to a bookmark."""
        now, stores = self.simulation.model.case, self.simulation.model.grid.stores.node
        with together(self._kept.comm):
            later = with_event(now, name, changes, self.simulation.time)
        # The periods that are over need not be kept, once their columns are known.
        over = {
            id(case): case for case in self.periods[: len(now.past) + 1] if case is not self.case
        }
        known = [self._past_ledger or self.case.own_ledger()]
        self._past_ledger = Ledger.of_all([*known, *map(Case.own_ledger, over.values())])
        ledger = Ledger.of_all([self._past_ledger, *map(Case.own_ledger, later)])
        if (ledger.systems, ledger.weightless) != (now.ledger.systems, now.ledger.weightless):
            raise CaseError(
                f"event.{name}: a second pore system, or a soil without a bulk density, decides "
                "the results' fields, so it must be there from the start"
            )
        first = self.case.model_copy(update={"event": later[0].event})
        for case in (first, *later):
            case._ledger = ledger
        self.periods = [first] * (len(now.past) + 1) + [*map(with_chosen_scheme, later)]
        self.pass_event()
        model = self.simulation.model
        if ledger.systems and anywhere(
            model.comm, not np.array_equal(stores, model.grid.stores.node)
        ):
            raise CaseError(f"event.{name}: {_MOVES_SOILS}")

    def complete(
        self,
        attach: Callable[[Simulation], None],
        events: int | None = None,
        until: float = math.inf,
    ) -> None:
        """Run with nobody to watch: to the end, or through so many events to this output time.

        `attach` gets each simulation before its steps.
        """
        while True:
            attach(simulation := self.simulation)
            if not simulation.solver.systems:
                simulation.solver.set_up()
            case = simulation.model.case
            is_last = len(case.past) == (len(case.event) if events is None else events)
            simulation.until = min(case.period[1], until if is_last else math.inf)
            self.warnings += simulation.complete()
            if is_last:
                return
            self.pass_event()

    def close(self) -> None:
        if self._is_open:
            self._is_open, self._seconds = False, self.seconds
            self.simulation.solver.context.close()
