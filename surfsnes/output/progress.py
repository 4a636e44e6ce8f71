"""Progress on the screen: a bar on a terminal, and plain lines in a batch log."""

import os
import shutil
import sys
from time import perf_counter
from typing import Any

from surfsnes.environment import show

LINE_INTERVAL = 5.0


def _is_terminal() -> bool:
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return sys.stdout.isatty()
    # Open MPI gives every rank a terminal, so it is the launcher's output that tells.
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


def new_bar(
    initial: float = 0.0, layout: str = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
) -> Any:
    """One that goes from 0 to 1, or None if there is no terminal."""
    if not _is_terminal():
        return None
    from tqdm import tqdm

    # The terminal that a launcher provides may have no size, and tqdm would draw nothing.
    columns, rows = shutil.get_terminal_size((120, 24))
    return tqdm(
        total=1.0, initial=initial, bar_format=layout, file=sys.stdout, ncols=columns, nrows=rows
    )


class Progress:
    """Of many runs."""

    def __init__(self, *, is_shown: bool) -> None:
        self._is_shown, self._done, self._last_line = is_shown, 0.0, perf_counter()
        self._bar: Any = None
        # How many runs there are, or are expected, and what else to say.
        self.total, self.note = 1, ""

    def advance(self, runs: float) -> None:
        if not self._is_shown:
            return
        self._done += runs
        share, text = min(self._done / self.total, 1), f"{self._done:.0f} runs {self.note}".strip()
        self._bar = self._bar or new_bar()
        if self._bar:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(share - self._bar.n)
        elif perf_counter() > self._last_line + LINE_INTERVAL:
            show(f"{share:4.0%}  {text}", sys.stdout)
            self._last_line = perf_counter()

    def close(self) -> None:
        if self._bar:
            self._bar.close()
        self._bar, self._is_shown = None, False
