"""The runs of an assessment. An alternative goes on from the case's own run at its first event."""

import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from surfsnes.arrays import Array
from surfsnes.assess.core import bends, highest_totals, totals_by_depth, with_scaled_core
from surfsnes.assess.intervals import mean_rates
from surfsnes.assess.plan import NONE
from surfsnes.batch.journal import Outcome
from surfsnes.case.case import Case
from surfsnes.case.periods import share_ledger
from surfsnes.compiled import kernel
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError
from surfsnes.mesh import geometry
from surfsnes.output.tables import Table
from surfsnes.output.understood import end_doubts, start_doubts
from surfsnes.physics.accounts.balance import STORAGE, Balance
from surfsnes.physics.field import FAINTEST
from surfsnes.physics.selection import select_facets
from surfsnes.runner import opening
from surfsnes.simulation.attempt import Attempt, Observer
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Moment, Timeline
from surfsnes.stopping import Deadline

# How many events have happened, and the time.
Fork = tuple[int, float]
# A draw follows a tail until the pore water is below the limit, and below this share of its peak.
OF_PEAK = 1e-3
# Of a tail it gives only when that passes the limit, so the tail may err so many times as much.
TAIL_SLACK = 12.0
# A tail begins once the soil holds less than this share of what it did after the last event.
TAIL_SHARE = 0.3


def forks_of(cases: Mapping[str, Case]) -> dict[str, Fork]:
    """Where each alternative leaves the case's own run, if it differs only by its events."""
    base, found = cases[NONE], {}
    resolved = base.to_dict()
    events = [(name, resolved["event"][name]) for name in base.events_in_order()]
    for name, case in cases.items():
        own = resolved if name == NONE else case.to_dict()
        if {**own, "event": None, "title": None} == {**resolved, "event": None, "title": None}:
            for count, event in enumerate(case.events_in_order()):
                if events[count : count + 1] != [(event, own["event"][event])]:
                    time = case.event[event].time
                    if all(time <= keys["time"] for _, keys in events[count:]):
                        found[name] = count, time
                    break
    return found


class Outflow(Observer):
    """For each step: the time, what has entered by the outlet of each field, and its rates."""

    balance: Balance
    table: Table
    place: int

    def __init__(self, fields: int, rows: Array) -> None:
        self.table = Table(["time"] * (1 + 2 * fields))
        self.table.rows = np.vstack([rows.reshape(-1, 1 + 2 * fields), self.table.rows])
        self.table.count = len(rows)

    def follow(self, simulation: Simulation, outlet: str) -> None:
        self.balance, self.place = simulation.balance, simulation.balance.names.index(outlet)
        simulation.observer = self

    def rows(self) -> Array:
        return self.table.rows[: self.table.count].copy()

    @kernel
    def observe(self, attempt: Attempt) -> bool:
        if attempt.accepted:
            row = self.table.new_row()
            fields = len(row) // 2
            row[0] = attempt.stop.time
            for field in range(fields):
                row[1 + field] = self.balance.totals[field, self.place]
                row[1 + fields + field] = self.balance.rates[field, self.place]
        return False


class _Shared(NamedTuple):
    moment: Moment
    rows: Array
    warnings: list[str]


