"""Peaks, tails and rates at default settings."""

import mpmath
import numpy as np
import pytest
from scipy import special

import surfsnes
from tests.support import DATA, box, head, inflow, skewed_mesh

BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])
SATURATED = {"theta_r": 0.05, "theta_s": 0.4, "alpha": 0.02, "n": 2, "Ks": 0.4}


def slug(dispersivity):
    """Ten cells of solute, carried 120 cells at a pore velocity of 1."""
    return {
        "mesh": {"lower": [0], "upper": [300], "cells": [300]},
        "soil": {"s": SATURATED | {"dispersivity": dispersivity}},
        "solute": {"c": {}},
        "initial": {"head": 0, "solute": {"c": "where(abs(z - 225.5) < 5, 1, 0)"}},
        "boundary": {"ends": {"on": ["top", "bottom"], "water": head(0)}},
        "time": {"end": 120},
    }


def slug_peak(dispersivity):
    """Of a top hat that spreads (Crank 1975, equation 2.15)."""
    return special.erf(5 / np.sqrt(4 * dispersivity * 120))


TAIL = {
    "mesh": {"lower": [0], "upper": [100], "cells": [200]},
    "soil": {"s": SATURATED | {"bulk_density": 1.5, "dispersivity": 5}},
    "solute": {"c": {"sorption": {"model": "linear", "Kd": 0.4}}},
    "initial": {"head": 0},
    "boundary": {
        "inlet": {"on": "top", "water": head(0)}
        | {"solute": {"c": inflow({"times": [50, 2500], "values": [1, 0]})}},
        "outlet": {"on": "bottom", "water": head(0)},
    },
    "time": {"end": 2500},
    "output": {"times": [600, 900], "probes": {"outlet": [0]}},
}


def tail_outlet(time):
    """Brenner's (1962) column with Danckwerts' conditions, by inverting its Laplace transform."""

    def step_response(s):
        root, half_peclet = mpmath.sqrt(1 + 4 * 2.5 * 5 * s), 10
        ends = (1 + root) ** 2 * mpmath.exp(half_peclet * root)
        ends -= (1 - root) ** 2 * mpmath.exp(-half_peclet * root)
        return 4 * root * mpmath.exp(half_peclet) / ends / s

    with mpmath.workdps(30):
        on, off = (mpmath.invertlaplace(step_response, t) for t in (time, time - 50))
        return float(on - off)


@BOTH
@pytest.mark.parametrize(("dispersivity", "margin"), [(0.5, 0.004), (0.1, 0.07), (0.02, 0.15)])
def test_a_slug_keeps_its_peak_and_its_bounds(solve, dispersivity, margin, discretization):
    case = slug(dispersivity)
    if discretization == "mpfa":  # Its nodes lie between those of the elements.
        case["initial"]["solute"]["c"] = "where(abs(z - 225) < 5, 1, 0)"
    result = solve(case, {"mesh.discretization": discretization})
    assert result.fields["c"].max() == pytest.approx(slug_peak(dispersivity), rel=margin)
    assert result.fields["c"].min() > -1e-11
    assert result.summary["balance_error"]["c"] < 1e-10
    assert any("Péclet" in w for w in result.summary["warnings"]) == (dispersivity < 0.5)


@BOTH
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_a_front_stays_sharp_and_bounded_on_skewed_cells(solve, tmp_path, shape, discretization):
    """A round hill without dispersion keeps its height of 1; upwinding loses much of it."""
    pressure = "9 - 0.8 * x - 0.6 * z"
    case = {
        "mesh": {"file": skewed_mesh(tmp_path / "m.vtu", (24, 24), shape), "gravity": False},
        "soil": {"s": SATURATED},
        "solute": {"c": {}},
        "initial": {"head": pressure, "solute": {"c": "exp(-((x - 0.45)^2 + (z - 0.3)^2) / 0.02)"}},
        "boundary": {"all": {"where": "1", "water": head(pressure)}},
        "time": {"end": 0.4},
    }
    c = solve(case, {"mesh.discretization": discretization}).fields["c"]
    upwind = solve(case, {"mesh.discretization": discretization, "solver.advection": "upwind"})
    assert 0 < 1 - c.max() < 0.5 * (1 - upwind.fields["c"].max())
    assert c.min() > -1e-10


