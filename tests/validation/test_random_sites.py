"""A quick slice of `python -m tests.sweeps`, with the sites that have been hardest."""

import pytest

from tests.support import head, simulation_of
from tests.sweeps.kinds import KINDS
from tests.sweeps.outcome import outcome_of, own_mesh_error

SITES = {
    "column": [0, 1, 2, 14, 155, 185, 319, 481, 497],
    "section": [4, 78, 98, 139],
    "varied": [0, 1, 8, 14, 30, 77],
    "planted": [0, 1, 2, 3, 4, 52, 68],
    "combined-column": [0, 11, 252],
    "combined-section": [40],
    "field-column": [0, 1, 2, 3, 31, 52],
    "field-section": [1],
}


@pytest.mark.parametrize(("kind", "seed"), [(k, s) for k, seeds in SITES.items() for s in seeds])
def test_a_site_finishes(tmp_path, kind, seed):
    found = outcome_of(KINDS[kind](seed, tmp_path))
    assert found.failure is None
    assert found.balance_error < 1e-9
    assert found.lowest > -1e-12


def test_a_column_meshes_itself_well_enough():
    error, nodes, failure = own_mesh_error(KINDS["column"](2))
    assert failure is None
    assert error < 0.01
    assert nodes <= 300


def test_pressure_crosses_a_fine_column_at_the_brink_of_saturation():
    # The saturation is 1 to rounding, so the heads must become hydrostatic at once.
    case = {
        "units": {"length": "cm", "time": "d"},
        "mesh": {"lower": [0], "upper": [100], "cells": [1000]},
        "soil": {"clay": {"theta_r": 0.1, "theta_s": 0.38, "Ks": 3, "alpha": 0.019, "n": 1.26}},
        "initial": {"head": -1e-20},
        "boundary": {"top": {"on": "top", "water": head(0)}},
        "time": {"end": 1},
    }
    with simulation_of(case) as simulation:
        while not simulation.is_finished:
            assert not simulation.attempt().fatal
        depth = 100 - simulation.model.grid.nodes.points[:, -1]
        assert simulation.state.fields[0] == pytest.approx(depth, abs=1e-4)
