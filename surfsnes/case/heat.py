"""The keys of heat transport. Its formulas are in physics/heat."""

from typing import Annotated, Any, Literal

from pydantic import StrictBool

from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.keys import Table, default, read_by, value
from surfsnes.case.measures import CELSIUS, measured, read_measured
from surfsnes.case.values import Range, Value

TEMPERATURE = "temperature"
# In J/m³/K. The equation of heat is divided by this, so it balances kelvins times volumes of water.
WATER_CAPACITY = 4.18e6
# Chung and Horton's (1987) b₁, b₂ and b₃ of a loam, in W/m/K.
LOAM = [0.243, 0.393, 1.534]


def _read_conductivity(reader: Reader, raw: Any) -> list[Value]:
    items = raw if isinstance(raw, list | tuple) else [raw]
    if len(items) not in (1, 3):
        raise ValueError("must be one number, or [b1, b2, b3]")
    accepted = Range(at_least=0 if len(items) == 1 else -1e3, at_most=1e3)
    return [read_measured(reader, item, "W/m/K", accepted, False) for item in items]


class Thermal(Table):
    capacity: Annotated[Value | None, measured("J/m^3/K", at_least=1e3, at_most=1e8)] = None
    """In J/m³/K, of the dry soil per bulk volume; by default 1.92e6 (1 − theta_s)."""
    conductivity: Annotated[
        list[Value], read_by(_read_conductivity, "number", "string", "array")
    ] = default(LOAM)
    """In W/m/K: b₁ + b₂ θ + b₃ √θ, or one number."""
    dispersivity: Annotated[Value, value(units.LENGTH, at_least=0)] = default(0.0)
    clay: Annotated[Value, value(units.PLAIN, above=0, at_most=1)] = default(0.02)
    """Its share by mass, which sets how much a gradient of temperature speeds vapour up."""


class HeatCondition(Table):
    type: Literal["fixed", "inflow"]
    value: Annotated[Value, measured("°C", in_time=True, **CELSIUS)]


class Heat(Table):
    """How the temperature acts on the water. The soils' parameters are those at 20 °C."""

    viscosity: StrictBool = False
    surface_tension: StrictBool = False
    vapour: StrictBool = False

    @property
    def acts_on_flow(self) -> bool:
        return self.viscosity or self.surface_tension or self.vapour
