"""Changes to a case by dotted keys, as events, alternatives and plans give them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from surfsnes.errors import CaseError

# A table with one of these keys is one value, which replaces the old one whole.
_WHOLE = {"type", "model", "file", "values", "field", "seed", "array"}


def _flattened(raw: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in raw.items():
        is_events = prefix.startswith("event.") and key == "set"
        if not isinstance(item, dict) or "." in key or is_events or _is_whole(prefix + key, item):
            yield prefix + key, item
        else:
            yield from _flattened(item, f"{prefix}{key}.")


def _is_whole(key: str, table: dict[str, Any]) -> bool:
    """The mesh has a `file` and a soil a `model`, but they are no values."""
    return not table or bool(table.keys() & _WHOLE and key.split(".")[:-1] not in ([], ["soil"]))


def by_key(raw: Any) -> Any:
    """TOML nests a dotted key unless it is quoted. Unquoted, it changes only the values named."""
    return dict(_flattened(raw, "")) if isinstance(raw, dict) else raw


Changes = Annotated[dict[str, Any], BeforeValidator(by_key)]


def override(raw: dict[str, Any], key: str, value: Any) -> None:
    """None removes the key. An event's `set` has dotted keys of its own, and is added to."""
    *tables, last = key.split(".")
    if tables[:1] == ["event"] and tables[2:3] == ["set"]:
        tables, last = tables[:3], ".".join([*tables[3:], last])
    for name in tables:
        raw = raw.setdefault(name, {})
        if not isinstance(raw, dict):
            raise CaseError(f"{key}: cannot be set, because '{name}' is not a table")
    if value is None:
        raw.pop(last, None)
    elif tables[:1] == ["event"] and last == "set" and isinstance(value, dict):
        raw[last] = by_key(raw.get(last, {})) | by_key(value)
    else:
        raw[last] = value


def change(raw: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """As `override` does each; but a plain value may become a table of values by soil."""
    soils = raw["soil"] if isinstance(raw.get("soil"), dict) else {}
    for key, value in changes.items():
        table, _, last = key.rpartition(".")
        if last in soils and table != "soil" and not isinstance(old := find(raw, table), dict):
            override(raw, table, {} if old is None else dict.fromkeys(soils, old))
        override(raw, key, value)


def find(raw: Any, key: str) -> Any:
    """None if there is no such key."""
    for name in key.split("."):
        raw = raw.get(name) if isinstance(raw, dict) else None
    return raw


def with_whole_paths(item: Any, folder: Path, key: str = "") -> Any:
    """The files that these changes name lie beside the file that they stand in."""
    if isinstance(item, dict):
        return {name: with_whole_paths(own, folder, name) for name, own in item.items()}
    is_path = key.split(".")[-1] == "file" and isinstance(item, str) and "\0" not in item
    return str((folder / Path(item).expanduser()).absolute()) if is_path else item
