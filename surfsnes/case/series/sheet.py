"""The table in a file: its delimiter, its header behind any metadata, and its columns."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.series.dates import is_date
from surfsnes.case.series.numbers import NOT_CALCULATED, UNCALCULATED, NumberColumn, is_number
from surfsnes.case.text import decoded, read_bytes
from surfsnes.errors import suggestion

DELIMITERS = "\t;,| "
# The header must lie within so many lines, with at most so many others between it and the data.
SEARCHED_LINES, SUBHEADINGS = 2000, 4
SAMPLE_ROWS, CHUNK_CHARACTERS, LONGEST_CELL = 60, 1 << 19, 64

Row = tuple[int, list[str]]


class Rows(NamedTuple):
    """The rows of data. The cells are bytes, by the place of their column."""

    line: Array
    cells: dict[int, Array]
    # Those whose cells cannot be matched with the header's.
    is_broken: Array

    def reversed(self) -> "Rows":
        cells = {place: column[::-1] for place, column in self.cells.items()}
        return Rows(self.line[::-1], cells, self.is_broken[::-1])

    def text(self, row: int, *places: int) -> str:
        return " ".join(self.cells[place][row].decode(errors="replace") for place in places)


def plain(name: str) -> str:
    """Without what people vary when they type a name."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def matching(cells: Array, wanted: float | str) -> Array:
    """The cells that hold this number, or this label as people vary it."""
    if not isinstance(wanted, str):
        return NumberColumn(cells).values == wanted
    labels, which = np.unique(cells, return_inverse=True)
    label = plain(wanted).encode()[:LONGEST_CELL]
    return np.array([plain(own.decode(errors="replace")).encode() == label for own in labels])[
        which
    ]


