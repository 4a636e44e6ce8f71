"""Time `assess` on the shipped site: its own share, its draws, and a run's report."""

import argparse
import os
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

from surfsnes.environment import THREAD_VARIABLES
from surfsnes.study.report import markdown_table
from tests.benchmarks.measure import RELEASE, checked_out, run_command, timed, warm_up
from tests.support import INPUT, ROOT

CASES = ROOT / "tests" / "benchmarks" / "cases"
REMEDIES = INPUT / "assessments" / "remedies.toml"
PARAMETERS = {
    "soil.sand.interfacial_area.factor": {"distribution": "uniform", "limits": [1, 5]},
    "soil.sand.dispersivity": {"distribution": "lognormal", "median": 20, "log_deviation": 0.4},
    "boundary.surface.water.value": {
        "distribution": "uniform",
        "limits": ["170 mm/year", "370 mm/year"],
    },
}
SAMPLE = {"case": str(CASES / "steady_site.toml"), "watch": ["balance.pfos.water_table"]}


def seconds(tree, command, plan, runs, ranks=1):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "plan.toml")
        file.write_text(tomli_w.dumps(plan | {"runs": runs, "parameters": PARAMETERS}))
        summary = "assessment.json" if command == "assess" else "sample.json"
        return run_command(tree, [command, file], ranks, summary).seconds


def of_a_draw(tree, command, plan, runs):
    """Without what a sample of two takes."""
    return (seconds(tree, command, plan, 2 + runs) - seconds(tree, command, plan, 2)) / runs


def of_report(tree, case):
    with tempfile.TemporaryDirectory() as folder:
        program = [sys.executable, "-m", "surfsnes"]
        run = timed([*program, case, "--output", folder], cwd=tree)
        return f"{run.seconds:.1f}", f"{timed([*program, 'report', folder], cwd=tree).seconds:.1f}"


def rows(options, released):
    own = run_command(ROOT, ["assess", REMEDIES], 1, "assessment.json").summary["seconds"]
    yield (
        "assess: its runs, and the rest",
        f"{own['runs']:.2f}",
        f"{own['total'] - own['runs']:.2f}",
    )
    plan = tomllib.loads(REMEDIES.read_text()) | {"case": str(INPUT / "fire_training.toml")}
    plan["set"], count = {"time.end": 200}, 1 + len(plan["alternatives"])
    turns = [
        (of_a_draw(ROOT, "assess", plan, 8) / count, of_a_draw(released, "sample", SAMPLE, 4))
        for _ in range(options.repeats)
    ]
    fastest = (f"{min(times):.2f}" for times in zip(*turns, strict=True))
    yield f"A drawn run, and one of {RELEASE}'s sample", *fastest
    if options.draws:
        whole = seconds(ROOT, "assess", plan, options.draws, ranks=2)
        yield f"{options.draws} draws of {count} alternatives on two ranks", f"{whole:.0f}", ""
    for case in options.reports:
        yield f"{case.stem}: the run, and its report", *of_report(ROOT, case.resolve())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.assess", description=__doc__)
    parser.add_argument("--repeats", type=int, default=1, help="the fastest counts")
    parser.add_argument("--draws", type=int, default=256, help="of the whole sample; 0 skips it")
    parser.add_argument("--reports", nargs="+", default=[], type=Path, help="case files")
    options = parser.parse_args()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    with checked_out(RELEASE) as released:
        for tree in (ROOT, released):
            warm_up(tree, INPUT / "celia.toml")
        print(markdown_table(["What"], ["Seconds", ""], [*map(list, rows(options, released))]))


main()
