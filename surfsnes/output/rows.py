"""The rows that each attempt adds to the tables."""

import math
from collections.abc import Sequence

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.compiled import copy, fill, inlined, kernel
from surfsnes.output.sampling import Probes, Sampler, Samplers
from surfsnes.output.tables import Table
from surfsnes.simulation.attempt import Attempt, Observer
from surfsnes.simulation.simulation import Simulation
from surfsnes.solvers.statistics import CONDITION, KRYLOV, NORMS, SCHEME, SYSTEM

STEP_COLUMNS = ["time", "dt", "accepted", "iterations", "linear_solves", "krylov_iterations"]
ITERATION_COLUMNS = ["step", "time", "iteration", "scheme", "system", "increment", "residual"]
FIRST_CONDITION, FIRST_NORM = len(STEP_COLUMNS), len(ITERATION_COLUMNS)
SYSTEMS = ("flow", "coupled", "transport")
# The tables that decide which fields are solved for together.
COUPLING = ("solver", "solute", "heat", "roots")


class Rows(Observer):
    simulation: Simulation
    steps: Table
    iterations: Table
    balance: Table
    fluxes: Table
    probes: Table
    lines: Sequence[Table]
    at_probes: Probes
    along_lines: Sequence[Sampler]
    # Only rank 0 keeps rows. Only Python writes the fields.
    keeps_rows: bool
    has_fields: bool
    last_output_time: float = math.nan
    # For each of the solver's systems, its first column in `steps`.
    condition_columns: Indices

    def __init__(self, simulation: Simulation, earlier: "Rows | None", *, has_fields: bool) -> None:
        """After an event, it goes on with the `earlier` tables."""
        self.simulation, self.samplers = simulation, Samplers(simulation.state)
        model, samplers, systems = simulation.model, self.samplers, simulation.solver.system_names
        self.at_probes = samplers.probes
        self.along_lines = list(samplers.lines.values())
        self.keeps_rows, self.has_fields = model.comm.rank == 0, has_fields
        # An event may change which systems there are.
        changes = (key for event in model.case.event.values() for key in [*event.set, *event.unset])
        listed = SYSTEMS if any(key.startswith(COUPLING) for key in changes) else systems
        self.condition_columns = indices([FIRST_CONDITION + 2 * listed.index(s) for s in systems])
        self.columns = self._columns(listed)
        self.tables: dict[str, Table] = (
            earlier.tables if earlier else {n: Table(own) for n, own in self.columns.items()}
        )
        self.steps, self.iterations, self.balance, self.fluxes, self.probes, *lines = (
            self.tables.values()
        )
        self.lines, self.last_output_time = lines, earlier.last_output_time if earlier else math.nan
        self.iterations.use_words(simulation.last.statistics.words)

    def _columns(self, systems: Sequence[str]) -> dict[str, list[str]]:
        simulation, samplers, names = self.simulation, self.samplers, self.simulation.model.names
        conditions = [f"condition.{s}.{k}" for s in systems for k in ("preconditioned", "operator")]
        norms = [f"{name}.{norm}" for name in names for norm in ("increment", "residual")]
        columns = {
            "steps": STEP_COLUMNS + conditions,
            "iterations": [*ITERATION_COLUMNS, *norms, "krylov_iterations", "condition"],
            "balance": ["time", *simulation.balance.columns],
            "fluxes": ["time", *simulation.fluxes.columns],
            "probes": ["time", *samplers.probes.columns],
        }
        columns |= {f"line_{name}": ["time", *samplers.line_columns] for name in samplers.lines}
        return {f"{name}.csv": own for name, own in columns.items()}

    @kernel
    def observe(self, attempt: Attempt) -> bool:
        if self.keeps_rows:
            self._add_step(attempt)
            self._add_iterations(attempt)
        if attempt.accepted:
            self.add_state()
            if self.keeps_rows:
                self.simulation.fluxes.fill_row(self._timed_row(self.fluxes))
            if attempt.stop.is_output:
                self.add_lines()
        return attempt.accepted and attempt.stop.is_output and self.has_fields

    @inlined
    def _timed_row(self, table: Table) -> Floats:
        """Returns the room after the time."""
        row = table.new_row()
        row[0] = self.simulation.history.level(0).time
        return row[1:]

    @inlined
    def _add_step(self, attempt: Attempt) -> None:
        row, made = self.steps.new_row(), attempt.statistics
        row[0], row[1], row[2] = attempt.stop.time, attempt.dt, attempt.accepted
        row[3], row[4], row[5] = made.iterations, made.linear_solves, made.krylov_iterations
        fill(row[FIRST_CONDITION:], math.nan)
        for k, column in enumerate(self.condition_columns):
            row[column] = made.conditions[k] if made.conditions[k] else math.nan
            row[column + 1] = self.simulation.steps.stage_solver.conditions.shown[k]

    @inlined
    def _add_iterations(self, attempt: Attempt) -> None:
        for number in range(attempt.statistics.iterations):
            row, made = self.iterations.new_row(), attempt.statistics.rows[number]
            row[0], row[1], row[2] = attempt.number, attempt.stop.time, number + 1
            row[3], row[4], row[5], row[6] = made[SCHEME], made[SYSTEM], math.nan, math.nan
            row[-2], row[-1] = made[KRYLOV], made[CONDITION]
            for i, norm in enumerate(made[NORMS:]):
                row[FIRST_NORM + i], largest = norm, row[5 + (i & 1)]
                row[5 + (i & 1)] = norm if math.isnan(largest) or norm > largest else largest

    @kernel
    def add_state(self) -> None:
        self.at_probes.sample()
        if self.keeps_rows:
            self.simulation.steps.balance.fill_row(self._timed_row(self.balance))
            copy(self.at_probes.row, self._timed_row(self.probes))

    @kernel
    def add_lines(self) -> None:
        self.last_output_time = self.simulation.history.level(0).time
        for k, line in enumerate(self.along_lines):
            line.sample()
            for i in range(len(line.points) if self.keeps_rows else 0):
                row, dimension = self._timed_row(self.lines[k]), line.points.shape[1]
                copy(line.points[i], row[:dimension])
                copy(line.values[i], row[dimension:])
