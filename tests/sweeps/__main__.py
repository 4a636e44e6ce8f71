"""Run random sites at default settings, on all ranks together, and print a line for each."""

import argparse
import sys
import tempfile
from pathlib import Path

from surfsnes.environment import prepare_process


def main():
    prepare_process()
    from mpi4py import MPI

    from tests.sweeps.kinds import KINDS
    from tests.sweeps.outcome import outcome_of, own_mesh_error

    parser = argparse.ArgumentParser(prog="python -m tests.sweeps", description=__doc__)
    parser.add_argument(
        "kind", choices=[*KINDS, "own-mesh"], help="own-mesh: columns without cells"
    )
    parser.add_argument("seeds", type=int, nargs="+", help="as for Python's range")
    parser.add_argument("--seconds", type=float, default=300, help="for one site")
    options, comm, failures = parser.parse_args(), MPI.COMM_WORLD, 0
    for seed in range(*options.seeds):
        if options.kind == "own-mesh":
            error, nodes, failure = own_mesh_error(KINDS["column"](seed))
            is_good, line = error < 0.01, failure or f"error {error:.4f} nodes {nodes}"
        else:
            with tempfile.TemporaryDirectory() as folder:
                found = outcome_of(
                    KINDS[options.kind](seed, Path(folder)), None, comm, options.seconds
                )
            is_good = not found.failure and found.balance_error < 1e-9 and found.lowest > -1e-9
            line = f"balance {found.balance_error:.1e} lowest {found.lowest:.1e} "
            line += f"iterations {found.iterations} {found.failure or ''}"
        failures += not is_good
        if comm.rank == 0:
            print(options.kind, seed, "good" if is_good else "BAD", line, flush=True)
    return int(failures > 0)


sys.exit(main())
