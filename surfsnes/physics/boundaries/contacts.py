"""Where boundaries and wells touch the nodes: one contact for each facet's share of a node."""

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, filled, indices
from surfsnes.case.case import Case
from surfsnes.case.conditions import Boundary, Surface, Well, condition_of
from surfsnes.compiled import Record
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.twinned import MACROPORES
from surfsnes.errors import CaseError, point_text
from surfsnes.mesh import geometry
from surfsnes.mesh.mesh import Facets
from surfsnes.parallel import Comm, anywhere, together, total
from surfsnes.physics.selection import select_facets, select_nodes

NOBODY = -1


class Contacts(Record):
    """Contacts at the rank's own nodes."""

    node: Indices
    store: Indices
    cell: Array
    face: Array
    # A boundary's area, or a well's share of its rate.
    size: Floats
    # The area that rain falls on, and that which a pond covers.
    plan: Floats
    ponded: Floats
    # The saturated outflow under a unit gradient.
    drain: Floats
    # For each field, the place in `case.exchanges()` of whatever sets its condition.
    owner: Array
    # The macropores' contact that takes what this one cannot, or −1.
    overflows_to: Array


def _sets(exchange: Boundary | Well, case: Case) -> Array:
    """For each field, whether this gives it a condition."""
    return np.array(
        [exchange.water is not None, *(condition_of(exchange, n) is not None for n in case.carried)]
    )


def find_contacts(case: Case, grid: Grid) -> Contacts:
    fields = 1 + len(case.carried)
    empty = np.empty(0, int)
    parts: list[tuple[Array, ...]] = [
        (empty, empty, empty, *np.empty((3, 0)), np.empty((0, fields), int))
    ]
    parts += _of_boundaries(case, grid)
    parts += [_of_well(name, case, grid) for name in case.well]
    store, cell, face, size, plan, drain, owner = map(np.concatenate, zip(*parts, strict=True))
    drain = drain * (case.mesh.gravity_share if case.mesh.gravity else 1.0)
    own = np.flatnonzero(grid.stores.node[store] < grid.nodes.owned)
    # Where there are macropores, each contact has a twin there, which takes a share of it.
    twins = grid.twin_stores(MACROPORES)[store[own]] if len(grid.medium.macropores) else own[:0]
    paired = np.flatnonzero(twins >= 0)
    ratio, share, overflows = _macropores_part(case, grid, cell[own[paired]], owner[own[paired], 0])
    kept, new = np.append(own, own[paired]), len(own) + np.arange(len(paired))
    shares, ponded, drain = np.append(np.ones(len(own)), share), plan[kept], drain[kept]
    shares[paired], drain[new] = 1 - share, ratio * drain[new]
    overflows_to, store = np.full(len(kept), -1), indices(np.append(store[own], twins[paired]))
    overflows_to[paired[overflows]], ponded[paired] = new[overflows], 0.0
    return Contacts(
        node=grid.stores.node[store],
        store=store,
        cell=cell[kept],
        face=face[kept],
        size=shares * size[kept],
        plan=shares * plan[kept],
        ponded=ponded,
        drain=drain,
        owner=owner[kept].T,
        overflows_to=overflows_to,
    )


def _macropores_part(
    case: Case, grid: Grid, cells: Array, owners: Array
) -> tuple[Array, Array, Array]:
    """For contacts in these cells: the macropores' Ks over the matrix's, their share of a flux, and
    whether that is a surface's. Any other flux is shared as the conductivity is."""
    if not len(cells):
        return np.empty(0), np.empty(0), np.empty(0, bool)
    medium, waters = grid.medium, [own.water for own in case.exchanges().values()] + [None]
    second = medium._replace(conductivity=medium.macropores).tensors(cells, 1)[:, 0, 0]
    ratio = filled(second / medium.tensors(cells, grid.mesh.dimension)[:, -1, -1], len(cells))
    is_surface = np.array([isinstance(water, Surface) for water in waters])[owners]
    given = np.array([getattr(water, "macropore_share", None) for water in waters], float)[owners]
    given = np.where(np.isnan(given), medium.fraction[medium.material[cells]], given)
    return (
        ratio,
        np.where(is_surface, given, ratio / (1 + ratio)).clip(1e-12, 1 - 1e-12),
        is_surface,
    )


