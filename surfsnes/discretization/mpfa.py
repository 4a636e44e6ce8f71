"""Cell-centred multi-point flux approximation, MPFA-O (Aavatsmark 2002).

Each corner of a cell has a linear head, fixed by the cell's value and by one value on each of the
faces that meet there. Equal fluxes on both sides of every such part of a face eliminate those
values, one small system around each vertex. An outer face carries an unknown without volume.

That unknown lies where the line from the cell's centre along Ks·n meets the face's plane. The flux
through the face then has two points, and its equation is monotone however flat the cell. Only a
fixed value that varies from place to place pins the unknown to the face's centre.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from surfsnes.arrays import Array, indices, pair_names
from surfsnes.discretization.connections import (
    Connections,
    Faces,
    Sparse,
    Stencil,
    difference,
    largest_in_rows,
    no_stencil,
    projected,
    pruned,
    scaled_rows,
)
from surfsnes.discretization.grid import Grid, Medium, Stores
from surfsnes.discretization.nodes import Nodes
from surfsnes.mesh import geometry
from surfsnes.mesh.cells import MAX_CORNERS
from surfsnes.mesh.mesh import Facets, face_keys, joined, row_numbers
from surfsnes.mesh.plex import Plex
from surfsnes.mesh.search import Located

# How far from a simplex face's centre towards the vertex the head is continuous. With these the
# scheme is symmetric; on other cells the centre gives two-point fluxes on orthogonal grids.
SIMPLEX_SHIFT = {1: 0.0, 2: 1 / 3, 3: 1 / 4}


def _matrix(
    rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    rows, columns, values = (array.ravel() for array in np.broadcast_arrays(rows, columns, values))
    kept = values != 0
    return sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), shape, dtype=float)


def _block_inverse(matrix: Sparse, block: Array) -> Sparse:
    """The inverse of a block-diagonal matrix; `block` numbers each row's block, in order."""
    _, starts, sizes = np.unique(block, return_index=True, return_counts=True)
    start, size = starts.repeat(sizes), sizes.repeat(sizes)
    entries = matrix.tocoo()
    inverse = sparse.csr_matrix(matrix.shape)
    for width in np.unique(sizes):
        firsts = starts[sizes == width]
        mine = size[entries.row] == width
        row, column = entries.row[mine], entries.col[mine]
        dense = np.zeros((len(firsts), width, width))
        place = np.searchsorted(firsts, start[row]), row - start[row], column - start[row]
        dense[place] = entries.data[mine]
        rows = firsts[:, None] + np.arange(width)
        inverse += _matrix(rows[:, :, None], rows[:, None], np.linalg.inv(dense), matrix.shape)
    return inverse


