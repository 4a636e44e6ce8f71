import numpy as np
import pytest
from scipy.stats import qmc

from surfsnes.sample.sobol import sobol


@pytest.mark.parametrize(("dimensions", "seed"), [(1, 0), (6, 1), (40, 7)])
def test_the_points_are_scipys(dimensions, seed):
    expected = qmc.Sobol(dimensions, seed=seed).random_base2(10)
    assert np.array_equal(sobol(1000, dimensions, seed), expected[:1000])
