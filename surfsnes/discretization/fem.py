"""Lumped linear Galerkin elements: a volume at each vertex, a connection on each vertex pair.

The connection's transmissibility is −∫ ∇φₐ·Ks ∇φ_b. Quadrature at the vertices leaves a box with
only the connections along its axes.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surfsnes.arrays import NO_VECTORS, Array, indices, pair_names
from surfsnes.discretization.connections import (
    NEGLIGIBLE,
    Connections,
    Faces,
    Sparse,
    Stencil,
    difference,
    no_stencil,
    scaled_rows,
)
from surfsnes.discretization.edge_means import EdgeMeans, GrowingStencil, mark_surroundings
from surfsnes.discretization.grid import Grid, Medium, Stores
from surfsnes.discretization.nodes import Nodes
from surfsnes.mesh import geometry
from surfsnes.mesh.cells import MAX_CORNERS, CellType
from surfsnes.mesh.mesh import BATCH, Facets, joined
from surfsnes.mesh.plex import Plex
from surfsnes.mesh.search import Located
from surfsnes.parallel import fetch

# Dispersion's stencils are made for this many connections at a time, to bound the memory.
AT_ONCE = 2**16
# With fewer, looking for those that can share a stencil takes longer than it saves.
SHARED_FROM = 2000


class Elements(NamedTuple):
    """A batch of cells. Arrays of geometry have one row if the cells are all alike."""

    cells: Array
    stores: Array
    gradients: Array  # (cells, at corner, axis, of corner)
    weights: Array
    conductivity: Array
    pairs: tuple[Array, Array]
    # For each pair of corners, the transmissibilities with Ks and with the identity.
    with_soil: Array
    geometric: Array


def corner_gradients(kind: CellType, corners: Array, girths: Array | None) -> tuple[Array, Array]:
    """Gradients and weights for quadrature at the vertices."""
    gradients, weights = geometry.gradients(kind, corners, kind.vertices)
    if girths is not None:
        weights = geometry.corner_volumes(kind, corners, girths)
        gradients = np.broadcast_to(gradients, (len(weights), *gradients.shape[1:]))
    if len(kind.factors) > 1 and (kind.dimension == 3 or girths is not None):
        # On warped cells the rule misses ∫ ∇φ, and a linear head would no longer be exact.
        exact, exact_weights = geometry.gradients(kind, corners, kind.gauss_points)
        if girths is not None:
            exact_weights = exact_weights * (girths @ kind.shapes(kind.gauss_points).T)
        volume = exact_weights.sum(axis=1, keepdims=True)
        weights *= volume / weights.sum(axis=1, keepdims=True)
        missing = np.einsum("cq,cqdi->cdi", exact_weights, exact)
        missing -= np.einsum("cq,cqdi->cdi", weights, gradients)
        gradients = gradients + (missing / volume[:, None])[:, None]
    return gradients, weights


def _transmissibilities(gradients: Array, weights: Array, tensors: Array) -> Array:
    fluxes = weights[:, :, None, None] * (tensors[:, None] @ gradients)
    corners = gradients.shape[-1]
    left = gradients.reshape(len(gradients), -1, corners).swapaxes(1, 2)
    matrix = -left @ fluxes.reshape(len(fluxes), -1, corners)
    matrix[np.abs(matrix) <= 0.1 * NEGLIGIBLE * np.abs(matrix).max(axis=(1, 2), keepdims=True)] = 0
    return matrix


def _uniform_ks(medium: Medium) -> float:
    """Or 1, unless all cells have the same."""
    return float(medium.conductivity.max()) if len(medium.conductivity) == 1 else 1.0


def _with_unit_ks(medium: Medium) -> Medium:
    scale = _uniform_ks(medium)
    return medium if scale == 1 else medium._replace(conductivity=medium.conductivity / scale)


class FiniteElements(Grid):
    at_points = True

    def __init__(self, plex: Plex, medium: Medium) -> None:
        self.mesh = mesh = plex.mesh
        self.medium = _with_unit_ks(medium)
        self.nodes = Nodes(plex, mesh.points, mesh.point_ids, per_cell=None)
        self.mesh_nodes, self.middles = self.nodes.of_place, self.nodes.points
        self.cross_terms, self.boundary_connections = no_stencil(), indices([])
        self._make_stores()
        self.stores.volume = self.portions.T @ np.ones(len(mesh.cells))
        self._connect()
        # Ks goes in last, so that the next run can have another.
        faces, links = self.faces, self.connections
        self._scaled = [links.transmissibility, self.cross_terms.weight]
        self._scaled += [faces.velocity.weight[: faces.velocity.start[-1]]] if faces else []
        self._unit = self.medium, [a.copy() if len(links.a) <= AT_ONCE else a for a in self._scaled]
        self._scale_to(medium)

    def adopt(self, medium: Medium) -> bool:
        is_alike = len(self.connections.a) <= AT_ONCE and self._unit[0].equals(
            _with_unit_ks(medium)
        )
        if is_alike:
            self._scale_to(medium)
        return is_alike or super().adopt(medium)

    def _scale_to(self, medium: Medium) -> None:
        self.medium = medium
        vars(self).pop("_kept_operators", None)
        for scaled, unit in zip(self._scaled, self._unit[1], strict=True):
            np.multiply(unit, _uniform_ks(medium), out=scaled)

    def _make_stores(self) -> None:
        cells, material = self.mesh.cells, self.medium.material
        corner_nodes = self.nodes.of_place[cells] if self.nodes.is_reordered else cells
        materials = int(material.max(initial=0)) + 1
        if materials == 1:
            names, self.corner_stores = np.arange(self.nodes.count), corner_nodes
        else:
            corner_names = pair_names(corner_nodes, material[:, None], materials)
            names, stores = np.unique(corner_names, return_inverse=True)
            self.corner_stores = indices(stores).reshape(corner_nodes.shape)
        node, material = map(indices, np.divmod(names, materials))
        self.stores = Stores(node=node, material=material)

    def store_ids(self) -> Array:
        """A store is named by its first cell's corner, which only its node's owner can tell."""
        stores = self.corner_stores
        corners = self.mesh.cell_ids[:, None] * MAX_CORNERS + np.arange(stores.shape[1])
        ids = np.full(len(self.stores.node), np.iinfo(np.int64).max)
        np.minimum.at(ids, stores, corners)
        own, ghost = (
            self.stores.node[stores] < self.nodes.owned,
            self.stores.node >= self.nodes.owned,
        )
        ids[ghost] = fetch(self.nodes.comm, corners[own], ids[stores[own]], ids[ghost])
        return ids

    @property
    def portions(self) -> Sparse:
        volumes = np.zeros(self.corner_stores.shape)
        for kind, cells, vertices in self.mesh.batches():
            corners = geometry.local_corners(self.mesh, vertices)
            girths = geometry.girths(self.mesh, vertices)
            volumes[cells, : kind.corners] = geometry.corner_volumes(kind, corners, girths)
        entries = volumes.ravel(), self.corner_stores.ravel()
        starts = volumes.shape[1] * np.arange(len(volumes) + 1)
        return sparse.csr_matrix((*entries, starts), (len(volumes), len(self.stores.node)))

    def _elements(self, among: Array | None = None) -> Iterator[Elements]:
        identity = np.eye(self.mesh.dimension)[None]
        for kind, cells, vertices in self.mesh.batches(among):
            corners = geometry.local_corners(self.mesh, vertices)
            gradients, weights = corner_gradients(
                kind, corners, geometry.girths(self.mesh, vertices)
            )
            tensors = self.medium.tensors(cells, self.mesh.dimension)
            geometric = _transmissibilities(gradients, weights, identity)
            if self.medium.conductivity.shape[1:] == (1,):
                with_soil = geometric * tensors[:, :1, :1]
            else:
                with_soil = _transmissibilities(gradients, weights, tensors)
            geometric *= self.medium.transport
            i, j = np.nonzero(np.triu(with_soil.any(axis=0) | geometric.any(axis=0), 1))
            stores = self.corner_stores[cells, : kind.corners]
            yield Elements(
                cells,
                stores,
                gradients,
                weights,
                tensors,
                (i, j),
                with_soil[:, i, j],
                geometric[:, i, j],
            )

    def _connect(self) -> None:
        count = len(self.stores.node)
        rows, columns, values = [], [], []
        for batch in self._elements():
            a, b = (batch.stores[:, corners] for corners in batch.pairs)
            # One complex number carries both transmissibilities through the summation.
            both = np.broadcast_to(batch.with_soil + 1j * batch.geometric, a.shape)
            low, high = np.minimum(a, b).ravel(), np.maximum(a, b).ravel()
            entries = both.ravel() if self.medium.transport else both.real.ravel()
            # Summing within each batch first keeps a quarter of the entries.
            first = low.min(initial=count - 1)
            shape = low.max(initial=first) - first + 1, count
            part = sparse.csr_matrix((entries, (low - first, high)), shape).tocoo()
            rows.append(part.row + first)
            # Copies, since these may be views that keep the unsummed arrays alive.
            columns.append(part.col.copy())
            values.append(part.data.copy())
        where = joined(rows, np.int32), joined(columns, np.int32)
        del rows, columns
        summed = sparse.csr_matrix((joined(values, float), where), (count, count))
        del where, values
        summed.eliminate_zeros()
        store_a = indices(np.arange(count)).repeat(np.diff(summed.indptr))
        # The store with the lower number is at the node with the lower number: the owned one.
        kept = np.searchsorted(store_a, np.searchsorted(self.stores.node, self.nodes.owned))
        store_a, store_b = store_a[:kept], indices(summed.indices[:kept]).copy()
        a, b = (s if self.one_store_each else self.stores.node[s] for s in (store_a, store_b))
        transmissibility = summed.data[:kept].real.copy()
        if (transmissibility < 0).any():  # Obtuse cells give these.
            uphill = scaled_rows(
                -np.minimum(transmissibility, 0), difference(a, b, self.nodes.count)
            )
            self.cross_terms = Stencil.of([uphill], np.zeros(kept))
            transmissibility = np.maximum(transmissibility, 0)
        self.connections = Connections(
            a=a, b=b, store_a=store_a, store_b=store_b, transmissibility=transmissibility
        )
        self.faces = self._faces(summed.data[:kept].imag) if self.medium.transport else None

    def _faces(self, geometric: Array) -> Faces:
        points = self.nodes.points
        normal = points.take(self.connections.b, axis=0) - points.take(self.connections.a, axis=0)
        distance = np.sqrt(np.einsum("cd,cd->c", normal, normal))
        normal /= distance[:, None]
        skew = velocity = no_stencil()
        if self.medium.dispersion and len(normal):
            skew, velocity = self._stencils(normal, distance)
        else:
            normal = NO_VECTORS
        return Faces(
            area=geometric * distance,
            distance=distance,
            normal=normal,
            skew=skew,
            velocity=velocity,
        )

    def _stencils(self, normal: Array, distance: Array) -> tuple[Stencil, Stencil]:
        """The gradient across each connection, and the velocity at it."""
        if shared := self._shared_stencils(normal, distance):
            return shared
        corners, skew, velocity = self.corner_stores, GrowingStencil(), GrowingStencil()
        lowest, highest, room = corners.min(axis=1), corners.max(axis=1), 12
        for start in range(0, len(normal), AT_ONCE):
            part = slice(start, start + AT_ONCE)
            first, last = self.connections.store_a[part][[0, -1]]
            among = (lowest <= last) & (highest >= first)
            among[among] = ((corners[among] >= first) & (corners[among] <= last)).any(axis=1)
            while (means := self._edge_means(part, among, room)) is None:
                room *= 2
            across, moving = means.stencils(normal[part], distance[part])
            skew.append(across)
            velocity.append(moving)
        return skew.finished(), velocity.finished()

    def _shared_stencils(self, normal: Array, distance: Array) -> tuple[Stencil, Stencil] | None:
        """One connection stands for all with the same surroundings, if that halves their number."""
        links, mesh, corners = self.connections, self.mesh, self.corner_stores
        if mesh.axis_radius or len(normal) < SHARED_FROM:
            return None
        marks = np.zeros((len(self.stores.node), 1), np.uint64)
        ks = self.medium.conductivity.reshape(len(self.medium.conductivity), -1).view(np.uint64)
        points = np.ascontiguousarray(self.nodes.points)
        mark_surroundings(indices(corners), self.stores.node, points, ks, marks)
        names = marks[links.store_a, 0] + (links.store_b - links.store_a).astype(np.uint64)
        chosen = np.sort(np.unique(names, return_index=True)[1])
        if len(chosen) > min(AT_ONCE, len(names) // 2):
            return None
        order = np.argsort(names[chosen])
        row = indices(order[np.searchsorted(names[chosen][order], names)])
        is_chosen = np.zeros(len(marks), bool)
        is_chosen[links.store_a[chosen]] = True
        among, room = is_chosen[corners].any(axis=1), 12
        while (means := self._edge_means(chosen, among, room)) is None:
            room *= 2
        stencils = means.stencils(normal[chosen], distance[chosen])
        for stencil in stencils:
            counts, size = np.diff(stencil.start), stencil.start[-1]
            stencil.row, stencil.node = row, stencil.node[:size] - links.a[chosen].repeat(counts)
        return stencils

    def _edge_means(self, chosen: slice | Array, among: Array, room: int) -> EdgeMeans | None:
        """Of these connections, from these cells; None if a connection has more nodes around it."""
        links, count = self.connections, len(self.stores.node)
        names = pair_names(links.store_a[chosen], links.store_b[chosen], count)
        means = EdgeMeans(len(names), room, self.mesh.dimension)
        for batch in self._elements(among):
            i, j = batch.pairs
            a, b = batch.stores[:, i], batch.stores[:, j]
            wanted = pair_names(np.minimum(a, b), np.maximum(a, b), count)
            link = np.searchsorted(names, wanted).clip(max=len(names) - 1)
            weight = (batch.weights[:, i] + batch.weights[:, j]) * (names[link] == wanted)
            gradient = (batch.gradients[:, i] + batch.gradients[:, j]) / 2
            gradient[np.abs(gradient) < 0.01 * NEGLIGIBLE * np.abs(gradient).max()] = 0
            nodes = self.stores.node[batch.stores]
            if not means.add(link, weight, nodes, gradient, batch.conductivity):
                return None
        return means

    def facet_stores(self, facets: Facets) -> tuple[Array, Array]:
        kind = facets.cell_type
        corners, girths = (
            self.mesh.points[facets.vertices],
            geometry.girths(self.mesh, facets.vertices),
        )
        areas = geometry.corner_volumes(kind.face_type(facets.face), corners, girths)
        stores = self.corner_stores[facets.cells][:, kind.faces[facets.face]]
        return stores, areas / areas.sum(axis=1, keepdims=True)

    def interpolation(self, located: Located) -> Sparse:
        count, corners = located.shapes.shape
        entries = located.shapes.ravel(), self.corner_stores[located.cells].ravel()
        starts = corners * np.arange(count + 1)
        return sparse.csr_matrix((*entries, starts), (count, len(self.stores.node)))

    def cell_velocities(self, total_head: Array, conductivity: Array, fluxes: Array) -> Array:
        count = len(self.mesh.cells)
        operators = self._kept_operators if count <= BATCH else self._velocity_operators()
        return self._velocities(operators, count, total_head, conductivity)

    def velocities_in(self, cells: Array) -> Callable[[Array, Array, Array], Array]:
        distinct, which = np.unique(cells, return_inverse=True)
        numbers = np.arange(len(self.mesh.cells))
        operators = [
            (np.searchsorted(distinct, numbers[own]), stores, to_velocity)
            for own, stores, to_velocity in self._velocity_operators(np.isin(numbers, distinct))
        ]
        return lambda head, k, _: self._velocities(operators, len(distinct), head, k)[which]

    def _velocities(
        self, operators: Iterable[tuple[Array, Array, Array]], count: int, head: Array, k: Array
    ) -> Array:
        velocities = np.empty((count, self.mesh.dimension))
        for cells, stores, to_velocity in operators:
            saturated = (to_velocity @ head[self.stores.node[stores]][:, :, None])[:, :, 0]
            velocities[cells] = k[stores].mean(axis=1, keepdims=True) * saturated
        return velocities

    def _velocity_operators(
        self, among: Array | None = None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of cells, with their corners' stores and −Ks ∇ in their middles."""
        for kind, cells, vertices in self.mesh.batches(among):
            corners = geometry.local_corners(self.mesh, vertices)
            gradients, _ = geometry.gradients(kind, corners, kind.vertices.mean(0, keepdims=True))
            operator = -self.medium.tensors(cells, self.mesh.dimension) @ gradients[:, 0]
            yield cells, self.corner_stores[cells, : kind.corners], operator

    @cached_property
    def _kept_operators(self) -> list[tuple[Array, Array, Array]]:
        return list(self._velocity_operators())

    def _node_field(self, name: str) -> Array:
        if name not in self.mesh.point_fields:
            return self.lumped(self.mesh.field_in_cells(name)) / self.volume
        values = np.empty(self.nodes.count)
        values[self.nodes.of_place] = self.mesh.point_fields[name]
        return values
