"""A column of numbers, with a decimal point or a decimal comma."""

import contextlib
import math
import re
from collections.abc import Collection

import numpy as np

from surfsnes.arrays import Array

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# How programs write a value that is missing.
BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---", "."}
# Stands for a workbook's formula that has no stored value.
UNCALCULATED = "=…"
NOT_CALCULATED = (
    "the cells hold formulas without stored values; open the workbook in a spreadsheet and save it"
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def number(cell: str) -> float:
    """NaN if it is none."""
    plain = cell.replace(",", ".").replace("−", "-")
    return float(re.sub("[dD]", "e", plain)) if is_number(cell) else math.nan


class NumberColumn:
    """A cell that is missing or faulty has the value NaN."""

    def __init__(self, cells: Array, missing: Collection[float | str] = ()) -> None:
        self._cells = cells
        self._doubts: dict[str, str] = {}
        if (values := _plain_numbers(cells)) is not None:
            self.values, self.is_missing = values, np.zeros(len(cells), bool)
        else:
            distinct, first, which, counts = np.unique(cells, True, True, True)
            texts = [cell.decode(errors="replace") for cell in distinct.tolist()]
            self._find_doubts(texts, first, counts)
            numbers = [math.nan if text in self._doubts else number(text) for text in texts]
            self.values = np.array(numbers, float)[which]
            self.is_missing = np.array([t.lower() in BLANKS or t in missing for t in texts])[which]
        self.is_missing |= np.isin(self.values, [m for m in missing if not isinstance(m, str)])
        self.values[self.is_missing | np.isinf(self.values)] = math.nan

    def _find_doubts(self, texts: list[str], first: Array, counts: Array) -> None:
        numbers = [i for i, text in enumerate(texts) if is_number(text)]
        point, comma = ([i for i in numbers if mark in texts[i]] for mark in ".,")
        if point and comma:
            rarer = min(point, comma, key=lambda kind: (counts[kind].sum(), -first[kind].min()))
            # Beside decimal points, "1,200" has a mark for thousands however often it stands.
            grouped = [i for kind in (point, comma) if _are_grouped(texts, kind) for i in kind]
            self._doubts = {texts[i]: "the column has both '.' and ','" for i in rarer + grouped}
        elif 0 < len(comma) < len(numbers) and _are_grouped(texts, comma):
            self._doubts = {texts[i]: "decimal comma or thousands?" for i in comma}

    def complaint(self, row: int, what: str) -> str:
        text = self._cells[row].decode(errors="replace")
        if self.is_missing[row]:
            return f"the {what} {text!r} stands for none" if text else f"the {what} is missing"
        if text == UNCALCULATED:
            return NOT_CALCULATED
        if text in self._doubts:
            return f"'{text}' is ambiguous: {self._doubts[text]}"
        return f"the {what} {text[:40]!r} is not a finite number"


def _are_grouped(texts: list[str], which: list[int]) -> bool:
    return all(_GROUPED.fullmatch(texts[i]) for i in which)


def _plain_numbers(cells: Array) -> Array | None:
    """The quick way, if every cell is a number as Python writes it."""
    if not np.ascontiguousarray(cells).tobytes().translate(None, b"0123456789+-.eE\0"):
        with contextlib.suppress(ValueError):
            return cells.astype(float)
    return None
