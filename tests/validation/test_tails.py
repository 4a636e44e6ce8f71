"""Breakthrough curves at default settings, down to a millionth of their peak."""

import numpy as np
import pytest
from scipy import linalg, optimize

from tests.support import INPUT, inflow
from tests.validation.test_defaults import TAIL, tail_outlet

CELLS, PULSE = 100, 50
# By the share of the peak: the error that is allowed.
MARGINS = {1e-3: 0.02, 1e-6: 0.05}


def outlet_of_the_mesh(dispersivity, kd, fast, rate):
    """c(t) at the outlet of TAIL's column on cells of 1, exact in time: a matrix exponential."""
    q, n = 0.4, CELLS + 1
    volume = np.r_[0.5, np.ones(n - 2), 0.5]
    flow = np.zeros((n, n))  # Node 0 is the inlet.
    for a in range(CELLS):
        flux = q * np.array([0.5 + dispersivity, 0.5 - dispersivity])
        flow[a : a + 2, a : a + 2] += np.outer([-1, 1], flux)
    flow[-1, -1] -= q
    capacity, slow, one = 0.4 + 1.5 * kd * fast, 1.5 * kd * (1 - fast), np.eye(n)
    system = np.block(
        [
            [(flow / volume[:, None] - rate * slow * one) / capacity, rate * one / capacity],
            [rate * slow * one, -rate * one],
        ]
    )
    size = 2 * n if rate else n
    system, full = system[:size, :size], np.r_[np.ones(n), np.full(n, slow)][:size]
    state, day = full - linalg.expm(PULSE * system) @ full, linalg.expm(system / 2)
    values = []
    for _ in range(8000):
        values.append(state[n - 1])
        state = day @ state
    return PULSE + np.arange(8000) / 2, np.array(values)


def errors_in_the_tail(times, values, exact_times, exact):
    """By share of the peak: the worst relative error of the rows within ten times that."""
    expected = np.exp(np.interp(times, exact_times, np.log(np.maximum(exact, 1e-300))))
    errors = {}
    for share in MARGINS:
        rows = (times > exact_times[exact.argmax()]) & (
            abs(np.log10(expected / (share * exact.max())) - 0.5) < 0.5
        )
        errors[share] = np.abs(values / expected - 1)[rows].max()
    return errors


def flushed(solve, dispersivity, kd, fast=1, rate=0, tolerance=None):
    sorption = {"model": "linear", "Kd": kd}
    sorption |= {"equilibrium_fraction": fast, "rate": rate} if rate else {}
    changes = {"mesh.cells": [CELLS], "soil.s.dispersivity": dispersivity, "output.times": None}
    changes |= {"solute.c.sorption": sorption, "time.tolerance": tolerance}
    probes = solve(TAIL, changes).table("probes")
    return probes["time"], probes["outlet.c"]


@pytest.mark.parametrize(
    "column",
    [
        (1, 0, 1, 0),
        (1, 0.4, 1, 0),
        (3, 0.4, 1, 0),
        (20, 0, 1, 0),
        (1, 0.4, 0.4, 0.3),
        (8, 0.2, 0.4, 0.02),
    ],
    ids=str,
)
def test_steady_flow(solve, column):
    (times, values), (exact_times, exact) = flushed(solve, *column), outlet_of_the_mesh(*column)
    assert values.max() == pytest.approx(exact.max(), rel=0.002)
    assert times[values.argmax()] == pytest.approx(exact_times[exact.argmax()], rel=0.02)
    for share, error in errors_in_the_tail(times, values, exact_times, exact).items():
        assert error < MARGINS[share]


def test_the_error_is_in_proportion_to_the_tolerance(solve):
    exact = outlet_of_the_mesh(3, 0.4, 1, 0)
    loose, tight = (
        errors_in_the_tail(*flushed(solve, 3, 0.4, tolerance=t), *exact) for t in (1e-2, 1e-3)
    )
    for share in MARGINS:
        assert 7 < loose[share] / tight[share] < 14


def test_against_the_exact_solution(solve):
    result = solve(TAIL)
    probes, expected = result.table("probes"), [tail_outlet(600), tail_outlet(900)]
    assert expected == pytest.approx([1.609e-3, 3.445e-6], rel=1e-3)
    found = np.interp([600, 900], probes["time"], probes["outlet.c"])
    assert (np.abs(found / expected - 1) < [0.01, 0.02]).all()
    top = optimize.minimize_scalar(
        lambda t: -tail_outlet(t), bounds=(200, 300), options={"xatol": 0.1}
    )
    peak = result.summary["peaks"]["c.outlet"]
    assert peak["concentration"] == pytest.approx(-top.fun, rel=0.002)
    assert peak["time"] == pytest.approx(top.x, rel=0.02)


def test_a_solute_that_only_decays(solve):
    changes = {"boundary": None, "initial.solute.c": 1, "initial.head": "200 - z", "time.end": 14}
    changes |= {"solute.c": {"decay": {"liquid": 1}}, "mesh.cells": [2], "output.times": [7]}
    probes = solve(TAIL, changes).table("probes")
    errors = np.interp([7, 14], probes["time"], probes["outlet.c"]) * np.exp([7, 14]) - 1
    assert (np.abs(errors) < [0.015, 0.03]).all()


def test_daily_weather(solve):
    """Against steps of a thirtieth of the tolerance."""
    changes = {"mesh.cells": [100], "output.probes.deep": [170], "output.lines": None}
    changes |= {"soil.topsoil.dispersivity": 2, "soil.subsoil.dispersivity": 2}
    changes |= {"solute.c.sorption": None, "boundary.surface.solute.c": inflow("t < 40")}
    default, short = (
        solve(INPUT / "season.toml", changes | {"time.tolerance": t}).table("probes")
        for t in (None, 3e-4)
    )
    assert default["deep.c"].max() == pytest.approx(short["deep.c"].max(), rel=0.003)
    errors = errors_in_the_tail(default["time"], default["deep.c"], short["time"], short["deep.c"])
    for share, error in errors.items():
        assert error < MARGINS[share]
