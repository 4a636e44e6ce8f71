"""Timing whole processes, and the yardstick that makes times comparable between machines."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from tests.support import ENVIRONMENT, INPUT


class Measurement(NamedTuple):
    seconds: float
    megabytes: float  # The peak of the largest process.
    summary: dict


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


def run_case(case, settings=(), ranks=1, repeats=1):
    """The fastest of the repeats."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = [word for setting in settings for word in ("--set", setting)]
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            program = [sys.executable, "-m", "surfsnes", str(INPUT / f"{case}.toml")]
            measured = timed([*launcher, *program, "--output", folder, *words])
            with open(f"{folder}/summary.json") as file:
                runs.append(measured._replace(summary=json.load(file)))
    return min(runs, key=lambda run: run.seconds)


def yardstick():
    """Seconds for one MatMult with the 7-point matrix of block.toml, in a process of its own."""
    command = [sys.executable, "-m", "tests.benchmarks.measure"]
    return float(subprocess.run(command, capture_output=True, check=True, cwd=INPUT.parent).stdout)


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
