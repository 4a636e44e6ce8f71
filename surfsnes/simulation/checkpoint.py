"""Checkpoints: one file that all ranks write side by side, and that any number of them can read.

The layout is the line `surfsnes checkpoint VERSION`, a line of JSON, a line with that line's
SHA-256, and then one record of little-endian 64-bit words for each node, in any order: its id,
its coordinates and volume, for each time level every field and every stored amount, and, if the
header has a `past`, what the node is owed of each field. Controlled steps leave both. If the header
has `extremes`, the start was computed or an event has happened, and what the node stored just after
that comes last.

If the header names `local_states`, a record for each store follows: its id, and for each time level
every local state. A reader ignores the keys of the header that it does not know.

Formats 1 and 2 have no `past`, and the pace of another step control, of which only the step and the
failures are kept. Their tables lack the columns that later formats have added at their ends, and
their totals lack the rows of the solutes' runoff.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Vectors
from surfsnes.environment import sync
from surfsnes.errors import CaseError
from surfsnes.mesh.mesh import BATCH
from surfsnes.parallel import Comm, anywhere, fetch, largest, offset, on_root, together
from surfsnes.simulation.memory import Standing, memory_of
from surfsnes.simulation.simulation import Simulation

VERSION = 3
_MAGIC = b"surfsnes checkpoint "
WORD = np.dtype("<u8")


def _checksum(records: Array) -> int:
    """A sum over the records, so that neither their order nor the partition matters."""
    digest = np.zeros(len(records), np.uint64)
    for column in records.T:
        digest = (digest ^ column) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    return int(digest.sum())


def _geometry(simulation: Simulation) -> list[Array]:
    grid = simulation.model.grid
    return [*grid.middles.T, grid.volume]


class _Table(NamedTuple):
    """A rank's records, as their ids and their other columns."""

    ids: Array
    columns: list[Array]

    @property
    def words(self) -> int:
        return 1 + len(self.columns)

    def batches(self) -> Iterator[Array]:
        for first in range(0, len(self.ids), BATCH):
            rows = slice(first, min(first + BATCH, len(self.ids)))
            numbers = np.column_stack([column[rows] for column in self.columns]).astype("<f8")
            yield np.column_stack([self.ids[rows].astype(WORD), numbers.view(WORD)])

    def description(self, comm: Comm, count: str) -> dict[str, int]:
        checksum = comm.allreduce(sum(map(_checksum, self.batches()))) % 2**64
        return {count: comm.allreduce(len(self.ids)), "words": self.words, "checksum": checksum}


def write(simulation: Simulation, path: Path, partial: Path, extras: dict[str, Any]) -> None:
    """Write to `partial`, and rename it to `path` once it is whole and on disk."""
    grid, history, balance = simulation.model.grid, simulation.history, simulation.balance
    nodes, comm = grid.nodes, grid.nodes.comm
    columns = [row for level in history.levels for row in (*level.fields, *level.stored)]
    case, columns = simulation.model.case, [*columns, *history.owed]
    if is_derived := bool(case.past or case.initial.is_computed):
        columns += [
            *(simulation.controlled.error.initial if simulation.controlled else history.now.prompt)
        ]
    tables = [_Table(nodes.ids[: nodes.owned], [*_geometry(simulation), *columns])]
    header = {
        "finished": simulation.is_finished,
        **tables[0].description(comm, "nodes"),
        "balance_columns": balance.columns,
        "units": simulation.model.case.units.model_dump(),
        "start_time": simulation.model.case.time.start,
        "times": [level.time for level in history.levels],
        "events": list(case.past),
        **({"extremes": simulation.model.extremes.tolist()} if is_derived else {}),
        **memory_of(simulation),
        **extras,
    }
    if names := [local.name for local in simulation.state.local_states]:
        ids = grid.store_ids()[grid.stores.node < nodes.owned]
        tables.append(_Table(ids, [row for level in history.levels for row in level.local]))
        header["local_states"] = {"names": names, **tables[1].description(comm, "stores")}
    try:
        start = on_root(comm, lambda: partial.write_bytes(_header_bytes(header)))
        for table in tables:
            size = len(table.ids) * table.words * WORD.itemsize
            first = start + offset(comm, size)
            with together(comm), partial.open("r+b") as file:
                file.seek(first)
                file.writelines(records.tobytes() for records in table.batches())
                file.flush()
                sync(file.fileno())
            start += comm.allreduce(size)
        on_root(comm, lambda: _put_in_place(partial, path))
    finally:
        if comm.rank == 0:
            partial.unlink(missing_ok=True)


def _put_in_place(partial: Path, path: Path) -> None:
    partial.replace(path)
    # The new name is the folder's content, and a power cut could still lose it.
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        sync(folder)
    finally:
        os.close(folder)


def _header_bytes(header: dict[str, Any]) -> bytes:
    line = json.dumps(header).encode()
    return b"%s%d\n%s\n%s\n" % (_MAGIC, VERSION, line, hashlib.sha256(line).hexdigest().encode())


def _damaged(path: Path, cause: str) -> CaseError:
    return CaseError(
        f"{path}: the checkpoint is damaged ({cause}); use --overwrite to start afresh"
    )


