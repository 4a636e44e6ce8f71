"""Volumes, areas and gradients of linear cells. `corners` is (cells, corners, dimension)."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.mesh.cells import CellType
from surfsnes.mesh.mesh import Facets, Mesh


def local_corners(mesh: Mesh, vertices: Array) -> Array:
    """The cells' corners, moved to the origin. If the cells are all alike, only the first."""
    corners = mesh.points.take(vertices, axis=0)
    corners -= corners[:, :1].copy()
    if np.abs(corners - corners[0]).max() <= 1e-11 * np.abs(corners[0]).max():
        return corners[:1]
    return corners


def jacobians(kind: CellType, corners: Array, points: Array) -> Array:
    """(cells, points, reference axis, axis)."""
    return kind.gradients(points) @ corners[:, None]


def determinants(matrices: Array) -> Array:
    if matrices.shape[-1] == 3:
        first, second, third = np.moveaxis(matrices, -2, 0)
        return (np.cross(first, second) * third).sum(axis=-1)
    return np.linalg.det(matrices)


def gradients(kind: CellType, corners: Array, points: Array) -> tuple[Array, Array]:
    """The shape functions' gradients, (cells, points, axis, corners), and the points' weights."""
    if len(kind.factors) == 1 and len(points) > 1:
        constant, weight = gradients(kind, corners, points[:1])
        return constant.repeat(len(points), axis=1), weight.repeat(len(points), axis=1)
    jacobian = jacobians(kind, corners, points)
    weights = np.abs(determinants(jacobian)) * kind.weight
    return np.linalg.inv(jacobian) @ kind.gradients(points), weights


def girths(mesh: Mesh, vertices: Array) -> Array | None:
    """In an axisymmetric section, the length 2πr of the circle through each vertex."""
    if not mesh.axis_radius:
        return None
    return 2 * np.pi * np.maximum(mesh.points[vertices, 0], mesh.axis_radius)


def corner_volumes(kind: CellType, corners: Array, girths: Array | None = None) -> Array:
    """The integral of each shape function. The cell may be a face in a higher dimension."""
    jacobian, shapes = jacobians(kind, corners, kind.gauss_points), kind.shapes(kind.gauss_points)
    if kind.dimension == corners.shape[2]:
        density = np.abs(determinants(jacobian))
    else:
        density = np.sqrt(np.linalg.det(jacobian @ jacobian.swapaxes(-1, -2)))
    if girths is not None:
        density = density * (girths @ shapes.T)
    return kind.weight * density @ shapes


def mean_girths(mesh: Mesh, facets: Facets) -> Array:
    """What turns each facet's area in the mesh into its true area."""
    around = girths(mesh, facets.vertices)
    return np.ones(len(facets.cells)) if around is None else around.mean(axis=1)


def swept_area_vectors(mesh: Mesh, facets: Facets) -> Array:
    return area_vectors(mesh, facets) * mean_girths(mesh, facets)[:, None]


def area_vectors(mesh: Mesh, facets: Facets) -> Array:
    """Each facet's area times its outward normal."""
    corners = mesh.points[facets.vertices]
    match corners.shape[1]:
        case 1:
            vectors = np.ones((len(corners), 1))
        case 2:
            vectors = (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
        case _:  # Half the cross product of the diagonals; in a triangle they are two sides.
            vectors = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]) / 2
    inside = mesh.points[mesh.cells[facets.cells, : facets.cell_type.corners]].mean(axis=1)
    return vectors * np.sign(((corners.mean(axis=1) - inside) * vectors).sum(axis=1))[:, None]


def plan_areas(vectors: Array) -> Array:
    """Of facets with these area vectors, as seen from above; negative if they face down."""
    return np.where(
        np.abs(vectors[:, -1]) > 1e-6 * np.linalg.norm(vectors, axis=1), vectors[:, -1], 0
    )


def facing(mesh: Mesh, sign: int) -> Array:
    """The outer facets that face up, for a sign of 1, or down."""
    bits = np.zeros_like(mesh.exterior)
    for facets in mesh.facets(mesh.exterior):
        chosen = sign * plan_areas(area_vectors(mesh, facets)) > 0
        bits[facets.cells[chosen]] |= np.uint8(1 << facets.face)
    return bits


def are_mirrored(kind: CellType, corners: Array) -> Array:
    middle = kind.vertices.mean(axis=0, keepdims=True)
    return determinants(jacobians(kind, corners - corners[:, :1], middle))[:, 0] < 0


def are_degenerate(kind: CellType, corners: Array) -> Array:
    """Flat, twisted or concave cells. A mirrored cell is as good as any other."""
    jacobian = jacobians(kind, corners - corners[:, :1], kind.vertices)
    volumes = determinants(jacobian)
    least = 1e-12 * np.linalg.norm(jacobian, axis=-1).prod(axis=-1)
    return ~((volumes > least).all(axis=1) | (volumes < -least).all(axis=1))
