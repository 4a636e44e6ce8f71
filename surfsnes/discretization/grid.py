"""What every discretisation provides. Nothing downstream knows which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from surfsnes.arrays import ABSENT, NO_INDICES, NO_VECTORS, Array, Floats, Indices, Numbers, indices
from surfsnes.case.values import Places
from surfsnes.compiled import Record, copy, fill, inlined
from surfsnes.discretization.connections import Connections, Faces, Sparse, Stencil
from surfsnes.discretization.nodes import Nodes
from surfsnes.discretization.pattern import Pattern
from surfsnes.discretization.team import Team
from surfsnes.mesh.mesh import Facets, Mesh
from surfsnes.mesh.search import Located

Made = TypeVar("Made")


class Medium(NamedTuple):
    """The soil in each cell, and what the case's solutes and boundaries need."""

    material: Indices
    # Ks as (cells, d, d), (cells, d) or (cells, 1); one row if all cells are alike.
    conductivity: Array
    transport: bool
    dispersion: bool
    # The outer facets with a fixed value that varies from place to place, as bits in each cell.
    pinned: Array
    # For each second pore system, each material's twin there or −1. The macropores' Ks per bulk
    # area, and each material's fraction of them. These are absent if no soil has such a system.
    twins: Array = NO_VECTORS
    macropores: Array = NO_VECTORS
    fraction: Array = ABSENT

    def equals(self, other: "Medium") -> bool:
        pairs: Iterable[tuple[Any, Any]] = zip(self, other, strict=True)
        return all(np.array_equal(*pair) for pair in pairs)

    def tensors(self, cells: Array, dimension: int) -> Array:
        """Ks in these cells as matrices; only one if all cells are alike."""
        rows = self.conductivity if len(self.conductivity) == 1 else self.conductivity[cells]
        return rows if rows.ndim == 3 else rows[:, :, None] * np.eye(dimension)


class Stores(Record):
    """A store is a node's share of one material. They are in the order of their nodes."""

    node: Indices
    material: Indices
    volume: Floats

    @inlined
    def spread(self, at_nodes: Floats, out: Floats) -> None:
        if len(at_nodes) == len(out):
            copy(at_nodes, out)
        else:
            for s, node in enumerate(self.node):
                out[s] = at_nodes[node]

    @inlined
    def add_to(self, factor: float, densities: Floats, amounts: Floats) -> None:
        """Add what each node holds, given the amount per volume in each store."""
        if len(amounts) == len(densities):  # Without the look-up, this is vectorised.
            for s in range(len(amounts)):
                amounts[s] += factor * self.volume[s] * densities[s]
        else:
            for s, node in enumerate(self.node):
                amounts[node] += factor * self.volume[s] * densities[s]

    @inlined
    def add_up(self, densities: Floats, amounts: Floats) -> None:
        fill(amounts, 0.0)
        self.add_to(1.0, densities, amounts)


