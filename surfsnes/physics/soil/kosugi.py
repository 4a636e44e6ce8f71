"""Kosugi's (1996) lognormal pores, with Mualem's conductivity.

Se = Q(u),    k = Seˡ Q(u + σ)²,    u = ln(h/h_m)/σ,    Q(u) = erfc(u/√2)/2
"""

import math

import numpy as np

from surfsnes.compiled import inlined
from surfsnes.compiled.duals import exp, log
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel

# Beyond this u, where Q is 1e-19, Q goes on as 1/h². It would underflow at the suctions that
# evaporation reaches, and leave those nodes without an equation.
TAIL = 9.0


@inlined
def _log_tail(u: float, beyond: float, sigma: float) -> tuple[float, float]:
    """ln Q, and minus its slope."""
    tail = 0.5 * math.erfc(u / math.sqrt(2))
    slope = exp(-0.5 * u * u) / (math.sqrt(2 * math.pi) * tail)
    return log(tail) - 2 * sigma * beyond, 2 * sigma if beyond > 0 else slope


class Kosugi(SoilModel):
    def __init__(self, key: Keys) -> None:
        median, sigma = key("median_suction"), key("sigma")
        self.parameters = median, sigma, key("l")
        # With widely spread pores, k leaves saturation much as a small power of h does.
        length = median * np.exp(-sigma * np.minimum(sigma, 2.0))
        self.shape = Shape(0.0, length, np.minimum(1 / sigma, 1.0), 1 + 2 / sigma)

    @staticmethod
    def curves(h: float, median: float, sigma: float, connectivity: float) -> Curves:
        u = log(h / median) / sigma
        u, beyond = min(u, TAIL), max(u - TAIL, 0.0)
        log_saturation, drying = _log_tail(u, beyond, sigma)
        log_mualem, closing = _log_tail(u + sigma, beyond, sigma)
        saturation = exp(max(log_saturation, -600.0))
        k = exp(max(connectivity * log_saturation + 2 * log_mualem, -600.0))
        k_slope = (connectivity * drying + 2 * closing) * k / (sigma * h)
        return saturation, k, drying * saturation / (sigma * h), k_slope
