"""The properties of water that heat transport needs, in SI and °C."""

from surfsnes.compiled import inlined
from surfsnes.compiled.duals import Dual

ZERO_CELSIUS, REFERENCE = 273.15, 20.0
GAS_CONSTANT = 8.314  # J/mol/K


@inlined
def relative_density(celsius: Dual) -> Dual:
    above = celsius - 4
    return 1 + above * above * (3.79e-8 * above - 7.37e-6)
