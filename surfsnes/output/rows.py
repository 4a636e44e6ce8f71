"""The rows that each attempt adds to the tables."""

import math
from collections.abc import Sequence

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import copy, flat, inlined, kernel
from surfsnes.output.sampling import Sampler, Samplers
from surfsnes.output.tables import Table
from surfsnes.simulation.attempt import Attempt, Observer
from surfsnes.simulation.simulation import Simulation
from surfsnes.solvers.statistics import CONDITION, KRYLOV, NORMS, SCHEME, SYSTEM

STEP_COLUMNS = ["time", "dt", "accepted", "iterations", "linear_solves", "krylov_iterations"]
ITERATION_COLUMNS = ["step", "time", "iteration", "scheme", "system", "increment", "residual"]
FIRST_CONDITION, FIRST_NORM = len(STEP_COLUMNS), len(ITERATION_COLUMNS)


class Rows(Observer):
    simulation: Simulation
    steps: Table
    iterations: Table
    balance: Table
    fluxes: Table
    probes: Table
    lines: Sequence[Table]
    at_probes: Sampler
    probe_order: Indices
    along_lines: Sequence[Sampler]
    # Only rank 0 keeps rows. Only Python writes the fields.
    keeps_rows: bool
    has_fields: bool
    last_output_time: float = math.nan

    def __init__(self, simulation: Simulation, *, has_folder: bool) -> None:
        self.simulation, self.samplers = simulation, Samplers(simulation.state)
        model, samplers, systems = simulation.model, self.samplers, simulation.solver.system_names
        self.at_probes, self.probe_order = samplers.probes, samplers.order
        self.along_lines = list(samplers.lines.values())
        self.keeps_rows, self.has_fields = (
            model.comm.rank == 0,
            has_folder and model.case.output.fields,
        )
        conditions = [f"condition.{s}.{k}" for s in systems for k in ("preconditioned", "operator")]
        norms = [f"{name}.{norm}" for name in model.names for norm in ("increment", "residual")]
        self.steps = Table(STEP_COLUMNS + conditions)
        self.iterations = Table(
            [*ITERATION_COLUMNS, *norms, "krylov_iterations", "condition"],
            simulation.last.statistics.words,
        )
        self.balance = Table(["time", *simulation.balance.columns])
        self.fluxes = Table(["time", *simulation.fluxes.columns])
        self.probes = Table(["time", *samplers.probe_columns])
        self.lines = [Table(["time", *samplers.line_columns]) for _ in samplers.lines]
        names = "steps", "iterations", "balance", "fluxes", "probes"
        self.tables: dict[str, Table] = {f"{name}.csv": getattr(self, name) for name in names}
        self.tables |= {f"line_{n}.csv": t for n, t in zip(samplers.lines, self.lines, strict=True)}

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
        for k, condition in enumerate(made.conditions):
            row[FIRST_CONDITION + 2 * k] = condition if condition else math.nan
            row[FIRST_CONDITION + 2 * k + 1] = self.simulation.steps.stage_solver.conditions.shown[
                k
            ]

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
            row = self._timed_row(self.probes)
            for column, place in enumerate(self.probe_order):
                row[column] = flat(self.at_probes.values)[place]

    @kernel
    def add_lines(self) -> None:
        self.last_output_time = self.simulation.history.level(0).time
        for k, line in enumerate(self.along_lines):
            line.sample()
            for i in range(len(line.points) if self.keeps_rows else 0):
                row, dimension = self._timed_row(self.lines[k]), line.points.shape[1]
                copy(line.points[i], row[:dimension])
                copy(line.values[i], row[dimension:])
