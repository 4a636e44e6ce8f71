"""Finding the cells that hold given points."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.values import AXES
from surfsnes.errors import CaseError, point_text
from surfsnes.mesh.cells import CellType
from surfsnes.mesh.mesh import Mesh
from surfsnes.parallel import Comm, smallest

MARGIN = 1e-7


class Located(NamedTuple):
    """The points that this rank answers for, their cells, and the shape functions there."""

    which: Array
    points: Array
    cells: Array
    shapes: Array


def check_dimension(point: list[float], key: str, dimension: int) -> None:
    if len(point) != dimension:
        axes = ", ".join(AXES[dimension])
        raise CaseError(f"{key}: needs {dimension} coordinate(s) ({axes}), not {len(point)}")


def locate(mesh: Mesh, points: Array, keys: list[str], comm: Comm) -> Located:
    """Of several cells that hold a point, the lowest id wins.

    A point in none is a CaseError that names its key, or is left out if there are no keys.
    """
    ids = np.full(len(points), np.inf)
    cells = np.zeros(len(points), int)
    shapes = np.zeros((len(points), mesh.cells.shape[1]))
    for kind, batch, vertices in mesh.batches(_near(mesh, points), size=512):
        corners = mesh.points[vertices]
        low, high = corners.min(axis=1), corners.max(axis=1)
        margin = MARGIN * (high - low)
        low, high = low - margin, high + margin
        nearby = np.flatnonzero(((points >= low.min(0)) & (points <= high.max(0))).all(axis=1))
        trial = points[nearby, None]
        point, cell = np.nonzero(((trial >= low) & (trial <= high)).all(axis=2))
        point = nearby[point]
        weights = shapes_at(kind, corners[cell], points[point])
        found = mesh.cell_ids[batch[cell]].astype(float)
        found[~(weights.min(axis=1, initial=1) >= -MARGIN)] = np.inf
        np.minimum.at(ids, point, found)
        best = np.isfinite(found) & (found == ids[point])
        cells[point[best]] = batch[cell[best]]
        shapes[point[best]] = 0
        shapes[point[best], : kind.corners] = weights[best]
    winners = smallest(comm, ids)
    for outside in np.flatnonzero(np.isinf(winners)) if keys else ():
        raise CaseError(f"{keys[outside]}: {point_text(points[outside])} is outside the mesh")
    mine = np.flatnonzero((ids == winners) & np.isfinite(ids))
    shapes = np.where(shapes[mine] < 1e-12, 0.0, shapes[mine])
    return Located(mine, points[mine], cells[mine], shapes / shapes.sum(axis=1, keepdims=True))


def _near(mesh: Mesh, points: Array) -> Array:
    """The owned cells that do not lie wholly to one side of the points' bounds."""
    if len(points) == 0 or len(mesh.cells) == 0:
        return np.zeros(len(mesh.cells), bool)
    margin = MARGIN * np.ptp(mesh.points, axis=0)
    beyond = [mesh.points < points.min(axis=0) - margin, mesh.points > points.max(axis=0) + margin]
    sides = np.packbits(np.hstack(beyond), axis=1)[:, 0]
    return mesh.owned & (np.bitwise_and.reduce(sides[mesh.cells], axis=1) == 0)


def shapes_at(kind: CellType, corners: Array, points: Array) -> Array:
    """Invert each cell's map by Newton's method; NaN where that does not reach the point."""
    corners = corners - points[:, None]
    reference = np.tile(kind.vertices.mean(axis=0), (len(points), 1))
    miss = np.zeros_like(reference)
    for _ in range(20):
        here = np.einsum("pc,pcd->pd", kind.shapes(reference), corners)
        jacobian = (kind.gradients(reference) @ corners).swapaxes(1, 2)
        miss = np.linalg.solve(jacobian, here[..., None])[..., 0]
        reference = np.clip(reference - miss, -0.1, 1.1)
        if np.abs(miss).max(initial=0) < 1e-13:
            break
    return np.where(
        np.abs(miss).max(axis=1, keepdims=True) < MARGIN, kind.shapes(reference), np.nan
    )
