"""The advection schemes. Along a connection, a solute's flux is q (cₐ + c_b)/2 + E (cₐ − c_b).

They differ in how the mixing E follows from the water's flux q and the dispersive conductance G.
The monotone scheme adds none while the cell Péclet number |q|/G is at most 2. Beyond that it adds
just enough, and limiter.py takes back as much of it as the bounds on c allow.
"""

import numpy as np

from surfsnes.compiled.kernels import inlined

MONOTONE, CENTRAL, UPWIND = range(3)
SCHEMES = {"monotone": MONOTONE, "central": CENTRAL, "upwind": UPWIND}


@inlined
def added_mixing(scheme: int, flux: float, conductance: float) -> tuple[float, float, float]:
    """E − G, and its derivatives by q and by G."""
    half = 0.5 * abs(flux)
    if scheme == CENTRAL or (scheme == MONOTONE and half <= conductance):
        return 0.0, 0.0, 0.0
    # Obtuse cells give a negative G, which dispersion.py deals with.
    if scheme == UPWIND or conductance < 0:
        return half, 0.5 * np.sign(flux), 0.0
    return half - conductance, 0.5 * np.sign(flux), -1.0


@inlined
def limited(wanted: float, allowed: float) -> tuple[float, float, float]:
    """A smooth minimum of two sizes, and its derivatives by them.

    It is exactly what is wanted while twice that is allowed.
    """
    if allowed >= 2 * wanted:
        return wanted, 1.0 if allowed > 0 else 0.0, 0.0
    ratio = allowed / wanted
    return allowed * (1 - ratio / 4), ratio**2 / 4, 1 - ratio / 2
