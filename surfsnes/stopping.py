"""When a run should checkpoint and stop: on a signal, or before its wall time is up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# A second Ctrl-C, so many seconds after the first, ends the run at once.
IMPATIENCE = 1.0


class Deadline:
    def __init__(self, wall_time: float | None = None) -> None:
        self.started = self.run_started = perf_counter()
        self.wall_time = wall_time
        self.signal: str | None = None
        # A run always gets one step, so that a chain of short jobs cannot stand still.
        self.has_progressed = False
        self._last_check: float | None = None
        self._longest_gap, self._interrupted = 0.0, float("inf")

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    def begin_next_run(self) -> None:
        self.run_started = perf_counter()

    def is_due(self) -> bool:
        """Asked at every iteration. The reserve covers two more, the checkpoint and the exit."""
        if self.wall_time is None:
            return self.signal is not None
        now = self.elapsed
        self._longest_gap = max(self._longest_gap, now - (self._last_check or now))
        self._last_check = now
        reserve = 3 * self._longest_gap + 0.5 + min(0.02 * self.wall_time, 60)
        return self.signal is not None or (self.has_progressed and now + reserve > self.wall_time)

    @contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            if number == signal.SIGINT and perf_counter() > self._interrupted + IMPATIENCE:
                raise KeyboardInterrupt
            if number == signal.SIGINT:
                self._interrupted = min(self._interrupted, perf_counter())
            self.signal = signal.Signals(number).name

        is_main = threading.current_thread() is threading.main_thread()
        earlier = {number: signal.signal(number, note) for number in SIGNALS if is_main}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler or signal.SIG_DFL)
