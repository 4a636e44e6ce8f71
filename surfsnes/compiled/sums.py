"""Sums in kernels. Numba's own would import SciPy's BLAS, a tenth of a run's start-up."""

from surfsnes.arrays import Floats
from surfsnes.compiled.kernels import inlined


@inlined
def summed(values: Floats) -> float:
    """Kahan's: a plain sum over millions of nodes would show as an error in the balance."""
    result = lost = 0.0
    for value in values:
        before, term = result, value - lost
        result += term
        lost = (result - before) - term
    return result
