"""What goes to stderr: warnings and errors. And JSON, which has stdout to itself."""

import json
import re
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

from gridmarket.errors import Caution, GridmarketWarning, Notice, coded

INTERRUPTED, TERMINATED = 130, 143

_STATUS = {2: "bad input", 3: "infeasible", 4: "solver failure"}
_STATUS |= dict.fromkeys((INTERRUPTED, TERMINATED), "interrupted")


def command_line(args: Iterable[str]) -> str:
    """A gridmarket command as it is typed on this system."""
    quote = _windows_quote if sys.platform == "win32" else shlex.quote
    return " ".join(map(quote, ["gridmarket", *args]))


def _windows_quote(word: str) -> str:
    """`list2cmdline` would leave & and the like bare, for cmd or PowerShell to act on."""
    if re.fullmatch(r"[\w.:=+/\\-]+", word):
        return word
    # Backslashes are doubled only before a quote, the closing one too.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def tell(text: str, *, lines: bool = False) -> None:
    """Write to stderr. Only with `lines` does a newline start a new, indented, line."""
    from gridmarket.report.terminal.text import wrapped

    if sys.stderr is not None:
        # In one piece, since the progress line and the log come from other threads.
        sys.stderr.write(wrapped(text.split("\n") if lines else [text], sys.stderr) + "\n")


def print_json(record: Mapping[str, Any]) -> None:
    from gridmarket.formats.results.output import jsonable

    print(json.dumps(jsonable(record), indent=2, allow_nan=False), flush=True)


class Messages:
    """Gathers warnings, whether raised or found in a result, and shows each once."""

    def __init__(self, as_json: bool, command: str = "") -> None:
        self.command = command
        self._as_json, self._stdout = as_json, sys.stdout
        self._shown: dict[str, bool] = {}

    def fail(self, code: int, message: str, **details: Any) -> None:
        self.show()
        tell(("Error: " if code in (1, 2, 4) else "") + message, lines=True)
        if self._as_json:
            failure = {"status": _STATUS.get(code, "error"), "exit_code": code, "error": message}
            with redirect_stdout(self._stdout):
                print_json(failure | details | coded(self.texts))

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
                self.add([Caution(message.code, str(message))])
                if issubclass(category, Notice):
                    self.show()
            elif sys.warnoptions:
                usual(message, category, *place, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", GridmarketWarning)
            warnings.showwarning = note
            yield
        self.show()