class Grid(ABC):
    """Nodes carry the unknowns. A node has one store of water for each material it touches."""

    mesh: Mesh
    medium: Medium
    nodes: Nodes
    stores: Stores
    connections: Connections
    cross_terms: Stencil
    faces: Faces | None
    # The connections to nodes without volume, which lie on the boundary; such a node is their b.
    boundary_connections: Indices
    # Whether fields are drawn at the mesh's points, rather than in its cells.
    at_points: bool
    # The node of each of those points or cells.
    mesh_nodes: Indices
    # Where the case's values are taken: at the nodes, but for a face's node in the face's middle.
    middles: Array
    # With second pore systems, which twinned.py describes: the system of each store, the node and
    # the store of the soil's own system beside each, and the pairs of those stores and their twins.
    system: Array = np.zeros(1, int)
    own_node: Array | slice = slice(None)
    own_store: Array | slice = slice(None)
    # The stores that are twins. One that only stands in for a twin on another rank is not.
    is_twin: Array = np.zeros(1, bool)
    pairs = Connections(a=NO_INDICES, b=NO_INDICES, store_a=NO_INDICES, store_b=NO_INDICES)

    @property
    @abstractmethod
    def portions(self) -> Sparse:
        """The volume that each cell gives each store: a sparse matrix, too large to keep."""

    @abstractmethod
    def facet_stores(self, facets: Facets) -> tuple[Array, Array]:
        """The stores that each facet touches and their shares of its area, one row per facet."""

    @abstractmethod
    def interpolation(self, located: Located) -> Sparse:
        """The sparse matrix from values in the stores to values at the points."""

    @abstractmethod
    def cell_velocities(self, total_head: Array, conductivity: Array, fluxes: Array) -> Array:
        """The Darcy velocity in each cell, from nodal, store and connection values."""

    @abstractmethod
    def velocities_in(self, cells: Array) -> Callable[[Array, Array, Array], Array]:
        """What does the same for a few cells, again and again."""

    @abstractmethod
    def store_ids(self) -> Array:
        """Names for the stores that no partition changes, those of ghosts included. Collective."""

    def twin_stores(self, system: int) -> Array:
        """For each store, the one beside it in this system, or −1."""
        return np.full(len(self.stores.node), -1)

    @property
    def has_twins(self) -> bool:
        return len(self.medium.twins) > 0

    @property
    def is_own(self) -> Array:
        """For each store, whether it is in the system that its soil's own keys describe."""
        return self.system == 0

    @cached_property
    def soil_volume(self) -> Floats:
        """At each node; a twin has none."""
        return self.stored(1.0 * self.is_own) if self.has_twins else self.volume

    def whole(self, store_values: Array) -> Array:
        """In each store, the sum over the pore systems there."""
        if not self.has_twins:
            return store_values
        counted = store_values * (self.is_own | self.is_twin)
        return np.bincount(self.own_store, counted)[self.own_store]  # type: ignore[arg-type]

    def whole_means(self, store_values: Array) -> Array:
        """At each node, the mean of that."""
        return self.node_means(self.whole(store_values))[self.own_node]

    def adopt(self, medium: Medium) -> bool:
        """Become the grid of this medium on the same mesh, if that takes little. Says whether."""
        return self.medium.equals(medium)

    def remembered(self, kind: str, key: object, make: Callable[[], Made], most: int = 1) -> Made:
        """What an earlier run on this grid has made for the same key, if it is among the last."""
        memory = vars(self).setdefault("_memory", {}).setdefault(kind, [])
        for known, made in memory:
            if known == key:
                return made
        memory[:] = [(key, make()), *memory[: most - 1]]
        return memory[0][1]

    @cached_property
    def team(self) -> Team:
        return Team(self.nodes)

    @cached_property
    def own_stores(self) -> int:
        """Those of the rank's own nodes come first."""
        return int(np.searchsorted(self.stores.node, self.nodes.owned))

    @cached_property
    def one_store_each(self) -> bool:
        return len(self.stores.node) == self.nodes.count

    @cached_property
    def volume(self) -> Floats:
        return self.stores.volume if self.one_store_each else self.stored(1.0)

    @cached_property
    def reference_volume(self) -> Floats:
        """The volume, or for a node that has none, that of the cell behind it."""
        return self.volume[self.keeper] if len(self.boundary_connections) else self.volume

    @cached_property
    def keeper(self) -> Indices:
        """Each node itself, or for one that has no volume, the cell behind it."""
        keeper, outer = indices(np.arange(self.nodes.count)), self.boundary_connections
        keeper[self.connections.b[outer]] = self.connections.a[outer]
        return keeper

    @cached_property
    def neighbours(self) -> Pattern:
        return Pattern.of_neighbours(self.connections, self.nodes.count)

    @cached_property
    def flow_pattern(self) -> Pattern:
        return self.neighbours.widened(self.connections, [self.cross_terms])

    @cached_property
    def solute_pattern(self) -> Pattern:
        assert self.faces is not None
        return self.flow_pattern.widened(self.connections, [self.faces.skew, self.faces.velocity])

    def in_stores(self, node_values: Array) -> Array:
        return node_values if self.one_store_each else node_values.take(self.stores.node)

    def stored(self, densities: Numbers) -> Floats:
        """The amount at each node, given the amount per volume in each store."""
        amounts = self.stores.volume * densities
        if self.one_store_each:
            return amounts
        return np.bincount(self.stores.node, amounts, self.nodes.count)

    def node_means(self, store_values: Array) -> Array:
        return store_values if self.one_store_each else self.stored(store_values) / self.volume

    def lumped(self, cell_densities: Array) -> Floats:
        """The amount at each node, given the amount per volume in each cell."""
        amounts = self.portions.T @ cell_densities.astype(float)
        return np.bincount(self.stores.node, amounts, self.nodes.count).astype(float)

    def places(self, nodes: Array | slice = slice(None), cells: Array | None = None) -> Places:
        """These nodes as places for values. Cell fields are read in `cells`, or averaged."""

        def field(name: str) -> Array:
            if cells is not None and not (self.at_points and name in self.mesh.point_fields):
                return self.mesh.field_in_cells(name)[cells]
            return self._node_field(name)[nodes]

        return Places(self.middles[nodes], field)

    @abstractmethod
    def _node_field(self, name: str) -> Array:
        """A field of the mesh file at every node."""