@pytest.mark.parametrize(
    ("shape", "x", "discretization", "peak"),
    [
        # The peaks on the same meshes in surfsnes 0.2.0, at a hundredth of its tolerance.
        ("tensor", "x", "fem", 0.06719),
        ("simplex", "x", "fem", 0.10030),
        ("simplex", "(40 - x)", "fem", 0.05908),
        ("tensor", "x", "mpfa", 0.06744),
        ("simplex", "(40 - x)", "mpfa", 0.06785),
    ],
)
def test_an_oblique_plume_stays_positive(solve, shape, x, discretization, peak):
    """The Gaussian's own peak is 0.105 (Bear 1972, section 10.6), which needs a finer mesh."""
    pressure = f"100 - 0.01 * ({x} + z)"
    case = {
        "mesh": box(40, 40, gravity=False, shape=shape) | {"upper": [40, 40]},
        "soil": {"s": SATURATED | {"Ks": 40, "dispersivity": [2, 0.02]}},
        "solute": {"c": {}},
        "initial": {"head": pressure, "solute": {"c": f"exp(-(({x} - 12)^2 + (z - 12)^2) / 2)"}},
        "boundary": {"all": {"where": "1", "water": head(pressure)}},
        "time": {"end": 10, "max_step": 1},
    }
    c = solve(case, {"mesh.discretization": discretization}).fields["c"]
    assert c.min() > -1e-6 * c.max()
    assert c.max() == pytest.approx(peak, rel=0.002)
    if (shape, discretization) == ("tensor", "fem"):
        assert 0.105 - solve(case, {"mesh.refine": 1}).fields["c"].max() < 0.55 * (0.105 - c.max())


def test_each_days_drainage(solve):
    """HYDRUS-1D drains 0.504 cm on day 26."""

    def drained(**more):
        balance = solve(DATA / "hard" / "daily_drainage.toml", more).table("balance")
        return -np.diff(np.interp(range(61), balance["time"], balance["water.base"]))

    default, short = drained(), drained(**{"time.tolerance": 1e-4})
    assert np.abs(default - short).max() < 0.005 * short.max()
    assert np.linalg.norm(default - short) < 0.003 * np.linalg.norm(short)
    assert default[25] == pytest.approx(0.504, abs=0.01 * short.max())


def test_pfos_at_the_water_table(solve):
    default, short = (solve("pfos", {"time.tolerance": t}).table("probes") for t in (None, 1e-4))
    expected = np.interp(default["time"], short["time"], short["water_table.pfos"])
    assert np.abs(default["water_table.pfos"] - expected).max() < 0.005 * expected.max()


def test_a_column_that_meshes_itself_resolves_a_drying_front(solve):
    """On even cells of 0.01 cm, 0.0089 cm evaporate; on those of 1 cm, 0.0237."""
    coarse = solve(DATA / "hard" / "coarse_evaporation.toml")
    assert "drying front" in coarse.summary["warnings"][0]
    own = solve(DATA / "hard" / "coarse_evaporation.toml", {"mesh.cells": None})
    assert own.table("balance")["water.top.evaporation"][-1] == pytest.approx(0.0089, rel=0.02)
    assert own.summary["warnings"] == []


@pytest.mark.parametrize(
    ("name", "column", "low", "high"),
    [
        # 4 cm of soil drain to equilibrium with a suction of 1000 cm: 0.768 cm.
        ("ceramic_plate", "water.base", -0.770, -0.766),
        # All the rain, less the 0.14 cm that evaporate with min_head = -1000 as well.
        ("gardner_after_drying", "water.top", 1.85, 1.87),
        # At least Ks·t.
        ("n_near_one", "water.top", 2.4, 2.5),
    ],
)
def test_hard_columns_finish(solve, name, column, low, high):
    result = solve(DATA / "hard" / f"{name}.toml")
    assert low < result.table("balance")[column][-1] < high
    assert result.summary["balance_error"]["water"] < 1e-9


def test_a_full_column_says_so(solve):
    with pytest.raises(surfsnes.ConvergenceError, match=r"is full.*'top'.*atmospheric boundary"):
        solve(DATA / "hard" / "full_column.toml")


def test_a_sink_past_oven_dry_is_named_once(solve):
    (warning,) = solve(DATA / "hard" / "past_oven_dry.toml").summary["warnings"]
    assert warning.startswith("'roots' draws water at (100) from soil that is past oven dry")


def test_a_plume_spreads_sideways_at_a_tenth_of_the_dispersivity(solve):
    """Its variance across the flow grows by 2 α_T v t (Bear 1972, section 10.6)."""
    case = {
        "mesh": box(40, 40, gravity=False) | {"upper": [40, 20]},
        "soil": {"s": SATURATED | {"dispersivity": 1}},
        "solute": {"c": {}},
        "initial": {"head": "50 - x", "solute": {"c": "exp(-((x - 12)^2 + (z - 10)^2) / 2)"}},
        "boundary": {"ends": {"on": ["left", "right"], "water": head("50 - x")}},
        "time": {"end": 10},
    }
    result = solve(case)
    across = (result.coordinates[:, 1] - 10) ** 2
    variance = np.average(across, weights=result.volumes * result.fields["c"])
    assert variance == pytest.approx(1 + 2 * 0.1 * 10, rel=1e-3)
