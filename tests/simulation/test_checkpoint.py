import json
import os
import random
import signal
import time

import numpy as np
import pytest
import tomli_w

import surfsnes
from surfsnes.output import snapshots
from surfsnes.output.tables import read_table
from tests.support import (
    DATA,
    box,
    column,
    command,
    every_process,
    every_term,
    finish,
    flux,
    launch,
    load,
)

TABLES = ["balance", "fluxes", "probes", "line_diagonal"]


def case_file(folder, mesh, kind=every_term, **tables):
    case = kind(mesh) | tables
    case["output"] |= {"every": 0.05, "checkpoint_every": 0}
    (folder / "input.toml").write_text(tomli_w.dumps(case))
    return folder / "input.toml"


def assert_same_results(found, expected, exactly=False):
    for name in TABLES + ["steps", "iterations"] * exactly:
        ours, theirs = (read_table(folder / f"{name}.csv") for folder in (found, expected))
        for heading, values in theirs.items():
            if values.dtype == float:
                np.testing.assert_allclose(
                    ours[heading], values, 0, 0 if exactly else 2e-6, err_msg=heading
                )
    times = [
        [time for time, file in snapshots.datasets(f) if file.exists()] for f in (found, expected)
    ]
    assert times[0] == times[1]
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in (found, expected)]
    assert summaries[0]["steps"] == summaries[1]["steps"]


def rows(folder):
    path = folder / "steps.csv"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_for(condition, process):
    deadline = time.monotonic() + 100
    while not condition() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.001)


@pytest.mark.parametrize("steps", [{"end": 0.4}, {"end": 0.4, "step": 0.02}])
def test_a_run_stopped_after_every_step_is_the_unbroken_one(tmp_path, steps):
    case = surfsnes.load(
        case_file(tmp_path, box(10), time=steps | {"tolerance": 0.3, "max_step": 0.02})
    )
    surfsnes.run(case, output=tmp_path / "whole")
    stops = 0
    while (
        surfsnes.run(case, output=tmp_path / "cut", restart=True, wall_time=1e-6).summary["status"]
        == "stopped"
    ):
        stops += 1
    assert stops >= 19
    assert_same_results(tmp_path / "cut", tmp_path / "whole", exactly=True)


def test_sigkill_at_seeded_moments(tmp_path):
    """A checkpoint follows every step and takes much of the time, so kills land inside writes."""
    path = case_file(tmp_path, box(10), every_process, time={"end": 0.4, "step": 0.002})
    surfsnes.run(surfsnes.load(path), output=tmp_path / "whole")
    chance, cut = random.Random(6), tmp_path / "cut"
    for kill, target in enumerate(range(0, 180, 15)):
        process = launch(path, "--output", cut, "--restart", "--quiet")
        wait_for(lambda target=target: rows(cut) > target, process)
        if kill % 2:
            wait_for((cut / "checkpoint.bin.part").exists, process)
        else:
            time.sleep(chance.uniform(0, 0.004))
        process.kill()
        if finish(process).returncode != 0:
            assert not (cut / "summary.json").exists()
    assert command(path, "--output", cut, "--restart").returncode == 0
    assert_same_results(cut, tmp_path / "whole", exactly=True)


