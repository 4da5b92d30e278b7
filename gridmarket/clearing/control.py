"""Time limit, Ctrl-C and progress of a long solve."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float | None], None]
"""Called with a line of text, and the share done if that is known."""


class RunControl:
    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._deadline = time.monotonic() + (float("inf") if time_limit is None else time_limit)
        self._progress = progress
        self.limited = time_limit is not None
        self.interrupted = False

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.seconds_left <= 0

    def tell(self, text: str, done: float | None = None) -> None:
        if self._progress is not None:
            self._progress(text, done)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C ends the search with its best schedule; a second one ends the run."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.default_int_handler)
