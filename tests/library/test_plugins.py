"""Plug-ins, by the flag and by an entry point. Each runs in a process of its own."""

import json
import re

import pytest
import tomli_w

from surfsnes.output.tables import read_table
from tests.support import COUPLINGS, INPUT, ROOT, command

SWITCHING = INPUT / "plugins" / "switching.py"
CASE = INPUT / "paper_1a.toml"


def test_the_example_is_short():
    assert len(SWITCHING.read_text().splitlines()) < 60


def test_switching_stands_beside_the_others_in_a_study(tmp_path):
    schemes = [f"{own}/{coupling}" for own in ("switching", "lscheme") for coupling in COUPLINGS]
    plan = {"case": str(CASE), "schemes": schemes, "set": {"mesh.cells": [6, 6], "time.end": 0.3}}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(plan))
    done = command(
        "study", tmp_path / "study.toml", "--plugin", SWITCHING, "--output", tmp_path / "s"
    )
    assert done.returncode == 0, done.stderr
    table = read_table(tmp_path / "s/study.csv")
    assert {*table["status"]} == {"finished"}
    assert (table["iterations"][:3] < 0.7 * table["iterations"][3:]).all()


@pytest.mark.parametrize(
    "choice",
    [("--set", "solver.linearization=switching"), ("-snes_python_type", "switching.Switching")],
)
def test_switching_finds_newtons_solution(solve, tmp_path, choice):
    words = CASE, "--set", "mesh.cells=[6,6]", "--output", tmp_path / "a", *choice
    done = command(*words, f"--plugin={SWITCHING}", ranks=2)
    assert (done.returncode, done.stderr.count("warning")) == (0, 0), done.stderr
    assert {*read_table(tmp_path / "a/iterations.csv")["scheme"]} == {"switching"}
    newton = solve("paper_1a", {"mesh.cells": [6, 6], "solver.linearization": "newton"})
    ours, theirs = read_table(tmp_path / "a/balance.csv"), newton.table("balance")
    assert ours["c.storage"] == pytest.approx(theirs["c.storage"], rel=1e-6)


def test_a_case_names_a_plugin_but_loads_none(tmp_path):
    done = command(CASE, "--set", "solver.linearization=switching", "--check", cwd=SWITCHING.parent)
    assert done.returncode == 2
    assert re.fullmatch("error: solver.linearization: unknown choice .*--plugin\n", done.stderr)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no such Python file"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("from surfsnes import extend\nextend.add_scheme(extend.Picard)", "a name of its own"),
    ],
)
def test_a_bad_plugin_is_bad_input(tmp_path, text, message):
    if text:
        (tmp_path / "json.py").write_text(text)
    done = command(CASE, "--check", "--plugin", tmp_path / "json.py")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr


def test_an_installed_soil_and_sink_work_on_two_ranks_and_in_a_report(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text()
    for name, text in re.findall(r"```\w+ file=(\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    (found := tmp_path / "mine-1.dist-info").mkdir()
    (found / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (found / "entry_points.txt").write_text("[surfsnes.plugins]\na = leak\nb = hyperbolic\n")
    options = {"cwd": tmp_path, "environment": {"PYTHONPATH": f"{tmp_path}:{ROOT}"}}
    done = command("leaky.toml", "--output", "a", ranks=2, **options)
    assert done.returncode == 0, done.stderr
    # As the page derives it. Only a right derivative gives so few iterations.
    balance, lost = read_table(tmp_path / "a/balance.csv"), 0.02 * (1 - 2.718281828**-2)
    assert [balance["water.crack"][-1], balance["salt.crack"][-1] / 5] == pytest.approx(
        [-lost] * 2, rel=1e-3
    )
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert summary["iterations"] < 5 * summary["steps"]
    dry = "--set", "initial.head=-2", "--output", "b"
    assert command("leaky.toml", *dry, **options).returncode == 0
    assert read_table(tmp_path / "b/balance.csv")["water.storage"] == pytest.approx(0.05 + 0.35 / 5)
    assert command("report", "b", "--no-animation", **options).returncode == 0
