"""Starts the tests in parallel/ under mpiexec."""

import pytest

from tests.support import ROOT, command


@pytest.mark.parametrize(
    ("ranks", "chosen"),
    [
        (2, "not eight"),
        pytest.param(3, "not eight", marks=pytest.mark.slow),
        pytest.param(8, "eight", marks=pytest.mark.slow),
    ],
)
def test_under_mpi(ranks, chosen, tmp_path):
    words = (
        "--only-mpi",
        "-x",
        "-q",
        "--color=no",
        "--tb=short",
        "-p",
        "no:cacheprovider",
        "tests/parallel",
        "-k",
        chosen,
    )
    expected = {"EXPECTED_RANKS": str(ranks), "SHARED_FOLDER": str(tmp_path)}
    done = command(*words, ranks=ranks, program=("-m", "pytest"), cwd=ROOT, environment=expected)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
