"""Van Genuchten parameters from sand, silt, clay and bulk density, by the USDA's Rosetta 3."""

from functools import cache
from typing import Any

from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.measures import read_measured
from surfsnes.case.values import Constant, Range

SOURCE = "Rosetta 3: Zhang and Schaap 2017, J. Hydrol. 547, 39"
GRAINS = ("sand", "silt", "clay")
SUPPLIED = ("theta_r", "theta_s", "alpha", "n", "Ks")
# In g/cm³, what Rosetta was trained on.
DENSITIES = Range(at_least=0.5, at_most=2.0)


def percentage(reader: Reader, raw: Any) -> float:
    value = read_measured(reader, raw, "%", Range(at_least=0, at_most=100), False)
    if not isinstance(value, Constant):
        raise ValueError("must be one number, in %")
    return value.written


def predicted(raw: dict[str, Any], reader: Reader) -> dict[str, float]:
    """For a soil's table as it is written. A ValueError names the key within that."""
    inputs, system = [], reader.units
    try:
        for key in GRAINS:
            if key not in raw:
                raise ValueError("is required, since sand, silt and clay go together")
            inputs.append(percentage(reader, raw[key]))
        if abs(sum(inputs) - 100) > 1:
            raise ValueError(f"sand, silt and clay are in %, but add up to {sum(inputs):g}")
        if not system.can_convert(units.VELOCITY):
            raise ValueError("needs [units] with length and time")
        if (key := "bulk_density") in raw:
            density = reader.number(raw[key], units.DENSITY, Range())
            # Without a unit of mass, it is taken to be in g/cm³.
            density /= system.convert(1.0, "g/cm^3", units.DENSITY) if system.mass else 1.0
            if DENSITIES.excludes(density):
                raise ValueError(f"is {density:g} g/cm³, but Rosetta needs 0.5 to 2")
            inputs.append(density)
    except ValueError as error:
        raise ValueError(f".{key}: {error}") from None
    theta_r, theta_s, alpha, n, conductivity = _rosetta(*inputs)
    alpha = system.convert(alpha, "1/cm", units.PER_LENGTH)
    conductivity = system.convert(conductivity, "cm/d", units.VELOCITY)
    return dict(zip(SUPPLIED, (theta_r, theta_s, alpha, n, conductivity), strict=True))


@cache
def _rosetta(*inputs: float) -> list[float]:
    try:
        from rosetta import rosetta
    except ImportError:
        raise ValueError(".sand: needs the package rosetta-soil; pip install it") from None
    means = rosetta(3, [list(inputs)], estimate_type="geo")[0]
    return [float(f"{x:.6g}") for x in means[0, : len(SUPPLIED)]]
