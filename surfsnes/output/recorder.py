"""Everything that a run writes into its result folder. Rank 0 writes all but the big files."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any
from weakref import WeakSet

import tomli_w

from surfsnes.arrays import Array
from surfsnes.case.identity import settings
from surfsnes.errors import CaseError
from surfsnes.output import fields
from surfsnes.output.changes import Change, changes_since
from surfsnes.output.folder import MARKS, PIECES, Folder
from surfsnes.output.migration import widen
from surfsnes.output.nodal import Snapshot
from surfsnes.output.rows import Rows
from surfsnes.output.tables import Copy, Table
from surfsnes.parallel import Comm, anywhere, on_root, require_shared, together
from surfsnes.simulation import checkpoint
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Timeline

SUMMARY, CASE, COLLECTION = "summary.json", "case.toml", "fields.pvd"
CHECKPOINT, PARTIAL_CHECKPOINT = "checkpoint.bin", "checkpoint.bin.part"
# Rows go to their files at most this often, in seconds.
FLUSH_INTERVAL = 0.05


@dataclass(eq=False)
class Mark:
    """How far a recorder had got. It gets copies only once what it counts is to be overwritten."""

    made: float
    lengths: dict[str, int]
    datasets: list[tuple[float, str]]
    snapshots: tuple[Snapshot, ...]
    steering: tuple[str, ...]
    last_output_time: float
    tables: dict[str, Copy] = field(default_factory=dict)
    pieces: dict[Path, bytes] = field(default_factory=dict)


class Recorder:
    def __init__(
        self,
        path: Path | None,
        comm: Comm,
        *,
        restart: bool = False,
        overwrite: bool = False,
        keeps_fields: bool = False,
    ) -> None:
        """Lock the folder, and see whether the run may use it.

        Without a folder, the tables are kept in memory, and with `keeps_fields` the fields too.
        """
        self.path, self._comm, self.keeps_fields = path, comm, keeps_fields
        self.snapshots: tuple[Snapshot, ...] = ()
        # The events that a program has added as the run went.
        self.steering: tuple[str, ...] = ()
        self._has_been_steered = False
        self._marks: WeakSet[Mark] = WeakSet()
        self._folder: Folder | None = None
        self._tables: dict[str, Table] = {}
        self._next_flush = 0.0
        self._settled: tuple[object, dict[str, Any]] = None, {}
        self._datasets: list[tuple[float, str]] = []
        # Of the case, by all restarts and by this one.
        self.changes: list[Change] = []
        self.new_changes: list[Change] = []
        try:
            self.saved = (
                on_root(comm, lambda: self._open(path, restart, overwrite)) if path else None
            )
            if path:
                require_shared(comm, path)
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
        self._has_fields = simulation.model.case.output.fields and bool(
            self.path or self.keeps_fields
        )
        self._rows: Rows = Rows(simulation, earlier, has_fields=self._has_fields)
        self._field_writer = fields.FieldWriter(simulation, self.path or Path())
        self._simulation, self._samplers = simulation, self._rows.samplers
        simulation.observer, tables = self._rows, self._rows.tables
        if changed := {n: own for n, own in self._rows.columns.items() if own != tables[n].columns}:
            with self._rewriting(None):
                for name, columns in changed.items():
                    tables[name].use_columns(columns)

    def mark(self) -> "Mark":
        with together(self._comm):
            lengths = {name: table.length() for name, table in self._rows.tables.items()}
        datasets, last = [*self._datasets], self._rows.last_output_time
        mark = Mark(perf_counter(), lengths, datasets, self.snapshots, self.steering, last)
        self._marks.add(mark)
        return mark

    def go_back(self, mark: "Mark") -> None:
        """Then `follow` the simulation of that time."""
        with self._rewriting(None if mark.tables else mark):
            for name, table in self._rows.tables.items():
                table.become(mark.tables[name]) if mark.tables else table.cut(mark.lengths[name])
            if self._folder and self._has_fields:
                self._folder.remove_pieces(0 if mark.tables else len(mark.datasets))
                for path, content in mark.pieces.items():
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(content)
                self._folder.write(COLLECTION, fields.collection(mark.datasets))
        self._datasets, self.snapshots = [*mark.datasets], mark.snapshots
        self.steering, self._rows.last_output_time = mark.steering, mark.last_output_time

    @contextlib.contextmanager
    def _rewriting(self, after: "Mark | None") -> Iterator[None]:
        """What has been written since that mark, or all of it, is about to change."""
        with together(self._comm):
            for mark in self._marks:
                if not mark.tables and (after is None or mark.made > after.made):
                    mark.tables = self._copies(mark)
            # These vouch for the rows as they were.
            for name in (SUMMARY, CHECKPOINT) if self._folder else ():
                (self._folder.path / name).unlink(missing_ok=True)  # type: ignore[union-attr]
            yield

    def _copies(self, mark: "Mark") -> dict[str, Copy]:
        if self._folder:
            pieces = self._folder.pieces()
            mark.pieces = {p: p.read_bytes() for p, n in pieces.items() if n < len(mark.datasets)}
        copies = {name: table.copy() for name, table in self._rows.tables.items()}
        return {n: own._replace(rows=own.rows[: mark.lengths[n]]) for n, own in copies.items()}

    def attach(self, timeline: Timeline) -> None:
        """Bring its simulation to the checkpoint, if there is one. The folder stays as it is."""
        self._timeline = timeline
        self.follow(simulation := timeline.simulation)
        self._tables = self._rows.tables if self._comm.rank == 0 else {}
        if self.saved and self.path:
            checkpoint.restore(simulation, self.path / CHECKPOINT, self.saved)
            self._datasets = [(time, name) for time, name in self.saved["datasets"]]
            self._rows.last_output_time = self.saved["last_output_time"]
            self.steering = tuple(self.saved.get("steering", ()))
            saved, path = self.saved, self.path
            self.new_changes = on_root(
                self._comm, lambda: changes_since(saved, path / CASE, self._settings)
            )
            self.changes = [*saved.get("changes", []), *self.new_changes]

    @property
    def _settings(self) -> dict[str, Any]:
        """Of the case as it now is. A program may have added events to it."""
        if self._settled[0] is not (case := self._timeline.case):
            self._settled = case, settings(case.to_dict())
        return self._settled[1]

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
        folder, columns, case = self._folder, self.columns(), self._timeline.case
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
        if self._has_fields and not self.path:
            self.snapshots += (Snapshot.of(simulation),)
        elif self._has_fields and (path := self.path):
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
        case = self._timeline.case
        if self._has_been_steered or self.steering:
            self._has_been_steered = True
            self._write(CASE, tomli_w.dumps(case.to_dict()))
        events = {name: case.event[name].model_dump(exclude_none=True) for name in self.steering}
        extras: dict[str, Any] = {
            **({"steering": json.loads(json.dumps(events, default=str))} if events else {}),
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

    def field_files(self) -> list[tuple[float, Path]]:
        return [(time, self.path / name) for time, name in self._datasets] if self.path else []

    def contents(self) -> dict[str, bytes | dict[str, Array]]:
        """Of the tables, on rank 0."""
        return {name: table.content() for name, table in self._tables.items()}

    def close(self) -> None:
        for file in [*self._tables.values(), *filter(None, [self._folder])]:
            with contextlib.suppress(OSError):
                file.close()  # type: ignore[attr-defined]
