"""Timing whole processes, and the yardstick that makes times comparable between machines."""

import contextlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple
from unittest import mock

from tests.support import ENVIRONMENT, ROOT

RELEASE = "73a4679"


class Measurement(NamedTuple):
    seconds: float
    megabytes: float  # The peak of the largest process.
    summary: dict

    @property
    def past_set_up(self):
        """The steps and all of the output. Some batches do not say."""
        seconds = self.summary.get("seconds")
        return seconds["total"] - seconds["setup"] if seconds else math.nan


def timed(command, **options):
    started = time.perf_counter()
    environment = os.environ | ENVIRONMENT
    environment.pop("OMPI_MCA_mpi_yield_when_idle")
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return Measurement(time.perf_counter() - started, usage.ru_maxrss / 1e3 * 1.024, {})


def run_command(tree, words, ranks, summary):
    """With the package that lies in this folder."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        program = [sys.executable, "-m", "surfsnes", *map(str, words), "--output", folder]
        started, measured = time.time(), timed([*launcher, *program], cwd=tree)
        if words[0] == "sample":  # Its figures are drawn after its summary is written.
            measured = measured._replace(seconds=os.stat(f"{folder}/{summary}").st_mtime - started)
        with open(f"{folder}/{summary}") as file:
            return measured._replace(summary=json.load(file))


def run_case(tree, case, settings, ranks=1):
    words = [word for setting in settings for word in ("--set", setting)]
    if case.parent.name == "samples":
        return run_command(tree, ["sample", case, *words], ranks, "sample.json")
    return run_command(tree, [case, *words], ranks, "summary.json")


@contextlib.contextmanager
def checked_out(revision):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "surfsnes"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def warm_up(tree, case):
    """Fill Python's cache and the kernels'."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", "surfsnes"], cwd=tree, check=True)
    run_case(tree, case, [])


def first_run(tree, case):
    """One that has to compile the kernels."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return run_case(tree, case, [])


def yardstick():
    """Seconds for one MatMult with the 7-point matrix of block.toml, in a process of its own."""
    command = [sys.executable, "-m", "tests.benchmarks.measure"]
    return float(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout)


def _time_matmult():
    from petsc4py import PETSc
    from scipy import sparse

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (65, 65))
    stencil = sparse.kronsum(sparse.kronsum(line, line, "csr"), line, "csr")
    stencil.eliminate_zeros()
    matrix = PETSc.Mat().createAIJ(
        stencil.shape, csr=(stencil.indptr, stencil.indices, stencil.data)
    )
    x, y = matrix.createVecs()
    x.set(1.0)
    times = []
    for _ in range(500):
        started = time.perf_counter()
        matrix.mult(x, y)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


if __name__ == "__main__":
    print(_time_matmult())
