"""Running a study. Each rank takes its share of the runs, and solves them alone."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from surfsnes.compiled.kernels import compile_kernels
from surfsnes.environment import show
from surfsnes.errors import ConvergenceError, OutputError
from surfsnes.output.folder import Folder
from surfsnes.output.log import Log
from surfsnes.output.recorder import CASE, SUMMARY
from surfsnes.parallel import Comm, on_root, together
from surfsnes.runner import run_until
from surfsnes.stopping import Deadline
from surfsnes.study import report
from surfsnes.study.plan import Run, read_study


def run_study(
    path: Path,
    overrides: dict[str, Any],
    output: Path | None,
    comm: Comm,
    deadline: Deadline,
    *,
    overwrite: bool,
    quiet: bool,
) -> bool:
    """Says whether every run came to an end."""
    study, runs = on_root(comm, lambda: read_study(path, overrides))
    output, log = output or Path("output", path.stem), Log(comm.rank, quiet=quiet)
    compile_kernels(comm)
    with contextlib.ExitStack() as cleanup:
        with together(comm):
            if comm.rank == 0:
                folder = cleanup.enter_context(contextlib.closing(Folder(output)))
                folder.claim(*report.FILES)
        outcomes: list[Any] = [None] * len(runs)
        with together(comm):
            for index in range(comm.rank, len(runs), comm.size):
                outcome = outcomes[index] = _outcome(runs[index], output, deadline, overwrite)
                if not quiet and outcome["status"] != "stopped":
                    show(f"{index + 1}/{len(runs)} {report.line(runs[index], outcome)}", sys.stdout)
        shares = comm.allgather(outcomes)
        outcomes = [shares[index % comm.size][index] for index in range(len(runs))]
        on_root(comm, lambda: report.write(folder, study, runs, outcomes))
    # What every run warns of, such as a mistyped option, concerns the study.
    lists = [outcome.get("warnings", []) for outcome in outcomes if outcome["status"] == "finished"]
    for warning in lists[0] if lists else ():
        if all(warning in others for others in lists):
            log.warn(warning)
    left = sum(outcome["status"] == "stopped" for outcome in outcomes)
    log.say(f"tables and plots in {output}")
    if left:
        log.warn(f"stopped with {left} run(s) left; the same command resumes the study")
    return not left


def _outcome(run: Run, output: Path, deadline: Deadline, overwrite: bool) -> dict[str, Any]:
    """The run's summary: from an earlier time, if that was of the same case."""
    folder, is_same = output / run.folder, False
    with contextlib.suppress(OSError, ValueError):
        resolved = (folder / CASE).read_text(encoding="utf-8")
        is_same = not overwrite and resolved == tomli_w.dumps(run.case.to_dict())
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        if is_same and summary["status"] != "stopped":
            return summary
    if deadline.is_due():
        return {"status": "stopped"}
    silent = Log(rank=1, quiet=True)
    resuming = {"restart": is_same, "overwrite": not is_same}
    try:
        return run_until(deadline, run.case, folder, MPI.COMM_SELF, silent, **resuming).summary
    except ConvergenceError as error:
        return error.summary
    except OutputError:
        raise
    except Exception as error:  # Whatever ails one run, the others are still wanted.
        return {"status": "failed", "reason": str(error)}
    finally:
        deadline.begin_next_run()
