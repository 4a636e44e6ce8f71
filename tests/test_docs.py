"""The manual's examples run, and its reference is whole."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from pydantic import GetPydanticSchema

import surfsnes
from surfsnes.case.keys import Table
from surfsnes.case.schema import _subclasses, json_schema
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.cli import examples
from tests.support import ENVIRONMENT, INPUT, ROOT

DOCS = ROOT / "docs"
REFERENCE = ("case-file", "soils", "forcing")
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
    reference = "".join((DOCS / f"{page}.md").read_text() for page in (*REFERENCE, "processes"))
    keys = {key for table in [schema, *schema["$defs"].values()] for key in table["properties"]}
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", reference))))
    assert keys - quoted == set()


def dimensions_in(annotation):
    """Those that `keys.number` and `keys.value` were given."""
    if isinstance(annotation, GetPydanticSchema):
        validate = annotation.get_pydantic_core_schema()["function"]["function"]
        read = inspect.getclosurevars(validate).nonlocals["read"]
        if isinstance(found := inspect.getclosurevars(read).nonlocals.get("dimension"), Dimension):
            yield found
    for part in typing.get_args(annotation):
        yield from dimensions_in(part)


def test_every_key_is_listed_under_its_dimension():
    rows = re.findall(r"^\|.*?\| (.*) \| (.*) \|$", (DOCS / "dimensions.md").read_text(), re.M)
    listed = {(own, key) for own, keys in rows for key in re.findall(r"(\w+)`", keys)}
    declared = {
        (UnitSystem("L", "T", "M").text(dimension), field.alias or name)
        for table in _subclasses(Table)
        for name, field in table.model_fields.items()
        for part in (field.annotation, *field.metadata)
        for dimension in dimensions_in(part)
        if any(dimension)
    }
    assert len(declared) > 80
    assert declared - listed == set()


def test_the_examples_of_the_tables_make_one_case(tmp_path):
    text = "".join((DOCS / f"{page}.md").read_text() for page in REFERENCE)
    (tmp_path / "case.toml").write_text(
        "\n".join(re.findall(r"```toml\n(.*?)```", text, re.DOTALL))
    )
    assert [*surfsnes.load(tmp_path / "case.toml").event] == ["cap", "dig", "carbon"]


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


def test_the_gallery_has_every_example():
    listed = re.findall("`(.*?)`", (DOCS / "gallery.md").read_text())
    names = {line.split()[0] for line in examples.listing() if not line.startswith("studies/")}
    assert names - {name.removesuffix(".py") for name in listed} == set()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]
