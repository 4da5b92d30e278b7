"""`main`: every way in which a command can end, as a message and an exit code."""

import errno
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from gridmarket.cli import commands, files, studies  # noqa: F401  (they register themselves)
from gridmarket.cli.app import app
from gridmarket.cli.streams import INTERRUPTED, TERMINATED, Messages, command_line
from gridmarket.errors import (
    GridmarketError,
    InfeasibleError,
    InputError,
    SolverError,
    one_line,
    several_lines,
)
from gridmarket.solvers.interrupts import left_running

BROKEN_PIPE = 141

_NO_MEMORY = (
    "There is not enough memory. For a long horizon try --stream DIR, and with commitment, "
    "ramps or storage --window PERIODS."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    args = list(sys.argv[1:] if argv is None else argv)
    try:
        code = _run(args)
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        # Python flushes stdout once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE if _is_closed_pipe(error) else InputError.exit_code
    if argv is None and left_running():
        os._exit(code)
    return code


def _is_closed_pipe(error: OSError) -> bool:
    """Windows calls a write to one an invalid argument, and names no file."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


class _Terminated(BaseException):
    """Unlike Ctrl-C, it is not for a search to catch."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends Python on the spot, and leaves its drafts behind."""

    heard = threading.Event()

    def stop(*_: object) -> None:
        if not heard.is_set():  # `timeout` sends it twice
            heard.set()
            raise _Terminated

    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _run(args: list[str]) -> int:
    details: dict[str, Any] = {}
    messages = Messages(as_json="--json" in args, command=command_line(args))
    try:
        with (
            _unwinding_on_sigterm(),
            messages.catching(),
            app.make_context("gridmarket", list(args), obj=messages) as ctx,
        ):
            return app.invoke(ctx) or 0
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "gridmarket"
        code, message = (
            InputError.exit_code,
            several_lines([error.format_message(), f"See: {path} --help"]),
        )
    except GridmarketError as error:
        code, message = error.exit_code, str(error)
        if isinstance(error, InfeasibleError):
            details = {"imbalances": error.imbalances, "limits": error.limits}
    except MemoryError:
        code, message = SolverError.exit_code, _NO_MEMORY
    except KeyboardInterrupt:
        code, message = INTERRUPTED, "Interrupted."
    except _Terminated:
        code, message = TERMINATED, "Terminated."
    except OSError as error:
        if _is_closed_pipe(error):
            raise
        code, message = InputError.exit_code, one_line(error)
    except Exception as error:
        traceback.print_exc()
        code, message = 1, f"This is a fault in gridmarket, not in your input: {error!r}"
    messages.fail(code, message, **details)
    return code
