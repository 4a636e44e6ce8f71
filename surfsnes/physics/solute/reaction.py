"""A reaction that the case gives as an expression: a loss R per volume of soil."""

import numpy as np

from surfsnes.arrays import Array, Floats, Numbers
from surfsnes.case.values import Formula
from surfsnes.compiled import interpreted, kernel
from surfsnes.discretization.assembly import add_stored
from surfsnes.errors import CaseError
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.model import Model
from surfsnes.physics.solute.phase import LINEAR_BELOW
from surfsnes.physics.water.content import SoilWater


class Reaction(Term):
    """Python evaluates and differentiates it. Below each solute's floor, R goes on as a line."""

    # In each store: R, or one of its slopes.
    rate: Floats
    is_linear = False

    def __init__(self, model: Model, water: SoilWater, formula: Formula) -> None:
        self._grid, self._water, self._expression = model.grid, water, formula.expression
        self._floors, self.rate = LINEAR_BELOW * model.scales, np.zeros(model.hydraulics.size)
        used = formula.expression.names
        self._names = {f: name for f, name in enumerate(model.names) if f and name in used}
        self.reactants = tuple(self._names)
        points = model.grid.nodes.points[model.grid.stores.node]
        try:
            self._variables: dict[str, Numbers] = formula.variables(points, 0.0)
        except ValueError as error:
            raise CaseError(f"{formula.key}: {error}") from None

    @kernel
    def add(self, equation: Equation) -> None:
        made, field, stores = equation.evaluation, equation.field, equation.stores
        self._evaluate(equation.stage.time)
        for s, node in enumerate(stores.node):
            lost = stores.volume[s] * self.rate[s]
            made.residual[field, node] += lost
            made.loss[field] += lost if node < equation.owned else 0.0

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        if self._differentiate(to.column, to.equation.is_exact):
            add_stored(to.block, to.equation.stores, 1.0, self.rate)

    @interpreted
    def _evaluate(self, time: float) -> None:
        self._variables.update(theta=self._water.theta.values, t=time)
        below: dict[str, Array] = {}
        for field, name in self._names.items():
            c = self._grid.in_stores(self._water.fields[field])
            self._variables[name] = np.maximum(c, self._floors[field])
            below[name] = c - self._variables[name]
        self.rate[:] = self._expression(self._variables)
        for name, shortfall in below.items():
            if shortfall.any():
                self.rate += self._slope(name) * shortfall

    @interpreted
    def _differentiate(self, column: int, is_exact: bool) -> bool:
        """Says whether it has a slope by this field."""
        name, theta = self._names.get(column), self._water.theta
        through_water = theta.column == column and "theta" in self._expression.names
        if name or through_water:
            self.rate[:] = self._slope("theta") * theta.slopes if through_water else 0.0
            if name:
                self.rate += self._slope(name) if is_exact else self._ratio(name, column)
        return bool(name or through_water)

    def _slope(self, name: str) -> Numbers:
        return self._expression.with_slope(self._variables, name)[1]

    def _ratio(self, name: str, field: int) -> Numbers:
        """R/c, which Picard and the L-scheme freeze; what others feed into R is left out."""
        floor, c = self._floors[field], self._variables[name]
        own = self._expression(self._variables) - self._expression(self._variables | {name: floor})
        return np.maximum(np.where(c > 1e3 * floor, own / c, self._slope(name)), 0)

    def sizes(self, equation: Equation) -> Numbers:
        return np.abs(self._grid.stored(self._expression(self._variables)))
