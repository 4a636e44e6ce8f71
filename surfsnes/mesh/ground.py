"""The height of a mesh's ground above any point."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.mesh import geometry
from surfsnes.mesh.mesh import Mesh, joined
from surfsnes.parallel import Comm


class Relief:
    """Every rank holds all facets that face up, as simplices. Making it is collective."""

    def __init__(self, mesh: Mesh, comm: Comm) -> None:
        parts, dimension = [], mesh.dimension
        for facets in mesh.facets(geometry.facing(mesh, 1) * mesh.owned):
            corners = mesh.points[facets.vertices]
            parts += [corners[:, :dimension], *[corners[:, 1:]] * (corners.shape[1] > dimension)]
        self._facets = np.concatenate(comm.allgather(joined(parts, float, dimension, dimension)))

    def __call__(self, points: Array) -> Array:
        """Of the highest facet straight above or below, or else of the nearest."""
        from scipy.spatial import KDTree

        plan, heights = self._facets[:, :, :-1], self._facets[:, :, -1]
        if np.ptp(heights) == 0 or points.shape[1] == 1:
            return np.full(len(points), heights.max())
        inverses = np.linalg.inv(plan[:, 1:] - plan[:, :1])
        tree, found, left = KDTree(plan.mean(axis=1)), np.empty(len(points)), np.arange(len(points))
        for count in (8, 64, 512):
            near = tree.query(points[left, :-1], [*range(1, min(count, len(plan)) + 1)])[1]
            along = np.einsum(
                "pkd,pkde->pke", points[left, None, :-1] - plan[near, 0], inverses[near]
            )
            shares = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
            outside, shares = np.maximum(-shares.min(axis=2) - 1e-9, 0), shares.clip(0)
            height = (shares * heights[near]).sum(axis=2) / shares.sum(axis=2)
            is_best = outside == outside.min(axis=1, keepdims=True)
            found[left] = np.where(is_best, height, -np.inf).max(axis=1)
            if not len(left := left[outside.min(axis=1) > 0]):
                break
        return found
