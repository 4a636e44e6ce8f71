"""Duals against complex steps, which are exact to rounding; and the calls that kernels make."""

import numpy as np
import pytest

from surfsnes.arrays import Floats
from surfsnes.compiled.duals import dual, exp, expm1, frozen, log, log1p, partials, power, sqrt
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.marks import interpreted
from surfsnes.compiled.records import Record


@kernel
def smooth(a: float, b: float) -> tuple[float, float, float]:
    x, y = dual(a, 1.0), dual(b, 0.0, 1.0)
    z = exp(x * y) / (1 + x) - 3 / y + log(y) * expm1(-x) + log1p(x) * sqrt(y) - power(x, 0.7)
    z *= 2 - y
    return frozen(z), partials(z)[0], partials(z)[1]


@kernel
def kinks(a: float) -> tuple[float, float, float]:
    x = dual(a, 1.0)
    return partials(abs(x))[0], partials(max(x, 0.0))[0], partials(min(0.0, x))[0]


def test_smooth_laws():
    def law(x, y):
        z = np.exp(x * y) / (1 + x) - 3 / y + np.log(y) * (np.exp(-x) - 1)
        return (z + np.log(1 + x) * np.sqrt(y) - x**0.7) * (2 - y)

    for a, b in np.random.default_rng(1).uniform(0.1, 3, (50, 2)):
        expected = law(a, b), law(a + 1e-30j, b).imag * 1e30, law(a, b + 1e-30j).imag * 1e30
        assert smooth(a, b) == pytest.approx(expected, rel=1e-11)


def test_at_a_kink_the_first_argument_wins_and_abs_is_flat():
    assert [kinks(a) for a in (-1, 0, 1)] == [(-1, 0, 1), (0, 1, 0), (1, 1, 0)]


class Animal(Record):
    weight: float = 2.0

    @kernel
    def meal(self, days: int) -> float:
        return days * self.weight

    @kernel
    def order(self, out: Floats) -> None:
        out[0] = self.meal(7)
        out[1] = self.check(out)

    @interpreted
    def check(self, out: Floats) -> float:
        return 1 / float(out[0])


class Snake(Animal):
    @kernel
    def meal(self, days: int) -> float:
        return self.weight


def test_a_kernel_finds_the_subclasses_method_and_calls_python():
    out = np.zeros(2)
    Animal().order(out)
    assert list(out) == [14, 1 / 14]
    Snake(weight=4).order(out)
    assert list(out) == [4, 0.25]
    with pytest.raises(ZeroDivisionError):
        Snake(weight=0).order(out)
