"""CSV tables that grow as the run goes, and can be cut back to a checkpoint."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Vectors, indices
from surfsnes.compiled import Record, inlined, interpreted
from surfsnes.environment import sync
from surfsnes.errors import CaseError, naming
from surfsnes.output.numerals import REAL, WHOLE, WORD, csv_lines

# The columns that hold whole numbers, and those that hold words.
COUNTS = ("step", "accepted", "iteration", "iterations", "linear_solves", "krylov_iterations")
WORDS = ("scheme", "system")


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


class Copy(NamedTuple):
    """Of a table's file, or of its rows if it has none."""

    columns: Sequence[str]
    rows: bytes | Array
    words: list[str]


class Table(Record):
    """Rows wait as numbers until the next flush. Without a file they stay so."""

    rows: Vectors
    count: int

    def __init__(self, columns: Sequence[str]) -> None:
        self._known: list[str] = []
        self._file: BinaryIO | None = None
        self._take(columns, np.empty((0, len(columns))))

    def _take(self, columns: Sequence[str], rows: Array) -> None:
        self.columns, self.count = columns, len(rows)
        self.rows = np.vstack([rows, np.empty((256, len(columns)))])
        self._kinds = indices(
            [WHOLE if c in COUNTS else WORD if c in WORDS else REAL for c in columns]
        )

    def length(self) -> int:
        """In bytes, or without a file in rows."""
        self.flush()
        return os.fstat(self._file.fileno()).st_size if self._file else self.count

    def cut(self, length: int) -> None:
        self.flush()
        if self._file:
            self._file.truncate(length)
        else:
            self.count = length

    def copy(self) -> Copy:
        rows = self._text() if self._file else self.rows[: self.count].copy()
        return Copy(self.columns, rows, [*self._known])

    def become(self, copy: Copy) -> None:
        self.cut(0)
        self._known = [*copy.words]
        if isinstance(copy.rows, bytes):
            self._take(copy.columns, np.empty((0, len(copy.columns))))
            self._write(copy.rows)
        else:
            self._take(copy.columns, copy.rows)

    def use_columns(self, columns: Sequence[str]) -> None:
        """The rows so far get 0 in a new column, or nothing if that is a ratio."""
        old, known = self.copy(), {name: place for place, name in enumerate(self.columns)}
        is_ratio = [n.endswith(".concentration") or n.startswith("condition.") for n in columns]
        places = [
            known.get(n, len(known) + ratio) for n, ratio in zip(columns, is_ratio, strict=True)
        ]
        if isinstance(old.rows, bytes):
            rows = ([*line.split(b","), b"0.0", b""] for line in old.rows.splitlines()[1:])
            lines = (b",".join(row[place] for place in places) + b"\n" for row in rows)
            self.become(Copy(columns, _header(columns) + b"".join(lines), old.words))
        else:
            blanks = np.full((len(old.rows), 2), [0.0, np.nan])
            self.become(Copy(columns, np.hstack([old.rows, blanks])[:, places], old.words))

    def use_words(self, words: list[str]) -> None:
        """In the columns of `WORDS`, a number is a place among these, which may grow."""
        words += [word for word in self._known if word not in words]
        places, self._known = np.array([*map(words.index, self._known)], float), words
        for column in np.flatnonzero(self._kinds == WORD):
            self.rows[: self.count, column] = places[self.rows[: self.count, column].astype(int)]

    def open(self, path: Path, length: int | None) -> None:
        """Start the file, or go on from its first `length` bytes."""
        self._path, self._file = path, path.open("a+b", buffering=0)
        self._file.truncate(length or 0)
        if length is None:
            self._write(_header(self.columns))

    @inlined
    def new_row(self) -> Floats:
        if self.count == len(self.rows):
            self._grow()
        self.count += 1
        return self.rows[self.count - 1]

    @interpreted
    def _grow(self) -> None:
        rows, self.rows = self.rows, np.empty((4 * self.count, len(self.columns)))
        self.rows[: self.count] = rows

    @staticmethod
    def check(path: Path, columns: Sequence[str], length: int) -> None:
        if not path.is_file() or path.stat().st_size < length:
            raise CaseError(f"{path}: has lost rows since the checkpoint; use --overwrite")
        with path.open("rb") as file:
            if file.readline() != _header(columns):
                raise CaseError(f"{path}: the case's columns differ from the checkpointed run's")

    def flush(self) -> None:
        if self._file and self.count:
            count, self.count = self.count, 0
            for text in csv_lines(self.rows[:count], self._kinds, self._known):
                self._write(text)

    def _write(self, data: bytes | memoryview) -> None:
        assert self._file
        with naming(self._path):
            while data:
                data = data[self._file.write(data) :]

    def secure(self) -> int:
        """Put the rows on disk, and return their length in bytes."""
        assert self._file
        length = self.length()
        sync(self._file.fileno())
        return length

    def content(self) -> bytes | dict[str, Array]:
        """The file's text, or else the columns as `parse_table` would give them."""
        return self._text() if self._file else self.numbers_by_column()

    def _text(self) -> bytes:
        assert self._file
        self.flush()
        self._file.seek(0)
        return self._file.read()

    def numbers_by_column(self) -> dict[str, Array]:
        if self._file:
            self.flush()
            return read_table(self._path)
        columns = zip(self.columns, self.rows[: self.count].T.copy(), strict=True)
        return {n: np.array(self._known)[c.astype(int)] if n in WORDS else c for n, c in columns}

    def close(self) -> None:
        if self._file:
            with self._file:
                self.flush()


def read_table(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        return _columns(file)


def parse_table(content: bytes) -> dict[str, Array]:
    return _columns(io.BytesIO(content))


def _columns(file: BinaryIO) -> dict[str, Array]:
    """By name, with NaN for an empty cell. The text is never held whole, since it can be long."""
    first = file.readline()
    if not first.endswith(b"\n"):
        raise ValueError("the table has no header")
    header = next(csv.reader([first.decode()]))

    def lines() -> Iterator[str]:
        file.seek(len(first))
        # A last line that is still being written is left.
        return (line[:-1].decode() for line in file if line.endswith(b"\n"))

    if next(lines(), None) is None:
        return {name: np.empty(0) for name in header}
    with contextlib.suppress(ValueError):  # Most tables are all numbers, and this is much quicker.
        numbers = np.loadtxt(map(_with_nans, lines()), delimiter=",", ndmin=2)
        return dict(zip(header, numbers.T, strict=True))
    table = {}
    for name, cells in zip(header, zip(*csv.reader(lines()), strict=True), strict=True):
        try:
            table[name] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            table[name] = np.array(cells)
    return table


def _with_nans(line: str) -> str:
    return line.replace(",,", ",nan,").replace(",,", ",nan,") + "nan" * line.endswith(",")
