"""The matrix M of M δ = −F. Each linearisation is one class that says what goes into it."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array, Floats
from surfsnes.discretization.pattern import Pattern
from surfsnes.physics import assembly
from surfsnes.physics.model import Model, State
from surfsnes.physics.moisture import HEAD
from surfsnes.physics.retention import Retention

# The blocks of a matrix, by the fields of their rows and columns.
Blocks = dict[tuple[int, int], Floats]


class Linearization:
    """The conductivity and the velocity are frozen, and there are no cross blocks."""

    name: str

    def capacity(self, state: State) -> Any:
        """What stands for ∂θ/∂ψ in each store."""
        raise NotImplementedError

    def solute_slope(self, state: State, field: int) -> Any:
        """What stands for the derivative of the solute's storage rate and decay."""
        raise NotImplementedError

    def couplings(self, model: Model, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        return [(field, field) for field in fields]

    def fill(self, state: State, pattern: Pattern, blocks: Blocks) -> None:
        """Write the matrix into the blocks."""
        for block in blocks.values():
            block.fill(0.0)
        self._add(state, pattern, blocks)
        for (row, column), block in blocks.items():
            diagonal = assembly.ABSENT
            if row == column:
                flow_rows = row == HEAD
                diagonal = (
                    state.model.flow_equation if flow_rows else state.transport(row)
                ).stiffness
            assembly.replace_rows(pattern, state.equation(row).held_nodes, diagonal, block)

    def _add(self, state: State, pattern: Pattern, blocks: Blocks) -> None:
        for (row, column), block in blocks.items():
            if row == column == HEAD:
                state.flow.add_frozen(pattern, self.capacity(state), block)
            elif row == column:
                transport = state.transport(row)
                slope = self.solute_slope(state, row) + transport.holding.reaction_ratio()
                transport.add_own(pattern, slope, block)


class Newton(Linearization):
    """The exact Jacobian."""

    name = "newton"

    def couplings(self, model: Model, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        return [
            (row, column)
            for row in fields
            for column in fields
            if column in (row, HEAD, *model.surfactants)
            or (row != HEAD and column in model.phases[row].reactants)
        ]

    def _add(self, state: State, pattern: Pattern, blocks: Blocks) -> None:
        model, flow = state.model, state.flow
        # The solutes' rows need the flow's derivatives, even in a system without the flow.
        acting = {column for _, column in blocks if column == HEAD or column in model.surfactants}
        of_flow = {}
        for column in acting:
            given = blocks.get((HEAD, column))
            of_flow[column] = np.zeros(len(pattern.column)) if given is None else given
            flow.add_slopes(pattern, column, of_flow[column])
        for (row, column), block in blocks.items():
            if row == HEAD:
                continue
            transport = state.transport(row)
            reacting = transport.holding.reaction_slope(column)
            if row == column:
                own = transport.holding.own_slope(state.problem.step.rate)
                transport.add_own(pattern, own + reacting, block)
            elif column in model.phases[row].reactants:
                assembly.add_diagonal(pattern, model.grid.stored(reacting), block)
            if column in acting:
                transport.add_water_slopes(pattern, flow, column, of_flow[column], block)


class ShiftedNewton(Newton):
    """A saturated domain with no head held has a singular Jacobian; a slight shift mends that."""

    def _add(self, state: State, pattern: Pattern, blocks: Blocks) -> None:
        super()._add(state, pattern, blocks)
        is_draining = state.flow.moisture.saturation.min(initial=1) < 1
        if (HEAD, HEAD) in blocks and not is_draining and not len(state.flow.held_nodes):
            shift = 1e-12 * state.model.flow_equation.stiffness
            assembly.add_diagonal(pattern, shift, blocks[HEAD, HEAD])


class Picard(Linearization):
    """Modified Picard (Celia, Bouloutas and Zarba 1990): only the storage is differentiated."""

    name = "picard"

    def capacity(self, state: State) -> Any:
        return state.flow.moisture.slopes(HEAD).water

    def solute_slope(self, state: State, field: int) -> Any:
        holding, rate = state.transport(field).holding, state.problem.step.rate
        slope = holding.own_slope(rate)
        if field in state.model.surfactants:
            slope = slope + rate * holding.c * state.flow.moisture.slopes(field).water
        return slope


class LScheme(Linearization):
    """Constants stand for the derivatives of θ (List and Radu 2016)."""

    name = "lscheme"
    # The default, as a fraction of max ∂θ/∂ψ. Convergence needs at least a half; more is slower.
    MARGIN = 0.65

    def __init__(self, model: Model, least_tension: float) -> None:
        settings, material = model.case.solver, model.grid.store_material
        steepest, widest = _largest_slopes(
            Retention(model.materials, np.arange(model.materials.count))
        )
        self.steepest = steepest[material] / least_tension
        self.head_constant = settings.L_head or self.MARGIN * self.steepest
        # |c ∂θ/∂c| is at most b/g · max |ψ ∂θ/∂ψ|.
        self.solute_bounds = {
            field: curve.b / least_tension * widest[material]
            for field, curve in model.surfactants.items()
        }
        self._given_solute_constant = settings.L_solute

    def capacity(self, state: State) -> Any:
        return self.head_constant + state.model.retention.specific_storage

    def solute_slope(self, state: State, field: int) -> Any:
        constant = self._given_solute_constant
        if constant is None:
            constant = self.MARGIN * self.solute_bounds.get(field, 0.0)
        rate = state.problem.step.rate
        return state.transport(field).holding.own_bound(rate) + rate * constant


class ModifiedLScheme(LScheme):
    """L = max(∂θ/∂ψ + M τ, 2 M τ) at each place and iterate (Mitra and Pop 2019)."""

    name = "modified_lscheme"

    def capacity(self, state: State) -> Any:
        case = state.model.case
        # By default, a step as long as the whole run gets at least the plain scheme's L.
        constant = case.solver.M_head or self.head_constant / (2 * case.time.end)
        shift = constant / state.problem.step.rate
        return np.maximum(state.flow.moisture.slopes(HEAD).water + shift, 2 * shift)


def _largest_slopes(retention: Retention) -> tuple[Array, Array]:
    """The maxima of ∂θ/∂ψ and of |ψ| ∂θ/∂ψ, for each material."""
    steepest, widest = np.zeros((2, retention.size))
    for multiple in [1e-9, 1e-3, *np.geomspace(0.02, 20, 120)]:
        suction = retention.suction_at(multiple)
        capacity = retention.capacity(suction)
        steepest, widest = np.maximum(steepest, capacity), np.maximum(widest, suction * capacity)
    return steepest, widest
