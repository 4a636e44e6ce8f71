"""The mesh that a case asks for, distributed."""

import math
from pathlib import Path

from surfsnes.case.case import Case
from surfsnes.errors import CaseError
from surfsnes.mesh import grading, limits
from surfsnes.mesh.box import Box
from surfsnes.mesh.distribution import distribute
from surfsnes.mesh.mesh import Mesh
from surfsnes.mesh.partition import chosen_partitioner
from surfsnes.mesh.plex import Plex
from surfsnes.mesh.refinement import refine
from surfsnes.parallel import Comm, together


def build_plex(case: Case, comm: Comm) -> Plex:
    chosen_partitioner()  # A wrong name is refused on one rank too.
    return Plex(_part(case, comm), comm)


def _part(case: Case, comm: Comm) -> Mesh:
    settings, fields = case.mesh, 1 + len(case.solute)
    key = "mesh.refine" if settings.refine else "mesh.file" if settings.file else "mesh.cells"
    if settings.file is None:
        counts = [min(count, 10**18) << settings.refine for count in grading.cell_counts(case)]
        limits.check_size(key, fields * math.prod(n + 1 for n in counts), len(counts), comm)
        return Box(grading.box_ticks(case), settings.shape == "simplex").share(comm)
    with together(comm):
        whole = _read(Path(settings.file)) if comm.rank == 0 else None
    dimension, size = comm.bcast(whole and (whole.dimension, len(whole.points)))
    limits.check_size(key, fields * size << dimension * settings.refine, dimension, comm)
    return refine(distribute(whole, comm), settings.refine, comm)


def _read(path: Path) -> Mesh:
    from surfsnes.mesh.files import read_mesh  # A box does without meshio's import time.

    try:
        limits.check_file_size(path)
        return read_mesh(path)
    except ValueError as error:
        raise CaseError(f"mesh.file: {path}: {error}") from None
