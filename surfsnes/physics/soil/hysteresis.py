"""Scanning curves by scaling (Scott et al. 1983; Kool and Parker 1987), from a point (h*, Se*):

    drying:   Se = Se* S_d(h)/S_d(h*)
    wetting:  1 − Se = (1 − Se*) (1 − S_w(h))/(1 − S_w(h*))

Every point of such a curve gives the same curve again. So the last time level serves as (h*, Se*),
and no reversal has to be detected. The result is the head at which the main drying curve has this
Se, where k and the interfacial area are then taken.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.case.soils import Soil, VanGenuchten
from surfsnes.case.values import Value
from surfsnes.compiled import Record, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, exp, expm1, frozen, log, log1p, slope
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.soil.materials import Materials

# Below this −ln Se the soil counts as saturated, and forgets its past.
SATURATED = 1e-250


def _is_hysteretic(soil: Soil) -> bool:
    return isinstance(soil, VanGenuchten) and soil.hysteresis is not None


def _key(soil: Soil, *path: str) -> Value | float:
    found: object = soil
    for name in path:
        found = getattr(found, name, None)
    return found if _is_hysteretic(soil) and isinstance(found, Value) else 1.0


def wetting_ratio(materials: Materials) -> Floats:
    """For each material, the α of its main wetting curve over that of its main drying curve."""
    wetting = materials.table(lambda soil: _key(soil, "hysteresis", "alpha_wetting"))
    return wetting / materials.table(lambda soil: _key(soil, "alpha"))


class Hysteresis(Record):
    material: Indices
    # For each material.
    alpha: Floats
    ratio: Floats
    n: Floats
    # In each store: h* and −ln Se*, and the drying curve's head with its slope by the scaled head.
    suction: LocalState
    dryness: LocalState
    head: Floats
    slope: Floats
    # All that it remembers.
    memory: Sequence[LocalState]

    def __init__(self, materials: Materials, material: Indices) -> None:
        """It starts at the end of a main curve, from where all of that curve is reached."""
        self.material, self.ratio = material, wetting_ratio(materials)
        self.alpha = materials.table(lambda soil: _key(soil, "alpha"))
        self.n = materials.table(lambda soil: _key(soil, "n"))
        is_wetting = materials.table(
            lambda soil: getattr(getattr(soil, "hysteresis", None), "start", "") == "wetting"
        )
        suction = is_wetting * 1e100 / self.alpha
        dryness = is_wetting * (self.n - 1) * np.log(1e100 * self.ratio)
        self.suction = LocalState("hysteresis.suction", suction[material])
        self.dryness = LocalState("hysteresis.dryness", dryness[material])
        self.head, self.slope = np.empty((2, len(material)))
        self.memory = self.suction, self.dryness

    @kernel
    def follow(self, scaled_head: Floats) -> None:
        for s, material in enumerate(self.material):
            alpha, ratio, n = self.alpha[material], self.ratio[material], self.n[material]
            h, turn, at_turn = (
                -dual(scaled_head[s], 1.0),
                self.suction.start[s],
                self.dryness.start[s],
            )
            self.head[s], self.slope[s] = scaled_head[s], 1.0
            self.suction.values[s] = self.dryness.values[s] = 0.0
            if ratio == 1 or h <= 0:
                continue
            if h >= turn:
                dryness = at_turn + (main_dryness(h, alpha, n) - main_dryness(turn, alpha, n))
            else:
                dryness = _wetted(h, turn, at_turn, ratio * alpha, n)
            if dryness > SATURATED:
                head = drying_head(dryness, alpha, n)
                self.head[s], self.slope[s] = frozen(head), slope(head)
                self.suction.values[s], self.dryness.values[s] = frozen(h), frozen(dryness)


@inlined
def drying_head(dryness: Dual, alpha: float, n: float) -> Dual:
    """Where the main drying curve has this −ln Se."""
    log_sum = dryness / (1 - 1 / n)  # ln(1 + x), where x = (αh)ⁿ.
    return -exp((log_sum + log(-expm1(-log_sum))) / n) / alpha


@inlined
def main_dryness(h: Dual, alpha: float, n: float) -> Dual:
    """−ln Se of a main curve."""
    log_x = n * log(alpha * h + 1e-300)
    larger, smaller = (log_x, -log_x) if log_x > 0 else (0 * log_x, log_x)
    return (1 - 1 / n) * (larger + log1p(exp(smaller)))


@inlined
def _wetted(h: Dual, turn: float, at_turn: float, alpha: float, n: float) -> Dual:
    """The same of the wetting curve from the suction `turn`, where it is `at_turn`."""
    main, main_at_turn = main_dryness(h, alpha, n), main_dryness(turn, alpha, n)
    factor = expm1(-at_turn) / expm1(-main_at_turn)
    air = -factor * expm1(-main)
    saturation = exp(-at_turn) - factor * exp(-main) * expm1(main - main_at_turn)
    return -log1p(-air) if air < 0.5 else -log(saturation)
