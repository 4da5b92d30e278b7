"""`-v` and `-vv`: the package's log, on stderr."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from gridmarket.cli.flags import Flag

_PACKAGE = logging.getLogger("gridmarket")


class _Lines(logging.Handler):
    """Writes each record as one line, in one piece, after the seconds since the start."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        from gridmarket.report.terminal.text import safe

        if sys.stderr is not None:
            line = safe(record.getMessage().expandtabs(), sys.stderr)
            with suppress(OSError):  # a log that nobody reads must not end the run
                sys.stderr.write(f"[{time.monotonic() - self._start:7.2f} s] {line}\n")


def is_shown() -> bool:
    return any(isinstance(handler, _Lines) for handler in _PACKAGE.handlers)


@contextmanager
def _showing(level: int) -> Iterator[None]:
    """The records go nowhere else, since some libraries give the root logger a handler."""
    handler, before, propagated = _Lines(), _PACKAGE.level, _PACKAGE.propagate
    _PACKAGE.addHandler(handler)
    _PACKAGE.setLevel(level)
    _PACKAGE.propagate = False
    try:
        yield
    finally:
        _PACKAGE.removeHandler(handler)
        _PACKAGE.setLevel(before)
        _PACKAGE.propagate = propagated


def _show(ctx: click.Context, _: click.Parameter, count: int) -> None:
    """The flag may stand before the command too, so this may be called twice."""
    if count and is_shown():
        _PACKAGE.setLevel(logging.DEBUG)
    elif count:
        ctx.find_root().with_resource(_showing(logging.INFO if count == 1 else logging.DEBUG))


VERBOSE = Flag(
    "--verbose",
    "",
    "Show stages, rounds and times. -vv adds the solver's own log.",
    short="-v",
    count=True,
    expose_value=False,
    callback=_show,
)
