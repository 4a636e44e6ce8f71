"""The mesh that a case asks for, distributed."""

import math
from dataclasses import replace
from pathlib import Path

from surfsnes.case.settings import MeshSettings
from surfsnes.errors import CaseError
from surfsnes.mesh import limits, plex
from surfsnes.mesh.box import Box
from surfsnes.mesh.mesh import Mesh
from surfsnes.mesh.refinement import refine
from surfsnes.parallel import Comm, together


def build_mesh(settings: MeshSettings, fields: int, comm: Comm) -> Mesh:
    """This rank's part. `fields` is the number of unknowns at each place."""
    key = "mesh.refine" if settings.refine else "mesh.file" if settings.file else "mesh.cells"
    if settings.file is None:
        assert settings.lower and settings.upper and settings.cells
        counts = [min(count, 10**18) << settings.refine for count in settings.cells]
        limits.check_size(key, fields * math.prod(n + 1 for n in counts), len(counts), comm)
        return Box(settings.lower, settings.upper, counts, settings.shape == "simplex").share(comm)
    with together(comm):
        whole = _read(Path(settings.file)) if comm.rank == 0 else None
    dimension, size = comm.bcast(whole and (whole.dimension, len(whole.points)))
    limits.check_size(key, fields * size << dimension * settings.refine, dimension, comm)
    return refine(_scatter(whole, comm), settings.refine, comm)


def _read(path: Path) -> Mesh:
    from surfsnes.mesh.files import read_mesh  # A box does without meshio's import time.

    try:
        limits.check_file_size(path)
        return read_mesh(path)
    except ValueError as error:
        raise CaseError(f"mesh.file: {path}: {error}") from None


def _scatter(whole: Mesh | None, comm: Comm) -> Mesh:
    if whole and comm.size == 1:
        return whole
    cells, owned = plex.distribute(whole, comm)
    if whole is None:
        comm.send(cells, dest=0)
        return replace(comm.recv(source=0), owned=owned)
    for rank in range(1, comm.size):
        comm.send(whole.part(comm.recv(source=rank)), dest=rank)
    return replace(whole.part(cells), owned=owned)
