"""Collective helpers that keep every rank on the same path, errors included."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from surfsnes.arrays import Array
from surfsnes.errors import CaseError, OutputError, SurfsnesError

Comm: TypeAlias = MPI.Comm
Outcome = TypeVar("Outcome")
# In seconds, how long a network's file system may take to show a new file.
SHARING_DELAY = 3.0


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the block fails on any rank in a way that a message explains, fail on all.

    The block must not communicate.
    """
    failure: SurfsnesError | None = None
    try:
        yield
    except SurfsnesError as error:
        failure = error
    except OSError as error:
        failure = OutputError(f"cannot write {error.filename or 'the results'}: {error.strerror}")
    if comm.size > 1 and anywhere(comm, failure is not None):
        failure = next(found for found in comm.allgather(failure) if found is not None)
    if failure is not None:
        raise failure from None


def on_root(comm: Comm, action: Callable[[], Outcome]) -> Outcome:
    """Act on rank 0 alone, and give every rank the outcome or the error."""
    outcome = None
    with together(comm):
        if comm.rank == 0:
            outcome = action()
    return comm.bcast(outcome) if comm.size > 1 else outcome  # type: ignore[return-value]


def require_shared(comm: Comm, folder: Path) -> None:
    """Rank 0 has made the folder. Every rank must see what it writes there."""
    if comm.size == 1:
        return
    probe = folder / comm.bcast(f".shared-{os.urandom(8).hex()}")
    on_root(comm, probe.touch)
    due = time.monotonic() + SHARING_DELAY
    while not probe.exists() and time.monotonic() < due:
        time.sleep(0.05)
    hosts = comm.allgather((MPI.Get_processor_name(), probe.exists()))
    on_root(comm, probe.unlink)
    for rank in [rank for rank, (_, sees_it) in enumerate(hosts) if not sees_it][:1]:
        raise CaseError(
            f"--output {folder}: rank {rank} on {hosts[rank][0]} does not see this folder of "
            f"{hosts[0][0]}; choose one on a file system that all hosts share"
        )


def _reduced(comm: Comm, values: ArrayLike, operation: MPI.Op) -> Any:
    """A number for a number, and an array for an array."""
    if comm.size == 1 and type(values) is float:
        return values
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), operation)
    return result[()]


def total(comm: Comm, values: ArrayLike) -> Any:
    return _reduced(comm, values, MPI.SUM)


def largest(comm: Comm, values: ArrayLike) -> Any:
    return _reduced(comm, values, MPI.MAX)


def smallest(comm: Comm, values: ArrayLike) -> Any:
    return _reduced(comm, values, MPI.MIN)


def anywhere(comm: Comm, flag: object) -> bool:
    return bool(total(comm, float(bool(flag))) if comm.size > 1 else flag)


def offset(comm: Comm, count: int) -> int:
    """How many items the ranks before this one have."""
    return int(comm.exscan(count) or 0)


def fetch(comm: Comm, keys: Array, rows: Array, wanted: Array) -> Array:
    """The rows of the wanted keys, from whichever ranks have them; no rank sees them all.

    A key that no rank has gets some other row.
    """

    def by_home(of: Array) -> list[Array]:
        home = (of // 64) % comm.size
        order = np.argsort(home, kind="stable")
        return np.split(order, np.cumsum(np.bincount(home, minlength=comm.size))[:-1])

    deposits = comm.alltoall([(keys[part], rows[part]) for part in by_home(keys)])
    deposits.append(([np.iinfo(np.int64).max], np.zeros((1, *rows.shape[1:]), rows.dtype)))
    kept_keys, kept_rows = (np.concatenate(parts) for parts in zip(*deposits, strict=True))
    order = np.argsort(kept_keys)
    parts = by_home(wanted)
    requests = comm.alltoall([wanted[part] for part in parts])
    places = [order[np.searchsorted(kept_keys, asked, sorter=order)] for asked in requests]
    answers = comm.alltoall([kept_rows[place] for place in places])
    result = np.empty((len(wanted), *rows.shape[1:]), rows.dtype)
    result[np.concatenate(parts)] = np.concatenate(answers)
    return result
