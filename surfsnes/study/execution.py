"""Running a study. Each run keeps a result folder, and resumes from that."""

import contextlib
import json
from functools import partial

from mpi4py import MPI

from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Job, Pool
from surfsnes.case.identity import fingerprint
from surfsnes.output.folder import Folder
from surfsnes.output.log import Log
from surfsnes.output.recorder import CHECKPOINT, SUMMARY
from surfsnes.parallel import on_root
from surfsnes.runner import run_until
from surfsnes.study import report
from surfsnes.study.plan import Run, read_study
from surfsnes.version import __version__

# By its folder, the fingerprint of each run.
CASES = "study.json"


def run_study(job: Job) -> bool:
    """Says whether every run came to an end."""
    study, runs = on_root(job.comm, lambda: read_study(job.file, job.overrides))
    pool = Pool(job, partial(_outcome, job, runs))

    def plan(folder: Folder) -> list[Outcome]:
        _forget_changed(folder, runs, job.overwrite)
        pool.progress.total = len(runs)
        outcomes = pool.run(range(len(runs)))
        pool.progress.close()
        report.write(folder, study, runs, outcomes)
        return outcomes

    outcomes = pool.lead("study", report.FILES, plan)
    for number, (run, outcome) in enumerate(zip(runs, outcomes, strict=True), start=1):
        if outcome["status"] != "stopped":
            job.log.say(f"{number}/{len(runs)} {report.line(run, outcome)}")
    # What every run warns of, such as a mistyped option, concerns the study.
    lists = [outcome.get("warnings", []) for outcome in outcomes if outcome["status"] == "finished"]
    for warning in lists[0] if lists else ():
        if all(warning in others for others in lists):
            job.log.warn(warning)
    left = sum(outcome["status"] == "stopped" for outcome in outcomes)
    if failed := len(runs) - len(lists) - left:
        job.log.warn(f"{failed} of {len(runs)} runs failed; study.csv has the reasons")
    job.log.say(f"tables and plots in {job.output}")
    if left:
        job.log.warn(f"stopped with {left} run(s) left; the same command resumes the study")
    return not left


def _forget_changed(folder: Folder, runs: list[Run], overwrite: bool) -> None:
    """Take what vouches for them from the runs that were of another case, file or version."""
    known, now = {}, {run.folder: fingerprint(run.case.to_dict()) for run in runs}
    with contextlib.suppress(OSError, ValueError, LookupError):
        known = json.loads((folder.path / CASES).read_text(encoding="utf-8"))["runs"]
    folder.check([CASES])
    for name, own in now.items():
        if (overwrite or known.get(name) != own) and (folder.path / name).is_dir():
            with contextlib.closing(Folder(folder.path / name)) as earlier:
                earlier.discard(SUMMARY, CHECKPOINT)
    folder.write(CASES, json.dumps({"format": 1, "runs": known | now}, indent=2) + "\n")


def _outcome(job: Job, runs: list[Run], index: int) -> Outcome:
    """The run's summary, from an earlier time if there is one."""
    case, folder, resumes = runs[index].case, job.output / runs[index].folder, True
    with contextlib.suppress(OSError, ValueError, LookupError):
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        resumes = summary["versions"]["surfsnes"] == __version__
        if resumes and summary["status"] != "stopped":
            return summary
    if job.deadline.is_due():
        return {"status": "stopped"}
    silent = Log(rank=1, quiet=True)
    return run_until(
        job.deadline, case, folder, MPI.COMM_SELF, silent, restart=resumes, overwrite=not resumes
    ).summary
