"""A soil's second pore system, as a soil of its own."""

from typing import Any

from surfsnes.case.pores import Macropores
from surfsnes.case.soils import PolynomialArea, Soil, VanGenuchten
from surfsnes.case.values import Constant


def second_soil(soil: Soil) -> Soil:
    """Its water contents are those of the case file; `Materials` knows its share of the volume."""
    common = {key: getattr(soil, key) for key in Soil.model_fields if key != "model"}
    keys, changes = soil.macropores or soil.matrix, dict[str, Any]()
    assert keys
    changes |= {"theta_r": keys.theta_r, "theta_s": keys.theta_s}
    if isinstance(keys, Macropores):
        changes |= {"dispersivity": keys.dispersivity or soil.dispersivity}
        connectivity = keys.l
    else:
        no_interface = PolynomialArea(model="polynomial", coefficients=[0])
        changes |= {"specific_storage": Constant(0.0), "interfacial_area": no_interface}
        connectivity = getattr(soil, "l", Constant(0.5))
        if keys.alpha is None:
            # Its head then only stands for its Se, by the curve that the soil starts on.
            if hysteresis := getattr(soil, "hysteresis", None):
                changes["hysteresis"] = None
                if hysteresis.start == "wetting":
                    changes["alpha"] = hysteresis.alpha_wetting
            return soil.model_copy(update=changes)
    changes |= {"alpha": keys.alpha, "n": keys.n, "l": connectivity, "air_entry": Constant(0.0)}
    return VanGenuchten.model_construct(**common | changes)
