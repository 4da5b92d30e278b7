"""Ctrl-C while a solver is in native code, where Python runs no signal handler."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

_TICK_S, _GRACE_TICKS = 0.1, 5
"""Short enough that Ctrl-C seems to act at once, and long enough to cost nothing."""
_NAME = "gridmarket solver"


@contextmanager
def holding_interrupts() -> Iterator[list[BaseException]]:
    """Solvers take an exception in a callback for a failure, so one is raised only afterwards."""
    raised: list[BaseException] = []
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    usual: dict[int, Any] = {
        n: given for n, given in handlers.items() if in_main and callable(given)
    }

    def hold(number: int, frame: Any) -> None:
        try:
            usual[number](number, frame)
        except BaseException as error:
            raised.append(error)

    for number in usual:
        signal.signal(number, hold)
    try:
        yield raised
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if raised:
        raise raised[0]


def run_aside(
    work: Callable[[], object], stop: Callable[[], bool], cancel: threading.Event
) -> bool:
    """Run `work` in a thread, and return whether it ended. `stop` is asked ten times a second.

    For a solver that may not look up for many seconds. Once it should stop, `cancel` is set, and
    after half a second it is left to end alone.
    """
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name=_NAME)
    thread.start()
    ticks = 0
    try:
        while ticks < _GRACE_TICKS:
            try:
                outcome.result(_TICK_S)
                thread.join()
                return True
            except TimeoutError:
                if cancel.is_set() or stop():
                    cancel.set()
                    ticks += 1
        return False
    finally:
        cancel.set()


def left_running() -> bool:
    """Whether a solver that was left to end alone has yet to. Python would wait for it at exit."""
    return any(thread.name == _NAME for thread in threading.enumerate())
