"""Text that is safe on any terminal, and numbers as people read them."""

import re
import shutil
import textwrap
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from math import isinf
from numbers import Integral, Real
from typing import IO, Any

UNKNOWN = "n/a"

# Controls, line separators, lone surrogates, and the marks that reorder a line.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_PLAIN = {
    **{"→": "->", "←": "<-", "↔": "<->", "×": "x", "−": "-", "–": "-", "—": "-", "…": "..."},
    **{"±": "+/-", "≤": "<=", "≥": ">=", "²": "^2", "‘": "'", "’": "'", "“": '"', "”": '"'},
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₺": "TRY", "Σ": "sum", "°": " deg"},
}


def safe(text: object, stream: IO[str]) -> str:
    """One line that `stream` can encode, with each control character spelt out."""
    line = _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(text))
    if line.isascii():
        return line
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return "".join(
        letter if letter.encode(encoding, "ignore") else _PLAIN.get(letter, ascii(letter)[1:-1])
        for letter in unicodedata.normalize("NFC", line)
    )


def width_of(stream: IO[str]) -> int:
    """A pipe or a file gets 80 columns, whatever the window."""
    return max(min(shutil.get_terminal_size().columns, 110), 40) if stream.isatty() else 80


def wrapped(lines: Sequence[str], stream: IO[str]) -> str:
    """A message with all but its first line indented. A log keeps long lines whole, for grep."""
    first, *rest = (safe(line, stream) for line in lines)
    whole = [first, *(f"  {line}" for line in rest)]
    return "\n".join(fold(line, width_of(stream)) if stream.isatty() else line for line in whole)


def fold(line: str, width: int) -> str:
    """Break at spaces alone, so that a flag or a path can be copied."""
    return textwrap.fill(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def known(value: Any) -> bool:
    """Saved results hold None where fresh ones hold NaN."""
    return isinstance(value, Real) and value == value


def decimals(*values: Any) -> int:
    """Two, or none beside a figure so large that they are noise."""
    return 0 if any(known(v) and not isinf(v) and abs(v) >= 100_000 for v in values) else 2


def number(value: Any, places: int | None = None) -> str:
    if not known(value):
        return UNKNOWN
    if isinf(value):
        return "inf" if value > 0 else "-inf"
    if places is None:
        places = 0 if isinstance(value, Integral) else decimals(value)
    return f"{round(float(value), places) + 0.0:,.{places}f}"


def brief(value: Any) -> str:
    """A number for a sentence: 1,850 and 37.50."""
    return number(value).removesuffix(".00")


def percent(share: Any) -> str:
    """A small share keeps its first digits, so that it never reads as 0."""
    if not known(share):
        return UNKNOWN
    return f"{share:.1%}".replace(".0%", "%") if abs(share) >= 0.01 else f"{100 * share:.2g}%"


def count(total: int, noun: str, plural: str = "") -> str:
    return f"{total:,} {noun if total == 1 else plural or noun + 's'}"


def label(value: Any) -> str:
    """A name or a period."""
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds" if value.second else "minutes")
    return "" if value is None or value != value else str(value)
