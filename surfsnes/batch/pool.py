"""Spreading runs over the ranks. Rank 0 says which, and each rank solves its share alone."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from surfsnes.batch.journal import Journal, Outcome
from surfsnes.compiled import compile_kernels
from surfsnes.errors import CaseError, ConvergenceError, OutputError, StoppedError
from surfsnes.output.folder import MARKS, Folder
from surfsnes.output.log import Log
from surfsnes.output.progress import Progress
from surfsnes.parallel import Comm, require_shared, together
from surfsnes.stopping import Deadline

Answer = TypeVar("Answer")


class Job(NamedTuple):
    """What the command line asks of a batch."""

    file: Path
    overrides: dict[str, Any]
    output: Path
    overwrite: bool
    comm: Comm
    deadline: Deadline
    log: Log


class Pool:
    def __init__(
        self, job: Job, work: Callable[[Any], Outcome], problem: str | None = None
    ) -> None:
        """With a `problem`, a journal keeps the outcomes; without, `work` must keep its own."""
        self._job, self._work, self._comm = job, work, job.comm
        self._journal = None if problem is None else Journal(job.output, problem, job.comm.rank)
        self.progress = Progress(is_shown=job.log.speaks)

    def lead(self, kind: str, files: Sequence[str], plan: Callable[[Folder], Answer]) -> Answer:
        """Rank 0 follows the plan, which calls `run`. Every rank gets its answer or its error.

        The plan writes these files, of which the first vouches for the others.
        """
        comm, answer = self._comm, None
        compile_kernels(comm)
        folders = self._job.output, *self._job.output.absolute().parents
        require_shared(comm, comm.bcast(next(own for own in folders if own.is_dir())))
        with together(comm):
            while comm.rank > 0 and (tasks := comm.bcast(None)) is not None:
                comm.gather(self._share(tasks))
            if comm.rank == 0:
                with contextlib.ExitStack() as cleanup:
                    cleanup.callback(comm.bcast, None)
                    cleanup.callback(self.progress.close)
                    folder = cleanup.enter_context(contextlib.closing(Folder(self._job.output)))
                    self._take(folder, kind, files)
                    answer = plan(folder)
        return comm.bcast(answer)

    def _take(self, folder: Folder, kind: str, files: Sequence[str]) -> None:
        """Nothing changes until nothing is left to refuse."""
        is_anothers = folder.is_anothers(kind, overwrite=self._job.overwrite)
        folder.check([*files, *(self._journal.names(self._comm.size) if self._journal else ())])
        if is_anothers:
            folder.clear(first=[mark for marks in MARKS.values() for mark in marks])
        folder.claim(*files)
        folder.discard(*files)
        folder.discard_figures()
        if self._journal:
            self._journal.open(folder, self._comm.size, overwrite=self._job.overwrite)

    def run(self, tasks: Sequence[Any]) -> list[Outcome]:
        """The outcomes, in the order of the tasks."""
        journal, size = self._journal, self._comm.size
        keys = [journal.key(task) if journal else str(i) for i, task in enumerate(tasks)]
        known = journal.known if journal else {}
        left = {key: task for key, task in zip(keys, tasks, strict=True) if key not in known}
        self.progress.advance(len(tasks) - len(left))
        shares = self._comm.gather(self._share(self._comm.bcast(list(left.values()))))
        for failure in (share for share in shares if isinstance(share, OutputError)):
            raise failure
        known |= {key: shares[i % size][i // size] for i, key in enumerate(left)}
        return [known[key] for key in keys]

    def _share(self, tasks: list[Any]) -> list[Outcome] | OutputError:
        outcomes, mine = [], tasks[self._comm.rank :: self._comm.size]
        try:
            for task in mine:
                outcomes.append(outcome := self._outcome(task))
                if outcome["status"] != "stopped":
                    if self._journal:
                        self._journal.add(task, outcome)
                    # Rank 0 takes the others to keep its pace.
                    self.progress.advance(len(tasks) / len(mine))
        except OSError as error:
            return OutputError(
                f"cannot write {error.filename or self._job.output}: {error.strerror}"
            )
        except OutputError as error:
            return error
        return outcomes

    def _outcome(self, task: Any) -> Outcome:
        deadline = self._job.deadline
        deadline.begin_next_run()
        try:
            return self._work(task)
        except ConvergenceError as error:
            return error.summary | {"status": "diverged", "reason": str(error)}
        except StoppedError:
            return {"status": "stopped"}
        except OutputError:
            raise
        except Exception as error:  # Whatever ails one run, the others are still wanted.
            reason = str(error) if isinstance(error, CaseError) else repr(error)
            return {"status": "failed", "reason": reason}
