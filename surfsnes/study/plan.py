"""A study file, and the runs that it asks for."""

import itertools
import json
import math
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from surfsnes.case.case import Case
from surfsnes.case.keys import Table
from surfsnes.case.loading import load, read_toml
from surfsnes.case.messages import validate
from surfsnes.case.settings import Coupling, Linearization
from surfsnes.errors import CaseError

MAX_RUNS = 10_000
DEFAULT_SCHEMES: list[Any] = [
    f"{linearization}/{coupling}"
    for linearization in ("newton", "picard", "lscheme")
    for coupling in ("monolithic", "nonlinear_splitting", "alternate_splitting")
] + ["auto"]


class Scheme(Table):
    linearization: Linearization
    coupling: Coupling = "auto"
    anderson: Annotated[StrictInt, Field(ge=0)] = 0

    @property
    def family(self) -> str:
        return self.linearization + (f"+anderson{self.anderson}" if self.anderson else "")

    @property
    def name(self) -> str:
        return self.family + (f"/{self.coupling}" if self.coupling != "auto" else "")


def _scheme_table(raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    return dict(zip(("linearization", "coupling"), raw.split("/", 1), strict=False))


def _dotted(raw: Any, prefix: str = "") -> Any:
    """TOML nests a dotted key unless it is quoted; either way it is one key here."""
    if not isinstance(raw, dict):
        return raw
    flat: dict[str, Any] = {}
    for key, item in raw.items():
        flat |= _dotted(item, f"{prefix}{key}.") if isinstance(item, dict) else {prefix + key: item}
    return flat


class Axis(Table):
    """Keys that vary together."""

    name: str | None = None
    labels: list[str] | None = None
    set: Annotated[dict[str, list[Any]], BeforeValidator(_dotted), Field(min_length=1)]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        lengths = {len(values) for values in [*self.set.values(), *filter(None, [self.labels])]}
        if len(lengths) != 1 or 0 in lengths:
            raise ValueError("its labels and keys vary together, so need equally many values")
        return self

    @property
    def heading(self) -> str:
        return self.name or ", ".join(self.set)

    def points(self) -> list[tuple[str, dict[str, Any]]]:
        rows = [
            dict(zip(self.set, row, strict=True)) for row in zip(*self.set.values(), strict=True)
        ]
        labels = self.labels or [", ".join(map(_text, row.values())) for row in rows]
        return list(zip(labels, rows, strict=True))


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


class Study(Table):
    title: str = ""
    case: str
    schemes: list[Annotated[Scheme, BeforeValidator(_scheme_table)]] = Field(
        DEFAULT_SCHEMES, min_length=1
    )
    set: Annotated[dict[str, Any], BeforeValidator(_dotted)] = {}
    sweep: Annotated[
        list[Axis], BeforeValidator(lambda raw: [raw] if isinstance(raw, dict) else raw)
    ] = []


class Run(NamedTuple):
    labels: tuple[str, ...]
    scheme: Scheme
    case: Case
    folder: str


def read_study(path: Path, overrides: dict[str, Any]) -> tuple[Study, list[Run]]:
    """Every case is validated here, so that a slip shows before hours of runs and not after."""
    study = validate(Study, read_toml(path))
    axes = [axis.points() for axis in study.sweep]
    if len(study.schemes) * math.prod(map(len, axes)) > MAX_RUNS:
        raise CaseError(f"sweep: gives more than {MAX_RUNS} runs")
    if len(set(study.schemes)) < len(study.schemes):
        raise CaseError("schemes: lists a scheme twice")
    runs = []
    for number, point in enumerate(itertools.product(*axes), start=1):
        swept = {key: value for _, values in point for key, value in values.items()}
        for scheme in study.schemes:
            chosen = {f"solver.{key}": value for key, value in scheme}
            keys = {"output.fields": False} | study.set | overrides | chosen | swept
            folder = f"runs/{number:03d}_{scheme.name.replace('/', '_')}"
            labels = tuple(label for label, _ in point)
            runs.append(Run(labels, scheme, load(path.parent / study.case, keys), folder))
    return study, runs
