"""The fields that the results show, at the nodes."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, filled
from surfsnes.case.pores import SYSTEMS
from surfsnes.discretization.grid import Grid
from surfsnes.physics.model import Model
from surfsnes.physics.solute.air_water import AirWaterAdsorption
from surfsnes.physics.state import State
from surfsnes.simulation.simulation import Simulation


def bulk_densities(model: Model) -> Floats | None:
    """In each store, if every soil has one."""
    return None if model.case.ledger.weightless else model.grid.whole(model.bulk_density)


def node_totals(state: State) -> Array:
    """Each solute's mass per mass of soil. Their amounts must be up to date."""
    grid = state.model.grid
    amounts = [grid.whole_means(own.amount.values) for own in state.transport.values()]
    return np.array(amounts) / grid.whole_means(state.model.bulk_density)


def nodal_fields(simulation: Simulation) -> dict[str, Array]:
    model, state, water = simulation.model, simulation.state, simulation.state.water
    grid, size = model.grid, model.hydraulics.size
    given = dict(zip(model.names, simulation.history.now.fields, strict=True))
    state.amounts()
    tension, theta = water.tension.values.copy(), grid.whole_means(water.theta.values)
    fields = {
        "head": given.pop("head"),
        "theta": theta,
        "saturation": theta / grid.whole_means(filled(model.hydraulics.theta_s, size)),
        **given,
        "surface_tension": tension if len(tension) else np.ones(grid.nodes.count),
    }
    if state.transport and bulk_densities(model) is not None:
        fields |= dict(
            zip((f"{name}.total" for name in model.case.solute), node_totals(state), strict=True)
        )
    for name in model.case.ledger.systems:
        is_in = grid.system == 1 + SYSTEMS.index(name)
        fields[f"{name}.theta"] = grid.whole_means(water.theta.values * is_in)
        own = np.arange(len(theta))[grid.own_node]
        is_there = np.bincount(grid.stores.node, is_in) > 0
        for solute in model.case.solute:
            fields[f"{name}.{solute}"] = np.bincount(own, given[solute] * is_there, len(theta))
    for phase in (p for transport in state.transport.values() for p in transport.storage.phases):
        if isinstance(phase, AirWaterAdsorption) and "interfacial_area" not in fields:
            fields["interfacial_area"] = grid.whole_means(phase.area.of(water).values)
    return fields


def cell_velocities(simulation: Simulation) -> Array:
    flow = simulation.state.present_flow()
    darcy, conductivity = flow.darcy, flow.water.conductivity.values
    return simulation.model.grid.cell_velocities(darcy.total_head, conductivity, darcy.flux)


def node_velocities(simulation: Simulation) -> Array:
    """At a point, the mean of the cells around it; on an outer face, that of the cell behind it."""
    grid, in_cells = simulation.model.grid, cell_velocities(simulation)
    mesh, found = grid.mesh, np.zeros(grid.nodes.points.shape)
    if grid.at_points:
        is_corner = np.arange(mesh.cells.shape[1]) < mesh.corner_counts[:, None]
        points, cells = mesh.cells[is_corner], np.nonzero(is_corner)[0]
        sums = [np.bincount(points, own[cells], len(mesh.points)) for own in in_cells.T]
        in_cells = np.column_stack(sums) / np.bincount(points, None, len(mesh.points))[:, None]
    found[grid.mesh_nodes] = in_cells
    return found[grid.keeper]


def shown_nodes(grid: Grid) -> Array:
    """The rank's own, without twins: the mesh's points or cells, and then any on outer faces."""
    own = np.argsort(grid.volume[: grid.nodes.owned] == 0, kind="stable")
    return own[grid.own_node[own] == own] if grid.has_twins else own  # type: ignore[index]


class Snapshot(NamedTuple):
    """The fields at an output time, at the `shown_nodes`."""

    time: float
    fields: dict[str, Array]

    @classmethod
    def of(cls, simulation: Simulation, *, has_velocity: bool = True) -> "Snapshot":
        fields, own = nodal_fields(simulation), shown_nodes(simulation.model.grid)
        if has_velocity:
            fields["velocity"] = node_velocities(simulation)
        return cls(simulation.time, {name: values[own] for name, values in fields.items()})
