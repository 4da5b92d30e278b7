"""What goes to stderr: warnings, errors and progress. And JSON, which has stdout to itself."""

import json
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gridmarket.errors import GridmarketWarning

QUIET_S = 2.0
"""A run this short shows no progress."""
LINE_EVERY_S = 10.0


def tell(text: str, *, lines: bool = False) -> None:
    """Write to stderr. Only with `lines` does a newline start a new, indented, line."""
    from gridmarket.report.terminal_text import wrapped

    if sys.stderr is not None:
        print(wrapped(text.split("\n") if lines else [text], sys.stderr), file=sys.stderr)


def print_json(record: Mapping[str, Any]) -> None:
    from gridmarket.formats.output import jsonable

    print(json.dumps(jsonable(record), indent=2, allow_nan=False))


class Warnings:
    """Gathers warnings, whether raised or found in a result, and shows each once."""

    def __init__(self) -> None:
        self._shown: dict[str, bool] = {}

    @property
    def texts(self) -> list[str]:
        return list(self._shown)

    def add(self, texts: Iterable[str]) -> None:
        for text in texts:
            self._shown.setdefault(text, False)

    def show(self) -> None:
        for text, shown in self._shown.items():
            if not shown:
                tell(f"Warning: {text}")
        self._shown = dict.fromkeys(self._shown, True)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """A library's warnings speak to programmers, so they show only under `python -W`."""
        usual = warnings.showwarning

        def note(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, GridmarketWarning):
                self.add([str(message)])
            elif sys.warnoptions:
                usual(message, category, *place, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", GridmarketWarning)
            warnings.showwarning = note
            yield
        self.show()


class Progress:
    """The `progress` option: a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = self._start + QUIET_S
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __call__(self, text: str, share: float | None = None) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + LINE_EVERY_S
            tell(
                f"[{now - self._start:.0f} s] {text}" + ("" if share is None else f" ({share:.0%})")
            )
