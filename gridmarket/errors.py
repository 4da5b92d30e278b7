"""What can go wrong, and the words that every message shares."""

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

# Controls, line separators, lone surrogates, and the marks that reorder a line.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def one_line(text: object) -> str:
    """Text with each control character spelt out, so that no name in it can start a line."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(text))


class _Lines(str):
    """A message whose line breaks are its own."""


def several_lines(lines: Iterable[str]) -> str:
    """An error's message of more than one line. In any other, a line break is spelt out."""
    return _Lines("\n".join(map(one_line, lines)))


class GridmarketError(Exception):
    """Base of every error that gridmarket raises on purpose."""

    exit_code = 1

    def __str__(self) -> str:
        text = super().__str__()
        return (
            str.__str__(text) if self.args and isinstance(self.args[0], _Lines) else one_line(text)
        )

    def lead_with(self, words: str) -> None:
        """Put these words before the message."""
        first, *rest = str(self).split("\n")
        self.args = (several_lines([words + first, *rest]),)


class InputError(GridmarketError, ValueError):
    """A file, table or argument is wrong. The message names the place and the cause."""

    exit_code = 2


class InfeasibleError(GridmarketError):
    """No dispatch meets every limit.

    `imbalances` lists the buses short or in surplus, and `limits` the limits responsible.
    """

    exit_code = 3

    def __init__(
        self,
        message: str,
        imbalances: Iterable[dict[str, Any]] = (),
        limits: Iterable[dict[str, Any]] = (),
    ) -> None:
        super().__init__(message)
        self.imbalances = list(imbalances)
        self.limits = list(limits)


class SolverError(GridmarketError):
    """No method reached an answer that can be trusted."""

    exit_code = 4


class AuditError(SolverError):
    """A solver's answer failed the independent audit, so it is withheld."""


class Caution(str):
    """The text of a warning. Its `code` stays the same when the text is reworded."""

    code: str

    def __new__(cls, code: str, text: str) -> "Caution":
        caution = super().__new__(cls, one_line(text))
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution, (self.code, str(self))


def as_caution(text: str, code: str = "note") -> Caution:
    """Text from outside the package, such as a case's own notes, takes this code."""
    return text if isinstance(text, Caution) else Caution(code, text)


def coded(texts: Iterable[str]) -> dict[str, list[Any]]:
    """A summary's `warnings`, each once, and its `warning_codes` in the same order."""
    cautions = list(dict.fromkeys(map(as_caution, texts)))
    return {"warnings": cautions, "warning_codes": [caution.code for caution in cautions]}


def recoded(record: Mapping[str, Any]) -> list[Caution]:
    """The warnings of a saved record. Those saved without codes become notes."""
    texts, codes = record.get("warnings", []), record.get("warning_codes")
    if not isinstance(codes, list) or len(codes) != len(texts):
        return [as_caution(text) for text in texts]
    return [Caution(code, text) for code, text in zip(codes, texts, strict=True)]


class GridmarketWarning(UserWarning):
    """Something was assumed or left out. The text and its `code` also stand in `.warnings`."""

    @property
    def code(self) -> str:
        return as_caution(self.args[0] if self.args else "").code


def warn(messages: Iterable[str]) -> None:
    """Raise each message as a Python warning at the caller of a public function."""
    for message in messages:
        warnings.warn(GridmarketWarning(as_caution(message)), stacklevel=3)


class Notice(GridmarketWarning):
    """A warning about the run and not its result. It is raised, and shown, at once."""


def notify(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(Notice(as_caution(message)), stacklevel=2)


class Deprecation(Notice, DeprecationWarning):
    """A name that still works, and has a successor."""


def deprecate(old: str, new: str, *, since: str) -> None:
    """Warn at the caller of the public function that calls this."""
    text = f"{old} is deprecated since gridmarket {since}. Use {new} instead."
    warnings.warn(Deprecation(Caution("deprecated", text)), stacklevel=3)


def listing(names: Iterable[object], most: int = 5) -> str:
    """`a, b, c and 4 more`."""
    texts = [str(name) for name in names]
    rest = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to `word`, or nothing."""
    near = difflib.get_close_matches(str(word)[:100], list(known)[:5000], n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def one_of(option: str, value: object, known: Iterable[str]) -> None:
    """Refuse a keyword's value unless it is known."""
    choices = list(known)
    if value not in choices:
        raise InputError(
            f"{option} must be one of {', '.join(choices)}, not {value!r}."
            + suggestion(value, choices)
        )


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.split('.')[0]}, which is not installed. "
            f'In the gridmarket checkout, run: pip install ".[{extra}]"'
        ) from error
