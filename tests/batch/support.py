"""A saturated column whose results are known exactly, for `fit` and `sample`."""

import json

import numpy as np
from mpi4py import MPI

from surfsnes.batch.pool import Job
from surfsnes.case.writing import toml_text
from surfsnes.output.log import Log
from surfsnes.stopping import Deadline
from tests.support import SAND, box, column, head

# By Darcy's law, water.top is Ks·t. The solute, at rest in still water, would be exp(−decay·t).
DARCY = column(
    mesh=box(4),
    soil={"sand": SAND},
    initial={"head": 1},
    boundary={side: {"on": side, "water": head(1)} for side in ("top", "bottom")},
    time={"end": 1, "step": 0.25},
)
DECAY = column(
    mesh=box(2),
    solute={"c": {"decay": {"liquid": 1.0}}},
    initial={"head": "-z", "solute": {"c": 1.0}},
    output={"probes": {"p": [0.5]}, "lines": {"axis": {"from": [0], "to": [1], "points": 3}}},
)


def write_csv(path, **columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")


def prepare(folder, case, text):
    """Returns the file of the fit or sample."""
    (folder / "case.toml").write_text(toml_text(case))
    (folder / "plan.toml").write_text(f'case = "case.toml"\n{text}')
    return folder / "plan.toml"


def summary_after(run, plan, name):
    """In this process."""
    output = plan.parent / "output"
    assert run(Job(plan, {}, output, True, MPI.COMM_SELF, Deadline(), Log(1, quiet=True)))
    return json.loads((output / name).read_text())
