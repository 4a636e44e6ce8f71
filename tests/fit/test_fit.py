import json

import numpy as np
import pytest

import surfsnes
from surfsnes.figures import plots
from surfsnes.fit.execution import run_fit
from surfsnes.output.tables import read_table
from tests.batch.support import DARCY, DECAY, prepare, summary_after, write_csv
from tests.fit.coverage import misses
from tests.support import INPUT, SAND, command

TIMES = np.linspace(0.25, 1, 4)
DATA = '[[data]]\nfile = "data.csv"\ncolumn = "value"\n'
KS = f'[parameters]\n"soil.sand.Ks" = {{ log = true }}\n{DATA}compare = "balance.water.top"\n'
RATE = '[parameters]\n"solute.c.decay.liquid" = {}\n"initial.solute.c" = { limits = [0, 9] }\n'


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "plot_results", lambda _: None)

    def run(case, text, **columns):
        write_csv(tmp_path / "data.csv", **columns)
        return summary_after(run_fit, prepare(tmp_path, case, text), "fit.json")

    return run


def test_a_line_through_the_origin_has_the_textbook_s_estimate_and_error(fit, tmp_path):
    values = 0.3 * TIMES + [0.01, -0.02, 0.005, 0.003]
    summary = fit(DARCY, KS, time=TIMES, value=values)
    slope = TIMES @ values / (TIMES @ TIMES)
    error = np.sqrt(((values - slope * TIMES) ** 2).sum() / 3 / (TIMES @ TIMES))
    found = summary["parameters"]["soil.sand.Ks"]
    assert (found["value"], found["standard_error"]) == pytest.approx((slope, error), rel=1e-4)
    assert summary["warnings"] == []
    fitted = surfsnes.run(surfsnes.load(tmp_path / "output/case.toml"), output=False)
    assert fitted.table("balance")["water.top"][-1] == pytest.approx(slope, rel=1e-4)


def test_one_parameter_for_two_keys_in_a_changed_case(fit):
    """A level column at rest holds θs + Ss ψ, from the start only if both keys move."""
    text = """set.soil.sand.specific_storage = 0.01
set.boundary = { base = { on = "bottom", water = { type = "head", value = 2 } } }
[parameters.heads]
keys = ["boundary.base.water.value", "initial.head"]
"""
    case = DARCY | {"mesh": DARCY["mesh"] | {"gravity": False}, "initial": {"head": 2}}
    case["boundary"] = {}
    text += f'{DATA}compare = "balance.water.storage"\n'
    summary = fit(case, text, time=[0, 0.5, 1], value=[0.42 + 0.01 * 3] * 3)
    assert summary["parameters"]["heads"]["value"] == pytest.approx(3, rel=1e-4)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_95_times_in_100():
    """With 8 degrees of freedom, Student's t has a deviation of half its 95% interval's reach."""
    found = misses(20)
    assert (np.abs(found) < 1).mean() >= 0.85
    assert found.std() == pytest.approx(0.5, abs=0.17)


def test_profiles_dates_and_units(fit, tmp_path):
    case = DECAY | {"units": {"length": "m", "time": "d", "mass": "g"}}
    case["time"] = {"start_date": "2024-05-01", "end": 1}
    write_csv(tmp_path / "profile.csv", depth=[0.2, 0.9], c=[2 * np.exp(-0.75)] * 2)
    text = f'{RATE}{DATA}compare = "probes.p.c"\nunit = "ug/L"\n'
    text += '[[data]]\nfile = "profile.csv"\ncompare = "line_axis.c"\ntime = "12 h"\n'
    dates = ["2024-05-01 06:00", "2024-05-01 18:00", "2024-05-09 00:00"]
    summary = fit(case, text, date=dates, value=2000 * np.exp([-0.375, -1.125, 0]))
    assert [of["value"] for of in summary["parameters"].values()] == pytest.approx([1.5, 2], 0.01)
    assert "1 value(s) lie outside the run" in summary["warnings"][0]
    assert read_table(tmp_path / "output/residuals.csv")["place"][2:] == pytest.approx([0.8, 0.1])


@pytest.mark.parametrize(
    ("parameter", "warning"),
    [
        ('"soil.sand.alpha" = {}', "do not determine soil.sand.alpha: it has no effect"),
        ('"boundary.top.water.value" = {}', "do not determine soil.sand.Ks: boundary.top"),
    ],
)
def test_what_the_data_do_not_determine(fit, parameter, warning):
    text = KS.replace("[[data]]", f"{parameter}\n[[data]]")
    summary = fit(DARCY, text, time=TIMES, value=0.3 * TIMES + [0.01, 0, 0, 0])
    assert any(warning in text for text in summary["warnings"])


def test_a_parameter_that_ends_on_a_limit(fit):
    summary = fit(DARCY, KS.replace("log = true", "limits = [0.1, 0.2]"), time=TIMES, value=TIMES)
    assert summary["parameters"]["soil.sand.Ks"]["value"] == pytest.approx(0.2, rel=1e-3)
    assert any("Ks ends on its limit" in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sand.Ks", "sand.ks", "parameters.soil.sand.ks: .*did you mean 'Ks'"),
        ("water.top", "water.tp", "data.1.compare: .*did you mean 'balance.water.top'"),
        ("log = true", "limits = [1, 2]", f"limits: do not hold the first value, {SAND['Ks']}"),
        ('"value"', '"valu"', "data.1: .*valu"),
        ("data.csv", "none.csv", "data.1: .*none.csv"),
    ],
)
def test_faults_in_a_fit(fit, old, new, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        fit(DARCY, KS.replace(old, new), time=TIMES, value=TIMES)


def test_a_fit_that_runs_out_of_runs_does_not_look_finished(fit, tmp_path):
    fit(DARCY, KS, time=TIMES, value=TIMES)
    with pytest.raises(surfsnes.ConvergenceError, match="max_runs"):
        fit(DARCY, f"max_runs = 3\n{KS}", time=TIMES, value=TIMES)
    assert json.loads((tmp_path / "output/fit.json").read_text())["status"] == "diverged"
    assert not (tmp_path / "output/case.toml").exists()


def test_the_shipped_fit_resumes_on_two_ranks_and_finds_a_and_b(tmp_path):
    """Its data were made with a = 20 mg/L and b = 0.12."""
    words = "fit", INPUT / "fits/surface_tension.toml", "--output", tmp_path
    assert command(*words, "--wall-time", 0.01).returncode == 75
    assert command(*words, ranks=2).returncode == 0
    summary = json.loads((tmp_path / "fit.json").read_text())
    for truth, found in zip((0.02, 0.12), summary["parameters"].values(), strict=True):
        assert found["interval"][0] < truth < found["interval"][1] < 1.2 * truth
    assert command("report", tmp_path).returncode == 0
    assert "<h2>Correlations</h2>" in (tmp_path / "report.html").read_text()