class MultiPointFlux(Grid):
    at_points = False

    def __init__(self, plex: Plex, medium: Medium) -> None:
        self.mesh, self.medium = plex.mesh, medium
        self._find_faces()
        self._place_outer_values()
        self._make_nodes(plex)
        self._find_corners()
        self._connect()

    def _find_faces(self) -> None:
        """Number the faces. A half-face is a face as one of its cells sees it."""
        mesh, dimension = self.mesh, self.mesh.dimension
        groups = list(mesh.facets(np.full(len(mesh.cells), 255, np.uint8)))
        cell = joined([group.cells for group in groups])
        local = joined([np.full(len(group.cells), group.face) for group in groups])
        face, first = row_numbers(joined([face_keys(g.vertices) for g in groups], np.int32, 3))
        self._face_of = np.zeros((len(mesh.cells), 2 * dimension), np.int64)
        self._face_of[cell, local] = face
        self._front, self._front_local = cell[first], local[first]
        self._back = np.full(len(first), -1)
        second = cell != self._front[face]
        self._back[face[second]] = cell[second]
        self._outer = mesh.exterior[self._front] >> self._front_local & 1 == 1
        centres = [mesh.points[group.vertices].mean(axis=1) for group in groups]
        areas = [geometry.area_vectors(mesh, group) for group in groups]
        self._centre, self._area = (joined(v, float, dimension)[first] for v in (centres, areas))
        self._girth = joined([geometry.mean_girths(mesh, g) for g in groups], float)[first]
        self._corner_count = joined([np.full(len(g.cells), g.vertices.shape[1]) for g in groups])[
            first
        ]

    def _place_outer_values(self) -> None:
        is_pinned = self.medium.pinned[self._front] >> self._front_local & 1 == 1
        free = np.flatnonzero(self._outer & ~is_pinned)
        cells, area = self._front[free], self._area[free]
        along = (self.medium.tensors(cells, self.mesh.dimension) @ area[:, :, None])[:, :, 0]
        arm = self._centre[free] - self.mesh.centres[cells]
        aside = along * ((arm * area).sum(axis=1) / (along * area).sum(axis=1))[:, None] - arm
        aside[np.abs(aside) < 1e-12 * np.abs(arm).max(axis=1, keepdims=True, initial=0)] = 0
        # Where each face has its value.
        self._point = self._centre.copy()
        self._point[free] += aside

    def _make_nodes(self, plex: Plex) -> None:
        mesh, outer = self.mesh, self._outer
        cells = np.arange(len(mesh.cells))
        place_cell = np.concatenate([cells, self._front[outer]])
        slot = np.concatenate([np.full(len(cells), MAX_CORNERS - 1), self._front_local[outer]])
        points = np.vstack([mesh.centres, self._point[outer]])
        ids = mesh.cell_ids[place_cell] * MAX_CORNERS + slot
        # The DMPlex has no faces, so an outer face's unknown lies with its cell's.
        order = np.argsort(place_cell * MAX_CORNERS + slot)
        per_cell = np.bincount(place_cell, minlength=len(cells))
        self.nodes = Nodes(plex, points[order], ids[order], per_cell)
        node = self.nodes.of_place[np.argsort(order)]
        self.mesh_nodes = node[: len(cells)]
        # The node beyond each face, seen from its front.
        self._beyond = self.mesh_nodes[self._back] if len(cells) else indices([])
        self._beyond[outer] = node[len(cells) :]
        self._node_cell = place_cell[np.argsort(node)]
        self.middles = self.nodes.points.copy()
        self.middles[node[len(cells) :]] = self._centre[outer]
        self.stores = Stores(
            node=indices(np.arange(self.nodes.count)),
            material=self.medium.material[self._node_cell],
            volume=np.zeros(self.nodes.count),
        )
        volumes = np.empty(len(cells))
        for kind, batch, vertices in mesh.batches():
            corners = geometry.local_corners(mesh, vertices)
            girths = geometry.girths(mesh, vertices)
            volumes[batch] = geometry.corner_volumes(kind, corners, girths).sum(axis=1)
        self.stores.volume[self.mesh_nodes] = volumes

    def store_ids(self) -> Array:
        return self.nodes.ids

    @property
    def portions(self) -> Sparse:
        cells, nodes = np.arange(len(self.mesh.cells)), self.mesh_nodes
        return _matrix(cells, nodes, self.stores.volume[nodes], (len(cells), self.nodes.count))

    def _find_corners(self) -> None:
        """List the corners around the vertices of owned cells, each with its faces."""
        mesh = self.mesh
        wanted = mesh.points_of(mesh.owned)
        cell, vertex, faces = [], [], []
        for kind, cells, vertices in mesh.batches():
            meeting = [
                [f for f, face in enumerate(kind.faces) if c in face] for c in range(kind.corners)
            ]
            row, corner = np.nonzero(wanted[vertices])
            cell.append(cells[row])
            vertex.append(vertices[row, corner])
            faces.append(self._face_of[cells[row, None], np.array(meeting)[corner]])
        self._cell, self._vertex = joined(cell), joined(vertex)
        self._faces = joined(faces, np.int64, mesh.dimension)
        is_simplex = mesh.corner_counts == mesh.dimension + 1
        between_simplices = is_simplex[self._front] & is_simplex[self._back] & ~self._outer
        shift = SIMPLEX_SHIFT[mesh.dimension] * between_simplices[self._faces, None]
        vertices = mesh.points[self._vertex, None]
        continuity = (1 - shift) * self._point[self._faces] + shift * vertices
        # Takes the differences between the faces' values and the cell's to the gradient.
        self._inverse = np.linalg.inv(continuity - mesh.centres[self._cell, None])
        scale = np.abs(self._inverse).max(axis=(1, 2), keepdims=True)
        self._inverse[np.abs(self._inverse) < 1e-12 * scale] = 0

    def _corner_fluxes(self, tensors: Array, corners: Array) -> list[Sparse]:
        """By component, the matrices from nodal values to tensor·∇ in the chosen corners.

        The corners must be all of those around their vertices.
        """
        cell, faces, count = self._cell[corners], self._faces[corners], self.nodes.count
        inner = ~self._outer[faces]
        names = pair_names(self._vertex[corners, None], faces, len(self._outer))
        parts, part_of = np.unique(names[inner], return_inverse=True)
        # Columns: the nodes, and then the values on the inner parts of faces.
        column = self._beyond[faces].astype(np.int64)
        column[inner] = count + part_of
        weights = tensors @ self._inverse[corners]
        rows, shape = np.arange(len(cell)), (len(cell), count + len(parts))
        components = [
            _matrix(rows[:, None], column, weight, shape)
            - _matrix(rows, self.mesh_nodes[cell], weight.sum(axis=1), shape)
            for weight in np.moveaxis(weights, 1, 0)
        ]
        outward = np.where(self._front[faces] == cell[:, None], 1.0, -1.0)[inner]
        areas = (self._area[faces[inner]] * outward[:, None]).T
        areas[np.abs(areas) < 1e-12 * np.abs(areas).max(axis=0)] = 0
        mismatch: Sparse = sum(
            _matrix(part_of, np.nonzero(inner)[0], area, (len(parts), len(cell))) @ component
            for area, component in zip(areas, components, strict=True)
        )
        inverse = _block_inverse(mismatch[:, count:], parts // len(self._outer))
        values = sparse.vstack([sparse.identity(count), -inverse @ mismatch[:, :count]], "csr")
        return [component @ values for component in components]

    def _face_means(self, faces: Array, *, with_soil: bool) -> list[Sparse]:
        """Ks ∇, or ∇ alone, by component: means over the corners on both sides of each face."""
        dimension = self.mesh.dimension
        row_of = np.full(len(self._outer), -1)
        row_of[faces] = np.arange(len(faces))
        means = [sparse.csr_matrix((len(faces), self.nodes.count))] * dimension
        # A few thousand vertices at a time keep the temporary matrices small.
        batch = self._vertex // max(16384, len(self.mesh.points) // 16)
        for number in np.unique(batch):
            corners = np.flatnonzero(batch == number)
            tensors = self.medium.tensors(self._cell[corners], dimension)
            fluxes = self._corner_fluxes(tensors if with_soil else np.eye(dimension), corners)
            face = self._faces[corners]
            weight = (row_of[face] >= 0) / (self._corner_count * (2 - self._outer))[face]
            shape = len(faces), len(corners)
            mean = _matrix(row_of[face], np.arange(len(corners))[:, None], weight, shape)
            means = [sum_ + mean @ flux for sum_, flux in zip(means, fluxes, strict=True)]
        return means

    def _connect(self) -> None:
        """The two-point flux gives the transmissibility, and the rest is the cross terms."""
        owned = self.mesh.owned
        faces = np.flatnonzero(owned[self._front] | (self._back >= 0) & owned[self._back])
        a, b = self.mesh_nodes[self._front[faces]], self._beyond[faces]
        swept = self._area[faces] * self._girth[faces, None]
        area = np.linalg.norm(swept, axis=1)
        normal = swept / area[:, None]
        jump = difference(a, b, self.nodes.count)
        velocity = [-component for component in self._face_means(faces, with_soil=True)]
        flux = projected(swept, velocity)
        scale = largest_in_rows(flux)
        self._arms = [self._centre[faces] - self.nodes.points[end] for end in (a, b)]
        transmissibility = area / sum(
            np.abs((arm * normal).sum(axis=1)) / self._normal_conductivity(end, normal)
            for arm, end in zip(self._arms, (a, b), strict=True)
        )
        self.connections = Connections(
            a=a, b=b, store_a=a, store_b=b, transmissibility=transmissibility
        )
        self.cross_terms = Stencil.of([flux + scaled_rows(transmissibility, jump)], scale)
        self.boundary_connections = indices(np.flatnonzero(self._outer[faces]))
        self.faces = None
        if self.medium.transport:
            distance = ((self.nodes.points[b] - self.nodes.points[a]) * normal).sum(axis=1)
            gradient = self._face_means(faces, with_soil=False)
            rest = [
                g - scaled_rows(n / distance, jump) for n, g in zip(normal.T, gradient, strict=True)
            ]
            if not self.medium.dispersion:
                # Isotropic diffusion feels only the part along the normal.
                along = projected(normal, rest)
                rest = [scaled_rows(n, pruned(along, 1 / distance)) for n in normal.T]
            moving = Stencil.of(velocity, scale / area) if self.medium.dispersion else no_stencil()
            skew = Stencil.of(rest, 1 / distance)
            self.faces = Faces(
                area=area, distance=distance, normal=normal, skew=skew, velocity=moving
            )

    def _normal_conductivity(self, nodes: Array, normal: Array) -> Array:
        tensors = self.medium.tensors(self._node_cell[nodes], self.mesh.dimension)
        return ((tensors @ normal[:, :, None])[:, :, 0] * normal).sum(axis=1)

    def facet_stores(self, facets: Facets) -> tuple[Array, Array]:
        stores = self._beyond[self._face_of[facets.cells, facets.face], None]
        return stores, np.ones(stores.shape)

    def interpolation(self, located: Located) -> Sparse:
        """The linear function of the corner that each point is in."""
        rows = np.arange(len(located.cells))
        nodes = self.mesh_nodes[located.cells]
        result = _matrix(rows, nodes, 1.0, (len(rows), self.nodes.count))
        if len(rows) == 0:
            return result
        vertex = self.mesh.cells[located.cells, located.shapes.round(9).argmax(axis=1)]
        corners = np.flatnonzero(np.isin(self._vertex, vertex))
        gradients = self._corner_fluxes(np.eye(self.mesh.dimension), corners)
        names = pair_names(self._cell[corners], self._vertex[corners], len(self.mesh.points))
        order = np.argsort(names)
        wanted = pair_names(located.cells, vertex, len(self.mesh.points))
        chosen = order[np.searchsorted(names, wanted, sorter=order)]
        arms = located.points - self.nodes.points[nodes]
        for arm, gradient in zip(arms.T, gradients, strict=True):
            result += scaled_rows(arm, gradient[chosen])
        return result

    def cell_velocities(self, total_head: Array, conductivity: Array, fluxes: Array) -> Array:
        return self.velocities_in(np.arange(len(self.mesh.cells)))(total_head, conductivity, fluxes)

    def velocities_in(self, cells: Array) -> Callable[[Array, Array, Array], Array]:
        nodes = self.mesh_nodes[cells]
        ends = self.connections.a, self.connections.b
        links = [np.flatnonzero(np.isin(end, nodes)) for end in ends]
        distinct, which = np.unique(nodes, return_inverse=True)
        places = [np.searchsorted(distinct, end[own]) for end, own in zip(ends, links, strict=True)]

        def velocities(_: Array, __: Array, fluxes: Array) -> Array:
            moments = np.zeros((len(distinct), self.mesh.dimension))
            for sign, place, own, arms in zip((1, -1), places, links, self._arms, strict=True):
                np.add.at(moments, place, sign * fluxes[own, None] * arms[own])
            return moments[which] / self.stores.volume[nodes, None]

        return velocities

    def _node_field(self, name: str) -> Array:
        return self.mesh.field_in_cells(name)[self._node_cell]
