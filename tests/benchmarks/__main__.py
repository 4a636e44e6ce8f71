"""Print the benchmark's tables. The machine should be otherwise idle."""

import argparse
import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from pathlib import Path

from surfsnes.environment import THREAD_VARIABLES
from surfsnes.study.report import markdown_table
from tests.benchmarks import hydrus, opengeosys
from tests.benchmarks.measure import (
    RELEASE,
    checked_out,
    first_run,
    run_case,
    run_command,
    warm_up,
    yardstick,
)
from tests.support import INPUT, ROOT

CASES = ROOT / "tests" / "benchmarks" / "cases"
BLOCK, CELIA = INPUT / "block.toml", INPUT / "celia.toml"
TRACER = ["solute.c.D=1e-3", 'boundary.patch.solute.c={type="inflow", value=10}']
STEPS = ["mesh.cells=[100]", "time.step=1", "output.checkpoint_every=1"]
# The case and its settings.
RUNS = {
    "season": (INPUT / "season.toml", []),
    "decade, 16 nodes": (CASES / "decade_coarse.toml", []),
    "decade, PFOA": (CASES / "decade_pfoa.toml", []),
    "pfos_site": (INPUT / "pfos_site.toml", []),
    "sample of 64": (INPUT / "samples" / "pfos_peak.toml", []),
    "hillslope": (INPUT / "hillslope.toml", []),
    "trench": (INPUT / "trench.toml", []),
    "block 32³": (BLOCK, ["mesh.cells=[32,32,32]"]),
    "block 64³": (BLOCK, []),
    "block, tracer": (BLOCK, TRACER),
    "block, tracer with dispersivity": (BLOCK, [*TRACER, "soil.loam.dispersivity=0.05"]),
    # At c = 10, g = 1 − 0.167 ln 11 = 0.6.
    "block, surfactant": (BLOCK, [*TRACER, "solute.c.surface_tension={a=1, b=0.167}"]),
    "paper_1a 10 × 10": (INPUT / "paper_1a.toml", ["mesh.cells=[10,10]"]),
    "celia, 1,000 steps": (CELIA, [*STEPS, "time.end=1000"]),
    "celia, 10,000 steps": (CELIA, [*STEPS, "time.end=10000"]),
}
# The command's words, and the file that says that it has finished.
PARALLEL = {
    "two ranks: block": ([BLOCK], "summary.json"),
    "two ranks: sample of 64": (["sample", INPUT / "samples" / "pfos_peak.toml"], "sample.json"),
}
SIZES = (64, 100, 140)
PEERS = {"block 32³": ("block", [32, 32, 32]), "trench": ("trench", [200, 300])}
PARTS = {"setup": "Set-up", "assembly": "Assembly", "linear_solve": "Solve", "output": "Output"}
COUNTS = {"steps": "Steps", "iterations": "Iterations", "krylov_iterations": "Krylov"}


def table(headings, rows):
    if rows:
        cells = [list(map(str, row)) for row in rows]
        print(markdown_table(headings[:1], headings[1:], cells), end="\n\n", flush=True)


def own_row(name, run):
    seconds = run.summary.get("seconds", {})
    split = [f"{seconds[part]:.2f}" if part in seconds else "" for part in PARTS]
    return [
        name,
        f"{run.seconds:.2f}",
        *split,
        f"{run.megabytes:.0f}",
        *(run.summary.get(count, "") for count in COUNTS),
    ]


def comparison_row(name, ours, theirs):
    cells = [name]
    for measure, digits in (("seconds", 2), ("past_set_up", 2), ("megabytes", 0)):
        mine, other = (min(map(attrgetter(measure), runs)) for runs in (ours, theirs))
        pair = [f"{mine:.{digits}f} / {other:.{digits}f}", f"{other / mine:.2f}"]
        cells += pair if mine > 0 and other > 0 else ["", ""]
    return cells


