"""From a file or a dict, with overrides, to a Case."""

import contextlib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.changes import change, override
from surfsnes.case.extended import case_class
from surfsnes.case.forms import Reader, read_date
from surfsnes.case.given import plain
from surfsnes.case.messages import validate
from surfsnes.case.periods import settle_events
from surfsnes.case.settings import Units
from surfsnes.case.text import read_text
from surfsnes.case.values import Range
from surfsnes.errors import CaseError


def load(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read and validate a case file, or a dict of the same shape.

    `overrides` maps dotted keys to values; None removes a key. A series or a field may be an array
    or a pandas series. Bad input raises CaseError.
    """
    return load_changed(source, (), overrides)


def load_changed(
    source: str | PathLike[str] | Mapping[str, Any],
    changes: Iterable[Mapping[str, Any]],
    overrides: Mapping[str, Any] | None,
) -> Case:
    """With the changes that a plan makes, and then the overrides."""
    if isinstance(source, Mapping):
        raw, path = plain(source), Path("case")
    else:
        raw, path = read_toml(Path(source)), Path(source)
    for some in changes:
        change(raw, {key: plain(value) for key, value in some.items()})
    for key, value in (overrides or {}).items():
        override(raw, key, plain(value))
    case = validate(case_class(), raw, reader_for(raw, path.parent))
    case._name = path.stem
    settle_events(case, path.parent)
    return case


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except ValueError as error:
        raise CaseError(str(error)) from None
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""
        raise CaseError(f"{path}: not valid TOML: {error}{hint}") from None


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {text}: expected KEY=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value.lstrip().startswith(("[", "{", '"')):
            raise CaseError(f"{key}: the value {value[:60]!r} is not valid TOML") from None
        return key.strip(), value.strip()


def reader_for(raw: dict[str, Any], folder: Path) -> Reader:
    """What the values need to know of the rest. Faults in it are reported by the validation."""

    def table(key: str) -> dict[str, Any]:
        return raw[key] if isinstance(raw.get(key), dict) else {}

    reader = Reader(folder, soils=list(table("soil")), solutes=list(table("solute")))
    reader.is_axisymmetric = table("mesh").get("axisymmetric") is True
    with contextlib.suppress(ValueError):
        reader.units = Units.model_validate(table("units")).system()
    if "start_date" in table("time"):
        try:
            reader.start_date = read_date(table("time")["start_date"])
        except ValueError as error:
            raise CaseError(f"time.start_date: {error}") from None
    with contextlib.suppress(ValueError):
        reader.end = reader.number(table("time").get("end"), units.TIME, Range(above=0))
        reader.start = reader.number(table("time").get("start", 0), units.TIME, Range())
    with contextlib.suppress(ValueError, LookupError, TypeError):
        heights = table("mesh").get("upper") or table("mesh")["ticks"][-1]
        reader.ground.top = reader.number(heights[-1], units.LENGTH, Range())
    return reader


def files_named_in(table: dict[str, Any]) -> Iterator[str]:
    """In a case, a study, a fit or a sample."""
    for key, item in table.items():
        if key in ("file", "case") and isinstance(item, str):
            yield item
        for child in item if isinstance(item, list) else [item]:
            if isinstance(child, dict):
                yield from files_named_in(child)
