"""A mesh's own coordinates: a column or a section may lie anywhere in space. The last points up."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from surfsnes.arrays import Array
from surfsnes.errors import point_text
from surfsnes.mesh.mesh import Mesh, Remarks

# How far from straight or upright a section may be, for coordinates that were rounded.
STRAIGHT, UPRIGHT = 1e-4, 1e-3


def flattened(mesh: Mesh, dimension: int, remarks: Remarks) -> Array:
    """Without the axes along which it has no extent; a transect's x is the distance along it."""
    points = mesh.points
    extent = np.ptp(points, axis=0)
    varying = extent > 1e-9 * extent.max()
    if varying.sum() == dimension:
        return np.ascontiguousarray(points[:, varying])
    if dimension == 2 and varying.sum() == 3 and _is_upright(mesh):
        plan = points[:, :2] - points[:, :2].mean(axis=0)
        along, across = np.linalg.eigh(plan.T @ plan)[1].T[::-1] @ plan.T
        if np.ptp(across) > STRAIGHT * np.ptp(along):
            along = _unrolled(mesh, plan)
        first, last = sorted((along.argmin(), along.argmax()), key=lambda end: tuple(plan[end]))
        start, end = ("({:.10g}, {:.10g})".format(*points[i, :2]) for i in (first, last))
        remarks.notes.append(f"mesh: x is the distance along the transect from {start} to {end}")
        return np.column_stack([np.abs(along - along[first]), points[:, 2]])
    raise ValueError(
        f"its cells are {dimension}-D but its nodes vary along {varying.sum()} axes"
        f"{', and it is no vertical section' * (dimension == 2)}; "
        "in Gmsh, put the whole domain in a physical group too"
    )


def _is_upright(mesh: Mesh) -> bool:
    a, b, c = (mesh.points[mesh.cells[:, corner]] for corner in range(3))
    normals = np.cross(b - a, c - a)
    return bool((np.abs(normals[:, 2]) <= UPRIGHT * np.linalg.norm(normals, axis=1)).all())


def _unrolled(mesh: Mesh, plan: Array) -> Array:
    """The distance along a transect with bends. Each cell goes on from a neighbour."""
    cells, count = mesh.cells, len(mesh.cells)
    rows = np.arange(count).repeat(cells.shape[1])
    corners = sparse.csr_matrix((np.ones(cells.size, bool), (rows, cells.ravel()))).astype(int)
    order, parents = csgraph.breadth_first_order(corners @ corners.T >= 2, 0, directed=False)
    arms = plan[cells] - plan[cells[:, :1]]
    longest = arms[np.arange(count), np.linalg.norm(arms, axis=2).argmax(axis=1)]
    # Each corner's distance from the cell's first, up to a sign.
    local = np.einsum("cvd,cd->cv", arms, longest / np.linalg.norm(longest, axis=1)[:, None])
    along = np.full(len(plan), np.nan)
    along[cells[0]] = local[0]
    for cell in order[1:]:
        own, before = cells[cell], cells[parents[cell]]
        shared = np.flatnonzero((own[:, None] == before).any(axis=1))
        p, q = shared[0], shared[own[shared] != own[shared[0]]][0]
        offsets = local[cell] - local[cell, p]
        if abs(offsets[q]) > UPRIGHT * np.abs(offsets).max():
            sign = np.sign(offsets[q] * (along[own[q]] - along[own[p]]))
        else:  # Across an upright edge, it lies opposite its neighbour.
            sign = -np.sign(offsets.sum() * (along[before] - along[own[p]]).sum())
        placed = along[own[p]] + sign * offsets
        if np.nanmax(np.abs(along[own] - placed)) > 0.1 * np.ptp(placed):
            place = point_text(mesh.points[own[p]])
            raise ValueError(f"its cells are upright, but branch or close into a ring at {place}")
        along[own] = np.where(np.isnan(along[own]), placed, along[own])
    if len(order) < count:
        raise ValueError("its cells are upright, but lie along several transects")
    return along
