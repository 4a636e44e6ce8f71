"""The unit of Freundlich's Kf, whose powers go with the exponent: (mg/kg)/(mg/L)^0.87."""

import re

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.expression import Expression
from surfsnes.case.units import Dimension, UnitSystem

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s+(?=[(\[]|[^\W\d])(.{1,80})"
)
_NAME = re.compile(r"[^\W\d²³¹]+")
# In brackets it is any sum in n, which stands for the exponent, as 1/n does.
_POWER = re.compile(r"\^(\([^()]*\)|-?(?:1/n\b|n\b|\d+\.?\d*|\.\d+))|(-?\d+\.?\d*)")
_SUPERSCRIPTS = str.maketrans("⁻¹²³[]·*", "-123()  ")
_KINDS = (Dimension(length=1), Dimension(length=3), Dimension(mass=1))


def split_kf(raw: object) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(raw.strip()) if isinstance(raw, str) else None
    return (float(match[1]), match[2]) if match and re.search("[gL]", match[2]) else None


def kf_in(
    system: UnitSystem, number: float, unit: str, exponent: float, *, per_area: bool = False
) -> float:
    """In the case's units, with the sorbed amount as a mass per mass, or else per area."""
    sorbed, usual = (Dimension(-2, 0, 1), "mg/m^2") if per_area else (units.PLAIN, "mg/kg")
    text = unit.replace("**", "^").translate(_SUPERSCRIPTS).replace("N", "n")
    (log_size, length, mass), rest = _product(text, exponent)
    if rest:
        raise ValueError(f"cannot read the unit {unit!r}")
    if abs((length - sorbed.length) / 3 - exponent) + abs(mass - sorbed.mass + exponent) > 2e-3:
        raise ValueError(
            f"the unit '{unit}' does not fit the exponent {exponent:g}; write the unit of the "
            f'sorbed amount over that of c, as "{number:g} ({usual})/(mg/L)^{exponent:g}"'
        )
    in_si = number * np.exp(log_size)
    return float(in_si * system.from_si(sorbed) * system.from_si(units.PER_DENSITY) ** exponent)


def _product(text: str, exponent: float) -> tuple[Array, str]:
    """The logarithm of its size in SI and its powers of length and mass; and the text after it."""
    found = np.zeros(3)
    while (text := text.lstrip()) and text[0] != ")":
        sign, text = (-1, text[1:].lstrip()) if text[0] == "/" else (1, text)
        if text.startswith("("):
            factor, text = _product(text[1:], exponent)
            text = text[1:]
        elif name := _NAME.match(text):
            factor, text = _named(name[0]), text[name.end() :]
        else:
            return found, text or "/"
        if power := _POWER.match(text):
            formula = Expression((power[1] or power[2]).replace("1/n", "n"), ["n"])
            factor, text = factor * float(formula({"n": exponent})), text[power.end() :]
        found += sign * factor
    return found, text


def _named(name: str) -> Array:
    for kind in _KINDS:
        if size := UnitSystem("m", "s", "kg").factor_if_any(name, kind):
            return np.array([np.log(size), kind.length, kind.mass])
    raise ValueError(f"'{name}' is no unit of mass, length or volume")