def _of_boundaries(case: Case, grid: Grid) -> list[tuple[Array, ...]]:
    mesh, comm = grid.mesh, grid.nodes.comm
    chosen = [select_facets(b, f"boundary.{name}", mesh, comm) for name, b in case.boundary.items()]
    groups = list(mesh.facets(np.bitwise_or.reduce(chosen))) if chosen else []
    with together(comm):
        owners = [_owners(facets, chosen, case, grid) for facets in groups]
    vectors = [geometry.swept_area_vectors(mesh, facets) for facets in groups]
    drains = [_drains(facets, v, grid) for facets, v in zip(groups, vectors, strict=True)]
    areas = [np.linalg.norm(vector, axis=1) for vector in vectors]
    plans = [np.maximum(geometry.plan_areas(v), 0) * case.mesh.gravity for v in vectors]
    for index in range(len(chosen)):
        # Gravity drives water out only through a boundary that faces down, and rain falls on one
        # that faces up. One that has no such part takes its whole area instead.
        mine = [owner[:, 0] == index for owner in owners]
        for sizes, whole in (([d[0] for d in drains], [d[1] for d in drains]), (plans, areas)):
            if not anywhere(comm, any(s[m].any() for s, m in zip(sizes, mine, strict=True))):
                for size, instead, members in zip(sizes, whole, mine, strict=True):
                    size[members] = instead[members]
    parts: list[tuple[Array, ...]] = []
    accounts = np.array([*map(list(case.exchanges()).index, case.boundary), NOBODY])
    for facets, owner, area, plan, drain in zip(groups, owners, areas, plans, drains, strict=True):
        stores, shares = grid.facet_stores(facets)
        cells, owner = (array.repeat(stores.shape[1], axis=0) for array in (facets.cells, owner))
        shared = [(shares * size[:, None]).ravel() for size in (area, plan, drain[0])]
        parts.append(
            (stores.ravel(), cells, np.full(len(cells), facets.face), *shared, accounts[owner])
        )
    return parts


def _owners(facets: Facets, chosen: list[Array], case: Case, grid: Grid) -> Array:
    owner = np.full((len(facets.cells), 1 + len(case.carried)), NOBODY)
    for index, (name, boundary) in enumerate(case.boundary.items()):
        claimed = (
            np.outer(chosen[index][facets.cells] >> facets.face & 1, _sets(boundary, case)) > 0
        )
        for facet, field in np.argwhere(claimed & (owner != NOBODY)):
            what = ["water", *(f"solute.{solute}" for solute in case.solute), "heat"][field]
            other = list(case.boundary)[owner[facet, field]]
            place = point_text(grid.mesh.points[facets.vertices[facet]].mean(axis=0))
            raise CaseError(f"boundary.{name}.{what}: overlaps boundary.{other}.{what} at {place}")
        owner[claimed] = index
    return owner


def _drains(facets: Facets, vectors: Array, grid: Grid) -> Array:
    """The saturated outflow of each facet under a unit gradient: downward, and outward."""
    tensors = grid.medium.tensors(facets.cells, grid.mesh.dimension)
    through = (tensors @ vectors[:, :, None])[:, :, 0]
    outward = (through * vectors).sum(axis=1) / np.linalg.norm(vectors, axis=1)
    return np.array([np.where(-through[:, -1] > 1e-9 * outward, -through[:, -1], 0), outward])


def _of_well(name: str, case: Case, grid: Grid) -> tuple[Array, ...]:
    """A well's rate is shared as layers share it: by their thickness, and Ks across the screen."""
    well, mesh, comm = case.well[name], grid.mesh, grid.nodes.comm
    nodes = select_nodes(well, f"well.{name}", mesh, grid.nodes, grid.soil_volume > 0)
    portions = grid.portions.tocoo()
    chosen = np.isin(grid.stores.node[portions.col], nodes)
    cell, store, size = portions.row[chosen], portions.col[chosen], portions.data[chosen]
    ends = np.array(list(well.ends().values()))
    axis = ends[-1] - ends[0]
    if axis.any():
        corners = (mesh.points[mesh.cells[cell]] - ends[0]) @ axis / (axis @ axis)
        spans = np.array([corners.min(axis=1), corners.max(axis=1)])
        if grid.at_points:  # A node has the half of each cell that is nearer to it.
            spans = (
                spans + (grid.middles[grid.stores.node[store]] - ends[0]) @ axis / (axis @ axis)
            ) / 2
        size = _lengths_along(spans, size / (spans[1] - spans[0]), comm)
    size = size * _conductivity_across(axis, grid.medium.tensors(cell, mesh.dimension))
    size /= total(comm, size.sum())
    owner = np.where(_sets(well, case), list(case.exchanges()).index(name), NOBODY)
    return store, cell, 0 * cell, size, size, np.zeros(len(size)), np.tile(owner, (len(size), 1))


def _lengths_along(spans: Array, sections: Array, comm: Comm) -> Array:
    """How much of a screen, from 0 to 1, falls to each of these spans along it. Those that lie
    side by side share by their cross-sections."""
    spans, sections = spans.clip(0, 1).round(9), sections / (total(comm, sections.sum()))
    low, high, weight = np.hstack(comm.allgather(np.vstack([spans, sections])))
    edges = np.unique([low, high])
    begun, ended = (np.bincount(np.searchsorted(edges, e), weight, len(edges)) for e in (low, high))
    whole = np.cumsum(begun - ended)[:-1]
    shares = np.append(0, np.cumsum(np.diff(edges) / np.where(whole > 1e-12, whole, np.inf)))
    return sections * (np.diff(shares[np.searchsorted(edges, spans)], axis=0)[0] + 1e-12)


def _conductivity_across(axis: Array, tensors: Array) -> Array:
    """The geometric mean of Ks over the directions across a screen, or else over all."""
    across = np.linalg.svd(axis[None])[2][int(axis.any() and len(axis) > 1) :]
    return np.linalg.det(across @ tensors @ across.T) ** (1 / len(across))
