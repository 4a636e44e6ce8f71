"""Each fault gets a CaseError whose message starts with the key and gives the cause."""

import re

import pytest

import surfsnes
from tests.support import SAND, flux, head

STRESS = {"h1": -1, "h2": -2, "h3_high": -3, "h3_low": -3, "h4": -9}
GRASS = {"density": 1, "transpiration": 0.01, "stress": STRESS}
FAULTS = [
    ({"time.start": 1}, "time.start", "before time.end"),
    ({"mesh.inclination": 30}, "mesh.inclination", "1-D"),
    ({"roots.r": GRASS | {"density": "z > 2"}}, "roots.r.density", "0 at every node"),
    ({"roots.r": GRASS, "roots.r.stress.h4": 9}, "roots.r.stress.h4", "a suction is negative"),
    ({"roots.r": GRASS, "roots.r.solute.d": 1}, "roots.r.solute.d", "no such"),
    ({"solute.c.parents.c": 1}, "solute.c.parents", "comes back"),
    ({"solute.c.viscosity": "1 - c"}, "solute.c.viscosity", "above 0"),
    (
        {"solute.c.air_water": {"Kaw": 1, "rate": 1}},
        "solute.c.air_water.equilibrium_fraction",
        "required",
    ),
    ({"soil.sand.hysteresis.alpha_wetting": 0.5}, "soil.sand.hysteresis.alpha_wetting", "at least"),
    (
        {"soil.sand.immobile": {"theta": 0.5, "exchange": 1}},
        "soil.sand.immobile.theta",
        "less than",
    ),
    ({"soil.sand.alpah": 1}, "soil.sand.alpah", "did you mean 'alpha'"),
    ({"solver.linearisation": "newton"}, "solver.linearisation", "did you mean 'linearization'"),
    ({"solver.coupling": "monolitic"}, "solver.coupling", "did you mean 'monolithic'"),
    ({"soil.sand.model": "gardener"}, "soil.sand.model", "did you mean 'gardner'"),
    ({"soil.sand.Ks": None}, "soil.sand.Ks", "required"),
    ({"soil.sand.n": 1}, "soil.sand.n", "greater than 1"),
    ({"soil.sand.n": "2 - 2 * z"}, "soil.sand.n", "greater than 1"),
    ({"soil.sand.n": True}, "soil.sand.n", "must be a number"),
    ({"soil.sand.n": "2,9"}, "soil.sand.n", "decimal point"),
    ({"soil.sand.theta_r": 0.42}, "soil.sand.theta_r", "less than theta_s"),
    ({"soil.sand.theta_r": "z"}, "soil.sand.theta_r", "less than theta_s"),
    ({"soil.sand.Ks": [1, 2, 3]}, "soil.sand.Ks", "2 entries"),
    ({"soil.sand.Ks": [[1, 2], [2, 1]]}, "soil.sand.Ks", "positive definite"),
    ({"soil.sand.Ks": {"field": "k"}}, "soil.sand.Ks", "no field 'k'"),
    ({"soil.sand.Ks": "0.1 * t"}, "soil.sand.Ks", "unknown name 't'"),
    ({"soil.sand.Ks": "1 cm/d"}, "soil.sand.Ks", "units.length"),
    (
        {"soil.sand.Ks": "1 cm", "units": {"length": "m", "time": "d"}},
        "soil.sand.Ks",
        "wrong dimension",
    ),
    ({"soil.sand.Ks": "1 m**9**9**9"}, "soil.sand.Ks", "cannot read"),
    ({"soil.sand.texture": "loam"}, "soil.sand.texture", "[units]"),
    ({"soil.sand.where": "z > 0.5"}, "soil", "no soil covers"),
    ({"soil.b": SAND}, "soil.b", "needs where or region"),
    ({"soil.b": SAND | {"where": "z > 2"}}, "soil.b.where", "matches no cell"),
    (
        {"soil.b": SAND | {"where": "z > 0.2"}, "soil.sand.where": "z < 0.8"},
        "soil.b",
        "overlaps soil.sand",
    ),
    ({"soil.sand.region": "rock"}, "soil.sand.region", "no region 'rock'"),
    ({"units.length": "s"}, "units.length", "wrong dimension"),
    ({"boundary.surface.on": "tpo"}, "boundary.surface.on", "left, right, bottom, top"),
    ({"boundary.surface.where": "x > 5"}, "boundary.surface.where", "matches no"),
    (
        {"boundary.b": {"on": "top", "water": flux(1)}},
        "boundary.b.water",
        "overlaps boundary.surface",
    ),
    ({"boundary.surface.water.value": "y"}, "boundary.surface.water.value", "no 'y'"),
    ({"boundary.surface.water.value": "log(0.5 - t)"}, "boundary.surface.water.value", "finite"),
    (
        {"boundary.surface.water": {"type": "atmospheric", "evaporation": 1}},
        "boundary.surface.water.min_head",
        "required",
    ),
    (
        {"boundary.surface.solute.d": {"type": "fixed", "value": 1}},
        "boundary.surface.solute.d",
        "no such",
    ),
    (
        {"boundary.surface.solute.c.value": 1e300},
        "solute.c.surface_tension",
        "boundary.surface.solute.c",
    ),
    (
        {"solute.c.surface_tension": {"a": 0.044, "b": 0.4745}},
        "solute.c.surface_tension",
        "initial.solute.c",
    ),
    ({"solute.c.sorption": {"model": "linear", "Kd": 1}}, "soil.sand.bulk_density", "required"),
    ({"solute.c.D": {"snad": 1}}, "solute.c.D", "did you mean 'sand'"),
    ({"solute.c.reaction": "c * d"}, "solute.c.reaction", "unknown name 'd'"),
    ({"solute.c.reaction": "c * y"}, "solute.c.reaction", "no 'y'"),
    ({"solute.c.air_water": {"molar_mass": 500}}, "solute.c.air_water", "units.length"),
    ({"solute.theta": {}}, "solute.theta", "reserved"),
    ({"initial.head": "1 / (z - 0.5)"}, "initial.head", "finite"),
    ({"initial.head": float("nan")}, "initial.head", "finite"),
    ({"initial.head": "9**9**9"}, "initial.head", "finite"),
    ({"initial.solute.c": -1}, "initial.solute.c", "at least 0"),
    ({"source.surface": {"water": 1}}, "source.surface", "taken by boundary.surface"),
    ({"source.error": {"water": 1}}, "source.error", "taken"),
    (
        {"source.upper.water": {"times": [2, 1], "values": [0, 0]}},
        "source.upper.water",
        "must increase",
    ),
    ({"well.w": {"at": [3, 3], "water": head(0)}}, "well.w.at", "outside the mesh"),
    ({"well.w": {"water": head(0)}}, "well.w", "either at"),
    ({"output.probes.deep": [0.5, 1.1]}, "output.probes.deep", "outside the mesh"),
    ({"output.probes.deep": [0.5]}, "output.probes.deep", "2 coordinate"),
    ({"output.lines.l": {"from": [0, 0], "to": [2, 1]}}, "output.lines.l", "outside the mesh"),
    ({"output.every": 1e-12}, "output.every", "output times"),
    ({"time.step": 0}, "time.step", "greater than 0"),
    ({"time.step": 1e-300}, "time.step", "1e9 steps"),
    ({"mesh.upper": [1, 0]}, "mesh.upper", "exceed"),
    ({"mesh.cells": [4, 4.5]}, "mesh.cells", "whole number"),
    (
        {"mesh": {"lower": [0] * 3, "upper": [1] * 3, "cells": [100_000] * 3}},
        "mesh.cells",
        "too large",
    ),
    ({"mesh.refine": 25}, "mesh.refine", "too large"),
    ({"mesh": {"file": "nowhere.msh"}}, "mesh.file", "no such file"),
    (
        {"solver.petsc.snes_python_type": "os.system"},
        "solver.petsc.snes_python_type",
        "command line",
    ),
    ({"solver.petsc.dll_append": "x"}, "solver.petsc.dll_append", "command line"),
    ({"solver.petsc.ksp_view": "ascii:notes.txt"}, "solver.petsc.ksp_view", "command line"),
]


@pytest.mark.parametrize(("overrides", "key", "cause"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_fault(solve, overrides, key, cause):
    with pytest.raises(surfsnes.CaseError, match=f"^{re.escape(key)}: .*{re.escape(cause)}"):
        solve("paper_1a", {"mesh.cells": [4, 4]} | overrides)


@pytest.mark.parametrize(
    "name", ["a b", "a,b", 'a"b', "../a", "=1+1", "-a", "a.b", "<a>", "a\n", ""]
)
@pytest.mark.parametrize("table", ["output.lines", "solute", "source"])
def test_names_that_could_be_more_than_text_are_refused(solve, table, name):
    entry = {"from": [0, 0], "to": [1, 1]} if table == "output.lines" else {}
    with pytest.raises(surfsnes.CaseError, match="is not allowed"):
        solve("paper_1a", {table: {name: entry}})


def test_a_concentration_below_zero_by_rounding_is_zero(solve):
    overrides = {"mesh.cells": [4, 4], "initial.solute.c": "0.3 - 3 * 0.1 * z", "time.end": 0.1}
    assert (
        solve("paper_1a", overrides | {"output.probes.top": [0, 1]}).table("probes")["top.c"][0]
        == 0
    )
