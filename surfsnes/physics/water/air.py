"""The way through the soil's air, for vapour and for volatile solutes."""

from surfsnes.arrays import Floats, filled
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import power
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.water.content import Property, SoilWater


class AirPath(Property):
    """Millington and Quirk's (1961) θ_a^(10/3)/θs², with the air content θ_a = θs − θ."""

    pores: Floats
    factor: Floats

    def __init__(self, model: Model) -> None:
        self.pores = filled(model.hydraulics.theta_s, model.hydraulics.size)
        self.factor = self.pores**-2.0 * model.pore_share ** (-1 / 3)
        self.quantity = Quantity(model.hydraulics.size)

    @kernel
    def fill(self, water: SoilWater) -> None:
        for s, pores in enumerate(self.pores):
            air = max(pores - water.theta.at(s, water.column), 1e-30)
            self.quantity.set(s, self.factor[s] * power(air, 10 / 3))
