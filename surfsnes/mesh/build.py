"""The mesh that a case asks for, distributed."""

import math
from pathlib import Path

from surfsnes.case.case import Case
from surfsnes.errors import CaseError
from surfsnes.mesh import grading, limits
from surfsnes.mesh.box import Box
from surfsnes.mesh.distribution import distribute
from surfsnes.mesh.mesh import Mesh, Remarks
from surfsnes.mesh.partition import chosen_partitioner
from surfsnes.mesh.plex import Plex
from surfsnes.mesh.refinement import refine
from surfsnes.parallel import Comm, largest, together


def build_plex(case: Case, comm: Comm) -> Plex:
    chosen_partitioner()  # A wrong name is refused on one rank too.
    remarks = Remarks()
    mesh = _part(case, comm, remarks)
    if case.mesh.axisymmetric:
        mesh.axis_radius = _axis_radius(mesh, comm)
    plex = Plex(mesh, comm)
    plex.remarks = comm.bcast(remarks)
    return plex


def mesh_key(case: Case) -> bytes:
    """All of a case that its mesh depends on."""
    ticks = [] if case.mesh.file else grading.box_ticks(case)
    return repr((case.mesh, _sides(case))).encode() + b"".join(map(bytes, ticks))


def _sides(case: Case) -> list[str]:
    return [side for b in case.boundary.values() if not b.where for side in b.on or ()]


def _axis_radius(mesh: Mesh, comm: Comm) -> float:
    if mesh.dimension != 2:
        raise CaseError(f"mesh.axisymmetric: needs a 2-D mesh, but this one is {mesh.dimension}-D")
    radii = mesh.points[:, 0]
    inside, outside = largest(comm, [-radii.min(initial=0), radii.max(initial=0)])
    if inside > 1e-12 * outside:
        raise CaseError(f"mesh.axisymmetric: x is the radius, but the mesh reaches x = {-inside:g}")
    return 1e-12 * float(outside)


def _part(case: Case, comm: Comm, remarks: Remarks) -> Mesh:
    settings, fields = case.mesh, (1 + len(case.carried)) * (1 + len(case.ledger.systems))
    key = "mesh.refine" if settings.refine else "mesh.file" if settings.file else "mesh.cells"
    if settings.file is None:
        counts = [min(count, 10**18) << settings.refine for count in grading.cell_counts(case)]
        limits.check_size(key, fields * math.prod(n + 1 for n in counts), len(counts), comm)
        return Box(grading.box_ticks(case), settings.shape == "simplex").share(comm)
    with together(comm):
        whole = _read(Path(settings.file), case, remarks) if comm.rank == 0 else None
    dimension, size = comm.bcast(whole and (whole.dimension, len(whole.points)))
    limits.check_size(key, fields * size << dimension * settings.refine, dimension, comm)
    return refine(distribute(whole, comm), settings.refine, comm)


def _read(path: Path, case: Case, remarks: Remarks) -> Mesh:
    from surfsnes.mesh.files import read_mesh  # A box does without meshio's import time.

    try:
        limits.check_file_size(path)
        return read_mesh(
            path, remarks, merge=case.mesh.merge, gravity=case.mesh.gravity, used_sides=_sides(case)
        )
    except ValueError as error:
        raise CaseError(f"mesh.file: {path}: {error}") from None
