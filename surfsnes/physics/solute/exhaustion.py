"""A loss ends where nothing is left.

A reaction that goes on at c = 0, a negative source and a negative flux are demands. Where a node
cannot meet them, its c is held at 0, and they share what still reaches it. A node is held only if
its base or an iterate has reached 0, so no iteration changes where nothing runs out.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.compiled import fill, inlined, kernel
from surfsnes.discretization.assembly import hold_rows
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.model import Model
from surfsnes.physics.solute.reaction import Reaction

# The row of a held node is that of so much water per volume. More than a soil has would let
# Newton's method leap to and fro over c = 0.
LEAST_WATER = 0.02
# Below this share of its scale, an iterate has reached 0.
TRACE = 1e-6


class Exhaustion(Term):
    """It comes after all terms that add to the residual."""

    forcing: Forcing
    reaction: Reaction | None
    # Those of the rank's own that have no fixed value.
    nodes: Indices
    water: Floats
    trace: float
    # At each node: the sum of its demands, and the share of that which is not met.
    demand: Floats
    unmet: Floats
    is_linear = False

    def __init__(self, model: Model, field: int, reaction: Reaction | None) -> None:
        grid, self.forcing, self.reaction = model.grid, model.forcing, reaction
        self.nodes = indices(np.flatnonzero(model.forcing.is_fixed[field, : grid.nodes.owned] == 0))
        self.water, self.trace = LEAST_WATER * grid.reference_volume, TRACE * model.scales[field]
        self.demand, self.unmet = np.zeros((2, grid.nodes.count))

    @kernel
    def add(self, equation: Equation) -> None:
        made, field = equation.evaluation, equation.field
        fill(self.demand, 0.0)
        self._visit(equation, False)
        for node in self.nodes:
            lacking, demand = made.residual[field, node], self.demand[node]
            row = equation.stage.rate * self.water[node] * made.fields[field, node]
            # An empty node that an iterate has left above 0 would next fall far below, and cycle.
            lowest = min(
                made.fields[field, node], equation.stage.base[field, node] / self.water[node]
            )
            is_spent = demand > 0 and row <= lacking and lowest <= self.trace
            is_held = is_spent and lacking <= row + demand * (1 + 1e-9)
            # Something else has taken it below zero, as the central scheme can.
            is_overdrawn = is_spent and not is_held
            made.held[field, node] = is_held
            self.unmet[node] = lacking / demand if is_held else 1.0 * is_overdrawn
            made.residual[field, node] = row if is_held else lacking - demand * is_overdrawn
        self._visit(equation, True)

    @kernel
    def _visit(self, equation: Equation, books: bool) -> None:
        """Add up the demands, or else take what is not met out of their accounts."""
        made, field, forcing = equation.evaluation, equation.field, self.forcing
        if self.reaction:
            for s, node in enumerate(equation.stores.node):
                rate = equation.stores.volume[s] * self.reaction.rate[s]
                made.loss[field] -= self._spared(node, rate, books)
        for part in forcing.sources.parts:
            for i in range(len(part.node) if part.field == field else 0):
                spared = self._spared(part.node[i], -part.rate[i], books)
                made.accounts[field, part.account] += spared
        for i, node in enumerate(forcing.contacts.node):
            made.inflow[field, i] += self._spared(node, -forcing.supply[field, i], books)

    @inlined
    def _spared(self, node: int, loss: float, books: bool) -> float:
        self.demand[node] += 0.0 if books else max(loss, 0.0)
        return self.unmet[node] * max(loss, 0.0) if books else 0.0

    @kernel
    def hold_rows(self, to: Derivative) -> None:
        equation = to.equation
        rate = equation.stage.rate if to.column == equation.field else 0.0
        hold_rows(to.block, self.nodes, equation.evaluation.held[equation.field], self.water, rate)
