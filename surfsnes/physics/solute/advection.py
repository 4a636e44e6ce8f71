"""The advection schemes. Along a connection, a solute's flux is q (cₐ + c_b)/2 + E (cₐ − c_b).

They differ in how the mixing E follows from the water's flux q and the dispersive conductance G.
"""

import math

import numpy as np

from surfsnes.compiled.kernels import inlined

MONOTONE, CENTRAL, UPWIND = range(3)
SCHEMES = {"monotone": MONOTONE, "central": CENTRAL, "upwind": UPWIND}


@inlined
def mixing(scheme: int, flux: float, conductance: float) -> tuple[float, float, float]:
    """E, and its derivatives by q and by G.

    The monotone E = (G⁴ + (q/2)⁴)^¼ is never below |q|/2, and differs from G by O(Pe⁴). It has
    the limits of exponential fitting, smears less between them, and needs no exponential.
    """
    if scheme == CENTRAL:
        return conductance, 0.0, 1.0
    half, size = 0.5 * abs(flux), abs(conductance)
    if scheme == UPWIND:
        return conductance + half, 0.5 * np.sign(flux), 1.0
    if half <= 1e-5 * size:
        return conductance, 0.0, 1.0
    larger = max(half, size)
    fitted = larger * math.sqrt(math.sqrt(1 + (min(half, size) / larger) ** 4))
    by_size = (size / fitted) ** 3
    by_flux = 0.5 * (0.5 * flux / fitted) ** 3
    # Obtuse cells give a negative G, which must not turn the added mixing around.
    return conductance + fitted - size, by_flux, by_size if conductance >= 0 else 2 - by_size
