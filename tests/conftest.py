import itertools
import os

import pytest

from surfsnes.environment import prepare_process

prepare_process()
# test_ranks.py runs these under mpiexec.
collect_ignore = [] if "EXPECTED_RANKS" in os.environ else ["parallel"]


@pytest.fixture
def solve(tmp_path):
    """Run a case, given as a dict or the name of a shipped one, in a folder of its own."""
    import surfsnes
    from tests.support import load

    numbers = itertools.count()

    def run(case, overrides=None, **options):
        options.setdefault("output", tmp_path / f"run{next(numbers)}")
        return surfsnes.run(load(case, {"output.fields": False} | (overrides or {})), **options)

    return run
