import csv
import re

import numpy as np
import pytest

import surfsnes
from surfsnes.solvers.statistics import NORMS, Statistics
from surfsnes.study.plan import read_study
from tests.support import INPUT, command

STUDY = f"""
title = "A | B $x"
case = '{INPUT / "paper_1b.toml"}'
schemes = ["picard/monolithic", "lscheme/alternate_splitting", "auto"]
set = {{ time.end = 0.2, solver.max_iterations = 60 }}

[[sweep]]
name = "h"
labels = ["=1/10", "1/20, fine"]
set.mesh.cells = [[10, 10], [20, 20]]
set."time.step" = [0.1, 0.05]

[[sweep]]
set.solute.c.D = [6e-4, 1e-2]
"""


def test_a_study_survives_failures_shares_its_runs_and_resumes(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    folder = tmp_path / "output/s"
    assert command("study", "s.toml", "--wall-time", 0.01, cwd=tmp_path).returncode == 75
    assert "not run" in (folder / "study.md").read_text()
    first = (folder / "runs/001_picard_monolithic/summary.json").stat().st_mtime_ns
    assert command("study", "s.toml", ranks=2, cwd=tmp_path).returncode == 0
    assert (folder / "runs/001_picard_monolithic/summary.json").stat().st_mtime_ns == first
    with (folder / "study.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["h"], row["solute.c.D"]) for row in rows[::3]] == [
        (h, d) for h in ("'=1/10", "1/20, fine") for d in ("0.0006", "0.01")
    ]
    assert [row["status"] for row in rows[:3]] == ["diverged", "finished", "finished"]
    assert [row["steps"] for row in rows[1::6]] == ["2", "4"]
    tables = (folder / "study.md").read_text()
    assert "| =1/10 | 0.0006 | – | – | – | – |" in tables
    assert f"| =1/10 | 0.0006 | {rows[1]['iterations']} | {rows[1]['linear_solves']} |" in tables
    overview = tables.partition("\n## ")[0]
    assert f"| =1/10 | 0.0006 | – | {rows[1]['iterations']} | {rows[2]['iterations']} |" in overview
    assert (folder / "study.png").read_bytes().startswith(b"\x89PNG")
    assert command("report", folder).returncode == 0
    page = (folder / "report.html").read_text()
    assert "<h1>A | B $x</h1>" in page
    assert f">{rows[1]['iterations']}</td>" in page.partition("<h2>Linear solves")[0]
    assert command("study", "s.toml", "--set", "time.end=0.1", cwd=tmp_path).returncode == 0
    assert (folder / "runs/001_picard_monolithic/summary.json").stat().st_mtime_ns != first


def test_a_dash_is_not_for_a_scheme_that_only_ran_out_of_iterations(tmp_path):
    """On this mesh Picard's iterates cycle, and the L-scheme's crawl with so large an L."""
    schemes = '["picard/monolithic", "lscheme/monolithic", "lscheme/nonlinear_splitting"]'
    (tmp_path / "s.toml").write_text(
        f"case = '{INPUT / 'paper_1b.toml'}'\nschemes = {schemes}\n"
        "set = { mesh.cells = [10, 10], time.end = 0.1, solver.L_head = 3 }\n"
        "sweep.set.solver.max_iterations = [100, 500]"
    )
    assert command("study", "s.toml", cwd=tmp_path).returncode == 0
    tables = (tmp_path / "output/s/study.md").read_text()
    assert "| 100 | – | slow / slow |" in tables
    assert re.search(r"\| 500 \| – \| \d+ / \d+ \|", tables)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("picard/monolithic", "newtn/monolithic", "schemes.linearization: .*did you mean 'newton'"),
        ("[0.1, 0.05]", "[0.1]", "sweep: .*equally many"),
        ("solute.c.D", "solute.c.d", "solute.c.d: unknown key"),
        ("schemes", "shemes", "did you mean 'schemes'"),
    ],
)
def test_faults_in_a_study(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(surfsnes.CaseError, match=message):
        read_study(tmp_path / "s.toml", {})


def test_the_ten_tables_of_the_paper_are_shipped():
    studies = [read_study(path, {}) for path in INPUT.glob("studies/paper_*.toml")]
    assert [len(study.schemes) for study, _ in studies] == [10] * 10


def test_iterates_that_wander_are_not_taken_for_slow_ones():
    generator, statistics = np.random.default_rng(1), Statistics(1, ["flow"])
    statistics.rows, statistics.iterations = np.ones((100, NORMS + 2)), 100
    for _ in range(200):
        for i, size in enumerate(generator.lognormal(0, 3, 100)):
            statistics.rows[i, NORMS] = size
        assert not statistics.is_contracting(100)
