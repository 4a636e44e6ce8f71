"""A case whose numbers are varied by their dotted keys, and the columns of its results."""

import copy
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

from mpi4py import MPI
from pydantic import BeforeValidator, Field

from surfsnes.batch.journal import Outcome
from surfsnes.batch.pool import Job
from surfsnes.case.case import Case
from surfsnes.case.changes import with_whole_paths
from surfsnes.case.identity import fingerprint
from surfsnes.case.keys import Table, listed
from surfsnes.case.loading import load, load_changed
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError, suggestion
from surfsnes.output.log import Log
from surfsnes.output.recorder import CASE, Recorder
from surfsnes.physics.model import Model
from surfsnes.result import Result
from surfsnes.runner import run_until, simulating
from surfsnes.simulation.simulation import Simulation
from surfsnes.stopping import Deadline

MOST_WARNINGS = 5


class Column(NamedTuple):
    table: str
    name: str


def by_dotted_key(raw: Any, prefix: str = "") -> Any:
    """A table of tables. TOML nests a dotted key unless it is quoted; either way it is one here."""
    if not isinstance(raw, dict):
        return raw
    flat: dict[str, Any] = {}
    for key, item in raw.items():
        is_nested = isinstance(item, dict) and item and all(type(v) is dict for v in item.values())
        flat |= by_dotted_key(item, f"{prefix}{key}.") if is_nested else {prefix + key: item}
    return flat


class Varied(Table):
    """What the parameters of every plan have in common."""

    keys: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] | None = None
    """The case's keys that it sets, if its own name is none."""


def keys_of(parameters: Mapping[str, Varied]) -> dict[str, list[str]]:
    found, owners = {name: own.keys or [name] for name, own in parameters.items()}, dict[str, str]()
    for name, key in ((name, key) for name, keys in found.items() for key in keys):
        if owners.setdefault(key, name) != name:
            raise CaseError(f"parameters.{name}: sets {key}, as parameters.{owners[key]} does")
    return found


