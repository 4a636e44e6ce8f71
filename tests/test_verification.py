"""--verify's estimates lie between half and three times the true errors."""

import json

import numpy as np
import pytest
import tomli_w

from surfsnes.verification import errors
from tests.support import DATA, SAND, box, column, command, head
from tests.validation.test_defaults import TAIL, tail_outlet


def assert_estimated(estimate, exact):
    true = abs(estimate["value"] - exact)
    assert 0.5 * true < estimate["mesh_error"] + estimate["time_error"] < 3 * true


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
def test_the_order_is_observed(order):
    estimate, is_settled = errors([np.array([5 + 0.1 / 2 ** (order * k)]) for k in range(3)])
    assert (estimate[0], is_settled) == (pytest.approx(1.25 * 0.1), True)


def test_differences_that_do_not_fall_have_not_settled():
    assert not errors([np.array([1.0 + k]) for k in range(3)])[1]


def test_evaporation_on_a_coarse_mesh(solve):
    """On even cells of 0.01 cm, 0.0089 cm evaporate."""
    summary = solve(DATA / "hard" / "coarse_evaporation.toml", verify=True).summary
    assert_estimated(summary["verification"]["water.top.evaporation"], 0.0089)
    assert summary["warnings"] == []


@pytest.mark.parametrize("changes", [{"mesh.cells": [20]}, {"time.step": 5}], ids=["mesh", "steps"])
def test_the_peak_of_a_breakthrough(solve, changes):
    estimate = solve(TAIL, changes | {"time.end": 400}, verify=True).summary["verification"][
        "outlet.c"
    ]
    assert_estimated(estimate, max(map(tail_outlet, range(230, 250, 2))))
    assert (estimate["mesh_error"] > estimate["time_error"]) == ("mesh.cells" in changes)


def test_the_command_on_two_ranks(tmp_path):
    """Water enters a deep elastic aquifer as 2 Δh √(Ks Ss t/π) (Carslaw and Jaeger 1959, 2.4)."""
    soil = {"s": SAND | {"Ks": 1e-3, "specific_storage": 0.1}}
    walls = {"river": {"on": "top", "water": head(2)}}
    case = column(mesh=box(10, gravity=False), soil=soil, boundary=walls, initial={"head": 1})
    (tmp_path / "a.toml").write_text(tomli_w.dumps(case))
    done = command("a.toml", "--verify", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr, "mesh error" in done.stdout) == (0, "", True)
    estimates = json.loads((tmp_path / "output/a/summary.json").read_text())["verification"]
    assert list(estimates) == ["water.storage", "water.river", "water.error"]
    assert_estimated(estimates["water.river"], 2 * np.sqrt(1e-4 / np.pi))
