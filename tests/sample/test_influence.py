"""Shares of the variance against Sobol's indices, and peaks that are none."""

import shutil

import numpy as np
import pytest

from surfsnes.output.peaks import is_rising
from surfsnes.sample.execution import run_sample
from surfsnes.sample.influence import influence, ranks
from surfsnes.sample.sobol import sobol
from tests.batch.support import summary_after
from tests.support import DATA


def ishigami(u):
    x, y, z = np.pi * (2 * u.T - 1)
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def banded(u):
    return (1 + 0.5 * np.cos(6 * np.pi * u[:, 0])) / (1 + 0.5 * u[:, 1])


def indices_of_ranks(function, count):
    """First-order and total, by the midpoint rule."""
    axes = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in (90, 91, 92)[:count]], indexing="ij")
    order = ranks(function(np.column_stack([a.ravel() for a in axes]))).reshape(axes[0].shape)
    first = [
        np.moveaxis(order, k, 0).reshape(order.shape[k], -1).mean(1).var() for k in range(count)
    ]
    return np.array([first, [order.var(axis=k).mean() for k in range(count)]]) / order.var()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "count", "runs", "margin"),
    [(ishigami, 3, 512, 0.025), (ishigami, 3, 128, 0.07), (banded, 2, 64, 0.03)],
)
def test_responses_that_rise_and_fall(function, count, runs, margin, seed):
    found = influence(points := sobol(runs, count, seed), function(points))
    first, total = indices_of_ranks(function, count)
    assert found.share == pytest.approx(first, abs=margin)
    assert found.total == pytest.approx(total, abs=2 * margin)


def test_one_of_many_parameters_in_few_runs():
    points = sobol(64, 22, 1)
    found = influence(points, 1 / (points.sum(axis=1) + 100 * points[:, 7] + 1))
    assert (found.share.argmax(), found.share[7] > 0.95) == (7, True)


def test_noise_is_nobodys_doing():
    found = influence(sobol(64, 5, 1), np.random.default_rng(1).normal(size=64))
    assert found.explained < 0.25


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (lambda t: t**3, True),
        (lambda t: t**3 + 5 * np.exp(-300 * t), True),
        (lambda t: t * (1 + 0.1 * np.sin(190 * t)), True),
        (lambda t: np.exp(-((t - 0.95) ** 2) / 0.1), False),
        (lambda t: np.exp(-((t - 0.6) ** 2) / 0.1) * (1 + 0.3 * np.sin(40 * t)), False),
        (lambda t: 1 - np.exp(-30 * t), False),
    ],
    ids=["rising", "after a spike", "under weather", "just past", "a tail's swings", "a plateau"],
)
def test_whether_a_curve_still_rises(curve, expected):
    t = np.linspace(0, 1, 2000)
    assert is_rising(t, curve(t), 0) == expected


def test_a_sample_counts_the_runs_without_a_peak(tmp_path):
    folder = shutil.copytree(DATA / "faults", tmp_path / "faults")
    summary = summary_after(run_sample, folder / "sample_peak.toml", "sample.json")
    rows = np.genfromtxt(folder / "output/samples.csv", delimiter=",", skip_header=1)
    count = int((rows[:, 5] == 30).sum())
    assert 0 < count < 16 and (rows[:, -1] == (rows[:, 5] == 30)).all()
    assert f"still rising at the end of {count} of 16 runs" in summary["warnings"][0]


@pytest.mark.parametrize(("end", "is_past"), [(20, False), (50, True)])
def test_a_run_that_ends_before_its_peak_says_so(solve, end, is_past):
    """A separate finite-volume solver has the peak in year 35.6."""
    summary = solve(DATA / "faults" / "peak_not_reached.toml", {"time.end": end}).summary
    assert summary["peaks"]["pfoa.base"].get("still_rising", False) != is_past
    assert ["still rises" in text for text in summary["warnings"]] == [True] * (not is_past)