@pytest.mark.parametrize("discretization", ["fem", pytest.param("mpfa", marks=pytest.mark.slow)])
def test_restart_on_other_rank_counts(tmp_path, discretization):
    mesh = {
        "file": str(DATA / "square_4.1_ascii.msh"),
        "refine": 1,
        "discretization": discretization,
    }
    path = case_file(tmp_path, mesh, time={"end": 0.1, "step": 0.025})
    surfsnes.run(surfsnes.load(path), output=tmp_path / "whole")
    words = path, "--output", tmp_path / "cut"
    assert command(*words, "--wall-time", 0.01, ranks=3).returncode == 75
    refused = command(*words)
    assert (refused.returncode, "--restart" in refused.stderr) == (2, True)
    assert command(*words, "--restart", "--wall-time", 0.01).returncode == 75
    assert command(*words, "--restart", ranks=2).returncode == 0
    assert_same_results(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGUSR1, 1), (signal.SIGUSR1, 2)],
)
def test_a_signal_ends_in_a_checkpoint(tmp_path, number, ranks):
    path = case_file(tmp_path, box(3, 5), time={"end": 9, "step": 1e-4})
    words = path, "--output", tmp_path, "--set", "output.checkpoint_every=1e9"
    process = launch(*words, ranks=ranks)
    wait_for(lambda: rows(tmp_path) > 3, process)
    os.kill(process.pid, number)
    assert finish(process).returncode == 75
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["reason"]) == ("stopped", f"received {number.name}")
    further = surfsnes.load(path, {"time.end": summary["time"] + 2e-4})
    assert (
        surfsnes.run(further, output=tmp_path, restart=True).summary["steps"]
        == summary["steps"] + 2
    )


def test_a_later_end_extends_a_finished_run(tmp_path):
    path = case_file(tmp_path, box(10))
    surfsnes.run(surfsnes.load(path), output=tmp_path / "whole")
    for end in (0.2, 0.2, 0.4):
        surfsnes.run(surfsnes.load(path, {"time.end": end}), output=tmp_path / "cut", restart=True)
    assert_same_results(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"mesh.cells": [3, 10]}, "^mesh: differs"),
        ({"mesh.upper": [1.01, 1]}, "^mesh: differs"),
        ({"mesh.shape": "simplex"}, "^mesh: differs"),
        ({"mesh.discretization": "mpfa"}, "^mesh: differs"),
        ({"solute.d": {}}, "d.storage"),
        ({"output.probes.new": [0, 0]}, "probes.csv: the case's columns differ"),
        ({"time.end": 0.01}, "^time.end: is before"),
    ],
)
def test_a_changed_case_is_refused(tmp_path, overrides, message):
    path = case_file(tmp_path, box(3, 5))
    surfsnes.run(surfsnes.load(path), output=tmp_path, wall_time=1e-6)
    before = {file: file.read_bytes() for file in tmp_path.iterdir() if file.is_file()}
    with pytest.raises(surfsnes.CaseError, match=message):
        surfsnes.run(surfsnes.load(path, overrides), output=tmp_path, restart=True)
    assert {file: file.read_bytes() for file in before} == before


def test_any_damage_to_a_checkpoint_is_refused(tmp_path):
    case = surfsnes.load(case_file(tmp_path, box(10)))
    surfsnes.run(case, output=tmp_path, wall_time=1e-6)
    checkpoint, chance = tmp_path / "checkpoint.bin", random.Random(0)
    whole = checkpoint.read_bytes()
    for place in chance.sample(range(25, len(whole)), 20):
        flipped = (
            whole[:place] + bytes([whole[place] ^ 1 << chance.randrange(8)]) + whole[place + 1 :]
        )
        for damaged in (flipped, whole[:place]):
            checkpoint.write_bytes(damaged)
            with pytest.raises(
                surfsnes.CaseError, match=r"checkpoint\.bin: the checkpoint is damaged"
            ):
                surfsnes.run(case, output=tmp_path, restart=True)
    checkpoint.write_bytes(whole.replace(b"checkpoint 3", b"checkpoint 9", 1))
    with pytest.raises(surfsnes.CaseError, match="newer surfsnes"):
        surfsnes.run(case, output=tmp_path, restart=True)
    assert surfsnes.run(case, output=tmp_path, overwrite=True).summary["status"] == "finished"


def test_fixed_steps_pay_what_controlled_ones_have_left_owed(tmp_path):
    case = column(boundary={"rain": {"on": "top", "water": flux(0.05)}}, initial={"head": -3})
    for _ in range(5):
        surfsnes.run(load(case), output=tmp_path, restart=True, wall_time=1e-6)
    fixed = surfsnes.run(load(case, {"time.step": 0.1}), output=tmp_path, restart=True)
    assert fixed.summary["balance_error"]["water"] < 1e-9