class Sheet:
    def __init__(self, path: Path, column: str | None, sheet: str | None) -> None:
        """`column` helps to tell the header from the metadata."""
        data = read_bytes(path)
        if data.startswith(b"PK\x03\x04"):
            from surfsnes.case.series.workbook import sheet_text

            self._text, delimiters = sheet_text(data, sheet), "\t"
        elif sheet is not None:
            raise ValueError("'sheet' is given, but this is not an .xlsx file")
        else:
            self._text, delimiters = decoded(data, path), DELIMITERS
        del data
        top = list(islice((line for chunk in self._chunks() for line in chunk), SEARCHED_LINES))
        seen = "\n".join(top)
        present = [d for d in delimiters if d in seen or (d == " " and re.search(r"[^\S\n]", seen))]
        tables = {delimiter: _rows(seen, delimiter) for delimiter in present}
        found = [(*best, d) for d, own in tables.items() if (best := _header(*own, column))]
        if not found and UNCALCULATED in seen:
            raise ValueError(NOT_CALCULATED)
        if not found:
            raise ValueError("found no header above rows of numbers, or dates such as 2024-03-31")
        _, header, self._delimiter = max(found, key=lambda candidate: candidate[0])
        (line, cells), *below = tables[self._delimiter][0][header:]
        self._header, self.names = top[line - 1], _names(cells)
        below = [row for row in below if not row[1][0].startswith("#") or not _is_data(row[1][1:])]
        first = next(i for i, (_, cells) in enumerate(below) if _is_data(cells))
        self._first_line = below[first][0]
        self._subheadings = [self._padded(_names(cells)) for _, cells in below[:first]]
        sample = (self._padded(cells) for _, cells in below[first:] if _is_data(cells))
        self._sample = list(islice(sample, SAMPLE_ROWS))

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self.names) - len(cells))

    def sample(self, place: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [cells[place] for cells in self._sample if cells[place]]

    def place(self, name: str) -> int:
        for same in (str.__eq__, _is_same_name):
            places = [i for i, own in enumerate(self.names) if same(own, name)]
            if len(places) > 1:
                raise ValueError(f"two columns are named '{name}'")
            if places:
                return places[0]
        raise ValueError(f"no column '{name}'{suggestion(name, filter(None, self.names))}")

    def stated_units(self, place: int) -> list[str]:
        """What may be the column's unit: under its name, or in brackets behind it."""
        behind = re.search(r"[(\[]([^()\[\]]*)[)\]]$", self.names[place])
        found = [cells[place].strip("()[] ") for cells in self._subheadings]
        return [unit for unit in [*found, behind[1].strip() if behind else ""] if unit.strip("-=")]

    def _chunks(self) -> Iterator[list[str]]:
        """The lines, so many at a time that a long file takes little memory."""
        text, start = self._text, 0
        while start < len(text):
            stop = text.find("\n", start + CHUNK_CHARACTERS)
            stop = len(text) if stop < 0 else stop
            yield text[start:stop].split("\n")
            start = stop + 1

    def read(self, places: Iterable[int]) -> Rows:
        width, first, numbers, broken = len(self.names), 1, [], []
        columns: dict[int, list[Array]] = {place: [] for place in places}
        junk = f'{self._delimiter} \t\xa0"'
        for lines in self._chunks():
            skipped = min(max(self._first_line - first, 0), len(lines))
            kept = [
                i
                for i, line in enumerate(lines[skipped:], skipped)
                if line.strip(junk)[:1] not in "#" and line != self._header
            ]
            rows = _split([lines[i] for i in kept], self._delimiter)
            is_broken = np.zeros(len(rows), bool)
            for i in np.flatnonzero(np.fromiter(map(len, rows), int, len(rows)) != width):
                # Between spaces, a cell that is left out would shift those after it.
                is_broken[i] = any(map(str.strip, rows[i][width:])) or self._delimiter == " "
                rows[i] = self._padded(rows[i])
            for place, parts in columns.items():
                parts.append(_packed([cells[place].strip() for cells in rows]))
            numbers.append(np.array(kept, np.int32) + first)
            broken.append(is_broken)
            first += len(lines)
        cells = {place: np.concatenate(parts) for place, parts in columns.items()}
        return Rows(np.concatenate(numbers), cells, np.concatenate(broken))


def _packed(cells: list[str]) -> Array:
    if max(map(len, cells), default=0) > LONGEST_CELL:
        cells = [cell if len(cell) <= LONGEST_CELL else f"{cell[:40]}..." for cell in cells]
    try:
        return np.array(cells, "S")
    except UnicodeEncodeError:
        return np.array([cell.replace("−", "-").encode() for cell in cells], "S")


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """The cells keep the spaces around them."""
    if any('"' in line for line in lines):
        # Line by line, or a stray quotation mark would swallow the rows after it.
        return [_quoted(line, delimiter) for line in lines]
    return [line.split(delimiter.strip(" ") or None) for line in lines]


@lru_cache(len(DELIMITERS))  # Each column of a file asks for the same.
def _rows(text: str, delimiter: str) -> tuple[list[Row], list[bool]]:
    """Those that are not blank, with their lines' numbers; and which of them are data."""
    lines = [re.sub(r"^ *([#%]) +", r"\1", own) if " " in own else own for own in text.split("\n")]
    every = enumerate(([cell.strip() for cell in cells] for cells in _split(lines, delimiter)), 1)
    rows = [row for row in every if any(row[1])]
    return rows, [_is_data(cells) for _, cells in rows]


def _quoted(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _names(cells: list[str]) -> list[str]:
    """A header may be written as a comment."""
    return [cells[0].lstrip("#%"), *cells[1:]]


def _is_same_name(own: str, wanted: str) -> bool:
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", own)
    return plain(wanted) in (plain(own), plain(bare))


def _is_data(cells: list[str]) -> bool:
    return bool(cells) and cells[0][:1] != "#" and any(is_number(c) or is_date(c) for c in cells)


def _header(
    rows: list[Row], is_data: list[bool], column: str | None
) -> tuple[tuple[int, ...], int] | None:
    """How well the best row serves as the header, and its place."""
    # For each row, how many rows of two or more cells the block of data that it starts has.
    length = [0] * (len(rows) + 1)
    for i, (_, cells) in reversed(list(enumerate(rows))):
        is_comment = cells[0].startswith("#")
        length[i] = length[i + 1] + (len(cells) > 1) if is_data[i] else is_comment * length[i + 1]
    scores, initial = {}, plain(column or "").strip("_")[:1]
    for i, (_, cells) in enumerate(rows):
        names = _names(cells)
        may_have = column is not None and initial in "".join(names).casefold()
        has_column = may_have and any(_is_same_name(name, column or "") for name in names)
        if len(names) < 2 or (is_data[i] and not (has_column and not is_number(column or ""))):
            continue
        after = [j for j in range(i + 1, min(i + 50, len(rows))) if rows[j][1][0][:1] != "#"]
        if first := next((j for j in after[: SUBHEADINGS + 1] if is_data[j]), None):
            worded = sum(map(bool, names))
            fits = -abs(len(names) - len(rows[first][1]))
            # A line of metadata may name the column too, but further from the data.
            order = i if has_column else -i if cells[0][:1] != "#" else -len(rows)
            scores[i] = has_column, length[first], fits, 0 if has_column else worded, order
    best = max((i for i in scores if scores[i][1]), key=scores.__getitem__, default=None)
    if best is None:
        return None
    # Files that were joined repeat their header.
    return scores[best][:2], next(i for i in scores if rows[i][1] == rows[best][1])
