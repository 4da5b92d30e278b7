"""Signs of life during long work, and a way out of a solver that does not return.

Python runs no signal handler while a solver is in native code, so a thread does both jobs.
"""

import os
import select
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

from gridmarket.cli import log
from gridmarket.cli.streams import INTERRUPTED, TERMINATED, Messages, tell

QUIET_S = 3.0
"""A run this short shows nothing."""
LINE_EVERY_S = 15.0
_TICK_S, _GRACE_S = 0.2, 1.0
_UNWIND_S = 3.0
"""After SIGTERM, time to remove drafts, and well within what a scheduler allows before a kill."""
_STOPPING = "Stopping. A search keeps its best schedule so far. Ctrl-C again quits at once."


class Progress:
    """The `progress` option: a bar on a terminal, and elsewhere a plain line now and then."""

    def __init__(self, messages: Messages, text: str, start: float) -> None:
        """Seconds are shown from `start`, a reading of the monotonic clock."""
        self._messages = messages
        self._state: tuple[str, float | None] = (text, None)
        self._start, self._due = start, time.monotonic() + QUIET_S
        self._interrupts: list[float] = []
        self._deadline = float("inf")
        self._bar: Any = None
        self._closing = ExitStack()

    def __call__(self, text: str, share: float | None = None) -> None:
        self._state = (text, share)

    def __enter__(self) -> "Progress":
        hear, wake = map(self._closing.enter_context, socket.socketpair())
        wake.setblocking(False)
        thread = threading.Thread(target=self._watch, args=(hear,), daemon=True)
        thread.start()
        self._closing.callback(thread.join)
        self._closing.callback(wake.send, b"\0")
        if threading.current_thread() is threading.main_thread():
            self._closing.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(wake.fileno()))
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def _watch(self, hear: socket.socket) -> None:
        """`hear` gives the number of each signal, and 0 once the work has ended."""
        while True:
            heard = hear.recv(64) if select.select([hear], [], [], _TICK_S)[0] else b""
            if 0 in heard:
                break
            now = time.monotonic()
            if presses := heard.count(signal.SIGINT):
                self._interrupts += [now] * presses
                self._due = min(self._due, now + _GRACE_S)
            if len(self._interrupts) > 1 and now > self._interrupts[1] + _GRACE_S:
                self._quit(INTERRUPTED, "Interrupted.")
            if signal.SIGTERM in heard:
                self._deadline = min(self._deadline, now + _UNWIND_S)
            if now > self._deadline:
                self._quit(TERMINATED, "Terminated.")
            if now >= self._due and sys.stderr is not None:
                with suppress(OSError):
                    self._draw(now)
        self._hide()

    def _quit(self, code: int, message: str) -> None:
        try:
            self._hide()
            self._messages.fail(code, message)
        finally:
            os._exit(code)

    def _draw(self, now: float) -> None:
        from gridmarket.report.terminal.text import safe

        text, share = (_STOPPING, None) if self._interrupts else self._state
        text = f"[{now - self._start:.0f} s] {text}"
        # A bar is drawn over itself, and would wipe out the lines of a log.
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb" or log.is_shown():
            self._due = now + LINE_EVERY_S
            tell(text if share is None else f"{text} ({share:.0%})")
            return
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._bar is None:
            self._bar = Live(
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()
        row = Table.grid(padding=(0, 1))
        row.add_row(
            ProgressBar(1, share or 0, width=16, pulse=share is None), Text(safe(text, sys.stderr))
        )
        self._bar.update(row, refresh=True)

    def _hide(self) -> None:
        if self._bar is not None:
            self._bar.stop()
