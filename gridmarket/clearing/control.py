"""Time limit, Ctrl-C and progress of a long solve."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Progress = Callable[[str, float | None], None]
"""Called with a line of text, and the share done if that is known."""


class RunControl:
    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._end = time.monotonic() + (float("inf") if time_limit is None else time_limit)
        self._deadline, self._last = self._end, True
        self.has_schedule = False
        """Whether every period has a schedule, so that a search may stop."""
        self._progress = progress
        self.limited = time_limit is not None
        self.interrupted = False

    def begin(self, periods: int, left: int) -> None:
        """Start on a span of `periods`, out of those `left`.

        Unless it is the last, it may take half its share of the time: the copper plate follows.
        """
        now, self._last = time.monotonic(), periods >= left
        self._deadline = self._end if self._last else now + (self._end - now) * periods / left / 2
        self.has_schedule &= self._last

    def note_schedule(self) -> None:
        self.has_schedule = self._last

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.seconds_left <= 0

    def tell(self, text: str, done: float | None = None) -> None:
        if self._progress is not None:
            self._progress(text, done)

    def keeping_schedule(self) -> AbstractContextManager[None]:
        """A first Ctrl-C that comes just after the search must not lose what it found."""
        return self.catching_interrupt() if self.has_schedule else nullcontext()

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Ctrl-C ends the search with its best schedule. With none, or again, it ends the run."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: object) -> None:
            if self.interrupted or not self.has_schedule:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.default_int_handler)
