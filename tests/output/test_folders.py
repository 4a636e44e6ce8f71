"""No command destroys another's work, a refused one changes nothing, and half is not whole."""

import contextlib
import errno
import itertools
import json
from pathlib import Path
from unittest import mock

import pytest
from mpi4py import MPI

import surfsnes
from surfsnes import verification
from surfsnes.batch.family import Family
from surfsnes.batch.pool import Job
from surfsnes.figures.plots import write_files
from surfsnes.figures.scales import Style
from surfsnes.fit.execution import run_fit
from surfsnes.hydrus.conversion import import_project
from surfsnes.output.log import Log
from surfsnes.report.page import write_report
from surfsnes.sample.execution import run_sample
from surfsnes.stopping import Deadline
from surfsnes.study.execution import run_study
from tests.batch.support import DARCY, prepare, write_csv
from tests.support import DATA, flux, load

PLANS = {
    "fit": 'parameters."soil.sand.Ks" ={}\ndata = [{file="data.csv", compare="balance.water.top"}]',
    "sample": 'runs = 4\nwatch = "balance.water.top"\n'
    'parameters."soil.sand.Ks" = { distribution = "uniform", limits = [1, 2] }',
    "study": 'schemes = ["auto"]',
}


@pytest.fixture
def do(tmp_path):
    write_csv(tmp_path / "data.csv", time=[0.5, 1], value=[0.1, 0.21])

    def command(kind, overwrite=False, case=DARCY):
        if kind == "run":
            return surfsnes.run(load(case), output=tmp_path / "out", overwrite=overwrite)
        plan, log = prepare(tmp_path, case, PLANS[kind]), Log(1, quiet=True)
        run = {"fit": run_fit, "sample": run_sample, "study": run_study}[kind]
        with mock.patch("surfsnes.figures.plots.plot_results"):
            return run(Job(plan, {}, tmp_path / "out", overwrite, MPI.COMM_SELF, Deadline(), log))

    return command


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("first", "second"), [*itertools.permutations(["run", *PLANS], 2)])
def test_anothers_work_goes_only_with_overwrite(do, tmp_path, first, second):
    do(first)
    before = contents(tmp_path / "out")
    with pytest.raises(
        surfsnes.CaseError, match=f"another command's work \\({first}\\).*--overwrite"
    ):
        do(second)
    assert contents(tmp_path / "out") == before
    do(second, overwrite=True)
    marks = ("summary.json", "fit.json", "sample.json", "study.csv")
    assert sum((tmp_path / "out" / mark).exists() for mark in marks) == 1


def test_a_killed_fit_keeps_its_journal_and_is_called_what_it_is(do, tmp_path):
    do("fit")
    (tmp_path / "out/fit.json").unlink()
    with pytest.raises(surfsnes.CaseError, match="another command's work"):
        do("sample")
    with pytest.raises(surfsnes.CaseError, match="its fit has not finished"):
        write_report(tmp_path / "out", Style())


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(surfsnes.CaseError, match="probes"):
        surfsnes.run(load(DARCY, {"output.probes.p": [9]}), output=tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())


def test_another_title_repeats_no_run(do):
    do("sample")
    with mock.patch.object(Family, "outcome_of", side_effect=AssertionError) as solving:
        do("sample", case=DARCY | {"title": "Another"})
    assert not solving.called


def test_a_study_repeats_the_runs_of_another_file_or_version(do, tmp_path):
    def written_at(case):
        do("study", case=case)
        return (tmp_path / "out/runs/001_auto/balance.csv").stat().st_mtime_ns

    write_csv(tmp_path / "rain.csv", time=[1], value=[0.01])
    case = DARCY | {
        "boundary": DARCY["boundary"] | {"top": {"on": "top", "water": flux({"file": "rain.csv"})}}
    }
    times = [written_at(case), written_at(case | {"title": "Another"})]
    write_csv(tmp_path / "rain.csv", time=[1], value=[0.02])
    times.append(written_at(case))
    path = tmp_path / "out/runs/001_auto/summary.json"
    path.write_text(path.read_text().replace(surfsnes.__version__, "0.1.0"))
    times.append(written_at(case))
    assert times[0] == times[1] < times[2] < times[3]


def test_a_run_is_not_finished_before_its_estimates_and_keeps_no_stale_report(tmp_path):
    surfsnes.run(load(DARCY), output=tmp_path)
    write_files(tmp_path, {"report.html": b"old", "balance.png": b"old"})
    dying = mock.patch.object(verification.Verification, "estimates", side_effect=SystemExit)
    with dying, contextlib.suppress(SystemExit):
        surfsnes.run(load(DARCY, {"time.end": 2}), output=tmp_path, restart=True, verify=True)
    assert not {"summary.json", "report.html", "balance.png"} & {p.name for p in tmp_path.iterdir()}


def test_a_restart_records_what_it_changes(tmp_path):
    case = DATA / "faults" / "restart_changes_kd.toml"
    surfsnes.run(load(case), output=tmp_path)
    keys = {"time.end": 20, "solute.pfos.sorption.Kd": "100 L/kg"}
    assert not surfsnes.run(load(case, keys), output=tmp_path, restart=True).summary["warnings"]
    surfsnes.run(load(case, keys | {"initial.head": -5}), output=tmp_path, restart=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [tuple(change.values()) for change in summary["changes"]] == [
        (10, "solute.pfos.sorption.Kd", 1e-6, 1e-4),
        (10, "time.end", 10, 20),
        (20, "initial.head", "-z", -5),
    ]
    (warning,) = summary["warnings"]
    assert warning.startswith("initial.head") and "too late" in warning


@pytest.mark.parametrize("name", ["weather.csv", "plot.png"])
def test_a_full_disk_names_the_file_and_leaves_none(tmp_path, name):
    write = Path.write_bytes

    def fill_up(path, content):
        if name in path.name and path.is_relative_to(tmp_path):
            path.touch()
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with (
        mock.patch.object(Path, "write_bytes", fill_up),
        pytest.raises(surfsnes.OutputError) as error,
    ):
        if name == "plot.png":
            write_files(tmp_path, {name: b"picture"})
        else:
            import_project(DATA / "faults" / "root_depth_daily", tmp_path)
    assert str(error.value) == f"cannot write {tmp_path / name}: No space left on device"
    assert {path.name for path in tmp_path.iterdir()} <= {"surfsnes-files.txt"}
