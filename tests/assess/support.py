"""A small site whose answers are known exactly."""

import copy

import tomli_w

from surfsnes.assess.execution import run_assess
from surfsnes.case.changes import override
from tests.batch.support import prepare, summary_after
from tests.support import box, flux

# Gardner's soil under K = Ks/2 has θ = 0.2, so the soil holds 0.2 + 1.6 · 0.5 = 1 per unit of c.
# The pore water starts at 1 µg/cm³ everywhere, and 20 cm/year flush the metre in five years.
SOIL = {"model": "gardner", "theta_r": 0, "theta_s": 0.4, "alpha": 0.02, "Ks": 40}
CASE = {
    "units": {"length": "cm", "time": "year", "mass": "ug"},
    "mesh": box(50) | {"upper": [100]},
    "soil": {"loam": SOIL | {"bulk_density": "1.6 g/cm^3", "dispersivity": 2}},
    "solute": {"a": {"sorption": {"model": "linear", "Kd": "0.5 L/kg"}}},
    "initial": {"head": "steady", "total": {"a": "625 ug/kg"}},
    "boundary": {
        "top": {"on": "top", "water": flux(20)},
        "base": {"on": "bottom", "water": {"type": "free_drainage"}},
    },
    "time": {"end": 20},
}
# So the well starts at 1000/20 = 50 µg/L.
PLAN = {
    "leachate": "base",
    "source": {"area": "100 m^2"},
    "aquifer": {"dilution": 20},
    "limits": {"a": "25 ug/L"},
}
DIG = {"time": 1, "remove": {"where": "depth < 60"}}


def changed(table, changes):
    table = copy.deepcopy(table)
    for key, value in (changes or {}).items():
        override(table, key, value)
    return table


def written(folder, plan=None, case=None):
    """The assessment's file, with these changes to it and to its case."""
    return prepare(folder, changed(CASE, case), tomli_w.dumps(changed(PLAN, plan)))


def assessed(folder, plan=None, case=None):
    return summary_after(run_assess, written(folder, plan, case), "assessment.json")
