"""Everything that a run writes into its result folder. Rank 0 writes all but the big files."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from surfsnes.errors import CaseError
from surfsnes.output import fields
from surfsnes.output.folder import PIECES, Folder
from surfsnes.output.sampling import Samplers
from surfsnes.output.tables import Table
from surfsnes.parallel import Comm, on_root, together
from surfsnes.simulation import checkpoint
from surfsnes.simulation.simulation import Attempt, Simulation

SUMMARY, CASE, COLLECTION = "summary.json", "case.toml", "fields.pvd"
CHECKPOINT, PARTIAL_CHECKPOINT = "checkpoint.bin", "checkpoint.bin.part"
STEP_COLUMNS = ["time", "dt", "accepted", "iterations", "linear_solves", "krylov_iterations"]
ITERATION_COLUMNS = ["step", "time", "iteration", "scheme", "system", "increment", "residual"]


class Recorder:
    def __init__(self, path: Path, comm: Comm, *, restart: bool, overwrite: bool) -> None:
        """Lock the folder, and find out whether the run may use it."""
        self.path, self._comm = path, comm
        self._folder: Folder | None = None
        self._tables: dict[str, Table] = {}
        self._datasets: list[tuple[float, str]] = []
        self.last_output_time: float | None = None
        try:
            self.saved = on_root(comm, lambda: self._open(restart, overwrite))
        except BaseException:
            self.close()
            raise

    def _open(self, restart: bool, overwrite: bool) -> dict[str, Any] | None:
        """The header of the checkpoint to go on from, if there is one."""
        self._folder = Folder(self.path)
        if (overwrite and not restart) or not (self.path / CHECKPOINT).exists():
            return None
        header = checkpoint.read_header(self.path / CHECKPOINT)
        if not restart and not header["finished"]:
            raise CaseError(
                f"--output {self.path}: holds the checkpoint of an unfinished run, at "
                f"t = {header['times'][0]:g}; use --restart to go on, or --overwrite to discard it"
            )
        return header if restart else None

    def begin(self, simulation: Simulation) -> None:
        """Nothing in the folder changes until the case and the checkpoint have proved sound."""
        self._simulation, self._samplers = simulation, Samplers(simulation.model)
        if self.saved:
            checkpoint.restore(simulation, self.path / CHECKPOINT, self.saved)
            self._datasets = [(time, name) for time, name in self.saved["datasets"]]
            self.last_output_time = self.saved["last_output_time"]
        on_root(self._comm, self._start_files)
        if not self.saved:
            self._write_state([], is_output=True)

    def _columns(self) -> dict[str, list[str]]:
        simulation, samplers = self._simulation, self._samplers
        kinds = ("preconditioned", "operator")
        conditions = [
            f"condition.{s}.{kind}" for s in simulation.solver.system_names for kind in kinds
        ]
        norms = [
            f"{n}.{norm}" for n in simulation.model.names for norm in ("increment", "residual")
        ]
        return {
            "steps.csv": STEP_COLUMNS + conditions,
            "iterations.csv": [*ITERATION_COLUMNS, *norms, "krylov_iterations", "condition"],
            "balance.csv": ["time", *simulation.balance.columns],
            "probes.csv": ["time", *samplers.probe_columns],
            **{f"line_{name}.csv": ["time", *samplers.line_columns] for name in samplers.lines},
        }

    def _start_files(self) -> None:
        folder, columns, case = self._folder, self._columns(), self._simulation.model.case
        assert folder is not None
        names = [SUMMARY, CASE, CHECKPOINT, PARTIAL_CHECKPOINT, *columns]
        names += [COLLECTION, PIECES] * case.output.fields
        folder.check(names)
        lengths = self.saved["lengths"] if self.saved else {}
        for name in lengths.keys() & columns.keys():
            Table.check(self.path / name, columns[name], lengths[name])
        if self.saved:
            (self.path / SUMMARY).unlink(missing_ok=True)
            folder.remove_pieces(len(self._datasets))
        else:
            folder.clear(first=(SUMMARY, CHECKPOINT))
        folder.claim(*names)
        folder.write(CASE, tomli_w.dumps(case.to_dict()))
        if self._datasets:
            folder.write(COLLECTION, fields.collection(self._datasets))
        for name, header in columns.items():
            self._tables[name] = Table(self.path / name, header, lengths.get(name))

    def record(self, attempt: Attempt) -> None:
        rows = [
            ("steps.csv", [self._step_row(attempt)]),
            ("iterations.csv", self._iteration_rows(attempt)),
        ]
        if attempt.accepted:
            self._write_state(rows, attempt.stop.is_output)
        else:
            self._add(rows)

    def _step_row(self, attempt: Attempt) -> list[Any]:
        effort, solver = attempt.effort, self._simulation.solver
        row: list[Any] = [
            attempt.stop.time,
            attempt.dt,
            int(attempt.accepted),
            len(effort.iterations),
        ]
        row += [effort.linear_solves, effort.krylov_iterations]
        for system in solver.system_names:
            row += [effort.conditions.get(system), solver.work.operator_conditions.get(system)]
        return row

    def _iteration_rows(self, attempt: Attempt) -> list[list[Any]]:
        rows = []
        for number, made in enumerate(attempt.effort.iterations, start=1):
            row: list[Any] = [attempt.number, attempt.stop.time, number, made.scheme, made.system]
            row += [max(made.increments.values()), max(made.residuals.values())]
            for field in range(len(self._simulation.model.names)):
                row += [made.increments.get(field), made.residuals.get(field)]
            rows.append([*row, made.krylov_iterations, made.condition])
        return rows

    def _write_state(self, rows: list[tuple[str, Any]], is_output: bool) -> None:
        simulation, samplers, time = self._simulation, self._samplers, self._simulation.time
        probes = (
            samplers.probes.sample(simulation).ravel().tolist() if samplers.probe_columns else []
        )
        rows += [
            ("balance.csv", [[time, *simulation.balance.row()]]),
            ("probes.csv", [[time, *probes]]),
        ]
        self._add(rows)
        if is_output:
            self.write_output_time()

    def write_output_time(self) -> None:
        simulation, rows = self._simulation, []
        for name, line in self._samplers.lines.items():
            times = np.full(len(line.points), simulation.time)
            table = np.column_stack([times, line.points, line.sample(simulation)])
            rows.append((f"line_{name}.csv", table.tolist()))
        self._add(rows)
        self.last_output_time = simulation.time
        if simulation.model.case.output.fields:
            name = fields.write_fields(simulation, self.path, len(self._datasets))
            self._datasets.append((simulation.time, name))
            self._write(COLLECTION, fields.collection(self._datasets))

    def _add(self, rows: list[tuple[str, Any]]) -> None:
        with together(self._comm):
            for name, new in rows if self._tables else ():
                self._tables[name].add(new)

    def _write(self, name: str, text: str) -> None:
        with together(self._comm):
            if self._folder:
                self._folder.write(name, text)

    def write_checkpoint(self, seconds: dict[str, float]) -> None:
        lengths = on_root(
            self._comm, lambda: {n: table.secure() for n, table in self._tables.items()}
        )
        extras: dict[str, Any] = {
            "lengths": lengths,
            "datasets": self._datasets,
            "seconds": seconds,
        }
        extras["last_output_time"] = self.last_output_time
        checkpoint.write(
            self._simulation, self.path / CHECKPOINT, self.path / PARTIAL_CHECKPOINT, extras
        )

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._write(SUMMARY, json.dumps(summary, indent=2) + "\n")

    def close(self) -> None:
        for file in [*self._tables.values(), *filter(None, [self._folder])]:
            with contextlib.suppress(OSError):
                file.close()  # type: ignore[attr-defined]
