"""Everything that a run writes into its result folder. Rank 0 writes all but the big files."""

import contextlib
import json
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tomli_w

from surfsnes.errors import CaseError
from surfsnes.output import fields
from surfsnes.output.folder import PIECES, Folder
from surfsnes.output.migration import widen
from surfsnes.output.sampling import Samplers
from surfsnes.output.tables import Table, row_text
from surfsnes.parallel import Comm, anywhere, on_root, together
from surfsnes.simulation import checkpoint
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.simulation import Simulation

SUMMARY, CASE, COLLECTION = "summary.json", "case.toml", "fields.pvd"
CHECKPOINT, PARTIAL_CHECKPOINT = "checkpoint.bin", "checkpoint.bin.part"
STEP_COLUMNS = ["time", "dt", "accepted", "iterations", "linear_solves", "krylov_iterations"]
ITERATION_COLUMNS = ["step", "time", "iteration", "scheme", "system", "increment", "residual"]
# Rows go to their files this often, in seconds; writing each at once takes as long as a small step.
FLUSH_INTERVAL = 0.1


class Recorder:
    def __init__(
        self, path: Path | None, comm: Comm, *, restart: bool = False, overwrite: bool = False
    ) -> None:
        """Lock the folder, and see whether the run may use it. Without one, tables are kept."""
        self.path, self._comm = path, comm
        self._folder: Folder | None = None
        self._tables: dict[str, Table] = {}
        self._datasets: list[tuple[float, str]] = []
        self.last_output_time: float | None = None
        self._next_flush = 0.0
        try:
            self.saved = (
                on_root(comm, lambda: self._open(path, restart, overwrite)) if path else None
            )
        except BaseException:
            self.close()
            raise

    def _open(self, path: Path, restart: bool, overwrite: bool) -> dict[str, Any] | None:
        """The header of the checkpoint to go on from, if there is one."""
        self._folder = Folder(path)
        if (overwrite and not restart) or not (path / CHECKPOINT).exists():
            return None
        header = checkpoint.read_header(path / CHECKPOINT)
        if not restart and not header["finished"]:
            raise CaseError(
                f"--output {path}: holds the checkpoint of an unfinished run, at "
                f"t = {header['times'][0]:g}; use --restart to go on, or --overwrite to discard it"
            )
        return header if restart else None

    def attach(self, simulation: Simulation) -> None:
        """Bring the simulation to the checkpoint, if there is one. The folder stays as it is."""
        self._simulation, self._samplers = simulation, Samplers(simulation.model)
        if self.saved and self.path:
            checkpoint.restore(simulation, self.path / CHECKPOINT, self.saved)
            self._datasets = [(time, name) for time, name in self.saved["datasets"]]
            self.last_output_time = self.saved["last_output_time"]

    def begin(self) -> None:
        """To be called once the case and the checkpoint have proved sound."""
        on_root(self._comm, self._start_files if self.path else self._start_in_memory)
        if not self.saved:
            self._simulation.state.update_storage()
            self._add_state(repr(self._simulation.time))
            self.write_output_time()

    def columns(self) -> dict[str, list[str]]:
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
            "fluxes.csv": ["time", *simulation.fluxes.columns],
            "probes.csv": ["time", *samplers.probe_columns],
            **{f"line_{name}.csv": ["time", *samplers.line_columns] for name in samplers.lines},
        }

    def _added(self, table: str) -> int:
        """How many of its columns format 1 does not have."""
        balance, probes = self._simulation.balance, self._samplers.probes
        return {
            "balance.csv": len(balance.columns) - len(balance.format_1_columns),
            "probes.csv": len(probes.totals) * len(probes.points),
        }.get(table, len(probes.totals) * table.startswith("line_"))

    def _start_in_memory(self) -> None:
        self._tables = {name: Table(None, header, None) for name, header in self.columns().items()}

    def _start_files(self) -> None:
        folder, columns, case = self._folder, self.columns(), self._simulation.model.case
        assert folder and self.path
        names = [SUMMARY, CASE, CHECKPOINT, PARTIAL_CHECKPOINT, *columns]
        names += [COLLECTION, PIECES] * case.output.fields
        folder.check(names)
        lengths = dict(self.saved["lengths"]) if self.saved else {}
        for name in sorted(lengths.keys() & columns.keys()):
            if self.saved and self.saved["format"] == 1:
                lengths[name] = widen(folder, name, columns[name], self._added(name), lengths[name])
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
        time = repr(attempt.stop.time)
        if self._tables:
            self._tables["steps.csv"].lines.append(self._step_row(attempt, time))
            self._tables["iterations.csv"].lines += self._iteration_rows(attempt, time)
        if attempt.accepted:
            self._add_state(time)
            if self._tables:
                row = row_text([attempt.stop.time, *self._simulation.fluxes.row()])
                self._tables["fluxes.csv"].lines.append(row.replace("nan", ""))
            if attempt.stop.is_output:
                self.write_output_time()
        if anywhere(self._comm, perf_counter() >= self._next_flush):
            self._flush()

    def _step_row(self, attempt: Attempt, time: str) -> str:
        made, latest = attempt.statistics, self._simulation.operator_conditions.latest
        row = f"{time},{attempt.dt},{attempt.accepted:d},{len(made.iterations)}"
        row += f",{made.linear_solves},{made.krylov_iterations}"
        for system in self._simulation.solver.system_names:
            row += f",{made.conditions.get(system) or ''},{latest.get(system) or ''}"
        return row

    def _iteration_rows(self, attempt: Attempt, time: str) -> list[str]:
        """Turning a number into text takes most of the time, so each is turned once."""
        rows, fields = [], len(self._simulation.model.names)
        for number, made in enumerate(attempt.statistics.iterations, start=1):
            norms = [","] * fields
            for field, (increment, residual) in zip(made.fields, made.norms, strict=True):
                largest = norms[field] = f"{increment},{residual}"
            if len(made.norms) > 1:
                increments, residuals = zip(*made.norms, strict=True)
                largest = f"{max(increments)},{max(residuals)}"
            rows.append(
                f"{attempt.number},{time},{number},{made.scheme},{made.system},{largest},"
                f"{','.join(norms)},{made.krylov_iterations},{made.condition or ''}"
            )
        return rows

    def _add_state(self, time: str) -> None:
        simulation, probes = self._simulation, time
        if self._samplers.probe_columns:
            probes += f",{row_text(self._samplers.at_probes(simulation).tolist())}"
        if self._tables:
            self._tables["balance.csv"].lines.append(f"{time},{row_text(simulation.balance.row())}")
            self._tables["probes.csv"].lines.append(probes)

    def write_output_time(self) -> None:
        simulation = self._simulation
        if self._samplers.lines:
            simulation.state.update_storage()
        for name, line in self._samplers.lines.items():
            times = np.full(len(line.points), simulation.time)
            table = np.column_stack([times, line.points, line.sample(simulation)])
            if self._tables:
                self._tables[f"line_{name}.csv"].lines += map(row_text, table.tolist())
        self.last_output_time = simulation.time
        if simulation.model.case.output.fields and (path := self.path):
            name = fields.write_fields(simulation, path, len(self._datasets))
            self._datasets.append(dataset := (simulation.time, name))
            if len(self._datasets) == 1:
                self._write(COLLECTION, fields.collection(self._datasets))
            else:
                on_root(self._comm, lambda: fields.add_dataset(path / COLLECTION, *dataset))

    def _flush(self) -> None:
        with together(self._comm):
            for table in self._tables.values():
                table.flush()
        self._next_flush = perf_counter() + FLUSH_INTERVAL

    def _write(self, name: str, text: str) -> None:
        with together(self._comm):
            if self._folder:
                self._folder.write(name, text)

    def write_checkpoint(self, seconds: dict[str, float], warnings: list[str]) -> None:
        if not self.path:
            return
        lengths = on_root(
            self._comm, lambda: {n: table.secure() for n, table in self._tables.items()}
        )
        extras: dict[str, Any] = {
            "lengths": lengths,
            "datasets": self._datasets,
            "seconds": seconds,
            "warnings": warnings,
            "last_output_time": self.last_output_time,
        }
        checkpoint.write(
            self._simulation, self.path / CHECKPOINT, self.path / PARTIAL_CHECKPOINT, extras
        )

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._flush()
        self._write(SUMMARY, json.dumps(summary, indent=2) + "\n")

    def contents(self) -> dict[str, bytes]:
        """Of the tables, on rank 0."""
        return {name: table.content() for name, table in self._tables.items()}

    def close(self) -> None:
        for file in [*self._tables.values(), *filter(None, [self._folder])]:
            with contextlib.suppress(OSError):
                file.close()  # type: ignore[attr-defined]
