"""Van Genuchten's (1980) retention curve with Mualem's conductivity.

    Se = (1 + (αh)ⁿ)⁻ᵐ,    k = Seˡ (1 − (1 − Se^(1/m))ᵐ)²,    m = 1 − 1/n

With an air entry, both are rescaled to reach 1 there (Ippisch, Vogel and Bastian 2006).
"""

import numpy as np

from surfsnes.compiled import inlined
from surfsnes.compiled.duals import exp, expm1, log, log1p
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel


@inlined
def pore_system(h: float, alpha: float, n: float, m: float) -> tuple[float, float, float, float]:
    """ln Se, Mualem's 1 − (1 − Se^(1/m))ᵐ, and minus their derivatives by h."""
    # With x = (αh)ⁿ, the smaller of x and 1/x keeps every term exact however wet or dry.
    log_x = min(max(n * log(alpha * h), -690.0), 600.0)
    smaller = exp(-abs(log_x))
    log_sum = log1p(smaller)
    log_drained = -m * (max(-log_x, 0.0) + log_sum)  # ln (1 − Se^(1/m))ᵐ
    common = (n - 1) / ((1 + smaller) * h)
    drying = common * (1.0 if log_x > 0 else smaller)
    closing = common * (smaller if log_x > 0 else 1.0) * exp(log_drained)
    return -m * (max(log_x, 0.0) + log_sum), -expm1(log_drained), drying, closing


class VanGenuchten(SoilModel):
    def __init__(self, key: Keys) -> None:
        alpha, n, entry = key("alpha"), key("n"), np.abs(key("air_entry"))
        m, x = 1 - 1 / n, (alpha * entry) ** n + 1e-300
        mualem_at_entry = np.where(entry > 0, -np.expm1(-m * np.log1p(1 / x)), 1.0)
        self.parameters = alpha, n, m, key("l"), -m * np.log1p(x), mualem_at_entry**-2
        powers = (np.where(entry == 0, power, 1.0) for power in (np.minimum(n - 1, 1), n))
        self.shape = Shape(entry, 1 / alpha, *powers)

    @staticmethod
    def curves(
        h: float,
        alpha: float,
        n: float,
        m: float,
        connectivity: float,
        log_at_entry: float,
        rescaling: float,
    ) -> Curves:
        log_saturation, mualem, drying, closing = pore_system(h, alpha, n, m)
        log_saturation -= log_at_entry
        saturation = exp(log_saturation)
        k_per_mualem = rescaling * exp(connectivity * log_saturation) * mualem
        k = k_per_mualem * mualem
        k_slope = connectivity * drying * k + 2 * closing * k_per_mualem
        return saturation, k, drying * saturation, k_slope
