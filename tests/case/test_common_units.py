"""The units that are converted without pint, against pint."""

import random

import pytest

from surfsnes.case import units


def test_products_of_common_units_are_as_pint_has_them():
    chance, names = random.Random(1), [name for name in units._SIZES if name != "1"]
    for _ in range(500):
        factors = [chance.choice(names) + chance.choice(["", "^2", "**-1"]) for _ in range(3)]
        unit = factors[0] + "".join(chance.choice("*/") + factor for factor in factors[1:])
        size, powers = units._common(unit)
        target = "m**{} * s**{} * kg**{} * mol**{}".format(*powers)
        assert size == pytest.approx(units._registry().Quantity(1, unit).m_as(target), rel=1e-14)


@pytest.mark.parametrize("unit", ["mg/(L d)", "m s", "yard", "m⁴", "m^0.5"])
def test_the_others_are_left_to_it(unit):
    assert units._common(unit) is None
