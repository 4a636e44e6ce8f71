"""What plug-ins have added to the case file, and loading them. No case file can load one."""

import glob
import hashlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from surfsnes.errors import CaseError, suggestion

GROUP = "surfsnes.plugins"
SCHEMES = ["auto", "newton", "picard", "lscheme", "modified_lscheme"]
# The keys of further soil models by their `model`, and those of further tables by their name.
SOILS: dict[str, Any] = {}
TABLES: dict[str, Any] = {}
# A digest of each module that has added something. A batch's results hold only for the same ones.
SOURCES: dict[str, str] = {}


def check_scheme(name: str) -> str:
    if name not in SCHEMES:
        raise ValueError(
            f"unknown choice '{name}'{suggestion(name, SCHEMES)}; a plug-in's needs --plugin"
        )
    return name


def note_source(added: type) -> None:
    file = getattr(sys.modules.get(added.__module__), "__file__", None)
    text = Path(file).read_bytes() if file and Path(file).is_file() else b""
    SOURCES[added.__module__.partition(".")[0]] = hashlib.sha256(text).hexdigest()[:12]


def load_plugin(file: str | PathLike[str]) -> None:
    """Run a Python file that adds schemes, soil models or terms. Every rank must do so."""
    path = Path(file).resolve()
    if not path.is_file() or path.suffix != ".py":
        raise CaseError(f"--plugin {file}: there is no such Python file")
    name = path.stem.replace(".", "_")
    # It must not hide another module, such as the standard library's.
    while (known := _origin(name)) not in (None, str(path)):
        name += "_"
    if name in sys.modules and known:
        return
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        with _blaming(f"--plugin {file}", path):
            spec.loader.exec_module(module)
    except CaseError:
        del sys.modules[name]
        raise


def _origin(name: str) -> str | None:
    if name in sys.modules:
        return os.path.realpath(getattr(sys.modules[name], "__file__", None) or "built-in")
    spec = importlib.util.find_spec(name)
    return os.path.realpath(spec.origin or "built-in") if spec else None


@cache
def load_installed() -> None:
    """Those of the entry-point group. Looking at the files first saves a slow import."""
    lists = (glob.glob(f"{glob.escape(own or '.')}/*-info/entry_points.txt") for own in sys.path)
    if any(GROUP.encode() in Path(file).read_bytes() for files in lists for file in files):
        from importlib.metadata import entry_points

        for entry in entry_points(group=GROUP):
            with _blaming(f"the installed plug-in '{entry.name}'", None):
                if callable(found := entry.load()) and not isinstance(found, type):
                    found()


@contextmanager
def _blaming(plugin: str, path: Path | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        raise CaseError(
            f"{plugin}: {''.join(lines[-1:])}{type(error).__name__}: {error}"
        ) from error