class Leaching:
    """Of one set of values, on this rank alone."""

    def __init__(
        self,
        cases: Mapping[str, Case],
        outlet: str,
        has_weather: bool,
        kept: Kept,
        deadline: Deadline,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        """With `limits`, by solute, the steps pass over tails that are far below them."""
        self._limits = limits
        self._outlet, self._has_weather, self._kept = outlet, has_weather, kept
        self._deadline, self._forks = deadline, forks_of(cases)
        stops = sorted({time for _, time in self._forks.values()})
        self._cases = {name: _unwatched(case, stops) for name, case in cases.items()}
        share_ledger([self._cases[name] for name in (NONE, *self._forks)])
        self._shared: dict[Fork, _Shared] = {}
        self._begun: dict[str, Timeline] = {}

    def of(self, name: str, scales: Mapping[str, float] | None = None) -> Outcome:
        """With `scales`, by solute, the core holds so many times as much."""
        started, fork = perf_counter(), self._forks.get(name)
        case = with_scaled_core(self._cases[name], scales) if scales else self._cases[name]
        if fork and fork not in self._shared:
            with opening(self._cases[NONE], MPI.COMM_SELF, self._deadline, self._kept) as timeline:
                self._begin(timeline, NONE)
                self._share(timeline, Outflow(1 + len(case.solute), np.empty(0)))
        with opening(case, MPI.COMM_SELF, self._deadline, self._kept) as timeline:
            outcome: Outcome = {"status": "finished"}
            outflow = Outflow(
                1 + len(case.solute), self._shared[fork].rows if fork else np.empty(0)
            )
            if fork:
                timeline.warnings += self._shared[fork].warnings
                timeline.go_on_from(self._shared[fork].moment, fork[0] + 1)
            else:
                self._begin(timeline, name)
            if name == NONE and not scales:
                outcome |= _of_start(timeline.simulation)
                self._share(timeline, outflow)
            timeline.complete(lambda simulation: self._follow(outflow, simulation))
            outcome |= self._of_end(timeline, outflow.rows())
        return outcome | {"seconds": perf_counter() - started}

    def _follow(self, outflow: Outflow, simulation: Simulation) -> None:
        outflow.follow(simulation, self._outlet)
        if self._limits is None:
            return
        if simulation.controlled:
            simulation.controlled.error.slacken_tails(TAIL_SLACK, TAIL_SHARE)
        for field in simulation.state.unknowns[1 : 1 + len(simulation.model.case.solute)]:
            keys, limit = simulation.model.case.solute[field.name], self._limits.get(field.name)
            # What is lost on its way may arrive as a trace, which still decides the site's level.
            if not (limit and (keys.decays or keys.reaction)):
                share = (limit or math.inf) / field.scale
                field.faintest = min(max(share, FAINTEST), OF_PEAK)

    def _begin(self, timeline: Timeline, name: str) -> None:
        timeline.begin(self._begun.get(name))
        self._begun.setdefault(name, timeline)
        timeline.warnings += start_doubts(timeline.simulation)

    def _share(self, timeline: Timeline, outflow: Outflow) -> None:
        """Take the case's own run to each fork in turn."""
        for count, time in sorted({*self._forks.values()}):
            timeline.complete(lambda own: self._follow(outflow, own), count, time)
            moment = Moment.of(timeline.simulation)
            self._shared[count, time] = _Shared(moment, outflow.rows(), [*timeline.warnings])

    def _of_end(self, timeline: Timeline, rows: Array) -> Outcome:
        simulation, case = timeline.simulation, timeline.case
        balance, fields = simulation.balance, 1 + len(case.solute)
        area = _plan_area(simulation, self._outlet)
        rows[:, 1:] /= -area
        edges, rates = mean_rates(rows, case, self._has_weather)
        digs = [balance.names.index(name) for name, event in case.event.items() if event.remove]
        return {
            "edges": edges.tolist(),
            "rates": rates.tolist(),
            "area": area,
            "solutes": list(case.solute),
            # Per area, and for each field.
            "initial": (balance.initial / area).tolist(),
            "remaining": (balance.totals[:fields, STORAGE] / area).tolist(),
            "removed": (0.0 - balance.totals[:fields, digs].sum(axis=1) / area).tolist(),
            "discharged": rows[-1, 1 : 1 + fields].tolist(),
            "highest_left": simulation.state.fields.max(axis=1).tolist(),
            "steps": simulation.counts.steps,
            "iterations": simulation.counts.iterations,
            "balance_error": balance.relative_errors(),
            "warnings": [*dict.fromkeys([*timeline.warnings, *end_doubts(simulation, False)])],
        }


def _unwatched(case: Case, stops: list[float]) -> Case:
    """With these output times too, and no estimates of the operator's condition."""
    output = case.output.model_copy(update={"times": [*case.output.times, *stops]})
    solver = case.solver.model_copy(update={"condition": "off"})
    return case.model_copy(update={"output": output, "solver": solver})


def _of_start(simulation: Simulation) -> dict[str, Any]:
    state = simulation.state
    if state.model.case.ledger.weightless:
        return {}
    core, profile = highest_totals(state), totals_by_depth(state)
    return {"core": core, "profile": profile, "bends": bends(state.model)}


def _plan_area(simulation: Simulation, outlet: str) -> float:
    case, mesh = simulation.model.case, simulation.model.grid.mesh
    if outlet in case.output.planes:
        return simulation.balance.planes[list(case.output.planes).index(outlet)].area()
    if outlet not in case.boundary:
        raise CaseError(f"leachate: an event has taken the boundary '{outlet}' away")
    bits = select_facets(case.boundary[outlet], f"boundary.{outlet}", mesh, MPI.COMM_SELF)
    vectors = [geometry.swept_area_vectors(mesh, facets) for facets in mesh.facets(bits)]
    if not (area := sum(float(np.abs(geometry.plan_areas(own)).sum()) for own in vectors)):
        raise CaseError(f"leachate: '{outlet}' is upright; give a level boundary, or a plane")
    return area
