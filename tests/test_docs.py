"""The manual's examples run, and its reference is whole."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import surfsnes
from surfsnes.case.schema import json_schema
from tests.support import ENVIRONMENT, INPUT, ROOT

DOCS = ROOT / "docs"
NUMBER = r"\d+(?:[.,]\d+)*"


def shell(script, folder, **variables):
    path = f"{folder}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | ENVIRONMENT | {"PATH": path} | variables
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_shown(shown, printed):
    """The page has the words that were printed, and their numbers but for rounding."""
    words = map(re.escape, re.split(NUMBER, " ".join(shown.split())))
    found = re.search(f"({NUMBER})".join(words), " ".join(printed.split()))
    assert found, printed
    numbers = (found.groups(), re.findall(NUMBER, shown))
    ours, theirs = ([float(text.replace(",", "")) for text in own] for own in numbers)
    assert ours == pytest.approx(theirs, rel=0.03)


@pytest.mark.parametrize(
    ("page", "product"),
    [
        ("tutorial", "output/remedies/report.html"),
        ("own-case", "output/calibrate/report.html"),
        ("many-runs", "output/my_study/study.png"),
        ("python", "output/small/summary.json"),
    ],
)
def test_examples(tmp_path, page, product):
    shutil.copytree(INPUT, tmp_path / "input")
    text, printed = (DOCS / f"{page}.md").read_text(), ""
    for language, name, block in re.findall(r"```(\w+)(?: file=(\S+))?\n(.*?)```", text, re.DOTALL):
        if language == "console":
            printed = shell(block.replace("$ ", ""), tmp_path)
            continue
        if language == "text":
            assert_shown(block, printed)
        (tmp_path / (name or "example.py")).write_text(block)
        if language == "python":
            shell("python example.py", tmp_path)
    assert (tmp_path / product).exists()


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_job_scripts_requeue_until_the_run_ends(tmp_path, scheduler):
    stand_ins = {
        "srun": 'exec "$@"',
        "mpiexec": 'exec "$@"',
        "scontrol": 'echo "again $*"; exec bash slurm.sh "$CASE"',
        "qsub": 'echo "again $*"; exec bash "$3"',
    }
    (tmp_path / "bin").mkdir()
    for name, body in stand_ins.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    shutil.copy(DOCS / "jobs" / f"{scheduler}.sh", tmp_path)
    (tmp_path / "a.toml").write_text(
        (INPUT / "paper_1a.toml").read_text().replace("end = 1", "end = 0.3")
    )
    job = {"CASE": "a.toml", "SLURM_JOB_ID": "7", "PBS_O_WORKDIR": str(tmp_path)}
    job |= {"SURFSNES_PYTHON": sys.executable, "SURFSNES_SECONDS": "0.01"}
    log = shell(f"bash {scheduler}.sh a.toml", tmp_path, **job)
    assert log.count("again") == 2
    assert "finished at t = 0.3: 3 steps" in log


def test_every_key_is_in_the_reference():
    schema = json_schema()
    reference = "".join((DOCS / f"{page}.md").read_text() for page in ("case-file", "processes"))
    keys = {key for table in [schema, *schema["$defs"].values()] for key in table["properties"]}
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", reference))))
    assert keys - quoted == set()


def test_the_examples_of_the_field_processes_make_one_case(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / "processes.md").read_text(), re.DOTALL)
    rest = """
        units = { length = "cm", time = "d", mass = "mg" }
        mesh = { lower = [0], upper = [200], cells = [20] }
        time = { end = 1, start_date = 2020-01-01 }
        [solute.salt]
        [solute.nitrate]
    """
    (tmp_path / "case.toml").write_text("\n".join([rest, *blocks]))
    (tmp_path / "weather.csv").write_text("time,rain,mean,max,min\n1,0.5,3,6,0\n")
    case = surfsnes.load(tmp_path / "case.toml", {"soil.clay.bulk_density": 1500})
    assert (case.has_heat, case.ledger.systems) == (True, ("macropores",))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
