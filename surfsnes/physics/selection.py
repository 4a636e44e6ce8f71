"""The cells, facets and nodes that a table of the case applies to."""

import numpy as np

from surfsnes.arrays import Array, Floats
from surfsnes.case.case import Case
from surfsnes.case.conditions import Boundary, Source, Well
from surfsnes.case.events import Zone
from surfsnes.case.roots import Roots
from surfsnes.case.soils import Soil
from surfsnes.case.values import Formula, Places
from surfsnes.discretization.cut_cells import volumes_within
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.nodes import Nodes
from surfsnes.errors import CaseError, suggestion
from surfsnes.mesh import geometry
from surfsnes.mesh.mesh import FACING, Mesh
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.parallel import Comm, anywhere, smallest, together

SCREEN_SAMPLES = 256


def cell_places(mesh: Mesh, cells: Array) -> Places:
    return Places(mesh.centres[cells], lambda name: mesh.field_in_cells(name)[cells])


def _holds(condition: Formula, mesh: Mesh, points: Array) -> Array:
    return np.broadcast_to(condition.at(Places(points, mesh.field_in_cells)) != 0, len(points))


def _union(groups: dict[str, Array], names: list[str], key: str, kind: str) -> Array:
    for name in names:
        if name not in groups:
            raise CaseError(f"{key}: the mesh has no {kind} '{name}'{suggestion(name, groups)}")
    return np.bitwise_or.reduce([groups[name] for name in names])


def select_cells(table: Soil | Source | Zone, key: str, mesh: Mesh, comm: Comm) -> Array:
    chosen = np.ones(len(mesh.cells), bool)
    with together(comm):
        if table.region:
            chosen &= _union(mesh.regions, table.region, f"{key}.region", "region")
        if table.where:
            chosen &= _holds(table.where, mesh, mesh.centres)
    if not anywhere(comm, chosen.any()):
        raise CaseError(f"{key}.{'where' if table.where else 'region'}: matches no cell's centre")
    return chosen


def shares_in(zone: Zone, key: str, grid: Grid) -> Floats:
    """The share of each store's volume that lies in the zone. Collective."""
    comm = grid.nodes.comm
    cells = select_cells(zone.model_copy(update={"where": None}), key, grid.mesh, comm)
    with together(comm):
        volumes = volumes_within(grid, zone.where, cells) if zone.where else grid.portions.T @ cells
    if not anywhere(comm, volumes[: grid.own_stores].any()):
        raise CaseError(f"{key}.where: holds nowhere in the mesh")
    shares = (volumes / np.maximum(grid.stores.volume, 1e-300)).round(13).clip(0, 1)
    shares = shares[grid.own_store]
    return shares[grid.keeper] if len(grid.boundary_connections) else shares


def _sides(mesh: Mesh, wanted: list[str]) -> dict[str, Array]:
    """A group of the mesh goes before `ground` and `underside`, which are found only if wanted."""
    sides = dict(mesh.sides)
    for name in sorted(FACING.keys() - sides.keys()):
        sides[name] = geometry.facing(mesh, FACING[name]) if name in wanted else mesh.exterior
    return sides


def select_facets(boundary: Boundary | Roots, key: str, mesh: Mesh, comm: Comm) -> Array:
    with together(comm):
        bits = mesh.exterior.copy()
        if boundary.on:
            bits &= _union(_sides(mesh, boundary.on), boundary.on, f"{key}.on", "boundary")
        for facets in list(mesh.facets(bits)) if boundary.where else ():
            assert boundary.where
            kept = _holds(boundary.where, mesh, mesh.points[facets.vertices].mean(axis=1))
            bits[facets.cells[~kept]] ^= np.uint8(1 << facets.face)
    if not anywhere(comm, bits.any()):
        raise CaseError(f"{key}.{'where' if boundary.where else 'on'}: matches no outer facet")
    if mesh.axis_radius:
        bits &= ~mesh.facets_within(mesh.points[:, 0] <= mesh.axis_radius)
        if not anywhere(comm, bits.any()):
            raise CaseError(
                f"{key}.{'where' if boundary.where else 'on'}: matches only the axis, which has no "
                "area; start the mesh at the well's radius, or use a [well]"
            )
    return bits


def pinned_facets(case: Case, mesh: Mesh, comm: Comm) -> Array:
    """Those with a fixed value that varies from place to place."""
    bits = np.zeros_like(mesh.exterior)
    for name, boundary in case.boundary.items():
        conditions = [boundary.water, boundary.heat, *boundary.solute.values()]
        fixed = [c for c in conditions if c and c.type in ("head", "fixed")]
        if any(value.varies_in_space for c in fixed for _, value in c.values()):
            bits |= select_facets(boundary, f"boundary.{name}", mesh, comm)
    return bits


def select_nodes(well: Well, key: str, mesh: Mesh, nodes: Nodes, eligible: Array) -> Array:
    """The owned nodes within the well's radius or, if there are none, the nearest ones."""
    for name, point in well.ends().items():
        check_dimension(point, f"{key}.{name}", mesh.dimension)
    ends = np.array(list(well.ends().values()))
    locate(mesh, ends, [f"{key}.{name}" for name in well.ends()], nodes.comm)
    candidates = np.flatnonzero(eligible[: nodes.owned])
    arms, axis = nodes.points[candidates] - ends[0], ends[-1] - ends[0]
    along = np.clip(arms @ axis / (axis @ axis or 1.0), 0, 1)
    distance = np.linalg.norm(arms - along[:, None] * axis, axis=1)
    margin = 1e-9 * -smallest(nodes.comm, -distance.max(initial=0))
    within = distance <= well.radius + margin
    if anywhere(nodes.comm, within.any()):
        return candidates[within]
    ids = nodes.ids[candidates]
    for fraction in np.linspace(0, 1, SCREEN_SAMPLES if axis.any() else 1):
        gap = np.linalg.norm(arms - fraction * axis, axis=1)
        tied = gap <= smallest(nodes.comm, gap.min(initial=np.inf)) + margin
        within |= ids == smallest(nodes.comm, ids[tied].astype(float).min(initial=np.inf))
    return candidates[within]
