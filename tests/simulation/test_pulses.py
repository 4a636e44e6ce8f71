"""No pulse is stepped over, however it is written. Each total is the exact integral."""

import math

import pytest

import surfsnes
from tests.support import DATA, SAND, box, column, flux

CASE, RAIN = DATA / "hard" / "periodic_rain_skipped.toml", "boundary.sky.water.rain"
EDGE = math.acos(0.99)
# Over ten days.
SHARP = {
    "where(sin(2 * pi * t) > 0.99, 6, 0)": 60 * EDGE / math.pi,
    "6 * (abs(t - 4.17) < 0.003)": 0.036,
    "where(24 * t > 100 and not 2 * t > 8.5, 2, 0)": 2 * (4.25 - 100 / 24),
    "where(max(0.01 - abs(t - 3.3), 0), 2, 0)": 0.04,
    "3 * (abs(z - 30 * t) < 0.3)": 0.06,
}
SMOOTH = {
    "600 * max(sin(2 * pi * t) - 0.99, 0)": 6000 * (math.sin(EDGE) - 0.99 * EDGE) / math.pi,
    "6 * exp(-((t - 3.73) / 0.001)^2)": 0.006 * math.sqrt(math.pi),
    "3 * sin(pi * t)^200": 30 * math.comb(200, 100) / 2**200,
    "5 / (1 + ((t - 5.2) / 1e-4)^2)": 5e-4 * math.pi,
    "3 * (tanh((t - 5.1) / 0.001) - tanh((t - 5.2) / 0.001))": 0.6,
    "5 * exp(-((t - z / 30) / 0.01)^2)": 0.05 * math.sqrt(math.pi),
}


def rained(solve, rain, step=None):
    result = solve(CASE, {RAIN: rain, "time.end": 10, "time.step": step})
    return result.table("balance")["water.sky"][-1], result.summary["warnings"]


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("rain", SHARP)
def test_a_sharp_pulse_is_exact(solve, rain, step):
    assert rained(solve, rain, step) == (pytest.approx(SHARP[rain], rel=1e-8), [])


@pytest.mark.parametrize("rain", SMOOTH)
def test_a_smooth_pulse_is_followed_or_else_named(solve, rain):
    assert rained(solve, rain) == (pytest.approx(SMOOTH[rain], rel=3e-3), [])
    (warning,) = rained(solve, rain, step=1)[1]
    assert warning.startswith(f"{RAIN}: steps of 1 pass over")


def test_a_formula_that_is_singular_at_the_start(solve):
    assert rained(solve, "0.1 / sqrt(t)")[0] == pytest.approx(0.2 * math.sqrt(10), rel=1e-3)


def test_a_brief_source_in_one_cell_of_many(solve):
    source = {"leak": {"water": "(abs(z - 0.6) < 1e-4) * exp(-((t - 0.61) / 1e-4)^2)"}}
    balance = solve(column(mesh=box(500), source=source)).table("balance")
    assert balance["water.leak"][-1] == pytest.approx(2e-4 * 1e-4 * math.sqrt(math.pi), rel=3e-3)


def test_a_brief_reaction(solve):
    solute = {"c": {"reaction": "theta * c * 100 * (abs(t - 0.6) < 0.005)"}}
    case = column(soil={"s": SAND}, solute=solute, initial={"head": "-z", "solute": {"c": 1}})
    assert solve(case).fields["c"] == pytest.approx(math.exp(-1), rel=3e-3)


@pytest.mark.parametrize("rain", ["sin(1e8 * t) > 0", "1 + sin(1e8 * t)"])
def test_what_no_steps_could_follow_is_refused(solve, rain):
    with pytest.raises(surfsnes.CaseError, match=f"{RAIN}: changes too often"):
        rained(solve, rain)


@pytest.mark.parametrize("step", [None, 0.25])
def test_a_jump_at_an_output_time_comes_after_the_step_that_ends_there(solve, step):
    case = column(boundary={"rain": {"on": "top", "water": flux("0.02 * (t < 0.5)")}})
    balance = solve(case, {"output.times": [0.5], "time.step": step}).table("balance")
    assert balance["water.rain"][-1] == pytest.approx(0.01, rel=1e-9)
