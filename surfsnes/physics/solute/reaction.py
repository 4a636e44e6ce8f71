"""A reaction that the case gives as an expression: a loss R per volume of soil."""

import numpy as np

from surfsnes.arrays import Array, Floats, Numbers, Vectors, filled
from surfsnes.case.values import Formula
from surfsnes.errors import CaseError
from surfsnes.physics.model import Model
from surfsnes.physics.solute.phase import LINEAR_BELOW


class Reaction:
    """Below each solute's floor, R goes on as a straight line."""

    def __init__(self, model: Model, field: int, formula: Formula) -> None:
        self._grid, self._field, self._expression = model.grid, field, formula.expression
        self._floors, self._size = LINEAR_BELOW * model.scales, model.hydraulics.size
        used = formula.expression.names
        self.reactants = {f: name for f, name in enumerate(model.names) if f and name in used}
        self.feels_water = "theta" in used
        points = model.grid.nodes.points[model.grid.stores.node]
        try:
            self._variables: dict[str, Numbers] = formula.variables(points, 0.0)
        except ValueError as error:
            raise CaseError(f"{formula.key}: {error}") from None

    def add_loss(self, fields: Vectors, theta: Floats, time: float, loss: Floats) -> None:
        """The derivatives are then those at this iterate."""
        self._variables.update(theta=theta, t=time)
        below: dict[int, Array] = {}
        for field, name in self.reactants.items():
            c = self._grid.in_stores(fields[field])
            self._variables[name] = np.maximum(c, self._floors[field])
            below[field] = c - self._variables[name]
        loss += self._expression(self._variables)
        for field, shortfall in below.items():
            if shortfall.any():
                loss += self.slope(field) * shortfall

    def slope(self, field: int) -> Floats:
        """∂R/∂c of a reactant."""
        return self._slope(self.reactants[field])

    def theta_slope(self) -> Floats:
        return self._slope("theta")

    def _slope(self, name: str) -> Floats:
        return filled(self._expression.with_slope(self._variables, name)[1], self._size)

    def ratio(self) -> Floats:
        """R/c, which Picard and the L-scheme freeze; what others feed into R is left out."""
        if (name := self.reactants.get(self._field)) is None:
            return np.zeros(self._size)
        floor, c = self._floors[self._field], self._variables[name]
        own = self._expression(self._variables) - self._expression(self._variables | {name: floor})
        return np.maximum(np.where(c > 1e3 * floor, own / c, self._slope(name)), 0)
