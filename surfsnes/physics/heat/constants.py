"""The properties of water that heat transport needs, in SI and °C."""

from surfsnes.compiled import inlined
from surfsnes.compiled.duals import Dual

ZERO_CELSIUS, REFERENCE = 273.15, 20.0
# In J/m³/K. The equation of heat is divided by this, so it balances kelvins times volumes of water.
WATER_CAPACITY = 4.18e6
GAS_CONSTANT = 8.314  # J/mol/K


@inlined
def relative_density(celsius: Dual) -> Dual:
    above = celsius - 4
    return 1 + above * above * (3.79e-8 * above - 7.37e-6)
