"""Conversion of numbers with units into the units of the case."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple


class Dimension(NamedTuple):
    """Powers of the base quantities."""

    length: int = 0
    time: int = 0
    mass: int = 0


PLAIN = Dimension()
LENGTH = Dimension(length=1)
PER_LENGTH = Dimension(length=-1)
TIME = Dimension(time=1)
PER_TIME = Dimension(time=-1)
VELOCITY = Dimension(length=1, time=-1)
DIFFUSIVITY = Dimension(length=2, time=-1)
DENSITY = Dimension(length=-3, mass=1)
PER_DENSITY = Dimension(length=3, mass=-1)

_FACTOR = r"(?:1|[^\W\d]+(?:(?:\^|\*\*)?\(?-?\d\)?|[⁻¹²³]+)?)"
# Pint evaluates arithmetic in a unit, so only products of small powers are let through to it.
_UNIT = re.compile(rf"/?\(?{_FACTOR}\)?(?:[*/ ·]\(?{_FACTOR}\)?){{0,7}}")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S.*?)\s*")
# In SI. Pint takes longer to start than most runs take, and is left for the other units.
_COMMON = {
    LENGTH: {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": 0.3048, "in": 0.0254},
    TIME: {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "day": 86400.0}
    | dict.fromkeys(("year", "years", "yr"), 365.25 * 86400),
    Dimension(mass=1): {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "ug": 1e-9, "µg": 1e-9, "ng": 1e-12},
    Dimension(length=3): {"L": 1e-3, "mL": 1e-6},
    Dimension(1, -2, 1): {"N": 1.0, "mN": 1e-3},
    PLAIN: {"1": 1.0},
}
# Each one's size, and its powers of length, time, mass and amount of substance.
_SIZES = {name: (size, (*kind, 0)) for kind, own in _COMMON.items() for name, size in own.items()}
_PARTS = {"ppm": "mg", "ppb": "ug", "ppt": "ng"}
_SIZES["mol"] = 1.0, (0, 0, 0, 1)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidy(unit: str) -> str:
    unit = re.sub(r"[°º] ?(?=[CF]$)|^deg (?=[CF]$)", "deg", unit.strip().replace("℃", "°C"))
    return re.sub(r"\s*([*/^·])\s*", r"\1", " ".join(unit.split()))


def _is_unit(unit: str) -> bool:
    return len(unit) < 60 and _UNIT.fullmatch(_tidy(unit)) is not None


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of a text such as "0.12 cm/min", if it has that form."""
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if match and match[2] == "%":
        return float(match[1]) / 100, "1"
    if match is None or not _is_unit(match[2]) or not re.search(r"[^\W\d]", match[2]):
        return None
    return float(match[1]), match[2]


def convert(number: float, unit: str, target: str) -> float:
    """The number, in the unit `target`. The unit may carry a factor, as "0.1 mm" does."""
    if not _is_unit(unit) and (scaled := split_quantity(re.sub(r"(?<=\d) ?\*(?!\*)", " ", unit))):
        if not scaled[0] > 0:
            raise ValueError(f"the factor of the unit '{unit}' must be positive")
        number, unit = number * scaled[0], scaled[1]
    if not _is_unit(unit):
        raise ValueError(f"cannot read the unit {unit[:60]!r}")
    if unit in _PARTS:
        mass = _PARTS[unit]
        if _common(target) == _common("kg/kg") and unit != "ppt":
            return convert(number, f"{mass}/kg", target)
        raise ValueError(
            f"'{unit}' is ambiguous; write {mass}/L for a concentration in water, or {mass}/kg for "
            f"one in soil"
        )
    with_powers = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", re.sub("^/", "1/", _tidy(unit)))
    given, wanted = _common(with_powers), _common(target)
    if given and wanted and given[1] == wanted[1]:
        return number * given[0] / wanted[0]
    try:
        quantity = _registry().Quantity(number, with_powers)
    except Exception:  # Pint's parser raises many kinds.
        raise ValueError(f"unknown unit '{unit}'") from None
    if not quantity.is_compatible_with(target):
        kind = _registry().Unit(target).dimensionality
        raise ValueError(
            f"wrong dimension: the unit '{unit}' is {quantity.dimensionality}, not {kind}"
        )
    return float(quantity.to(target).magnitude)


def _common(unit: str) -> tuple[float, list[int]] | None:
    """The size in SI and the dimension of a plain product or quotient of common units."""
    size, dimension, (first, *rest) = (
        1.0,
        [0] * 4,
        re.split(r"([*/])", _tidy(unit).replace("**", "^").replace("²", "^2").replace("³", "^3")),
    )
    for sign, factor in zip(["*", *rest[::2]], [first, *rest[1::2]], strict=True):
        match = re.fullmatch(r"(\w+)(?:\^(-?\d))?", factor)
        if not match or match[1] not in _SIZES:
            return None
        (own, kind), power = _SIZES[match[1]], int(match[2] or 1) * (-1 if sign == "/" else 1)
        size *= own**power
        dimension = [a + power * b for a, b in zip(dimension, kind, strict=True)]
    return size, dimension


def _in_si(dimension: Dimension) -> str:
    return "m**{} * s**{} * kg**{}".format(*dimension)


def has_dimension(unit: str, dimension: Dimension) -> bool:
    try:
        convert(1.0, unit, _in_si(dimension))
    except ValueError:
        return False
    return True


def size_in_si(quantity: str, unit: str) -> float:
    """The size of a unit of length, time or mass in metres, seconds or kilograms."""
    common = _COMMON[Dimension(**{quantity: 1})]
    return common.get(unit) or convert(1.0, unit, next(iter(common)))


@dataclass(frozen=True)
class UnitSystem:
    """The units of a case; any of them may be left unsaid."""

    length: str | None = None
    time: str | None = None
    mass: str | None = None

    @cache  # noqa: B019
    def from_si(self, dimension: Dimension) -> float:
        """The factor that takes a number of this dimension from SI to these units."""
        factor = 1.0
        for quantity, power in dimension._asdict().items():
            if power == 0:
                continue
            if (unit := getattr(self, quantity)) is None:
                raise ValueError(f"needs units.{quantity} to be set, to convert to it")
            factor /= size_in_si(quantity, unit) ** power
        return factor

    def convert(self, number: float, unit: str, dimension: Dimension) -> float:
        # Rounding keeps "1 d" at exactly 24 hours, so that times written either way coincide.
        return float(f"{convert(number, unit, _in_si(dimension)) * self.from_si(dimension):.15g}")

    def can_convert(self, dimension: Dimension) -> bool:
        return all(getattr(self, name) for name, power in dimension._asdict().items() if power)

    def factor_if_any(self, unit: str, dimension: Dimension) -> float | None:
        return self.convert(1.0, unit, dimension) if has_dimension(unit, dimension) else None

    def text(self, dimension: Dimension) -> str:
        """The unit as it is written after a number; empty if the case does not name it."""
        if not self.can_convert(dimension):
            return ""
        powers = [
            (getattr(self, name), getattr(dimension, name)) for name in ("mass", "length", "time")
        ]
        above, below = (
            [unit + " ²³⁴"[sign * power - 1].strip() for unit, power in powers if sign * power > 0]
            for sign in (1, -1)
        )
        return "/".join([" ".join(above) or "1" * bool(below), *below])
