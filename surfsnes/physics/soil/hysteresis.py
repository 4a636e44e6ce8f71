"""Scanning curves by scaling (Scott et al. 1983; Kool and Parker 1987), from a point (h*, Se*):

    drying:   Se = Se* S_d(h)/S_d(h*)
    wetting:  1 − Se = (1 − Se*) (1 − S_w(h))/(1 − S_w(h*))

Every point of such a curve gives the same curve again. So the last time level serves as (h*, Se*),
and no reversal has to be detected. The result is the head at which the main drying curve has this
Se, where k and the interfacial area are then taken.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.case.soils import Soil, VanGenuchten
from surfsnes.case.values import Value
from surfsnes.compiled.elementary import exp, expm1, log, log1p
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.soil.materials import Materials

# Below this −ln Se the soil counts as saturated, and forgets its past.
_SATURATED = 1e-250


def _is_hysteretic(soil: Soil) -> bool:
    return isinstance(soil, VanGenuchten) and soil.hysteresis is not None


def _key(soil: Soil, *path: str) -> Value | float:
    found: object = soil
    for name in path:
        found = getattr(found, name, None)
    return found if _is_hysteretic(soil) and isinstance(found, Value) else 1.0


def has_hysteresis(materials: Materials) -> bool:
    return any(map(_is_hysteretic, materials.soils))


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

    def follow(self, scaled_head: Floats) -> None:
        _follow(self, scaled_head)


@inlined
def _dryness(h: float, alpha: float, n: float) -> tuple[float, float]:
    """−ln Se of a main curve, and its derivative by h."""
    log_x = n * log(alpha * h + 1e-300)
    smaller = exp(-abs(log_x))
    slope = (n - 1) * (1.0 if log_x > 0 else smaller) / ((1 + smaller) * h + 1e-300)
    return (1 - 1 / n) * (max(log_x, 0.0) + log1p(smaller)), slope


@inlined
def _wetted(h: float, turn: float, at_turn: float, alpha: float, n: float) -> tuple[float, float]:
    """The same of the wetting curve from the suction `turn`, where it is `at_turn`."""
    main, slope = _dryness(h, alpha, n)
    main_at_turn = _dryness(turn, alpha, n)[0]
    factor = expm1(-at_turn) / expm1(-main_at_turn)
    air = -factor * expm1(-main)
    saturation = exp(-at_turn) - factor * exp(-main) * expm1(main - main_at_turn)
    dryness = -log1p(-air) if air < 0.5 else -log(saturation)
    return dryness, factor * exp(-main) * slope / saturation


@kernel
def _follow(of: Hysteresis, scaled_head: Floats) -> None:
    for s, material in enumerate(of.material):
        alpha, ratio, n = of.alpha[material], of.ratio[material], of.n[material]
        h, turn, at_turn = -scaled_head[s], of.suction.start[s], of.dryness.start[s]
        of.head[s], of.slope[s] = -h, 1.0
        of.suction.values[s] = of.dryness.values[s] = 0.0
        if ratio == 1 or h <= 0:
            continue
        if h >= turn:
            main, slope = _dryness(h, alpha, n)
            dryness = at_turn + (main - _dryness(turn, alpha, n)[0])
        else:
            dryness, slope = _wetted(h, turn, at_turn, ratio * alpha, n)
        if dryness > _SATURATED:
            log_sum = dryness / (1 - 1 / n)  # ln(1 + x) of the drying curve, where x = (αh)ⁿ.
            filling = -expm1(-log_sum)
            suction = exp((log_sum + log(filling)) / n) / alpha
            of.head[s], of.slope[s] = -suction, slope * suction / ((n - 1) * filling)
            of.suction.values[s], of.dryness.values[s] = h, dryness
