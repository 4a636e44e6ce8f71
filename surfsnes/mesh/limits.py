"""Refusing, before it is built, a mesh that the memory or the integers cannot hold."""

import contextlib
import math
import os
import resource
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from surfsnes.errors import CaseError
from surfsnes.parallel import Comm, total

# A little under the least that any run needs, so that nothing which fits is refused.
BYTES_PER_UNKNOWN = {1: 400, 2: 600, 3: 800}
# Reading a mesh file takes about this many times its size.
FILE_EXPANSION = 8


def host_memory() -> int:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def check_size(key: str, unknowns: int, dimension: int, comm: Comm) -> None:
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    available = total(comm, min(host_memory() / host.size, limit if limit > 0 else math.inf))
    host.Free()
    needed = unknowns * BYTES_PER_UNKNOWN[dimension]
    if needed > available:
        raise CaseError(
            f"{key}: the mesh is too large: {unknowns:.3g} unknowns need over "
            f"{needed / 1e9:.3g} GB of memory, and the ranks have {available / 1e9:.3g} GB"
        )
    if unknowns > np.iinfo(PETSc.IntType).max:
        raise CaseError(f"{key}: {unknowns:.3g} unknowns need a PETSc built with 64-bit indices")
    if unknowns * (2 * dimension + 1) > comm.size * np.iinfo(np.int32).max:
        raise CaseError(f"{key}: each rank's matrix would pass 2³¹ entries; use more ranks")


def check_file_size(path: Path) -> None:
    if path.is_file() and path.stat().st_size * FILE_EXPANSION > host_memory():
        raise ValueError("it is too large for one rank to read; use a coarser one and mesh.refine")
