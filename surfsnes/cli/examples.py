"""The cases and studies that ship with the package."""

import shutil
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from surfsnes.errors import CaseError, OutputError, suggestion


def _root() -> Path:
    installed = Path(str(files("surfsnes"))) / "examples"
    return installed if installed.is_dir() else installed.parents[1] / "input"


def _examples() -> dict[str, Path]:
    paths = [*sorted(_root().glob("*.toml")), *sorted(_root().glob("studies/*.toml"))]
    return {path.relative_to(_root()).with_suffix("").as_posix(): path for path in paths}


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def listing() -> list[str]:
    return [f"{name:32} {_read(path)['title']}" for name, path in _examples().items()]


def _with_inputs(path: Path) -> Iterator[Path]:
    def named_in(table: dict[str, Any]) -> Iterator[str]:
        for key, item in table.items():
            if isinstance(item, dict):
                yield from named_in(item)
            elif key in ("file", "case"):
                yield item

    yield path
    for name in named_in(_read(path)) if path.suffix == ".toml" else ():
        yield from _with_inputs((path.parent / name).resolve())


def copy(name: str, folder: Path) -> list[str]:
    """Copy an example and the files it names. Returns their new paths."""
    examples, name = _examples(), name.removesuffix(".toml")
    if name not in examples:
        raise CaseError(f"there is no example '{name}'{suggestion(name, examples)}")
    sources = _with_inputs(examples[name].resolve())
    targets = {source: folder / source.relative_to(_root().resolve()) for source in sources}
    try:
        for source, target in targets.items():
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise CaseError(f"{target}: exists, and differs from the example; not replaced")
        for source, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                shutil.copyfile(source, target)
    except OSError as error:
        raise OutputError(f"cannot write {error.filename}: {error.strerror}") from None
    return [str(target) for target in targets.values()]
