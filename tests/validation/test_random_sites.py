"""A quick slice of `python -m tests.sweeps`, with the sites that have been hardest."""

import pytest

from tests.sweeps.outcome import outcome_of, own_mesh_error
from tests.sweeps.sites import KINDS

SITES = {
    "column": [0, 1, 2, 14, 155, 185, 319, 481],
    "section": [4, 78, 98],
    "varied": [0, 1, 8, 14, 30],
    "planted": [0, 1, 2, 3, 4, 5],
}


@pytest.mark.parametrize(("kind", "seed"), [(k, s) for k, seeds in SITES.items() for s in seeds])
def test_a_site_finishes(tmp_path, kind, seed):
    found = outcome_of(KINDS[kind](seed, tmp_path))
    assert found.failure is None
    assert found.balance_error < 1e-9
    assert found.lowest > -1e-9


def test_a_column_meshes_itself_well_enough():
    error, nodes = own_mesh_error(KINDS["column"](2))
    assert error < 0.01
    assert nodes <= 300
