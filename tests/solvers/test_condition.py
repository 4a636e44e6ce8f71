"""The operator's condition number, against LAPACK's dense SVD."""

import re

import numpy as np
import pytest

from surfsnes.solvers.condition import estimator
from tests.support import (
    COUPLINGS,
    INPUT,
    assembled,
    begin_stage,
    box,
    column,
    command,
    flux,
    head,
    scheme,
    simulation_of,
)


def dense_condition(simulation, dt):
    """Of the first system's first matrix in the next step, and that system's name."""
    state, system = simulation.state, simulation.solver.systems[0][0]
    begin_stage(simulation, simulation.time + dt, dt)
    state.impose_fixed_values()
    state.evaluate(system.needed)
    free = state.evaluation.held[list(system.fields)].ravel() == 0
    matrix = assembled(system, simulation.model.case.solver.linearization).reshape(len(free), -1)
    simulation.history.rewind()
    return np.linalg.cond(matrix[free][:, free]), system.name


@pytest.mark.parametrize("cells", [6, 14])
@pytest.mark.parametrize("coupling", [COUPLINGS[0], COUPLINGS[2]])
@pytest.mark.parametrize("linearization", ["auto", "newton", "lscheme"])
def test_the_first_estimate(solve, linearization, coupling, cells):
    run = scheme(linearization, coupling, cells, advection="central") | {"time.end": 0.1}
    with simulation_of("paper_1a", run) as simulation:
        expected, name = dense_condition(simulation, 0.1)
    estimates = solve("paper_1a", run).summary["condition"][name]
    assert estimates["operator"] == pytest.approx(expected, rel=0.02)
    assert 1 <= estimates["preconditioned"] < 2


@pytest.mark.parametrize(("limit", "margin"), [(20_000, 0.02), (0, 0.15)], ids=["close", "rough"])
@pytest.mark.parametrize("table", [-1, 0.9], ids=["ilu", "multigrid"])
def test_estimates_with_an_inexact_preconditioner(solve, monkeypatch, table, limit, margin):
    monkeypatch.setitem(estimator.CLOSE_UP_TO, "auto", limit)
    walls = {
        "rain": {"on": "top", "water": flux(0.01)},
        "base": {"on": "bottom", "water": head(table)},
    }
    case = column(mesh=box(10, 10, 10), boundary=walls, initial={"head": f"{table} - z"})
    case["time"] = {"end": 0.1, "step": 0.1}
    with simulation_of(case) as simulation:
        expected, _ = dense_condition(simulation, 0.1)
    assert solve(case).summary["condition"]["flow"]["operator"] == pytest.approx(
        expected, rel=margin
    )


def test_later_estimates_follow_the_matrix():
    """In this column the condition number more than doubles as the soil wets."""
    case = column(boundary={"pond": {"on": "top", "water": head(-0.3)}}, initial={"head": -4})
    case |= {"time": {"end": 8, "step": 0.05}, "solver": {"linearization": "picard"}}
    found = []
    with simulation_of(case) as simulation:
        while not simulation.is_finished:
            expected, _ = dense_condition(simulation, 0.05)
            for estimate in simulation.attempt().statistics.operator_conditions.values():
                assert estimate == pytest.approx(expected, rel=0.03)
                found.append(estimate)
    assert 5 < len(found) < 80
    assert max(found) > 2 * min(found)


def test_the_step_lines_show_the_operator_and_the_files_keep_both(tmp_path):
    from surfsnes.output.tables import read_table

    out = command(INPUT / "celia.toml", "--set", "mesh.cells=[100]", "--output", tmp_path).stdout
    shown = [float(value) for value in re.findall(r"condition flow ([^,]+), transport", out)]
    steps = read_table(tmp_path / "steps.csv")
    operator = steps["condition.flow.operator"][steps["accepted"] == 1]
    assert shown[:20] == pytest.approx(operator[:20], rel=5e-3)
    assert len(set(shown)) > 1
    assert len(set(operator)) > 5
    assert steps["condition.flow.preconditioned"] == pytest.approx(1)


def test_estimates_change_no_result_and_can_be_turned_off(solve):
    on, off = (solve("paper_1b", scheme("auto", condition=choice)) for choice in ("auto", "off"))
    assert np.array_equal(on.head, off.head)
    assert on.summary["krylov_iterations"] == off.summary["krylov_iterations"]
    assert off.summary["condition"]["coupled"]["operator"] is None
