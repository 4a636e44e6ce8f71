"""HYDRUS-1D 4.08 beside surfsnes, on the same projects and nodes."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from surfsnes.output.tables import read_table
from tests.benchmarks.measure import run_case, timed
from tests.hydrus.projects import write
from tests.support import INPUT, ROOT, command

# The reference has an eighth of the cells' size, and a thirtieth of the tolerance.
CONVERGED = ["mesh.refine=3", "time.tolerance=3e-4"]


def season(folder):
    """input/season.toml, with the iteration's settings that HYDRUS's own interface proposes."""
    table = read_table(INPUT / "season_weather.csv")
    names = {"tAtm": "time", "Prec": "rain", "rSoil": "evaporation", "cTop": "c_rain"}
    weather = [{ours: table[theirs][i] for ours, theirs in names.items()} for i in range(365)]
    soils = [
        {"thr": 0.065, "ths": 0.41, "Alfa": 0.075, "n": 1.89, "Ks": 106.1},
        {"thr": 0.078, "ths": 0.43, "Alfa": 0.036, "n": 1.56, "Ks": 24.96},
    ]
    keys = {"MaxIt": 10, "TolTh": 0.001, "TolH": 1, "hTab1": 1e-6, "hTabN": 1e4, "ItMin": 3}
    keys |= {"ItMax": 7, "dt": 1e-3, "dtMin": 1e-8, "dtMax": 5, "dMul": 1.3, "dMul2": 0.7}
    keys |= {"Epsi": 0.5, "MaxItC": 1, "PeCr": 2, "Bulk": 1.5, "DisperL": 5, "nPrintSteps": 1}
    keys |= {
        "TopInf": 1,
        "KodTop": -1,
        "FreeD": 1,
        "KodBot": -1,
        "lVariabBC": 1,
        "lShort": 1,
        "tMax": 365,
    }
    layers = {"depth": 200, "nodes": 401, "h": -100, "Mat": lambda depth: 1 + (depth > 60)}
    write(folder, soils=soils, solutes=[{"Ks": 0.2, "Alfa": 0}], weather=weather, **layers, **keys)
    return folder


def _drainage_of_hydrus(folder):
    lines = (folder / "A_LEVEL.OUT").read_text().splitlines()
    # A wide number may run into the one before it.
    numbers = [re.split(r"\s+|(?<=\d)(?=-)", t.strip()) for t in lines if t.strip()[:1].isdigit()]
    return np.array([[float(row[0]), float(row[5])] for row in numbers]).T


def _run(case, folder, settings=()):
    words = [word for setting in settings for word in ("--set", setting)]
    done = command(case, *words, "--output", folder, "--overwrite", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    balance = read_table(folder / "balance.csv")
    return balance["time"], balance["water.base"]


def _errors(found, exact):
    """Of all that has drained, and the r.m.s. error of each day's over the r.m.s. of that."""
    days = np.arange(np.ceil(exact[0][0]), exact[0][-1] + 0.5)
    ours, right = (np.diff(np.interp(days, *curve)) for curve in (found, exact))
    daily = np.linalg.norm(ours - right) / np.linalg.norm(right)
    return [f"{abs(found[1][-1] / exact[1][-1] - 1):.2%}", f"{daily:.1%}"]


def rows(executable, projects, repeats):
    for project in [None, *map(Path, projects)]:
        with tempfile.TemporaryDirectory() as name:
            folder, case = Path(name) / "project", Path(name) / "imported" / "case.toml"
            shutil.copytree(project, folder) if project else season(folder)
            assert command("import", folder, "--output", case.parent, cwd=ROOT).returncode == 0
            program = [Path(executable).resolve(), "./project", "-1"]
            turns = [(timed(program, cwd=name), run_case(ROOT, case, [])) for _ in range(repeats)]
            theirs, ours = (
                min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True)
            )
            exact, found = (_run(case, Path(name) / "out", keys) for keys in (CONVERGED, ()))
            nodes = ours.summary["unknowns"] // len(ours.summary["balance_error"])
            yield [
                *(project.name if project else "season", nodes),
                *(f"{theirs.seconds:.2f}", *_errors(_drainage_of_hydrus(folder), exact)),
                *(f"{ours.seconds:.2f}", f"{ours.past_set_up:.2f}", *_errors(found, exact)),
            ]


HEADINGS = ["Project", "Nodes", "HYDRUS: seconds", "Total", "Daily"]
HEADINGS += ["surfsnes: seconds", "Past set-up", "Total", "Daily"]
