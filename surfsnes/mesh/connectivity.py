"""Whether a file's cells hang together. Water passes only through the faces that they share."""

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from surfsnes.arrays import Array
from surfsnes.errors import point_text
from surfsnes.mesh import geometry
from surfsnes.mesh.mesh import Mesh, Remarks, joined
from surfsnes.mesh.search import shapes_at

# Nodes coincide within this fraction of the shortest edge.
COINCIDENT = 1e-4
# So many cells near a point are searched for the one that holds it.
NEAREST = 16


def _components(first: Array, second: Array, count: int) -> Array:
    links = sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return csgraph.connected_components(links, directed=False)[1]


def merged_nodes(points: Array, cells: Array) -> Array:
    """For each node, the first that coincides with it. Those of cells come before the others."""
    shortest = np.inf
    for corner in cells.T[1:]:
        lengths = np.linalg.norm(points[corner] - points[cells[:, 0]], axis=1)
        shortest = min(shortest, lengths.min(where=lengths > 0, initial=np.inf))
    reach = COINCIDENT * shortest if np.isfinite(shortest) else 0.0
    pairs = spatial.cKDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    if not len(pairs):
        return np.arange(len(points))
    place = _components(pairs[:, 0], pairs[:, 1], len(points))
    order = np.lexsort((np.bincount(cells.ravel(), minlength=len(points)) == 0, place))
    return order[np.unique(place[order], return_index=True)[1]][place]


def check_faces(
    mesh: Mesh, cells: Array, faces: Array, remarks: Remarks, *, has_slits: bool
) -> None:
    """`faces` numbers each face of each of the `cells`, so that neighbours agree."""
    order = np.argsort(faces, kind="stable")
    is_pair = faces[order[1:]] == faces[order[:-1]]
    for cell in cells[order[1:-1][is_pair[1:] & is_pair[:-1]]][:1]:
        raise _overlap(mesh, cell)
    contact = _check_outside(mesh)
    part = _components(cells[order[1:][is_pair]], cells[order[:-1][is_pair]], len(mesh.cells))
    if contact is not None and not has_slits:
        remarks.warnings.append(
            f"mesh.file: cells touch at {point_text(contact)} without sharing their nodes, so no "
            "water passes there; in Gmsh, join the parts with Coherence or BooleanFragments"
        )
    elif part.max() > 0:
        sizes = np.bincount(part)
        place = point_text(mesh.centres[np.argmax(part == sizes.argmin())])
        remarks.warnings.append(
            f"mesh.file: it falls into {len(sizes)} unconnected parts, between which no water "
            f"passes; the smallest has {sizes.min()} cell(s), one of them at {place}"
        )


def _overlap(mesh: Mesh, cell: int) -> ValueError:
    return ValueError(
        f"its parts overlap at {point_text(mesh.centres[cell])}, where one is not cut out of the "
        "other; in Gmsh, join them with BooleanFragments"
    )


def _check_outside(mesh: Mesh) -> Array | None:
    """Refuse cells that lie in others. Returns a place where an outer face has a cell beyond it."""
    groups = list(mesh.facets(mesh.exterior))
    cells = joined([facets.cells for facets in groups])
    middles = joined([mesh.points[facets.vertices].mean(axis=1) for facets in groups])
    normals = joined([geometry.area_vectors(mesh, facets) for facets in groups])
    depths = ((middles - mesh.centres[cells]) * normals).sum(axis=1) / (normals**2).sum(axis=1)
    # Layers are often far thinner than wide, and would hide the cells that are near along them.
    sample = mesh.points[mesh.cells[:: 1 + len(mesh.cells) // 1000]]
    scale = np.median(np.ptp(sample, axis=1), axis=0)
    tree = spatial.cKDTree(mesh.centres / scale, balanced_tree=False)

    def in_another(points: Array, own: Array) -> Array:
        count = min(NEAREST, len(mesh.cells))
        near = tree.query(points / scale, count)[1].reshape(len(points), count)
        found = np.zeros(len(points), bool)
        for other in near.T:
            corners = mesh.points[mesh.cells[other]]
            is_near = ((corners.min(axis=1) <= points) & (points <= corners.max(axis=1))).all(
                axis=1
            )
            rows = np.flatnonzero(is_near & (other != own))
            for kind, alike in mesh.by_type(other[rows]):
                shapes = shapes_at(kind, corners[rows[alike], : kind.corners], points[rows[alike]])
                found[rows[alike]] |= shapes.min(axis=1, initial=1) > -1e-9
        return found

    rim = np.unique(cells)
    for cell in rim[in_another(mesh.centres[rim], rim)][:1]:
        raise _overlap(mesh, cell)
    touching = middles[in_another(middles + 0.02 * depths[:, None] * normals, cells)]
    return touching[len(touching) // 2] if len(touching) else None
