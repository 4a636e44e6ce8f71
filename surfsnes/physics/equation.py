"""An equation is a balance of what each node stores, and a list of terms.

    F = Σ over the node's stores of volume · (rate · amount + loss) − rate · base + the terms

Each law is written once, in duals. The Jacobian is made a column at a time: the laws run with that
field seeded, and the terms add the partials that come out to the column's blocks.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Numbers
from surfsnes.compiled import Record, fill, inlined, kernel, summed
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.discretization.assembly import Block, add_stored
from surfsnes.discretization.grid import Grid, Stores
from surfsnes.discretization.team import Team
from surfsnes.physics.evaluation import Direction, Evaluation, Stage
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.quantity import FROZEN, Quantity, seeded


class Term(Record):
    """One process in one equation. It overrides what it has a part in."""

    # Whether it has derivatives that the matrix has no room for; see `add_product`.
    is_wide: bool
    # The quantities that `update` fills, the values that it remembers, the other fields that it
    # reads beside those that act on the water, and whether it is linear in its own.
    quantities: tuple[Quantity, ...] = ()
    local_states: tuple[LocalState, ...] = ()
    reactants: tuple[int, ...] = ()
    is_linear = True

    @kernel
    def begin_stage(self, equation: "Equation") -> None:
        """Settle what holds for a whole solve. The fields are those that it starts from."""

    @kernel
    def update(self, equation: "Equation") -> None:
        """Run the laws that read only one place, seeded by `equation.column`."""

    @kernel
    def add(self, equation: "Equation") -> None:
        """Add to the residual and the accounts. All terms have been updated."""

    @kernel
    def add_slopes(self, to: "Derivative") -> None:
        """Add the partials of what `add` adds."""

    @kernel
    def hold_rows(self, to: "Derivative") -> None:
        """Put a condition in place of some rows, once all blocks have their slopes."""

    @kernel
    def add_product(self, equation: "Equation", direction: Direction) -> None:
        """Add what `add_slopes` has left out, applied to a change. Collective."""

    @kernel
    def flux_along(self, link: int) -> float:
        """What it has flow from a to b along a connection, as last evaluated."""
        return 0.0

    def ease(self, equation: "Equation", *, is_coupled: bool) -> bool:
        """Give up, for the rest of the stage, what Newton's method is cycling on, if anything."""
        return False

    def sizes(self, equation: "Equation") -> Numbers:
        """How large its part in each residual is, which sets the rounding error."""
        return 0.0


class Equation(Record):
    field: int
    owned: int
    evaluation: Evaluation
    stage: Stage
    stores: Stores
    team: Team
    # Per volume in each store. The loss may be absent.
    amount: Quantity
    loss: Quantity
    terms: Sequence[Term]
    quantities: Sequence[Quantity]
    # The field that the terms' quantities have their slopes by, and the one that they get with F.
    column: int = FROZEN
    usual_column: int
    # An inexact scheme leaves out the slopes that weaken the diagonal. With chords, no isotherm's
    # slope is below that of its chord, which cannot overshoot.
    is_exact: bool = True
    takes_chords: bool

    def __init__(self, field: int, grid: Grid, evaluation: Evaluation, stage: Stage) -> None:
        self.field, self.evaluation, self.stage, self._grid = field, evaluation, stage, grid
        self.owned, self.stores, self.team = grid.nodes.owned, grid.stores, grid.team

    def consist_of(self, terms: list[Term]) -> None:
        self.terms, self.quantities = terms, [q for term in terms for q in term.quantities]
        self.local_states = [local for term in terms for local in term.local_states]
        self.reactants = {field for term in terms for field in term.reactants}
        self.is_linear = all(term.is_linear for term in terms)

    @inlined
    def unknown(self, field: int, node: int) -> Dual:
        return seeded(self.evaluation.fields[field, node], field == self.column)

    @inlined
    def steadied(self, loss: Dual) -> Dual:
        """For a loss that may fall as the field rises."""
        return loss if self.is_exact else dual(frozen(loss), max(slope(loss), 0.0))

    @inlined
    def is_wide(self) -> bool:
        found = False
        for term in self.terms:
            found |= term.is_wide
        return found

    @kernel
    def begin_stage(self) -> None:
        for term in self.terms:
            term.begin_stage(self)

    @kernel
    def update(self, column: int) -> None:
        """The water's slopes must be by this column, or frozen."""
        self.column = column
        for quantity in self.quantities:
            quantity.column = column
        for term in self.terms:
            term.update(self)

    @kernel
    def evaluate(self) -> None:
        self.update(self.usual_column)
        field, made, rate = self.field, self.evaluation, self.stage.rate
        residual, stored, base = made.residual[field], made.stored[field], self.stage.base[field]
        self.stores.add_up(self.amount.values, stored)
        made.loss[field] = made.throughput[field] = 0.0
        fill(made.accounts[field], 0.0)
        if len(self.loss.values):
            self.stores.add_up(self.loss.values, residual)
            made.loss[field] = summed(residual[: self.owned])
        else:
            fill(residual, 0.0)
        for i in range(len(residual)):
            residual[i] += rate * (stored[i] - base[i])
        for term in self.terms:
            term.add(self)
        made.throughput[field] += abs(made.loss[field])

    def sizes(self) -> Floats:
        """How large the terms of each residual are."""
        sizes = self.stage.rate * np.abs(self.evaluation.stored[self.field])
        sizes += np.abs(self._grid.stored(self.loss.values)) if len(self.loss.values) else 0.0
        return sizes + sum(term.sizes(self) for term in self.terms)


class Derivative(Record):
    """That of one equation by one field, and the block that it goes into."""

    equation: Equation
    column: int
    block: Block
    # The flow's by the same field. Where a head is held, the water that crosses follows from it.
    of_flow: Block | None

    @kernel
    def add(self) -> None:
        """At the evaluated state."""
        equation, column = self.equation, self.column
        if equation.column != column:
            equation.update(column)
        if equation.amount.column == column:
            add_stored(self.block, equation.stores, equation.stage.rate, equation.amount.slopes)
        if equation.loss.column == column:
            add_stored(self.block, equation.stores, 1.0, equation.loss.slopes)
        for term in equation.terms:
            term.add_slopes(self)

    @kernel
    def add_inexactly(self, takes_chords: bool) -> None:
        equation = self.equation
        equation.is_exact, equation.takes_chords, equation.column = False, takes_chords, FROZEN
        self.add()
        equation.is_exact, equation.takes_chords, equation.column = True, False, FROZEN

    @inlined
    def hold_rows(self) -> None:
        for term in self.equation.terms:
            term.hold_rows(self)
