"""Vogel and Císlerová's (1988) form of van Genuchten's curves.

    θ = θr + (θm − θr)(1 + (αh)ⁿ)⁻ᵐ, up to θs

k is Mualem's, scaled to be Kk/Ks at θk. From there to the air entry, it is linear in h.
"""

import numpy as np

from surfsnes.compiled.duals import exp
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel
from surfsnes.physics.soil.van_genuchten import pore_system


class ModifiedVanGenuchten(SoilModel):
    def __init__(self, key: Keys) -> None:
        alpha, n, low, high = map(key, ("alpha", "n", "theta_r", "theta_m"))
        m = 1 - 1 / n
        at_entry, at_knee = ((key(own) - low) / (high - low) for own in ("theta_s", "theta_k"))
        entry, knee = (
            np.expm1(-np.log(se) / m) ** (1 / n) / alpha + 0.0 for se in (at_entry, at_knee)
        )
        k = key("Kk") / key("Ks")
        scale = k / (at_knee ** key("l") * (1 - (1 - at_knee ** (1 / m)) ** m) ** 2)
        steepness = (1 - k) / np.maximum(knee - entry, 1e-300)
        self.parameters = alpha, n, key("l"), 1 / at_entry, scale, entry, knee, steepness
        power = np.where(knee == 0, np.minimum(n - 1, 1), 1.0)
        self.shape = Shape(entry, 1 / alpha, power, np.where(entry == 0, n, 1.0))

    @staticmethod
    def curves(
        h: float,
        alpha: float,
        n: float,
        connectivity: float,
        rescaling: float,
        scale: float,
        entry: float,
        knee: float,
        steepness: float,
    ) -> Curves:
        log_saturation, mualem, drying, closing = pore_system(h, alpha, n, 1 - 1 / n)
        saturation = rescaling * exp(log_saturation)
        k_per_mualem = scale * exp(connectivity * log_saturation) * mualem
        k = k_per_mualem * mualem
        k_slope = connectivity * drying * k + 2 * closing * k_per_mualem
        k = 1 - steepness * (h - entry) if h < knee else k
        return saturation, k, drying * saturation, steepness if h < knee else k_slope
