"""The tables' numbers, against Python's own `repr`."""

import numpy as np

from surfsnes.arrays import indices
from surfsnes.output.numerals import REAL, WHOLE, WORD, csv_lines


def text(rows, kinds, words=()):
    return b"".join(map(bytes, csv_lines(np.array(rows, float), indices(kinds), words))).decode()


def test_every_double_is_written_as_repr_has_it():
    generator = np.random.default_rng(1)
    anything = generator.integers(0, 2**64, 200_000, np.uint64).view(float)
    short = generator.integers(1, 10**5, 50_000) / 10.0 ** generator.integers(-20, 20, 50_000)
    powers = np.concatenate([2.0 ** np.arange(-1074, 1024), 10.0 ** np.arange(-323, 309)])
    beside = [np.nextafter(powers, side) for side in (0, np.inf)]
    special = [0.0, -0.0, np.inf, -np.inf, np.finfo(float).max, 1e15 + 2, 2.0**53 + 2, 1e23]
    numbers = np.concatenate([anything[~np.isnan(anything)], short, powers, *beside, special])
    assert text(numbers[:, None], [REAL]).split() == list(map(repr, numbers.tolist()))


def test_counts_words_and_gaps():
    rows = [[12, 1, np.nan, 3], [0, 0, -2.5, np.nan]]
    assert text(rows, [WHOLE, WORD, REAL, REAL], ["flow", "modified_lscheme"]) == (
        "12,modified_lscheme,,3.0\n0,flow,-2.5,\n"
    )
