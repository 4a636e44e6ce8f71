"""CSV tables that grow as the run goes, and can be cut back to a checkpoint."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from surfsnes.arrays import Array
from surfsnes.environment import sync
from surfsnes.errors import CaseError


def inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    is_number = re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) and not is_number else text


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """A whole file. Text stays text, and None and NaN are empty."""

    def cell(item: object) -> object:
        return (
            inert(" ".join(item.splitlines()))
            if isinstance(item, str)
            else None
            if item != item
            else item
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def _header(columns: Sequence[str]) -> bytes:
    return (",".join(columns) + "\n").encode()


def row_text(cells: Iterable[float]) -> str:
    return ",".join(map(str, cells))


class Table:
    """Rows wait in `lines`, without their line ends, until the next flush."""

    def __init__(self, path: Path | None, columns: Sequence[str], length: int | None) -> None:
        """Start the file, or go on from its first `length` bytes. No path means in memory."""
        self._path = path
        self.lines: list[str] = []
        self._file: BinaryIO = path.open("a+b", buffering=0) if path else io.BytesIO()
        self._file.truncate(length or 0)
        if length is None:
            self._write(_header(columns))

    @staticmethod
    def check(path: Path, columns: Sequence[str], length: int) -> None:
        if not path.is_file() or path.stat().st_size < length:
            raise CaseError(f"{path}: has lost rows since the checkpoint; use --overwrite")
        with path.open("rb") as file:
            if file.readline() != _header(columns):
                raise CaseError(f"{path}: the case's columns differ from the checkpointed run's")

    def flush(self) -> None:
        if self.lines:
            text = "\n".join(self.lines) + "\n"
            self.lines.clear()
            self._write(text.encode())

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def secure(self) -> int:
        """Put the rows on disk, and return their length in bytes."""
        self.flush()
        sync(self._file.fileno())
        return os.fstat(self._file.fileno()).st_size

    def content(self) -> bytes:
        self.flush()
        self._file.seek(0)
        return self._file.read()

    def close(self) -> None:
        with self._file:
            self.flush()


def read_table(path: Path) -> dict[str, Array]:
    return parse_table(path.read_bytes())


def parse_table(content: bytes) -> dict[str, Array]:
    """The columns by name. Empty cells are NaN; a last line that is still being written is left."""
    first, *lines = content.decode().split("\n")[:-1]
    header = next(csv.reader([first]))
    if not lines:
        return {name: np.empty(0) for name in header}
    with contextlib.suppress(ValueError):  # Most tables are all numbers, and this is much quicker.
        numbers = np.loadtxt(map(_with_nans, lines), delimiter=",", ndmin=2)
        return dict(zip(header, np.ascontiguousarray(numbers.T), strict=True))
    table = {}
    for name, cells in zip(header, zip(*csv.reader(lines), strict=True), strict=True):
        try:
            table[name] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            table[name] = np.array(cells)
    return table


def _with_nans(line: str) -> str:
    return line.replace(",,", ",nan,").replace(",,", ",nan,") + "nan" * line.endswith(",")
