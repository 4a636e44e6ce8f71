import csv
import time

import numpy as np
import pytest
from scipy import stats

import surfsnes
from surfsnes.figures import plots
from surfsnes.output.tables import read_table
from surfsnes.sample.execution import run_sample
from tests.batch.support import DARCY, prepare, summary_after
from tests.support import INPUT, command, finish, launch

LOGNORMAL = '{ distribution = "lognormal", median = 2, log_deviation = 0.5 }'
PLAN = f"""runs = 128
watch = ["balance.water.top"]
[parameters]
"soil.sand.alpha" = {{ distribution = "uniform", limits = [1, 2] }}
"soil.sand.Ks" = {LOGNORMAL}
"""


@pytest.fixture
def sample(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "plot_results", lambda _: None)
    return lambda text: summary_after(run_sample, prepare(tmp_path, DARCY, text), "sample.json")


@pytest.mark.parametrize(
    ("written", "known"),
    [
        (LOGNORMAL, stats.lognorm(0.5, scale=2)),
        ('{ distribution = "loguniform", limits = [1, 3] }', stats.loguniform(1, 3)),
        (
            '{ distribution = "normal", mean = 2, deviation = 1, limits = [1, inf] }',
            stats.truncnorm(-1, np.inf, 2, 1),
        ),
    ],
)
def test_darcy_s_flux_has_the_distribution_of_ks(sample, tmp_path, written, known):
    found = sample(PLAN.replace(LOGNORMAL, written))["results"]["balance.water.top"]
    bands = read_table(tmp_path / "output/bands.csv")
    for level in (5, 25, 50, 75, 95):
        assert known.cdf(found[f"p{level}"]) == pytest.approx(level / 100, abs=0.015)
        band = bands[f"balance.water.top.p{level}"]
        np.testing.assert_allclose(band, found[f"p{level}"] * bands["time"], atol=1e-9)
    assert list(found["influence"]) == ["soil.sand.Ks", "soil.sand.alpha"]
    assert list(found["influence"].values()) == pytest.approx([1, 0], abs=0.01)


def test_failed_runs_are_reported(sample, tmp_path):
    text = PLAN.replace("128", "16").replace("[1, 2]", "[-1, 3]")
    summary = sample(text)
    assert summary["failed"] == 4
    assert "4 of 16 runs failed; the first: soil.sand.alpha" in summary["warnings"][0]
    with (tmp_path / "output/samples.csv").open() as file:
        for row in csv.DictReader(file):
            is_bad = float(row["soil.sand.alpha"]) < 0
            assert (row["status"] == "failed", bool(row["reason"])) == (is_bad, is_bad)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("median = 2", "mean = 2", "soil.sand.Ks.mean: is no key of a lognormal"),
        ("[1, 2]", "[2, 1]", r"alpha.limits: must be \[lowest, highest\]"),
        ("water.top", "top", "watch: .*did you mean"),
        ("128", "0", "runs: "),
    ],
)
def test_faults_in_a_sample(sample, old, new, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        sample(PLAN.replace(old, new))


def test_a_killed_sample_resumes_on_other_ranks_to_the_same_tables(sample, tmp_path):
    sample(PLAN)
    words, journal = ("sample", "plan.toml", "--output", "cut"), tmp_path / "cut/journal_0.jsonl"
    process = launch(*words, cwd=tmp_path)
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 9):
        time.sleep(0.01)
    process.kill()
    finish(process)
    assert not (tmp_path / "cut/sample.json").exists()
    journal.write_bytes(journal.read_bytes()[:-9])
    done = journal.read_text().count("\n")
    assert command(*words, ranks=2, cwd=tmp_path).returncode == 0
    assert (tmp_path / "cut/journal_1.jsonl").read_text().count("\n") == (128 - done) // 2
    for name in ("samples.csv", "bands.csv", "influence.csv"):
        assert (tmp_path / "cut" / name).read_text() == (tmp_path / "output" / name).read_text()
    assert command("report", "cut", cwd=tmp_path).returncode == 0
    assert "soil.sand.Ks (100%)" in (tmp_path / "cut/report.html").read_text()


def test_the_shipped_sample_starts(tmp_path):
    words = "sample", INPUT / "samples/pfos_peak.toml", "--output", tmp_path, "--wall-time", 0.01
    assert command(*words).returncode == 75
    assert len(read_table(tmp_path / "samples.csv")["soil.sand.Ks"]) == 64


def test_keys_set_and_rank_correlations(sample, tmp_path):
    """Only if both heads move does water.top stay Ks·t."""
    text = f"""runs = 128
watch = ["balance.water.top"]
set.time.end = 2
correlations = [["soil.sand.Ks", "both", -0.7]]
[parameters]
"soil.sand.Ks" = {LOGNORMAL}
[parameters.both]
keys = ["boundary.top.water.value", "boundary.bottom.water.value"]
distribution = "uniform"
limits = [1, 2]
"""
    sample(text)
    table = read_table(tmp_path / "output/samples.csv")
    np.testing.assert_allclose(table["balance.water.top"], 2 * table["soil.sand.Ks"], rtol=1e-6)
    assert stats.spearmanr(table["soil.sand.Ks"], table["both"])[0] == pytest.approx(-0.7, abs=0.03)
    assert np.median(table["soil.sand.Ks"]) == pytest.approx(2, rel=0.02)
