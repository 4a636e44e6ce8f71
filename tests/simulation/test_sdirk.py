"""The two stages: their formula, what is owed between them, and their bounds."""

import math

import numpy as np
import pytest

from tests.support import (
    box,
    column,
    fixed,
    flux,
    head,
    inflow,
    load,
    simulation_of,
    skewed_mesh,
)
from tests.sweeps.kinds import KINDS
from tests.validation.test_defaults import TAIL


def accepted(simulation):
    while not simulation.is_finished:
        attempt = simulation.attempt()
        assert not attempt.fatal
        if attempt.accepted:
            yield attempt


def test_a_step_has_alexanders_stability_function(solve):
    """R(z) = (1 + (1 − 2γ) z)/(1 − γ z)², after a first step of two backward Euler stages."""
    case = column(mesh=box(2), solute={"c": {"decay": {"liquid": 5}}})
    case |= {"initial": {"head": "2 - z", "solute": {"c": 1}}, "time": {"end": 1, "tolerance": 1}}
    balance, gamma = solve(case).table("balance"), 1 - math.sqrt(0.5)
    z, ratios = -5 * np.diff(balance["time"]), balance["c.storage"][1:] / balance["c.storage"][:-1]
    expected = (1 + (1 - 2 * gamma) * z) / (1 - gamma * z) ** 2
    expected[0] = 1 / (1 - gamma * z[0]) / (1 - (1 - gamma) * z[0])
    np.testing.assert_allclose(ratios, expected, rtol=1e-10)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_what_newton_leaves_is_owed_and_is_paid_by_each_output_time(discretization):
    changes, most = {"mesh.discretization": discretization, "mesh.cells": [50]}, 0.0
    with simulation_of(KINDS["combined-column"](4), changes) as simulation:
        balance, history = simulation.balance, simulation.history
        for attempt in accepted(simulation):
            assert max(balance.relative_errors().values()) < 1e-9
            shown = balance.totals[: len(history.owed), -1]
            gap = np.abs(shown - history.now.stored.sum(axis=1)) / [
                *map(balance.size, range(len(shown)))
            ]
            assert gap.max() < (1e-14 if attempt.stop.is_output else 3e-3)
            most = max(most, gap.max())
    assert most > 1e-7


@pytest.mark.parametrize("solver", [{"tolerance": 1e-9}, {"linearization": "newton"}])
def test_a_tolerance_of_the_users_or_a_named_scheme_solves_each_stage_to_the_end(solver):

    case = column(boundary={"rain": {"on": "top", "water": flux(0.02)}}, solver=solver)
    with simulation_of(case) as simulation:
        for _ in accepted(simulation):
            assert np.abs(simulation.history.owed).sum() < 1e-10


def test_a_uniform_solute_stays_so_in_a_flow_that_is_left_unfinished():
    case = KINDS["column"](9)
    case["boundary"]["top"]["water"]["evaporation"] = 0
    changes = {"solute.c": {}, "initial.solute.c": 1, "time.end": 10}
    # With central advection nothing but the equations keeps it at 1.
    with simulation_of(case, changes | {"solver.advection": "central"}) as simulation:
        owed = 0.0
        for attempt in accepted(simulation):
            owed = max(owed, np.abs(simulation.history.owed[0]).max())
            margin = 1e-6 if attempt.stop.is_output else 1e-11
            np.testing.assert_allclose(simulation.state.fields[1], 1, rtol=margin)
    assert owed > 1e-5


