"""`main`: every way in which a command can end, as a message and an exit code."""

import os
import shlex
import sys
import traceback
from collections.abc import Sequence
from typing import Any

import click

from gridmarket.cli import commands, files, studies  # noqa: F401  (they register themselves)
from gridmarket.cli.app import app
from gridmarket.cli.streams import INTERRUPTED, Messages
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
        return BROKEN_PIPE if isinstance(error, BrokenPipeError) else InputError.exit_code
    if argv is None and left_running():
        os._exit(code)
    return code


def _run(args: list[str]) -> int:
    details: dict[str, Any] = {}
    messages = Messages(as_json="--json" in args, command=shlex.join(["gridmarket", *args]))
    try:
        with messages.catching(), app.make_context("gridmarket", list(args), obj=messages) as ctx:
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
    except BrokenPipeError:
        raise
    except OSError as error:
        code, message = InputError.exit_code, one_line(error)
    except Exception as error:
        traceback.print_exc()
        code, message = 1, f"This is a fault in gridmarket, not in your input: {error!r}"
    messages.fail(code, message, **details)
    return code
