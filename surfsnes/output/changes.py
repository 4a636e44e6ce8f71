"""What a restart has changed in the case. The folder's case.toml has only the last values."""

import contextlib
import tomllib
from pathlib import Path
from typing import Any

from surfsnes.case.identity import settings

Change = dict[str, Any]


def changes_since(saved: dict[str, Any], case_file: Path, now: dict[str, Any]) -> list[Change]:
    """Between the `settings` of a checkpoint and the present ones."""
    before = saved.get("settings")
    if before is None:  # An earlier format, whose case lacks the keys that have come since.
        before = {}
        with contextlib.suppress(OSError, ValueError):
            before = settings(tomllib.loads(case_file.read_text(encoding="utf-8")))
        now = {key: now.get(key) for key in before if not key.endswith(".file")}
        before = {key: before[key] for key in now}
    return [
        {"time": saved["times"][0], "key": key, "from": before.get(key), "to": now.get(key)}
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]


def text_of(change: Change) -> str:
    before, after = (
        "nothing" if value is None else f"{value:g}" if type(value) is float else str(value)[:80]
        for value in (change["from"], change["to"])
    )
    return f"{change['key']}: changed from {before} to {after} at t = {change['time']:g}"


def is_too_late(change: Change, past: tuple[str, ...]) -> bool:
    """The start is over, and so is the removal of each event that is past."""
    over = [f"event.{name}.{key}" for name in past for key in ("time", "remove")]
    return change["key"].startswith(("initial.", *over))
