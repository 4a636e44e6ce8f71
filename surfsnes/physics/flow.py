"""Richards' equation at one iterate: ∂θ/∂t + ∇·u = H₁."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.pattern import Pattern
from surfsnes.physics import assembly, darcy
from surfsnes.physics.assembly import ABSENT, NO_VECTORS
from surfsnes.physics.loads import Loads
from surfsnes.physics.moisture import HEAD, Moisture


class Step(NamedTuple):
    """The time derivative of what is stored is rate·(stored − base[field])."""

    time: float
    rate: float
    base: Any


class FlowEquation:
    """What stays the same over the iterates of a step."""

    def __init__(self, grid: Grid, loads: Loads, elevation: Floats, steep: Any) -> None:
        """`steep` marks the stores whose k has an unbounded slope at saturation."""
        self.grid, self.loads, self.elevation, self._steep = grid, loads, elevation, steep
        links, count = grid.connections, grid.nodes.count
        size = np.abs(links.transmissibility)
        self.stiffness = np.zeros(count) + np.bincount(links.a, size, count)
        self.stiffness += np.bincount(links.b, size, count)
        self.status = np.zeros(len(loads.limits.node), np.int32)
        self.upstream = ABSENT

    def begin_step(self, old: Moisture) -> None:
        """Freeze the upstream weights. They belong to the discretisation, not to any scheme."""
        slope = np.where(
            self._steep & (old.conductivity >= 1), 1e200, old.slopes(HEAD).conductivity
        )
        self.upstream = darcy.upstream_weights(
            self.grid.connections, self.elevation, old.head, old.conductivity, slope
        )
        self.status[:] = darcy.FREE


class Flow:
    def __init__(self, equation: FlowEquation, step: Step, moisture: Moisture) -> None:
        self._equation, self._step, self.moisture = equation, step, moisture
        grid, loads = equation.grid, equation.loads
        self.total_head = moisture.head + equation.elevation
        cross = NO_VECTORS
        if len(grid.cross_terms.node):
            cross = assembly.apply_stencil(grid.connections, grid.cross_terms, self.total_head, 1)
        residual = moisture.stored - step.base[HEAD]
        residual *= step.rate
        self.drive, self.mean_conductivity = darcy.darcy_fluxes(
            *(grid.connections, equation.upstream, moisture.conductivity),
            *(self.total_head, cross, residual),
        )
        if (source := loads.source[HEAD]) is not None:
            residual -= source
        self._offered = loads.supply[HEAD]
        if loads.drains:
            self._offered = (
                self._offered - loads.drain * moisture.conductivity[loads.contacts.store]
            )
        np.add.at(residual, loads.contacts.node, loads.evaporation - self._offered)
        self._added = darcy.hold_at_limits(
            loads.limits, moisture.head, equation.stiffness, equation.status, residual
        )
        self.status = equation.status.copy()
        self.residual = residual

    @property
    def stored(self) -> Floats:
        return self.moisture.stored

    @cached_property
    def fluxes(self) -> Floats:
        return self.drive * self.mean_conductivity

    @cached_property
    def saturated_velocity(self) -> Vectors:
        """−Ks ∇H at each connection, where there is mechanical dispersion."""
        grid = self._equation.grid
        assert grid.faces is not None
        stencil, width = grid.faces.velocity, grid.mesh.dimension
        return assembly.apply_stencil(grid.connections, stencil, self.total_head, width)

    @cached_property
    def plain_conductivity(self) -> Floats:
        """Dispersion takes the arithmetic mean of k: with no flux, neither end is upstream."""
        links, conductivity = self._equation.grid.connections, self.moisture.conductivity
        return (conductivity.take(links.store_a) + conductivity.take(links.store_b)) / 2

    @cached_property
    def held_nodes(self) -> Indices:
        held = (self.status == darcy.AT_HIGHEST) | (self.status == darcy.AT_LOWEST)
        return self._equation.loads.limits.node[held]

    @cached_property
    def held_share(self) -> Floats:
        """For each limited contact, its part in the liquid that holds the node's head."""
        loads = self._equation.loads
        return loads.limit_share * (self.status == darcy.AT_HIGHEST)[loads.limit_of]

    @cached_property
    def liquid(self) -> Floats:
        """The inflow at each contact that can carry solute: all but evaporation."""
        loads = self._equation.loads
        liquid = self._offered.copy()
        liquid[loads.limited] += self.held_share * self._added[loads.limit_of]
        return liquid

    @property
    def runoff(self) -> Floats:
        return self._offered - self.liquid

    @cached_property
    def evaporation(self) -> Floats:
        loads = self._equation.loads
        withheld = self._added * (self.status >= darcy.AT_LOWEST) / (loads.limits.demand + 1e-300)
        evaporation = loads.evaporation.copy()
        evaporation[loads.limited] *= 1 - withheld[loads.limit_of]
        return evaporation

    @property
    def inflow(self) -> Floats:
        """The net rate at each contact."""
        return self.liquid - self.evaporation

    @property
    def crossing(self) -> Floats:
        """Rates whose sizes add up to the throughput, or less; quicker to get than `inflow`."""
        loads = self._equation.loads
        if not len(self._added):
            return self._offered
        return np.concatenate([self._offered[loads.unlimited], self._added * loads.limits.fixed])

    @property
    def loss(self) -> float:
        return 0.0

    def term_sizes(self) -> Array:
        """How large the terms of each residual are, which sets its rounding error."""
        equation, moisture = self._equation, self.moisture
        head = np.abs(moisture.head) + equation.elevation
        conductance = equation.stiffness * equation.grid.node_means(moisture.conductivity)
        return self._step.rate * moisture.stored + conductance * head

    def add_slopes(self, pattern: Pattern, field: int, block: Floats) -> None:
        """The exact derivative by one field, before any node is held."""
        grid, loads = self._equation.grid, self._equation.loads
        slopes = self.moisture.slopes(field)
        diagonal = grid.stored(self._step.rate * slopes.water)
        if loads.drains:
            draining = loads.drain * slopes.conductivity[loads.contacts.store]
            np.add.at(diagonal, loads.contacts.node, draining)
        assembly.add_diagonal(pattern, diagonal, block)
        by_drive = self.mean_conductivity if field == HEAD else ABSENT
        self.add_flux_slopes(pattern, by_drive, self.drive, slopes.conductivity, block)

    def add_frozen(self, pattern: Pattern, capacity: Any, block: Floats) -> None:
        """The derivative by the head with k frozen, and `capacity` in place of ∂θ/∂ψ."""
        assembly.add_diagonal(
            pattern, self._equation.grid.stored(self._step.rate * capacity), block
        )
        self.add_flux_slopes(pattern, self.mean_conductivity, ABSENT, ABSENT, block)

    def add_flux_slopes(
        self, pattern: Pattern, by_drive: Floats, by_mean: Floats, slope: Floats, block: Floats
    ) -> None:
        """Add the derivatives of fluxes that depend on the drive and on the mean conductivity."""
        links, cross = self._equation.grid.connections, self._equation.grid.cross_terms
        assembly.add_darcy_slopes(
            links, pattern, by_drive, by_mean, self._equation.upstream, self.drive, slope, block
        )
        if len(by_drive) and len(cross.node):
            assembly.add_stencil_slopes(links, pattern, cross, by_drive.reshape(-1, 1), block)
