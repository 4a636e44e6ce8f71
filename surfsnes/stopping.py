"""When a run should checkpoint and stop: on a signal, or before its wall time is up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Deadline:
    def __init__(self, wall_time: float | None = None) -> None:
        self.started = self.run_started = perf_counter()
        self.wall_time = wall_time
        self.signal: str | None = None
        # A run always gets one step, so that a chain of short jobs cannot stand still.
        self.has_progressed = False
        self._last_check: float | None = None
        self._longest_gap = 0.0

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
            self.signal = signal.Signals(number).name

        is_main = threading.current_thread() is threading.main_thread()
        earlier = {number: signal.signal(number, note) for number in SIGNALS if is_main}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler or signal.SIG_DFL)
