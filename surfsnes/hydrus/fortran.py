"""HYDRUS's files as Fortran's list-directed input takes them: a line of labels, then values."""

import math
import re
from pathlib import Path

from surfsnes.case.text import read_text
from surfsnes.errors import CaseError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_FLAG = re.compile(r"\.?(t|f)(rue|alse)?\.?", re.IGNORECASE)


def number_of(word: str) -> float | None:
    """A flag counts as 0 or 1."""
    if flag := _FLAG.fullmatch(word):
        return float(flag[1] in "tT")
    number = float(re.sub("[dD]", "e", word)) if _NUMBER.fullmatch(word) else math.nan
    return number if abs(number) < 1e60 else None


class InputFile:
    def __init__(self, folder: Path, name: str) -> None:
        """The file's name may have any letter case."""
        found = sorted(path for path in folder.iterdir() if path.name.upper() == name)
        try:
            texts = {read_text(path) for path in found}
        except ValueError as error:
            raise CaseError(str(error)) from None
        if len(texts) != 1:
            cause = f"has several files named {name}, which differ" if texts else f"has no {name}"
            raise CaseError(f"{folder}: {cause}")
        self.name, self._lines, self._next, self.version = (
            found[0].name,
            texts.pop().split("\n"),
            0,
            0,
        )
        # What the last line had beyond the values asked for, and the last line of labels.
        self.rest: list[float] = []
        self.labels: list[str] = []
        if stated := re.match(r"\s*Pcp_File_Version\s*=\s*(\d{1,3})", self._lines[0]):
            self.version, self._next = int(stated[1]), 1
        if self.version > 5:
            raise self.fault(f"file version {self.version} is not supported; those up to 5 are")

    def fault(self, cause: str) -> CaseError:
        return CaseError(f"{self.name}, line {self._next}: {cause}")

    def line(self, wanted: str = "more") -> str:
        if self._next >= len(self._lines):
            raise CaseError(f"{self.name}: ends where it should have {wanted}")
        self._next += 1
        return self._lines[self._next - 1].strip()

    @property
    def is_at_end(self) -> bool:
        while self._next < len(self._lines) and not self._lines[self._next].strip():
            self._next += 1
        return (
            self._next >= len(self._lines) or self._lines[self._next].lstrip()[:3].lower() == "end"
        )

    def has_block(self, letter: str) -> bool:
        return any(
            re.search(rf"\*.*BLOCK\s+{letter}\b", line, re.IGNORECASE) for line in self._lines
        )

    def block(self, letter: str) -> None:
        """Go on after the heading of this block."""
        for place in range(self._next, len(self._lines)):
            if re.search(rf"\*.*BLOCK\s+{letter}\b", self._lines[place], re.IGNORECASE):
                self._next = place + 1
                return
        raise CaseError(f"{self.name}: has no BLOCK {letter}, though its switches ask for one")

    def numbers(self, count: int, what: str, *, wraps: bool = True) -> list[float]:
        found: list[float] = []
        while len(found) < count:
            if found and not wraps:
                raise self.fault(f"has {len(found)} of the {count} values of {what}")
            for word in re.findall(r"[^\s,]+", self.line(what)):
                if (number := number_of(word)) is not None:
                    found.append(number)
                elif len(found) < count:
                    raise self.fault(f"expected {what}, but found {word[:30]!r}")
                else:
                    break
        self.rest = found[count:]
        return found[:count]

    def labelled(self, count: int, what: str, *, wraps: bool = True) -> list[float]:
        self.labels = self.line(what).split()
        return self.numbers(count, what, wraps=wraps)

    def record(self, names: str, *, is_labelled: bool = True) -> dict[str, float]:
        """One line of values, by their names in the manual."""
        read = self.labelled if is_labelled else self.numbers
        return dict(zip(names.split(), read(len(names.split()), names, wraps=False), strict=True))

    def count(self, number: float, what: str, least: int = 0) -> int:
        if number != int(number) or not least <= number <= 100 * len(self._lines):
            raise self.fault(f"{what} cannot be {number:g}")
        return int(number)
