"""The content of summary.json."""

import platform
from typing import Any

import mpi4py
import numpy as np
from petsc4py import PETSc

from surfsnes.compiled.cache import numba_version
from surfsnes.simulation.simulation import Simulation
from surfsnes.version import __version__

FORMAT = 3


def summarize(
    simulation: Simulation,
    status: str,
    reason: str | None,
    seconds: dict[str, float],
    warnings: list[str],
) -> dict[str, Any]:
    model, counts, solver = simulation.model, simulation.counts, simulation.solver
    return {
        "format": FORMAT,
        "status": status,
        "reason": reason,
        "warnings": warnings,
        "time": simulation.time,
        "steps": counts.steps,
        "rejected_steps": counts.rejected_steps,
        "iterations": counts.iterations,
        "linear_solves": counts.linear_solves,
        "krylov_iterations": counts.krylov_iterations,
        "unknowns": len(model.names) * model.grid.nodes.global_count,
        "dimension": model.grid.mesh.dimension,
        "ranks": model.comm.size,
        "balance_error": simulation.balance.relative_errors(),
        "peaks": simulation.fluxes.peaks(),
        "condition": {
            system: {
                "preconditioned": counts.conditions.get(system),
                "operator": simulation.operator_conditions.first.get(system),
                "largest_operator": simulation.operator_conditions.largest.get(system),
            }
            for system in solver.system_names
        },
        "seconds": seconds,
        "versions": {
            "surfsnes": __version__,
            "python": platform.python_version(),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "numba": numba_version(),
            "mpi4py": mpi4py.__version__,
        },
    }