class Family:
    def __init__(
        self,
        job: Job,
        file: str,
        keys: Mapping[str, list[str]],
        changes: Mapping[str, Any],
        last: Mapping[str, Any] | None = None,
    ) -> None:
        """`keys` are by parameter. The plan's `changes` come before the job's, and the `last`."""
        first, last = (with_whole_paths(own or {}, job.file.parent) for own in (changes, last))
        path, self.keys = job.file.parent / file, keys
        self.case = load_changed(path, [first, job.overrides, last], None)
        if path.resolve() == (job.output / CASE).resolve():
            raise CaseError(f"--output {job.output}: holds the case itself; choose another folder")
        self._resolved = self.case.to_dict()
        self._bare = {key for key, value in self.case.values() if value.is_bare}

    @cached_property
    def _kept(self) -> Kept:
        """Each rank's own, which is made after the family has been sent to it."""
        kept = Kept(MPI.COMM_SELF)
        weakref.finalize(self, kept.close)
        return kept

    def survey(self) -> None:
        """Set the case up once, which finds its faults and tells its tables. On one rank."""
        with simulating(self.case, MPI.COMM_SELF, Deadline()) as timeline:
            recorder = Recorder(None, MPI.COMM_SELF)
            recorder.attach(timeline)
            self.dimension = timeline.simulation.model.grid.mesh.dimension
            self._tables = {name[:-4]: columns for name, columns in recorder.columns().items()}

    def column(self, name: str, key: str, *, with_lines: bool = False) -> Column:
        """From "probes.well.c" and the like."""
        tables = ["probes", "balance", "fluxes"]
        tables += [table for table in self._tables if table.startswith("line_") and with_lines]
        known = [f"{t}.{column}" for t in tables for column in self._tables[t] if column != "time"]
        if name not in known:
            near = [k for k in known if k.partition(".")[0] == name.partition(".")[0]] or known
            raise CaseError(f"{key}: the results have no column '{name}'{suggestion(name, near)}")
        return Column(*name.split(".", 1))

    def fingerprint(self) -> str:
        shared = {name: keys for name, keys in self.keys.items() if keys != [name]}
        return fingerprint(self._resolved) + f" {shared}" * bool(shared)

    def value(self, key: str, resolved: dict[str, Any] | None = None) -> float:
        """The case's own, in its units. Of several keys, the first counts."""
        key = self.keys.get(key, [key])[0]
        table, last = _place(resolved or self._resolved, key)
        if last == "scale" and isinstance(table, dict) and table.keys() & {"file", "values"}:
            return float(table.get(last, 1.0))
        if isinstance(table, dict) and last not in table:
            raise CaseError(f"parameters.{key}: the case has no such key{suggestion(last, table)}")
        item = table[last]
        item = item[0] if isinstance(item, list) and len(item) == 1 else item
        if type(item) not in (int, float):
            part = next(iter(item), 0) if isinstance(item, dict) else 0
            hint = (
                f'name a part, as "{key}.{part}"'
                if isinstance(item, list | dict)
                else "write a plain number"
            )
            raise CaseError(f"parameters.{key}: is not one number in the case; {hint}")
        return float(item)

    def number(self, key: str, written: float | str) -> float:
        """A value for this key, which may have a unit."""
        if isinstance(written, str):
            return self.value(key, self.checked({key: written}).to_dict())
        return written

    def checked(self, values: Mapping[str, Any]) -> Case:
        try:
            return self.member(values)
        except CaseError as error:
            raise CaseError(f"parameters.{str(error).removeprefix('parameters.')}") from None

    def member(self, values: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Case:
        raw = copy.deepcopy(self._resolved)
        for name, value in values.items():
            for key in self.keys.get(name, [name]):
                table, last = _place(raw, key)
                table[last] = value
        case = load(raw, overrides)
        case._later_bare = self.case._later_bare
        for key, value in case.values():  # The resolved case has lost its units.
            value.is_bare = key in self._bare
        return case

    def model_of(self, case: Case) -> Model:
        """For what needs no run."""
        return Model(case, self._kept)

    def outcome_of(
        self,
        case: Case,
        deadline: Deadline,
        extract: Callable[[Result], Outcome],
        prepare: Callable[[Simulation], None] = lambda _: None,
    ) -> Outcome:
        """Of one run on this rank alone, without files."""
        if deadline.is_due():
            return {"status": "stopped"}
        quick = case.model_copy(
            update={"solver": case.solver.model_copy(update={"condition": "off"})}
        )
        silent = Log(rank=1, quiet=True)
        result = run_until(
            deadline,
            quick,
            False,
            MPI.COMM_SELF,
            silent,
            keeps_tables=True,
            prepare=prepare,
            kept=self._kept,
            judges_peaks=False,
        )
        outcome = {key: result.summary[key] for key in ("status", "reason", "warnings")}
        return outcome | (extract(result) if outcome["status"] == "finished" else {})


def _place(raw: Any, key: str) -> tuple[Any, Any]:
    """The table or list that holds the key's value, and its place in that."""
    names = key.split(".")
    while names:
        holder: Any = raw
        # An event's `set` has dotted keys of its own.
        joined = (".".join(names[:count]) for count in range(len(names), 1, -1))
        name = next((own for own in joined if isinstance(holder, dict) and own in holder), names[0])
        place: Any = name
        names = names[name.count(".") + 1 :]
        if isinstance(holder, list) and name.isdecimal() and int(name) < len(holder):
            place = int(name)
        elif not isinstance(holder, dict) or (name not in holder and names):
            known = holder if isinstance(holder, dict) else ()
            raise CaseError(f"parameters.{key}: the case has no '{name}'{suggestion(name, known)}")
        raw = holder.get(place) if isinstance(holder, dict) else holder[place]
    return holder, place


def remarks(outcomes: Sequence[Outcome]) -> list[str]:
    """Warnings of the runs that failed, and of what the others warned of most."""
    failed = [o["reason"] for o in outcomes if o["status"] not in ("finished", "stopped")]
    found = [f"{len(failed)} of {len(outcomes)} runs failed; the first: {r}" for r in failed[:1]]
    texts: Iterable[str] = (text for o in outcomes for text in o.get("warnings", []))
    kinds: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for text in texts:  # Those that differ in their numbers only are of one kind.
        counts[kinds.setdefault("".join(filter(str.isalpha, text)), text)] += 1
    for text, count in counts.most_common(MOST_WARNINGS):
        found.append(text if count >= len(outcomes) else f"in {count} run(s): {text}")
    return found