@pytest.mark.parametrize("seed", [*range(24), 77, 93])
def test_a_solute_stays_between_its_start_and_its_inflow(seed):
    random = np.random.default_rng(seed)
    start, first, second = (random.uniform(0, 1, 3) * (random.random(3) < 0.7)).tolist()
    sorption = {"model": "linear", "Kd": 0.4}
    sorption |= (
        {"equilibrium_fraction": 0.3, "rate": 10 ** random.uniform(-2, 1)} if seed % 2 else {}
    )
    value = {"times": [200, 2500], "values": [first, second]}
    changes = {"mesh.cells": [40], "soil.s.dispersivity": random.choice([0, 1, 10]).item()}
    changes |= {"initial.solute.c": start, "solute.c.sorption": sorption}
    changes["boundary.inlet.solute.c"] = (fixed if seed % 3 else inflow)(value)
    with simulation_of(TAIL, changes) as simulation:
        for _ in accepted(simulation):
            c = simulation.state.fields[1]
            assert (
                min(start, first, second) - 1e-6
                < c.min()
                <= c.max()
                < max(start, first, second) + 1e-8
            )
            assert c.min() > -1e-13
            assert simulation.balance.relative_errors()["c"] < 1e-9


@pytest.mark.parametrize("taker", [{"solute.c.reaction": "0.02"}, {"source.s.solute.c": -0.02}])
def test_a_loss_that_goes_on_at_zero_does_not_stall_the_steps(solve, taker):
    case = column(mesh=box(2), solute={"c": {}}, time={"end": 30})
    result = solve(case, taker | {"initial": {"head": "2 - z", "solute": {"c": 1}}})
    assert result.summary["iterations"] < 1000
    assert result.summary["balance_error"]["c"] < 1e-9


def test_diffusion_on_obtuse_elements_is_not_held_to_bounds_that_it_lacks(solve, tmp_path):
    """Its peak is 0.12127 in surfsnes 0.2.0, which has no bounds between stages."""
    mesh = {"file": skewed_mesh(tmp_path / "m.vtu", (16, 16), "simplex"), "gravity": False}
    square = "min(1, max(0, 1e9 * (0.1 - max(abs(x - 0.6), abs(z - 0.5)))))"
    initial = {"head": 1, "solute": {"c": square}}
    result = solve(column(mesh=mesh, solute={"c": {"D": 0.01}}, initial=initial))
    assert result.fields["c"].max() == pytest.approx(0.12127, rel=1e-3)


def test_a_head_that_jumps_is_not_extrapolated(solve):
    """Or the step would end with water leaving where it enters."""
    top = {"on": "top", "water": head({"times": [0.3, 1], "values": [-1, 0]})}
    rates = solve(column(boundary={"top": top})).table("fluxes")
    assert (rates["water.top"][(rates["time"] > 0.3) & (rates["time"] < 0.35)] > 0).all()


def test_a_pond_that_drains_is_followed_though_the_soil_stays_full(solve):
    """A falling-head permeameter: the head falls as exp(−Ks t/L) (Darcy)."""
    sky = {"on": "top", "water": {"type": "atmospheric", "surface_storage": 5}}
    ends = {"sky": sky, "base": {"on": "bottom", "water": head(1)}}
    case = column(mesh=box(4), boundary=ends, initial={"head": "1 + z"})
    case |= {"time": {"end": 40, "max_step": 40}, "output": {"probes": {"p": [1]}}}
    probes = solve(case).table("probes")
    np.testing.assert_allclose(probes["p.head"], 2 * np.exp(-0.12 * probes["time"]), atol=2e-3)


def test_steady_flow_needs_no_iterations(solve):
    table = solve(TAIL).table("iterations")
    assert np.count_nonzero(table["system"] == "flow") < 0.2 * len(table["system"])


def test_runs_for_differences_change_smoothly():
    """Second differences would show what Newton's method leaves."""

    def drained(factor, times=()):
        changes = {"time.end": 20, "mesh.cells": [50], "soil.subsoil.Ks": 25 * factor}
        with simulation_of(load("season", changes).to_dict()) as simulation:
            simulation.prepare_for_differences(times)
            times = [0.0, *(attempt.stop.time for attempt in accepted(simulation))]
            assert np.abs(simulation.history.owed).sum() < 1e-8
            return simulation.history.now.stored[0], times

    middle, times = drained(1)
    above, below = (drained(1 + change, times)[0] - middle for change in (1e-4, -1e-4))
    assert np.linalg.norm(above + below) < 2e-3 * np.linalg.norm(above)
