"""The viscosity and the surface tension of water, against those at 20 °C."""

from surfsnes.arrays import Vectors
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual
from surfsnes.physics.heat.constants import REFERENCE, relative_density
from surfsnes.physics.quantity import Factor, Quantity, seeded

# The formulas hold between these temperatures, and are level beyond.
COLDEST, HOTTEST = -20.0, 150.0


class _OfTemperature(Factor):
    @inlined
    def celsius(self, fields: Vectors, node: int, column: int) -> Dual:
        return min(max(seeded(fields[self.field, node], column == self.field), COLDEST), HOTTEST)


class ThermalFluidity(_OfTemperature):
    """Density over viscosity: ρ(T) (1 + 0.03225 T)/(1.787 − 0.007 T)."""

    @inlined
    def law(self, celsius: Dual) -> Dual:
        return relative_density(celsius) * (1 + 0.03225 * celsius) / (1.787 - 0.007 * celsius)

    @kernel
    def apply(self, fields: Vectors, column: int, quantity: Quantity) -> None:
        for node in range(len(quantity.values)):
            factor = self.law(self.celsius(fields, node, column)) / self.law(REFERENCE)
            quantity.set(node, factor * quantity.at(node, column))


class ThermalTension(_OfTemperature):
    """γ = 75.6 − 0.1425 T − 2.38e-4 T², in mN/m."""

    @inlined
    def law(self, celsius: Dual) -> Dual:
        return 75.6 - celsius * (0.1425 + 2.38e-4 * celsius)

    @kernel
    def apply(self, fields: Vectors, column: int, quantity: Quantity) -> None:
        for node in range(len(quantity.values)):
            factor = self.law(self.celsius(fields, node, column)) / self.law(REFERENCE)
            quantity.set(node, factor * quantity.at(node, column))
