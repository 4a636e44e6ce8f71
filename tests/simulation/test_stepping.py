import numpy as np
import pytest

from surfsnes.simulation.stepping import Pace
from tests.support import column, flux, simulation_of

PULSES = {"times": [0.13, 0.14, 0.7, 1], "values": [0, 0.1, 0.001, 0]}


def raining(value, **tables):
    return column(boundary={"rain": {"on": "top", "water": flux(value)}}, **tables)


@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize(
    "rain", [PULSES, "where(0.13 < t < 0.14, 0.1, where(t < 0.7 and t > 0.14, 0.001, 0))"]
)
def test_steps_land_on_jumps_and_output_times(solve, rain, step):
    output = {"times": [0.333], "every": 0.4, "lines": {"l": {"from": [0], "to": [1], "points": 2}}}
    result = solve(raining(rain, output=output), {"time.step": step})
    balance = result.table("balance")
    assert {0.13, 0.14, 0.7, 0.333, 0.4, 0.8, 1} <= set(balance["time"])
    assert list(result.table("line_l")["time"][::2]) == [0, 0.333, 0.4, 0.8, 1]
    assert balance["water.rain"][-1] == pytest.approx(0.1 * 0.01 + 0.001 * 0.56, rel=1e-12)


def test_fixed_steps_are_exact_multiples(solve):
    times = solve(column(time={"end": 1.05, "step": 0.1})).table("steps")["time"]
    assert list(times) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.05]


def test_a_linear_series_joins_its_points(solve):
    ramp = {"times": [0, 0.5, 1], "values": [0, 0.02, 0], "interpolation": "linear"}
    assert solve(raining(ramp)).table("balance")["water.rain"][-1] == pytest.approx(0.01, rel=2e-3)


def test_controlled_steps_are_of_second_order_and_heed_max_step(solve):
    case = raining("0.02 * sin(3 * t)^2")
    exact = 0.02 * (0.5 - np.sin(6) / 12)
    errors = []
    for longest in (0.04, 0.02, 0.01):
        result = solve(case, {"time.max_step": longest, "time.tolerance": 1})
        assert result.table("steps")["dt"].max() <= longest * (1 + 1e-5)
        errors.append(abs(result.table("balance")["water.rain"][-1] - exact))
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_tighter_tolerance_gives_a_smaller_error(solve):
    runs = [
        solve("sorbing_pulse", {"mesh.cells": [61], "time.tolerance": t})
        for t in (1e-2, 1e-3, 1e-5)
    ]
    loose, tight = (np.abs(run.fields["c"] - runs[-1].fields["c"]).max() for run in runs[:2])
    assert tight < loose / 2 < 0.005


def test_a_rejected_step_leaves_no_trace():
    def ending(spoil):
        with simulation_of(raining(0.01)) as simulation:
            for _ in range(4):
                simulation.attempt()
            planned = Pace(**simulation.control.pace.numbers())
            if spoil:
                simulation.control.pace.step = simulation.control.longest = 0.5
                assert not simulation.attempt().accepted
                simulation.control.pace, simulation.control.longest = planned, 0.05
            for _ in range(10):
                simulation.attempt()
            return [*simulation.history.now.fields[0], *simulation.balance.row()]

    assert ending(spoil=True) == ending(spoil=False)
