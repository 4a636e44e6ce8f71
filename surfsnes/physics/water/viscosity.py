"""The viscosity of the solution relative to water's, which divides K: the solutes' product."""

import numpy as np

from surfsnes.arrays import Numbers, Vectors
from surfsnes.case.case import Case
from surfsnes.case.values import Formula
from surfsnes.physics.quantity import Factor, Quantity

# Iterates are kept from a factor below this; a solution there is refused.
LEAST_VISCOSITY = 1e-3


class Viscosity:
    def __init__(self, case: Case) -> None:
        field_of = {name: field for field, name in enumerate(case.solute, start=1)}
        # Each formula, with the field that each of its variables stands for.
        self._factors = [
            (formula, {name: field_of.get(name, own) for name in formula.expression.names})
            for own, solute in enumerate(case.solute.values(), start=1)
            if (formula := solute.viscosity)
        ]
        self.fields = {field for _, variables in self._factors for field in variables.values()}
        self.warmth: Factor | None = None
        if case.heat and case.heat.viscosity:
            from surfsnes.physics.heat.effects import ThermalFluidity

            self.warmth = ThermalFluidity(field=len(case.carried))
            self.fields.add(self.warmth.field)

    def __bool__(self) -> bool:
        """Whether any solute has a formula."""
        return bool(self._factors)

    def fill_fluidity(self, fields: Vectors, column: int, fluidity: Quantity) -> None:
        """One over the viscosity. A negative iterate counts as clean water."""
        result, log_slope = np.ones(fields.shape[1]), np.zeros(fields.shape[1])
        for formula, variables in self._factors:
            values = _values(variables, fields)
            result /= np.fmax(formula.expression(values), LEAST_VISCOSITY)
            for name in (name for name, of in variables.items() if of == column):
                factor, slope = formula.expression.with_slope(values, name)
                holds = (factor > LEAST_VISCOSITY) & (fields[column] >= 0) & np.isfinite(slope)
                log_slope += np.where(holds, slope / factor, 0.0)
        fluidity.values[:], fluidity.slopes[:], fluidity.column = (
            result,
            -result * log_slope,
            column,
        )

    def failing(self, fields: Vectors) -> Formula | None:
        """A formula that gives no usable viscosity at some of these concentrations."""
        for formula, variables in self._factors:
            factor = formula.expression(_values(variables, fields))
            if not np.all((factor > LEAST_VISCOSITY) & np.isfinite(factor)):
                return formula
        return None


def _values(variables: dict[str, int], fields: Vectors) -> dict[str, Numbers]:
    return {name: np.maximum(fields[field], 0.0) for name, field in variables.items()}
