"""The failures a user can meet, each with its exit code."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# How file systems say that they cannot lock or sync. Cray's DVS gives the kernel's own 524.
NOT_SUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)


class SurfsnesError(Exception):
    """A failure that one message explains. It is raised on every rank."""

    exit_code = 1


class CaseError(SurfsnesError, ValueError):
    """Bad input. The message starts with the key or the file at fault."""

    exit_code = 2


class ConvergenceError(SurfsnesError):
    """A time step could not be solved. `summary` describes the run up to it."""

    exit_code = 3

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = summary or {}


class StoppedError(SurfsnesError):
    """A signal or the wall time has ended work before it was done."""

    exit_code = 75


class OutputError(SurfsnesError):
    """The result folder could not be written."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A write that fails, as on a full disk, does not say of which file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and all of them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    guess = f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    return f"{guess} (known: {', '.join(by_lower_case.values()) or 'none'})"


def point_text(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
