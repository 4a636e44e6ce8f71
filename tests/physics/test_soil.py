"""The soil curves, against the formulas as their authors give them."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support import SAND, box, column, simulation_of

H = np.array([0.01, 0.2, 1.0, 7.0, 300.0])


def mualem(h, entry=0.0):
    m = 1 - 1 / 2.9
    full, cut = ((1 + (0.95 * s) ** 2.9) ** -m for s in (np.maximum(h, entry), entry))
    conducting = (1 - (1 - full ** (1 / m)) ** m) / (1 - (1 - cut ** (1 / m)) ** m)
    return full / cut, np.sqrt(full / cut) * conducting**2


def durner(h):
    alpha, m, weight = np.array([[0.95, 6], [1 - 1 / 2.9, 1 - 1 / 1.8], [0.7, 0.3]])[:, :, None]
    each = (1 + (alpha * h) ** (1 / (1 - m))) ** -m
    flowing = (weight * alpha * (1 - (1 - each ** (1 / m)) ** m)).sum(axis=0) / (weight.T @ alpha)[
        0
    ]
    return (saturation := (weight * each).sum(axis=0)), np.sqrt(saturation) * flowing**2


KOSUGI = np.log(H / 0.5) / 1.7
COREY = np.minimum(0.1 / H, 1) ** 0.6
MODELS = {
    "van Genuchten 1980": ({"alpha": 0.95, "n": 2.9}, mualem(H)),
    "Ippisch et al. 2006": ({"alpha": 0.95, "n": 2.9, "air_entry": 0.1}, mualem(H, 0.1)),
    "Kosugi 1996": (
        {"model": "kosugi", "median_suction": 0.5, "sigma": 1.7},
        (norm.sf(KOSUGI), np.sqrt(norm.sf(KOSUGI)) * norm.sf(KOSUGI + 1.7) ** 2),
    ),
    "Durner 1994": (
        {"model": "durner", "alpha": 0.95, "n": 2.9, "w2": 0.3, "alpha2": 6, "n2": 1.8},
        durner(H),
    ),
    "Gardner 1958": ({"model": "gardner", "alpha": 0.2}, (np.exp(-0.2 * H),) * 2),
    "Brooks and Corey 1964": (
        {"model": "brooks_corey", "air_entry": 0.1, "lambda": 0.6},
        (COREY, COREY ** (3 + 2 / 0.6)),
    ),
    "Haverkamp et al. 1977": (
        {"model": "haverkamp", "alpha": 3, "beta": 3.96, "A": 2, "gamma": 4.74},
        (3 / (3 + H**3.96), 2 / (2 + H**4.74)),
    ),
}


@pytest.mark.parametrize("source", MODELS)
def test_curves(source):
    keys, expected = MODELS[source]
    soil = {"theta_r": 0.1, "theta_s": 0.4, "Ks": 1} | keys
    with simulation_of(column(mesh=box(len(H) - 1), soil={"s": soil})) as simulation:

        def curves(head):
            values = np.empty((4, len(head)))
            simulation.model.hydraulics.evaluate(head, values)
            return values

        np.testing.assert_allclose(curves(-H)[:2], expected, rtol=1e-7)
        difference = np.subtract(curves(-H * 0.9999)[:2], curves(-H * 1.0001)[:2]) / (2e-4 * H)
        np.testing.assert_allclose(curves(-H)[2:], difference, rtol=1e-3, atol=1e-9)
        assert np.all(np.equal(curves(H - H[0])[:2], 1))


@pytest.mark.parametrize("varying", [False, True])
def test_van_genuchten_keeps_its_digits_however_wet_or_dry(varying):
    """Against the formulas in 400 digits, on more places than one chunk of parameters has."""
    import mpmath

    soil = SAND | {"n": "1.01 + 5 * z^3" if varying else 1.09}
    with simulation_of(
        column(mesh=box(600, discretization="mpfa"), soil={"s": soil})
    ) as simulation:
        hydraulics = simulation.model.hydraulics
        suction = 10 ** np.random.RandomState(0).uniform(-11, 9, hydraulics.size)
        values, powers = np.empty((4, len(suction))), hydraulics.parameter(lambda soil: soil.n)
        hydraulics.evaluate(-suction, values)
    with mpmath.workdps(400):
        for h, n, found in list(zip(suction, powers + 0 * suction, values.T, strict=True))[::7]:
            m = 1 - 1 / mpmath.mpf(n)
            se = (1 + (0.95 * mpmath.mpf(h)) ** n) ** -m
            k = mpmath.sqrt(se) * (1 - (1 - se ** (1 / m)) ** m) ** 2
            assert found[:2] == pytest.approx([float(se), float(k)], rel=1e-12, abs=0)


def test_an_expression_gives_the_same_as_two_soils(solve):
    rain = {"top": {"on": "top", "water": {"type": "flux", "value": 0.02}}}
    varying = SAND | {"n": "where(z > 0.5, 1.5, 2.9)", "Ks": "where(z > 0.5, 0.05, 0.12)"}
    layered = {"a": SAND | {"where": "z > 0.5", "n": 1.5, "Ks": 0.05}, "b": SAND}
    one, two = (solve(column(soil=soil, boundary=rain)) for soil in ({"s": varying}, layered))
    np.testing.assert_allclose(one.head, two.head, atol=1e-9)


def test_solute_properties_by_soil(solve):
    soils = {"a": SAND | {"where": "z > 0.25", "bulk_density": 2}, "b": SAND | {"bulk_density": 1}}
    solute = {"c": {"sorption": {"model": "linear", "Kd": {"a": 0.3, "b": "0.8 * z"}}}}
    result = solve(column(soil=soils, solute=solute, initial={"head": "2 - z", "solute": {"c": 1}}))
    assert result.table("balance")["c.storage"][0] == pytest.approx(0.42 + 0.75 * 0.6 + 0.025)


def test_a_random_field_has_its_statistics_and_ignores_the_mesh():
    def field(cells, seed=3):
        value = {"seed": seed, "correlation_length": 0.03, "mean": -5, "deviation": 0.5}
        with simulation_of(column(mesh=box(cells, cells), initial={"head": value})) as simulation:
            return simulation.history.now.fields[0].reshape(cells + 1, -1)

    fine = field(100)
    np.testing.assert_allclose(field(50), fine[::2, ::2], rtol=1e-12)
    assert (fine.mean(), fine.std()) == pytest.approx((-5, 0.5), abs=0.05)
    correlation = np.corrcoef(fine[:, 3:].ravel(), fine[:, :-3].ravel())[0, 1]
    assert correlation == pytest.approx(np.exp(-1), abs=0.07)
    assert abs(np.corrcoef(fine.ravel(), field(100, seed=4).ravel())[0, 1]) < 0.15
