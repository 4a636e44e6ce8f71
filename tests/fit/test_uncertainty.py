"""Standard errors and intervals that can be trusted."""

import shutil

import numpy as np
import pytest

from surfsnes.fit.execution import run_fit
from surfsnes.fit.uncertainty import uncertainty
from tests.batch.support import summary_after
from tests.support import DATA


def noise(generator, count, memory):
    shocks = generator.normal(size=count)
    return np.array([shocks[: i + 1] @ memory ** np.arange(i, -1, -1) for i in range(count)])


@pytest.mark.parametrize(
    ("sizes", "memory", "most"), [((0.02, 1), 0, 0.97), ((1, 1), 0.4, 0.98), ((1, 1), 1, 0.98)]
)
def test_intervals_hold_the_truth_about_95_times_in_100(sizes, memory, most):
    """Two data sets and three slopes, one of them shared, in a linear model whose truth is 0."""
    generator, t, held = np.random.default_rng(1), np.linspace(0.025, 1, 40), []
    jacobian = np.vstack([np.column_stack([t, 0 * t, t * t]), np.column_stack([0 * t, t, -t * t])])
    sets = [(np.arange(40), False), (np.arange(40, 80), False)]
    for _ in range(300):
        data = np.concatenate([size * noise(generator, 40, memory) for size in sizes])
        estimate = np.linalg.lstsq(jacobian, data, rcond=None)[0]
        held.append(
            np.abs(estimate) < uncertainty(jacobian, jacobian @ estimate - data, sets, 1).reach
        )
    assert 0.93 < np.mean(held) < most


@pytest.fixture
def fitted(tmp_path):
    folder = shutil.copytree(DATA / "faults", tmp_path / "faults")
    return lambda name: summary_after(run_fit, folder / f"{name}.toml", "fit.json")


def test_each_data_set_has_its_own_variance(fitted):
    """Least squares on the exact curves, one set at a time."""
    summary = fitted("fit_two_sets")
    errors = [of["standard_error"] for of in summary["parameters"].values()]
    assert (errors, summary["warnings"]) == (pytest.approx([0.0018, 0.0011], rel=0.05), [])


def test_a_running_total_widens_its_interval_and_says_so(fitted):
    """The mean of 40 days' outflows is known to 0.5/√40; independent residuals would give 0.005."""
    summary = fitted("fit_cumulative")
    assert 0.05 < summary["parameters"]["soil.s.Ks"]["standard_error"] < 0.1
    assert "residuals are correlated" in summary["warnings"][0]


def test_a_first_value_near_zero_does_not_stay_there(fitted):
    summary = fitted("fit_tiny_start")
    (found,) = summary["parameters"].values()
    # Steps of 0.25 by backward Euler need the rate (e^(0.25 λ) − 1)/0.25.
    assert found["value"] == pytest.approx(4 * np.expm1(0.0125), rel=1e-4)
    assert (found["start"], summary["warnings"]) == (1e-12, [])


def test_a_retention_curve_needs_no_run(fitted):
    summary = fitted("fit_retention_simulates")
    values = [of["value"] for of in summary["parameters"].values()]
    assert (values, summary["failed"]) == (pytest.approx([0.02, 1.6], rel=1e-4), 0)


def test_labels_match_as_column_names_do(fitted):
    assert fitted("select")["data"][0]["points"] == 6
