"""Checkpoints: one file that all ranks write side by side, and that any number of them can read.

The layout is the line `surfsnes checkpoint VERSION`, a line of JSON, a line with that line's
SHA-256, and then one record of little-endian 64-bit words for each node, in any order: its id,
its coordinates and volume, and for each time level every field and every stored amount.
"""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from surfsnes.arrays import Array, filled
from surfsnes.errors import CaseError
from surfsnes.mesh.mesh import BATCH
from surfsnes.parallel import anywhere, fetch, largest, offset, on_root, together
from surfsnes.simulation.history import Level
from surfsnes.simulation.simulation import Counts, Simulation
from surfsnes.simulation.stepping import Pace

VERSION = 1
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
    return [*grid.nodes.points.T, grid.volume]


def write(simulation: Simulation, path: Path, partial: Path, extras: dict[str, Any]) -> None:
    """Write to `partial`, and rename it to `path` once it is whole and on disk."""
    nodes, history, balance = simulation.model.grid.nodes, simulation.history, simulation.balance
    comm = nodes.comm
    columns = _geometry(simulation) + [
        a for level in history.levels for a in level.fields + level.stored
    ]

    def batches() -> Iterator[Array]:
        for first in range(0, nodes.owned, BATCH):
            rows = slice(first, min(first + BATCH, nodes.owned))
            numbers = np.column_stack([column[rows] for column in columns]).astype("<f8")
            yield np.column_stack([nodes.ids[rows].astype(WORD), numbers.view(WORD)])

    words = 1 + len(columns)
    header = {
        "finished": simulation.is_finished,
        "nodes": nodes.global_count,
        "words": words,
        "checksum": comm.allreduce(sum(map(_checksum, batches()))) % 2**64,
        "balance_columns": balance.columns,
        "units": simulation.model.case.units.model_dump(),
        "times": [level.time for level in history.levels],
        "change": history.change.tolist(),
        "pace": dataclasses.asdict(simulation.control.pace),
        "counts": dataclasses.asdict(simulation.counts),
        "operator_conditions": simulation.solver.work.operator_conditions,
        "balance": [part.tolist() for part in (balance.initial, balance.totals, balance.last_step)],
        **extras,
    }
    first = offset(comm, nodes.owned * words * WORD.itemsize)
    try:
        start = on_root(comm, lambda: partial.write_bytes(_header_bytes(header)))
        with together(comm), partial.open("r+b") as file:
            file.seek(start + first)
            file.writelines(records.tobytes() for records in batches())
            file.flush()
            os.fsync(file.fileno())
        on_root(comm, lambda: partial.replace(path))
    finally:
        if comm.rank == 0:
            partial.unlink(missing_ok=True)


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
    if first != b"%s%d" % (_MAGIC, VERSION) or hashlib.sha256(line).hexdigest().encode() != digest:
        raise _damaged(path, "its header is unreadable")
    header = json.loads(line)
    if path.stat().st_size != start + header["nodes"] * header["words"] * WORD.itemsize:
        raise _damaged(path, "it has the wrong length")
    return header | {"start": start}


def restore(simulation: Simulation, path: Path, header: dict[str, Any]) -> None:
    model, balance = simulation.model, simulation.balance
    case, fields = model.case, len(model.names)
    if header["balance_columns"] != balance.columns:
        changed = sorted({*header["balance_columns"]} ^ {*balance.columns}) or ["their order"]
        raise CaseError(
            f"{path}: the solutes, boundaries, sources or wells differ from the checkpoint's "
            f"({', '.join(changed)})"
        )
    if header["units"] != case.units.model_dump():
        raise CaseError(f"units: differ from those of the checkpoint {path}")
    if header["times"][0] > case.time.end * (1 + 1e-12):
        raise CaseError(f"time.end: is before the checkpoint's time, {header['times'][0]:g}")
    columns = _read_columns(simulation, path, header)
    levels = [
        Level(time, columns[2 * k * fields :][:fields], columns[(2 * k + 1) * fields :][:fields])
        for k, time in enumerate(header["times"])
    ]
    simulation.resume_from(levels)
    simulation.history.change = np.array(header["change"])
    simulation.control.resume(Pace(**header["pace"]))
    simulation.counts = Counts(**header["counts"])
    simulation.solver.work.operator_conditions.update(header["operator_conditions"])
    balance.initial, balance.totals, balance.last_step = map(np.array, header["balance"])


def _read_columns(simulation: Simulation, path: Path, header: dict[str, Any]) -> list[Array]:
    """Each rank reads a slice of the records, and then asks the others for its own nodes'."""
    nodes, words = simulation.model.grid.nodes, header["words"]
    comm, geometry = nodes.comm, _geometry(simulation)
    first, last = (header["nodes"] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    start = header["start"] + first * words * WORD.itemsize
    records = np.fromfile(path, WORD, (last - first) * words, offset=start).reshape(-1, words)
    if comm.allreduce(_checksum(records)) % 2**64 != header["checksum"]:
        raise _damaged(path, "its checksum is wrong")
    ids = nodes.ids[: nodes.owned]
    mine = fetch(comm, records[:, 0].astype(np.int64), records, ids)
    columns = list(mine.view("<f8").T[1:])
    state_words = 2 * len(header["times"]) * len(simulation.model.names)
    same = header["nodes"] == nodes.global_count and len(columns) == len(geometry) + state_words
    sizes = largest(comm, [np.abs(column).max(initial=0) for column in geometry])
    for saved, current, size in zip(columns, geometry, sizes, strict=False):
        same = same and bool((np.abs(saved - current[: nodes.owned]) <= 1e-9 * size).all())
    if anywhere(comm, not (same and np.array_equal(mine[:, 0].astype(np.int64), ids))):
        raise CaseError(f"mesh: differs from the mesh of the checkpoint {path}")
    result = [filled(0.0, nodes.count) for _ in range(state_words)]
    for values, saved in zip(result, columns[len(geometry) :], strict=True):
        values[: nodes.owned] = saved
        nodes.update_ghosts(values)
    return result
