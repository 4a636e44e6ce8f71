"""The outcomes of a batch's runs so far, from which it resumes however it was ended.

Each rank adds lines of JSON to a file of its own. A line holds a key, which stands for the whole
problem and the run's task, and the outcome. A line that a kill has cut short is passed over.
"""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any

from surfsnes.output.folder import Folder

FORMAT = 1
# Its "status" is "finished", "stopped", "diverged" or "failed"; the last three have a "reason".
Outcome = dict[str, Any]


class Journal:
    def __init__(self, path: Path, problem: str, rank: int) -> None:
        """`problem` must change with anything but the task that an outcome depends on."""
        self._path, self._rank = path, rank
        self._problem = hashlib.sha256(f"{FORMAT} {problem}".encode()).hexdigest()[:16]
        self.known: dict[str, Outcome] = {}

    def key(self, task: Any) -> str:
        return f"{self._problem}-{hashlib.sha256(json.dumps(task).encode()).hexdigest()[:24]}"

    def names(self, ranks: int) -> list[str]:
        """Of the files that it takes."""
        return [
            *(path.name for path in self._path.glob("journal_*.jsonl")),
            *map(_name, range(ranks)),
        ]

    def open(self, folder: Folder, ranks: int, *, overwrite: bool) -> None:
        """On rank 0. What earlier jobs did for this problem moves into its own file."""
        earlier = sorted(self._path.glob("journal_*.jsonl"))
        folder.claim(*self.names(ranks))
        for path in () if overwrite else earlier:
            for line in path.read_bytes().splitlines():
                with contextlib.suppress(ValueError, LookupError, TypeError):
                    if (entry := json.loads(line))["key"].startswith(self._problem):
                        self.known[entry["key"]] = entry["outcome"]
        folder.write(_name(0), "".join(_line(*entry) for entry in self.known.items()))
        for path in earlier:
            if path.name != _name(0):
                path.unlink()

    def add(self, task: Any, outcome: Outcome) -> None:
        with (self._path / _name(self._rank)).open("a", encoding="utf-8") as file:
            file.write(_line(self.key(task), outcome))


def _name(rank: int) -> str:
    return f"journal_{rank}.jsonl"


def _line(key: str, outcome: Outcome) -> str:
    return json.dumps({"format": FORMAT, "key": key, "outcome": outcome}) + "\n"
