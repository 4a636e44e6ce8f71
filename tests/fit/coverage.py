"""`python -m tests.fit.coverage REPEATS`: how often the 95% intervals of a fit hold the truth."""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from surfsnes.fit.execution import run_fit
from tests.batch.support import DECAY, prepare, summary_after, write_csv

PLAN = """[parameters]
"solute.c.decay.liquid" = {}
"initial.solute.c" = { limits = [0, 9] }
[[data]]
file = "data.csv"
compare = "probes.p.c"
"""


def misses(repeats):
    """Of a decay rate and a first concentration, in halves of their intervals."""
    generator, times, found = np.random.default_rng(1), np.linspace(0.1, 1, 10), []
    with tempfile.TemporaryDirectory() as name, mock.patch("surfsnes.figures.plots.plot_results"):
        for _ in range(repeats):
            values = 2 * np.exp(-1.5 * times) + generator.normal(0, 0.05, len(times))
            write_csv(Path(name, "data.csv"), time=times, value=values)
            summary = summary_after(run_fit, prepare(Path(name), DECAY, PLAN), "fit.json")
            for truth, of in zip((1.5, 2), summary["parameters"].values(), strict=True):
                found.append(2 * (of["value"] - truth) / np.ptp(of["interval"]))
    return np.array(found)


if __name__ == "__main__":
    held = np.abs(misses(int(sys.argv[1]))) < 1
    print(f"{held.sum()} of {len(held)} intervals hold the truth: {held.mean():.1%}")
