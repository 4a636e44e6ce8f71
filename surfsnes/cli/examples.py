"""The cases and studies that ship with the package."""

import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from surfsnes.case.loading import files_named_in
from surfsnes.case.text import write_unless_different
from surfsnes.errors import CaseError, suggestion


def _root() -> Path:
    installed = Path(str(files("surfsnes"))) / "examples"
    return installed if installed.is_dir() else installed.parents[1] / "input"


def _examples() -> dict[str, Path]:
    paths = [*sorted(_root().glob("*.toml")), *sorted(_root().glob("*/*.toml"))]
    paths += sorted(_root().glob("*/*.py"))
    return {path.relative_to(_root()).with_suffix("").as_posix(): path for path in paths}


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _title(path: Path) -> str:
    """A Python file's is the first line of its docstring."""
    if path.suffix == ".toml":
        return _read(path)["title"]
    return path.read_text(encoding="utf-8").splitlines()[0].strip('".')


def listing() -> list[str]:
    return [f"{name:32} {_title(path)}" for name, path in _examples().items()]


def _with_inputs(path: Path) -> Iterator[Path]:
    yield path
    for name in files_named_in(_read(path)) if path.suffix == ".toml" else ():
        yield from _with_inputs((path.parent / name).resolve())


def copy(name: str, folder: Path) -> list[str]:
    """Copy an example and the files it names. Returns their new paths."""
    examples, name = _examples(), name.removesuffix(".toml").removesuffix(".py")
    if name not in examples:
        raise CaseError(f"there is no example '{name}'{suggestion(name, examples)}")
    sources = _with_inputs(examples[name].resolve())
    files = {folder / path.relative_to(_root().resolve()): path.read_bytes() for path in sources}
    return list(map(str, write_unless_different(files)))
