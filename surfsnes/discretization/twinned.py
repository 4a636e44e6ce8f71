"""A grid whose points have a twin node for each second pore system that lies there.

A twin has the whole volume of its soil, since all its amounts are per bulk volume. The macropores'
twins have connections of their own, and end where their soil does. Whatever goes by cells, as
sources and roots do, reaches the soil's own system only.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy import sparse

from surfsnes.arrays import NO_VECTORS, Array, indices
from surfsnes.discretization.connections import Connections, Faces, Sparse, Stencil, no_stencil
from surfsnes.discretization.grid import Grid, Medium, Stores
from surfsnes.discretization.pattern import Pattern
from surfsnes.mesh.mesh import Facets
from surfsnes.mesh.plex import Plex
from surfsnes.mesh.search import Located

MATRIX, MACROPORES = 1, 2


class Twinned(Grid):
    def __init__(self, kind: Callable[[Plex, Medium], Grid], plex: Plex, medium: Medium) -> None:
        self._plain = plain = kind(plex, medium)
        self.mesh, self.medium, self.at_points = plain.mesh, medium, plain.at_points
        self._make_nodes(plex)
        self._make_stores()
        self.mesh_nodes = self._nodes[0, plain.mesh_nodes]
        self.middles = plain.middles.repeat(self._counts, axis=0)
        # The grids that have connections, by their system.
        self._grids = {0: plain}
        if len(medium.macropores):
            self._grids[MACROPORES] = kind(plex, medium._replace(conductivity=medium.macropores))
        self._connect()
        for grid in self._grids.values():
            grid.nodes.destroy()

    def _make_nodes(self, plex: Plex) -> None:
        plain, stores = self._plain, self._plain.stores
        twins = self.medium.twins[:, stores.material]
        twins[0, stores.volume == 0] = -1  # The matrix has no use for a node on an outer face.
        self._materials = np.vstack([stores.material, twins])
        has = np.array([np.bincount(stores.node, row >= 0) for row in self._materials], float)
        for row in has[1:]:
            plain.nodes.update_ghosts(row)
        self._counts = counts = np.count_nonzero(has, axis=0)
        # For each system, the node that stands for each of the plain grid's, or −1.
        first = counts.cumsum() - counts
        self._nodes = indices(np.where(has > 0, first + (has > 0).cumsum(axis=0) - 1, -1))
        self.own_node = self._nodes[0].repeat(counts)
        ids = (3 * plain.nodes.ids[:, None] + np.arange(3)).astype(np.int64)
        self.nodes = plain.nodes.repeated(ids, has.T > 0)

    def _make_stores(self) -> None:
        plain, materials = self._plain.stores, self._materials
        for nodes, row in zip(self._nodes[1:], materials[1:], strict=True):
            # A ghost may owe its twin to a cell that this rank lacks. Any store will do there.
            lacks = (nodes >= 0) & (np.bincount(plain.node, row >= 0) == 0)
            stand_in = np.searchsorted(plain.node, np.flatnonzero(lacks))
            row[stand_in] = plain.material[stand_in]
        system, store = np.nonzero(materials >= 0)
        order = np.argsort(self._nodes[system, plain.node[store]], kind="stable")
        system, store = system[order], store[order]
        self._stores, self._plain_store = np.full(materials.shape, -1, np.int32), store
        self._stores[system, store] = np.arange(len(store))
        self.system, self.own_store = system, self._stores[0, store]
        node, material = self._nodes[system, plain.node[store]], materials[system, store]
        self.stores = Stores(node=node, material=indices(material), volume=plain.volume[store])
        twin = indices(np.flatnonzero((system > 0) & (node < self.nodes.owned)))
        own = self.own_store[twin]
        self.pairs = Connections(a=node[own], b=node[twin], store_a=own, store_b=twin)
        self.is_twin = self.stores.material != plain.material[store]
        self._store_ids = 3 * self._plain.store_ids()[store] + system * self.is_twin

    def _connect(self) -> None:
        self._links, parts = {}, []
        for system, grid in self._grids.items():
            links, stores = grid.connections, self._stores[system]
            is_there = (stores >= 0) & (self.is_twin[stores] | (system == 0))
            kept = self._links[system] = np.flatnonzero(
                is_there[links.store_a] & is_there[links.store_b]
            )
            parts.append((stores[links.store_a[kept]], stores[links.store_b[kept]]))
        store_a, store_b = map(np.concatenate, zip(*parts, strict=True))
        a, b = self.stores.node[store_a], self.stores.node[store_b]
        transmissibility = self._joined(lambda grid: grid.connections.transmissibility)
        self.connections = Connections(
            a=a, b=b, store_a=store_a, store_b=store_b, transmissibility=transmissibility
        )
        self.cross_terms = self._stencil(lambda grid: grid.cross_terms)
        self.boundary_connections = indices(np.flatnonzero(self.stores.volume[store_b] == 0))
        self.faces = None
        if faces := self._plain.faces:
            self.faces = Faces(
                area=self._joined(attrgetter("faces.area")),
                distance=self._joined(attrgetter("faces.distance")),
                normal=self._joined(attrgetter("faces.normal"))
                if len(faces.normal)
                else NO_VECTORS,
                skew=self._stencil(attrgetter("faces.skew")),
                velocity=self._stencil(attrgetter("faces.velocity")),
            )

    def _joined(self, of: Callable[[Grid], Array]) -> Array:
        return np.concatenate([of(grid)[self._links[s]] for s, grid in self._grids.items()])

    def _stencil(self, of: Callable[[Grid], Stencil]) -> Stencil:
        """Where a stencil reaches past the end of the macropores, it finds its own node a."""
        parts = []
        for system, grid in self._grids.items():
            stencil, links = of(grid), self._links[system]
            counts, entries = stencil.entries_of(links)
            a = grid.connections.a[links].repeat(counts)
            nodes = self._nodes[system, stencil.node[entries] + a * bool(len(stencil.row))]
            nodes = np.where(nodes >= 0, nodes, self._nodes[system, a])
            parts.append((counts, nodes, stencil.axis[entries], stencil.weight[entries]))
        counts, node, axis, weight = map(np.concatenate, zip(*parts, strict=True))
        start = indices(np.append(0, counts.cumsum()))
        return (
            Stencil(start=start, node=node, axis=axis, weight=weight) if len(node) else no_stencil()
        )

    def _on_own_stores(self, matrix: Sparse) -> Sparse:
        entries = matrix.data, self._stores[0, matrix.indices], matrix.indptr
        return sparse.csr_matrix(entries, (matrix.shape[0], len(self.stores.node)))

    @property
    def portions(self) -> Sparse:
        return self._on_own_stores(self._plain.portions)

    def interpolation(self, located: Located) -> Sparse:
        return self._on_own_stores(self._plain.interpolation(located))

    def facet_stores(self, facets: Facets) -> tuple[Array, Array]:
        stores, shares = self._plain.facet_stores(facets)
        return self._stores[0, stores], shares

    def store_ids(self) -> Array:
        return self._store_ids

    def twin_stores(self, system: int) -> Array:
        twins = self._stores[system, self._plain_store]
        return np.where(self.is_twin[twins] & (twins >= 0), twins, -1)

    def cell_velocities(self, total_head: Array, conductivity: Array, fluxes: Array) -> Array:
        parts = zip(
            self._grids.values(), self._of_each_grid(total_head, conductivity, fluxes), strict=True
        )
        return np.sum([grid.cell_velocities(*own) for grid, own in parts], axis=0)

    def velocities_in(self, cells: Array) -> Callable[[Array, Array, Array], Array]:
        each = [grid.velocities_in(cells) for grid in self._grids.values()]

        def velocities(head: Array, k: Array, fluxes: Array) -> Array:
            parts = zip(each, self._of_each_grid(head, k, fluxes), strict=True)
            return np.sum([of_grid(*own) for of_grid, own in parts], axis=0)

        return velocities

    def _of_each_grid(
        self, head: Array, k: Array, fluxes: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """These as each grid numbers its nodes, stores and connections."""
        for system, grid in self._grids.items():
            links, nodes, stores = self._links[system], self._nodes[system], self._stores[system]
            own = np.zeros(len(grid.connections.a))
            own[links], fluxes = fluxes[: len(links)], fluxes[len(links) :]
            yield head[np.where(nodes >= 0, nodes, self._nodes[0])], k[stores] * (stores >= 0), own

    def _node_field(self, name: str) -> Array:
        return self._plain.places().field(name).repeat(self._counts)

    @cached_property
    def flow_pattern(self) -> Pattern:
        pattern = Pattern.of_neighbours(self.connections, self.nodes.count, self.pairs)
        return pattern.widened(self.connections, [self.cross_terms])
