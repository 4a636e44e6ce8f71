"""Durner's (1994) two pore systems, each with van Genuchten's curve, and Mualem's conductivity.

Se = Σ wᵢ Sᵢ,    k = Seˡ (Σ wᵢ αᵢ (1 − (1 − Sᵢ^(1/mᵢ))^mᵢ) / Σ wᵢ αᵢ)²
"""

import numpy as np

from surfsnes.compiled.duals import exp, log
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel
from surfsnes.physics.soil.van_genuchten import pore_system


class Durner(SoilModel):
    def __init__(self, key: Keys) -> None:
        alpha, n, alpha2, n2, w2 = map(key, ("alpha", "n", "alpha2", "n2", "w2"))
        flowing = w2 * alpha2 / (w2 * alpha2 + (1 - w2) * alpha)
        self.parameters = alpha, n, alpha2, n2, w2, flowing, key("l")
        least = np.minimum(n, n2)
        self.shape = Shape(0.0, 1 / np.maximum(alpha, alpha2), np.minimum(least - 1, 1), least)

    @staticmethod
    def curves(
        h: float,
        alpha: float,
        n: float,
        alpha2: float,
        n2: float,
        w2: float,
        flowing: float,
        connectivity: float,
    ) -> Curves:
        log_first, mualem1, drying1, closing1 = pore_system(h, alpha, n, 1 - 1 / n)
        log_second, mualem2, drying2, closing2 = pore_system(h, alpha2, n2, 1 - 1 / n2)
        first, second = (1 - w2) * exp(log_first), w2 * exp(log_second)
        saturation, slope = first + second, drying1 * first + drying2 * second
        mualem = (1 - flowing) * mualem1 + flowing * mualem2
        closing = (1 - flowing) * closing1 + flowing * closing2
        k_per_mualem = exp(connectivity * log(saturation)) * mualem
        k = k_per_mualem * mualem
        return (
            saturation,
            k,
            slope,
            connectivity * slope / saturation * k + 2 * closing * k_per_mualem,
        )
