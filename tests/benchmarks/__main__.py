"""Print the benchmark's two tables. The machine should be otherwise idle."""

import argparse
import os

from surfsnes.environment import THREAD_VARIABLES
from tests.benchmarks import opengeosys
from tests.benchmarks.measure import run_case, yardstick

INFLOW = 'boundary.patch.solute.c={type="inflow", value=10}'
TRACER = ["solute.c.D=1e-3", INFLOW]
STEPS = ["mesh.cells=[100]", "time.step=1", "output.checkpoint_every=1"]
RUNS = {
    "block 64³": ("block", [], 1),
    "block 32³": ("block", ["mesh.cells=[32,32,32]"], 1),
    "trench": ("trench", [], 1),
    "season": ("season", [], 1),
    "block, tracer": ("block", TRACER, 1),
    "block, tracer with dispersivity": ("block", [*TRACER, "soil.loam.dispersivity=0.05"], 1),
    # At c = 10, g = 1 − 0.167 ln 11 = 0.6.
    "block, surfactant": ("block", [*TRACER, "solute.c.surface_tension={a=1, b=0.167}"], 1),
    "block, two ranks": ("block", [], 2),
    "block 140³": ("block", ["mesh.cells=[140,140,140]"], 1),
    "paper_1a 10 × 10": ("paper_1a", ["mesh.cells=[10,10]"], 1),
    "celia, 1,000 steps": ("celia", [*STEPS, "time.end=1000"], 1),
    "celia, 10,000 steps": ("celia", [*STEPS, "time.end=10000"], 1),
}
PEERS = {"block 32³": ("block", [32, 32, 32]), "trench": ("trench", [200, 300])}


def targets(runs, matmult):
    """Each target: its name, how to work the figure out, and the bound."""

    def ratio(first, second, measure=lambda run: run.seconds):
        return lambda: measure(runs[first]) / measure(runs[second])

    def per_unknown_iteration(run):
        return run.seconds / run.summary["unknowns"] / run.summary["iterations"]

    def memory_per_unknown(run):
        return run.megabytes / run.summary["unknowns"]

    block, large = "block 64³", "block 140³"
    return [
        ("block 64³, MatMults", lambda: runs[block].seconds / matmult, "≤", 3800),
        ("block 64³, MB", lambda: runs[block].megabytes, "≤", 500),
        *(
            (f"{n}, times faster than OpenGeoSys", ratio(f"OpenGeoSys {n}", n), "≥", b)
            for n, b in zip(PEERS, (15, 4), strict=True)
        ),
        ("season, MatMults", lambda: runs["season"].seconds / matmult, "≤", 2400),
        ("tracer over flow alone", ratio("block, tracer", block), "≤", 1.5),
        (
            "tracer with dispersivity over flow alone",
            ratio("block, tracer with dispersivity", block),
            "≤",
            1.5,
        ),
        ("surfactant over flow alone", ratio("block, surfactant", block), "≤", 3),
        ("two ranks, times faster than one", ratio(block, "block, two ranks"), "≥", 1.6),
        (
            "140³ over 64³, time per unknown and iteration",
            ratio(large, block, per_unknown_iteration),
            "≤",
            1.5,
        ),
        ("140³ over 64³, memory per unknown", ratio(large, block, memory_per_unknown), "≤", 1),
        ("paper_1a 10 × 10, seconds", lambda: runs["paper_1a 10 × 10"].seconds, "≤", 2),
        (
            "10,000 steps over 1,000, memory",
            ratio("celia, 10,000 steps", "celia, 1,000 steps", lambda r: r.megabytes),
            "≤",
            1.02,
        ),
    ]


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="runs with one of these words")
    parser.add_argument("--skip", nargs="+", default=[], help="but none with one of these")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest counts")
    options = parser.parse_args()

    def is_wanted(name):
        return any(w in name for w in options.only) and not any(w in name for w in options.skip)

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    run_case(*RUNS["paper_1a 10 × 10"])  # Fills the kernel cache.
    matmult, runs = yardstick(), {}
    parts = ["setup", "assembly", "linear_solve", "output"]
    counts = ["steps", "iterations", "krylov_iterations"]
    row(
        "Run",
        "Seconds",
        "Set-up",
        "Assembly",
        "Solve",
        "Output",
        "Peak MB",
        "Steps",
        "Iterations",
        "Krylov",
    )
    row("---", *["--:"] * 9)
    for name in filter(is_wanted, RUNS):
        run = runs[name] = run_case(*RUNS[name], repeats=1 if "140" in name else options.repeats)
        split = [f"{run.summary['seconds'][part]:.2f}" for part in parts]
        row(
            name,
            f"{run.seconds:.2f}",
            *split,
            f"{run.megabytes:.0f}",
            *map(run.summary.get, counts),
        )
    for name, peer in PEERS.items():
        if opengeosys.executable() and is_wanted(label := f"OpenGeoSys {name}"):
            run = runs[label] = opengeosys.run(*peer)
            row(label, f"{run.seconds:.2f}", *[""] * 4, f"{run.megabytes:.0f}", *[""] * 3)
    print(f"\nOne MatMult took {1e3 * matmult:.2f} ms.\n")
    row("Measure", "Result", "Target", "Met")
    row("---", "--:", "--:", "---")
    for name, work_out, sense, bound in targets(runs, matmult):
        try:
            figure = work_out()
        except KeyError:
            continue
        is_met = figure <= bound if sense == "≤" else figure >= bound
        row(
            name,
            f"{figure:.{0 if figure > 99 else 2}f}",
            f"{sense} {bound}",
            "yes" if is_met else "no",
        )


main()
