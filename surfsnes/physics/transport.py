"""One solute's equation at one iterate: ∂(θc + …)/∂t + ∇·(u c − D ∇c) + R = H₂."""

from functools import cached_property
from typing import Any

import numpy as np

from surfsnes.arrays import Array, Floats
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.pattern import Pattern
from surfsnes.physics import assembly
from surfsnes.physics.carriage import Carriage
from surfsnes.physics.flow import Flow, Step
from surfsnes.physics.loads import Loads
from surfsnes.physics.phases import Holding


class Transport:
    def __init__(
        self,
        grid: Grid,
        loads: Loads,
        step: Step,
        field: int,
        c: Floats,
        holding: Holding,
        carriage: Carriage,
    ) -> None:
        self._grid, self._loads, self._step, self._field, self._c = grid, loads, step, field, c
        self.holding, self._carriage = holding, carriage
        self.stored = grid.stored(holding.density)
        self._lost = grid.stored(holding.loss)
        residual = step.rate * (self.stored - step.base[field]) + self._lost
        carriage.add_outflow(c, residual)
        if (source := loads.source[field]) is not None:
            residual -= source
        node, liquid = loads.contacts.node, carriage.flow.liquid
        # Entering water brings the boundary's concentration, and leaving water takes its own.
        self._carried = loads.advects[field] * np.where(
            liquid > 0, loads.concentration[field], c[node]
        )
        self.inflow = loads.supply[field] + self._carried * liquid
        np.subtract.at(residual, node, self.inflow)
        self.held_nodes = held = loads.fixed_nodes[field]
        if len(held):
            fixed = loads.fixed[field]
            self.inflow[fixed] += loads.fixed_share[field] * residual[node[fixed]]
            residual[held] = self.stiffness[held] * (c[held] - loads.fixed_values(field))
        self.residual, self.crossing = residual, self.inflow

    @cached_property
    def stiffness(self) -> Floats:
        return self._step.rate * self._grid.reach

    @property
    def loss(self) -> float:
        return self._lost[: self._grid.nodes.owned].sum()

    def term_sizes(self) -> Array:
        """How large the terms of each residual are, which sets its rounding error."""
        links, count = self._grid.connections, self._grid.nodes.count
        size = np.abs(self._carriage.coefficients).sum(axis=0)
        moving = np.bincount(links.a, size, count) + np.bincount(links.b, size, count)
        return self._step.rate * np.abs(self.stored) + np.abs(self._lost) + moving * np.abs(self._c)

    def add_own(self, pattern: Pattern, in_stores: Any, block: Floats) -> None:
        """The derivative by c with the flow frozen; `in_stores` is that of storage and loss."""
        loads = self._loads
        diagonal = self._grid.stored(in_stores)
        leaving = loads.advects[self._field] * np.minimum(self._carriage.flow.liquid, 0)
        np.subtract.at(diagonal, loads.contacts.node, leaving)
        assembly.add_diagonal(pattern, diagonal, block)
        self._carriage.add_own_slopes(pattern, block)

    def add_water_slopes(
        self, pattern: Pattern, flow: Flow, field: int, flow_block: Floats, block: Floats
    ) -> None:
        """The derivative by a field that acts on the water, given the flow equation's by it."""
        loads, slopes = self._loads, flow.moisture.slopes(field)
        moving = flow is self._carriage.flow
        diagonal = self._grid.stored(self.holding.water_slope(self._step.rate, slopes))
        self._carriage.add_water_slopes(pattern, self._c, field, moving, block)
        if moving:
            draining = loads.drain * slopes.conductivity[loads.contacts.store]
            np.add.at(diagonal, loads.contacts.node, self._carried * draining)
            # At a held node, the water that crosses is whatever the flow equation lacks.
            factors = -self._carried[loads.limited] * flow.held_share
            assembly.add_rows(
                pattern, loads.contacts.node[loads.limited], factors, flow_block, block
            )
        assembly.add_diagonal(pattern, diagonal, block)
