"""A folder in which surfsnes replaces only its own files, one job at a time."""

import contextlib
import fcntl
import re
from collections.abc import Iterable
from pathlib import Path

from surfsnes.errors import NOT_SUPPORTED, CaseError, naming

# Lists the files that surfsnes wrote, and carries the lock.
MANIFEST = "surfsnes-files.txt"
_HEADING = "# Files that surfsnes wrote here, and may replace. Format 1.\n"
PIECES = "fields"
# Each command claims the first of its files before it does any work.
MARKS = {
    "fit": ("fit.json",),
    "sample": ("sample.json",),
    "assessment": ("assessment.json",),
    "study": ("study.csv",),
    "run": ("summary.json", "checkpoint.bin"),
}
_DRAWN = (".png", ".pdf", ".svg", ".gif", ".html")
_PIECE = re.compile(r"(\d{6,})(_\d+)?\.p?vtu")


class Folder:
    def __init__(self, path: Path, *, lock: bool = True) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise CaseError(f"--output {path}: is a file, not a folder")
        # What it makes goes again, unless a file is claimed.
        self._made = [own for own in (path / MANIFEST, path, *path.parents) if not own.exists()]
        self._is_blank = False
        path.mkdir(parents=True, exist_ok=True)
        self._manifest = (path / MANIFEST).open("a+", encoding="utf-8", errors="replace")
        try:
            if lock:
                self._lock()
            self._manifest.seek(0)
            lines = self._manifest.read().splitlines()
            if lines and lines[0] != _HEADING.strip():
                raise self._foreign(MANIFEST)
        except CaseError:
            self.close()
            raise
        self._is_blank = not lines
        self._own = {name for name in lines[1:] if re.fullmatch(r"\w[\w.-]*", name)}

    def _lock(self) -> None:
        """The system releases the lock when the job ends, however it ends."""
        try:
            fcntl.flock(self._manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CaseError(f"--output {self.path}: is in use by another running job") from None
        except OSError as error:
            # Some cluster file systems have no locks, which must not stop every run on them.
            if error.errno not in NOT_SUPPORTED:
                raise

    def _foreign(self, name: str) -> CaseError:
        return CaseError(
            f"--output {self.path}: holds a '{name}' that surfsnes did not write; "
            "move it, or choose another folder"
        )

    @property
    def owner(self) -> str | None:
        """The kind of job that has worked here, whether or not it has finished."""
        kinds = [kind for kind, marks in MARKS.items() if self._own.intersection(marks)]
        has_journal = any(name.startswith("journal_") for name in self._own)
        return kinds[0] if kinds else "fit or sample" if has_journal else None

    def is_anothers(self, kind: str, *, overwrite: bool) -> bool:
        """Whether it holds another kind of job's work. Without `overwrite`, that is refused."""
        is_anothers = self.owner is not None and kind not in self.owner.split()
        if is_anothers and not overwrite:
            raise CaseError(
                f"--output {self.path}: holds another command's work ({self.owner}); choose "
                "another folder, or use --overwrite to discard it"
            )
        return is_anothers

    def check(self, names: Iterable[str]) -> None:
        for name in sorted(set(names) - self._own):
            if (self.path / name).exists() or (self.path / name).is_symlink():
                raise self._foreign(name)

    def claim(self, *names: str) -> Path:
        """Take these names for surfsnes's files. Returns the path of the first."""
        self.check(names)
        new = [name for name in names if name not in self._own]
        with naming(self.path / MANIFEST):
            self._manifest.write(_HEADING * self._is_blank + "".join(f"{name}\n" for name in new))
            self._manifest.flush()
        self._is_blank = False
        self._own.update(new)
        return self.path / names[0]

    def discard(self, *names: str) -> None:
        """Remove these files of an earlier job, of which the first vouches for the others."""
        self.check(names)
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def clear(self, first: Iterable[str]) -> None:
        """Remove what earlier runs wrote, starting with the files that vouch for the others."""
        for name in sorted(self._own, key=lambda name: name not in first):
            if name == PIECES:
                self.remove_pieces(0)
            else:
                (self.path / name).unlink(missing_ok=True)
        kept = self._own & {PIECES}
        self._manifest.truncate(0)
        self._own, self._is_blank = set(), True
        if kept:
            self._own = kept
            self._manifest.write(f"{_HEADING}{PIECES}\n")
            self._is_blank = False

    def pieces(self) -> dict[Path, int]:
        """The field files, each with the number of its output time."""
        files = (self.path / PIECES).glob("*") if PIECES in self._own else ()
        return {file: int(match[1]) for file in files if (match := _PIECE.fullmatch(file.name))}

    def remove_pieces(self, first_number: int) -> None:
        for piece, number in self.pieces().items():
            if number >= first_number:
                piece.unlink()
        if (
            PIECES in self._own
            and (folder := self.path / PIECES).is_dir()
            and not any(folder.iterdir())
        ):
            folder.rmdir()

    def discard_figures(self) -> None:
        """And the report. They show results that are about to change."""
        self.discard(*(name for name in self._own if name.endswith(_DRAWN)))

    def write(self, name: str, content: str | bytes) -> None:
        """Replace a file in one move, so that no reader sees half of it."""
        path = self.claim(name, f"{name}.part")
        partial = self.path / f"{name}.part"
        try:
            with naming(path):
                partial.write_bytes(content.encode() if isinstance(content, str) else content)
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            for made in self._made if self._is_blank else ():
                made.unlink() if made.name == MANIFEST else made.rmdir()
        with contextlib.suppress(OSError):  # A claim that failed has been reported.
            self._manifest.close()
