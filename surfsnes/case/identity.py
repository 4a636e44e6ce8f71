"""What tells one case from another: its keys, and the content of the files that they name."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surfsnes.case.extensions import SOURCES
from surfsnes.version import __version__

# These change no number of the results.
_IDLE = ("title", "output.checkpoint_every", "output.pieces")


def settings(resolved: dict[str, Any], *, reads_mesh: bool = False) -> dict[str, Any]:
    """By dotted key, as JSON has them. A file stands as its name and a digest of its content."""
    found = dict(dotted(resolved))
    for key, path in found.items():
        if key.endswith(".file") and isinstance(path, str):
            is_read = Path(path).is_file() and (reads_mesh or key != "mesh.file")
            digest = hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12] if is_read else ""
            found[key] = f"{Path(path).name} {digest}".strip()
    return json.loads(json.dumps(found, default=str))


def dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in table.items():
        if isinstance(item, dict):
            yield from dotted(item, f"{prefix}{key}.")
        else:
            yield prefix + key, item


def fingerprint(resolved: dict[str, Any]) -> str:
    """Changes with whatever decides the case's results, the program included."""
    deciding = [
        item for item in settings(resolved, reads_mesh=True).items() if item[0] not in _IDLE
    ]
    return hashlib.sha256(f"{__version__} {deciding}{SOURCES or ''}".encode()).hexdigest()[:24]
