import numpy as np
import pytest

from surfsnes.solvers.predictor import predict


def predicted(values, gaps):
    """The head and c, from both fields' values at those times before the step's end."""
    out = np.empty((2, 1))
    predict([np.array(values(-gap), float).reshape(2, 1) for gap in gaps], gaps, out)
    return out[:, 0]


@pytest.mark.parametrize("gaps", [(1, 2, 3), (0.3, 1.1, 1.5)])
def test_three_levels_give_a_parabola(gaps):
    def parabola(t):
        return 2 + 0.1 * t + 0.01 * t * t

    for head in (parabola, lambda t: -parabola(t), lambda t: -1 / parabola(t)):
        found = predicted(lambda t, head=head: (head(t), parabola(t)), gaps)
        assert found == pytest.approx([head(0), 2], rel=1e-12)


def test_no_guess_crosses_saturation_or_makes_c_negative():
    generator, out = np.random.default_rng(1), np.empty((2, 2000))
    levels = generator.normal(size=(3, 2, 2000)) * 10.0 ** generator.uniform(-9, 4, (3, 2, 2000))
    levels[:, 1] = np.abs(levels[:, 1])
    for count in (2, 3):
        predict(list(levels[:count]), [2.0, 2.5, 4.0][:count], out)
        assert np.isfinite(out).all()
        assert (out * levels[0] >= 0).all()