def read_header(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            first, line, digest = (file.readline(1 << 28).rstrip(b"\n") for _ in range(3))
            start = file.tell()
    except OSError as error:
        raise CaseError(f"{path}: cannot read the checkpoint: {error.strerror}") from None
    version = first.removeprefix(_MAGIC)
    if first.startswith(_MAGIC) and version.isdigit() and int(version) > VERSION:
        raise CaseError(
            f"{path}: the checkpoint has format {int(version)}; it needs a newer surfsnes"
        )
    is_known = first in (b"%s%d" % (_MAGIC, known + 1) for known in range(VERSION))
    if not is_known or hashlib.sha256(line).hexdigest().encode() != digest:
        raise _damaged(path, "its header is unreadable")
    header = json.loads(line)
    end = start + header["nodes"] * header["words"] * WORD.itemsize
    if local := header.get("local_states"):
        local["start"], end = end, end + local["stores"] * local["words"] * WORD.itemsize
    if path.stat().st_size != end:
        raise _damaged(path, "it has the wrong length")
    return header | {"start": start, "format": int(version)}


def restore(simulation: Simulation, path: Path, header: dict[str, Any]) -> None:
    model, balance = simulation.model, simulation.balance
    case = model.case
    columns = balance.columns[: balance.counts.get(header["format"])]
    if header["balance_columns"] != columns:
        changed = sorted({*header["balance_columns"]} ^ {*columns}) or ["their order"]
        raise CaseError(
            f"{path}: the solutes, boundaries, sources or wells differ from the checkpoint's "
            f"({', '.join(changed)})"
        )
    if header["units"] != case.units.model_dump():
        raise CaseError(f"units: differ from those of the checkpoint {path}")
    if header.get("start_time", 0.0) != case.time.start:
        raise CaseError(f"time.start: differs from that of the checkpoint {path}")
    if header["times"][0] > case.time.end * (1 + 1e-12):
        raise CaseError(f"time.end: is before the checkpoint's time, {header['times'][0]:g}")
    at_nodes, owed, first = _read_fields(simulation, path, header)
    saved = zip(header["times"], at_nodes, _read_local(simulation, path, header), strict=True)
    levels = [(time, fields, stored, local) for time, (fields, stored), local in saved]
    Standing(levels, owed, first, header).put_into(simulation)


def _read_records(path: Path, table: dict[str, Any], count: int, ids: Array, comm: Comm) -> Vectors:
    """The columns for these ids. Each rank reads a slice, and then asks the others for its own."""
    first, last = (count * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    words = table["words"]
    start = table["start"] + first * words * WORD.itemsize
    records = np.fromfile(path, WORD, (last - first) * words, offset=start).reshape(-1, words)
    if comm.allreduce(_checksum(records)) % 2**64 != table["checksum"]:
        raise _damaged(path, "its checksum is wrong")
    mine = fetch(comm, records[:, 0].astype(np.int64), records, ids)
    if anywhere(comm, not np.array_equal(mine[:, 0].astype(np.int64), ids)):
        raise _other_mesh(path)
    return mine.view("<f8").T[1:]


def _other_mesh(path: Path) -> CaseError:
    return CaseError(f"mesh: differs from the mesh of the checkpoint {path}")


def _read_fields(
    simulation: Simulation, path: Path, header: dict[str, Any]
) -> tuple[Array, Vectors, Vectors]:
    """(time level, the fields or what they store, field, node), what the nodes are owed, and what
    they stored at first."""
    nodes, geometry = simulation.model.grid.nodes, _geometry(simulation)
    columns = _read_records(path, header, header["nodes"], nodes.ids[: nodes.owned], nodes.comm)
    shape = len(header["times"]), 2, *simulation.state.fields.shape
    of_levels = math.prod(shape[:-1])
    with_owed = of_levels + shape[2] * ("past" in header)
    rows = np.zeros((with_owed + shape[2] * ("extremes" in header), nodes.count))
    same = header["nodes"] == nodes.global_count and len(columns) == len(geometry) + len(rows)
    sizes = largest(nodes.comm, [np.abs(column).max(initial=0) for column in geometry])
    for saved, current, size in zip(columns, geometry, sizes, strict=False):
        same = same and bool((np.abs(saved - current[: nodes.owned]) <= 1e-9 * size).all())
    if anywhere(nodes.comm, not same):
        raise _other_mesh(path)
    rows[:, : nodes.owned] = columns[len(geometry) :]
    for values in rows[:of_levels]:
        nodes.update_ghosts(values)
    return rows[:of_levels].reshape(shape), rows[of_levels:with_owed], rows[with_owed:]


def _read_local(simulation: Simulation, path: Path, header: dict[str, Any]) -> list[Vectors]:
    """For each time level, the local states."""
    table, names = header.get("local_states", {}), [s.name for s in simulation.state.local_states]
    if table.get("names", []) != names:
        changed = sorted({*table.get("names", [])} ^ {*names}) or ["their order"]
        raise CaseError(
            f"{path}: the processes differ from the checkpoint's ({', '.join(changed)})"
        )
    if not names:
        return [NO_VECTORS] * len(header["times"])
    grid = simulation.model.grid
    columns = _read_records(path, table, table["stores"], grid.store_ids(), grid.nodes.comm)
    return np.split(np.ascontiguousarray(columns), len(header["times"]))
