"""Everything that a run writes into its result folder. Rank 0 writes all but the big files."""

import contextlib
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import tomli_w

from surfsnes.arrays import Array
from surfsnes.case.identity import settings
from surfsnes.errors import CaseError
from surfsnes.output import fields
from surfsnes.output.changes import Change, changes_since
from surfsnes.output.folder import MARKS, PIECES, Folder
from surfsnes.output.migration import widen
from surfsnes.output.rows import Rows
from surfsnes.output.tables import Table
from surfsnes.parallel import Comm, anywhere, on_root, together
from surfsnes.simulation import checkpoint
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Timeline

SUMMARY, CASE, COLLECTION = "summary.json", "case.toml", "fields.pvd"
CHECKPOINT, PARTIAL_CHECKPOINT = "checkpoint.bin", "checkpoint.bin.part"
# Rows go to their files at most this often, in seconds.
FLUSH_INTERVAL = 0.05


class Recorder:
    def __init__(
        self, path: Path | None, comm: Comm, *, restart: bool = False, overwrite: bool = False
    ) -> None:
        """Lock the folder, and see whether the run may use it. Without one, tables are kept."""
        self.path, self._comm = path, comm
        self._folder: Folder | None = None
        self._tables: dict[str, Table] = {}
        self._next_flush = 0.0
        self._datasets: list[tuple[float, str]] = []
        # Of the case, by all restarts and by this one.
        self.changes: list[Change] = []
        self.new_changes: list[Change] = []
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
        self._folder.is_anothers("run", overwrite=overwrite)
        if (overwrite and not restart) or not (path / CHECKPOINT).exists():
            return None
        header = checkpoint.read_header(path / CHECKPOINT)
        if not restart and not header["finished"]:
            raise CaseError(
                f"--output {path}: holds the checkpoint of an unfinished run, at "
                f"t = {header['times'][0]:g}; use --restart to go on, or --overwrite to discard it"
            )
        return header if restart else None

    def follow(self, simulation: Simulation) -> None:
        """It may be the one that comes after an event."""
        earlier = getattr(self, "_rows", None)
        self._rows: Rows = Rows(simulation, earlier, has_folder=bool(self.path))
        self._field_writer = fields.FieldWriter(simulation, self.path or Path())
        self._simulation, self._samplers = simulation, self._rows.samplers
        simulation.observer = self._rows

    def attach(self, timeline: Timeline) -> None:
        """Bring its simulation to the checkpoint, if there is one. The folder stays as it is."""
        self._case = timeline.case
        self.follow(simulation := timeline.simulation)
        self._tables = self._rows.tables if self._comm.rank == 0 else {}
        if self.saved and self.path:
            checkpoint.restore(simulation, self.path / CHECKPOINT, self.saved)
            self._datasets = [(time, name) for time, name in self.saved["datasets"]]
            self._rows.last_output_time = self.saved["last_output_time"]
            saved, path = self.saved, self.path
            self.new_changes = on_root(
                self._comm, lambda: changes_since(saved, path / CASE, self._settings)
            )
            self.changes = [*saved.get("changes", []), *self.new_changes]

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return settings(self._case.to_dict())

    def table(self, name: str) -> dict[str, Array]:
        """On rank 0."""
        return self._tables[name].numbers_by_column()

    def begin(self) -> None:
        """To be called once the case and the checkpoint have proved sound."""
        if self.path:
            on_root(self._comm, self._start_files)
        if not self.saved:
            self._simulation.state.amounts()
            self._rows.add_state()
            self.write_output_time()

    def columns(self) -> dict[str, Sequence[str]]:
        return {name: table.columns for name, table in self._rows.tables.items()}

    def _added(self, table: str, version: int) -> int:
        """How many of its columns that format does not have."""
        balance, probes = self._simulation.balance, self._samplers.probes.at_points
        totals = len(probes.totals) * (version == 1)
        return {
            "balance.csv": len(balance.columns[balance.counts[version] :]),
            "fluxes.csv": len(balance.later_places),
            "probes.csv": totals * len(probes.points),
        }.get(table, totals * table.startswith("line_"))

    def _start_files(self) -> None:
        folder, columns, case = self._folder, self.columns(), self._case
        assert folder and self.path
        names = [SUMMARY, CASE, CHECKPOINT, PARTIAL_CHECKPOINT, *columns]
        names += [COLLECTION, PIECES] * case.output.fields
        folder.check(names)
        lengths = dict(self.saved["lengths"]) if self.saved else {}
        for name in sorted(lengths.keys() & columns.keys()):
            if self.saved and self.saved["format"] < checkpoint.VERSION:
                added = self._added(name, self.saved["format"])
                lengths[name] = widen(folder, name, columns[name], added, lengths[name])
            Table.check(self.path / name, columns[name], lengths[name])
        if self.saved:
            (self.path / SUMMARY).unlink(missing_ok=True)
            folder.discard_figures()
            folder.remove_pieces(len(self._datasets))
        else:
            folder.clear(first=[mark for marks in MARKS.values() for mark in marks])
        folder.claim(*names)
        folder.write(CASE, tomli_w.dumps(case.to_dict()))
        if self._datasets:
            folder.write(COLLECTION, fields.collection(self._datasets))
        for name, table in self._tables.items():
            table.open(self.path / name, lengths.get(name))

    def record(self, attempt: Attempt) -> None:
        """After `Simulation.advance` has returned this attempt."""
        if attempt.accepted and attempt.stop.is_output:
            self._write_fields()
        if anywhere(self._comm, perf_counter() >= self._next_flush):
            self._flush()
            self._next_flush = perf_counter() + FLUSH_INTERVAL

    def write_output_time(self) -> None:
        """Make the present time one, unless it is."""
        if self._rows.last_output_time != self._simulation.time:
            self._simulation.state.amounts()
            self._rows.add_lines()
            self._write_fields()

    def _write_fields(self) -> None:
        simulation = self._simulation
        if simulation.model.case.output.fields and (path := self.path):
            name = self._field_writer.write(len(self._datasets))
            self._datasets.append(dataset := (simulation.time, name))
            if len(self._datasets) == 1:
                self._write(COLLECTION, fields.collection(self._datasets))
            else:
                on_root(self._comm, lambda: fields.add_dataset(path / COLLECTION, *dataset))

    def _flush(self) -> None:
        with together(self._comm):
            for table in self._tables.values():
                table.flush()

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
            "last_output_time": self._rows.last_output_time,
            "settings": self._settings if self._comm.rank == 0 else None,
            "changes": self.changes,
        }
        checkpoint.write(
            self._simulation, self.path / CHECKPOINT, self.path / PARTIAL_CHECKPOINT, extras
        )

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._flush()
        self._write(SUMMARY, json.dumps(summary, indent=2) + "\n")

    def contents(self) -> dict[str, bytes | dict[str, Array]]:
        """Of the tables, on rank 0."""
        return {name: table.content() for name, table in self._tables.items()}

    def close(self) -> None:
        for file in [*self._tables.values(), *filter(None, [self._folder])]:
            with contextlib.suppress(OSError):
                file.close()  # type: ignore[attr-defined]