def parallel_row(name, repeats):
    """Two separate runs at once show what the machine's two cores can give at most."""
    words, summary = PARALLEL[name]

    def run(ranks):
        return run_command(ROOT, words, ranks, summary)

    with ThreadPoolExecutor(2) as pool:
        turns = [(run(1), run(2), max(pool.map(run, (1, 1)))) for _ in range(repeats)]
    cells = [name]
    for measure in ("seconds", "past_set_up"):
        one, two, both = (min(map(attrgetter(measure), runs)) for runs in zip(*turns, strict=True))
        cells += [f"{one:.2f} / {two:.2f}", f"{one / two:.2f}"]
    return [*cells, f"{2 * one / both:.2f}"]


def size_rows(repeats):
    """The sizes take turns, since a machine's speed can drift."""
    turns = [
        [run_case(ROOT, BLOCK, [f"mesh.cells={[cells] * 3}"]) for cells in SIZES]
        for _ in range(repeats)
    ]
    for cells, runs in zip(SIZES, zip(*turns, strict=True), strict=True):
        run, nodes = min(runs), (cells + 1) ** 3
        times = (f"{1e6 * seconds / nodes:.1f}" for seconds in (run.seconds, run.past_set_up))
        counts = run.summary["krylov_iterations"]
        yield f"block {cells}³", f"{run.seconds:.1f}", *times, counts, f"{run.megabytes:.0f}"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="runs with one of these words")
    parser.add_argument("--skip", nargs="+", default=[], help="but none with one of these")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest counts")
    parser.add_argument(
        "--against", default=RELEASE, help="a git revision to run in turns, or none"
    )
    parser.add_argument("--cases", nargs="+", default=[], type=Path, help="further case files")
    parser.add_argument("--hydrus", metavar="PROGRAM", help="HYDRUS-1D 4.08, to time it too")
    parser.add_argument("--projects", nargs="+", default=[], help="its folders, beside season")
    options = parser.parse_args()
    RUNS.update({case.stem: (case.resolve(), []) for case in options.cases})

    def is_wanted(name):
        return any(w in name for w in options.only) and not any(w in name for w in options.skip)

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    with contextlib.ExitStack() as stack:
        trees = [ROOT]
        if options.against != "none":
            trees.append(stack.enter_context(checked_out(options.against)))
        for tree in trees:
            warm_up(tree, CELIA)
        runs = {}
        if is_wanted(name := "celia, the first run"):
            runs[name] = [[first_run(tree, CELIA)] for tree in trees]
        for name in filter(is_wanted, RUNS):
            repeats = range(options.repeats)
            turns = [[run_case(tree, *RUNS[name]) for tree in trees] for _ in repeats]
            runs[name] = list(zip(*turns, strict=True))
    rows = [own_row(name, min(both[0], key=attrgetter("seconds"))) for name, both in runs.items()]
    for name, peer in PEERS.items():
        if opengeosys.executable() and is_wanted(label := f"OpenGeoSys {name}"):
            run = opengeosys.run(*peer)
            rows.append([label, f"{run.seconds:.2f}", *[""] * 4, f"{run.megabytes:.0f}", *[""] * 3])
    table(["Run", "Seconds", *PARTS.values(), "Peak MB", *COUNTS.values()], rows)
    if len(trees) > 1:
        print(f"This tree / {options.against}, and how many times less this tree takes:\n")
        headings = ["Run", "Seconds", "Ratio", "Past set-up", "Ratio", "Peak MB", "Ratio"]
        table(headings, [comparison_row(name, *both) for name, both in runs.items()])
    if options.hydrus:
        table(hydrus.HEADINGS, list(hydrus.rows(options.hydrus, options.projects, options.repeats)))
    rows = [parallel_row(name, options.repeats) for name in filter(is_wanted, PARALLEL)]
    table(["Run", "Seconds on one / two", "Ratio", "Past set-up", "Ratio", "Limit"], rows)
    if is_wanted("sizes"):
        headings = ["Run", "Seconds", "µs a node", "Past set-up", "Krylov", "Peak MB"]
        table(headings, list(size_rows(options.repeats)))
    print(f"One MatMult took {1e3 * yardstick():.2f} ms.")


main()
