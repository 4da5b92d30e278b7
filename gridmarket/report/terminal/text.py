"""Text that is safe on any terminal, and folded to its width."""

import shutil
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import IO

from gridmarket.errors import one_line

_PLAIN = {
    **{"→": "->", "←": "<-", "↔": "<->", "×": "x", "−": "-", "–": "-", "—": "-", "…": "..."},
    **{"±": "+/-", "≤": "<=", "≥": ">=", "²": "^2", "‘": "'", "’": "'", "“": '"', "”": '"'},
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₺": "TRY", "Σ": "sum", "°": " deg"},
}


def safe(text: object, stream: IO[str]) -> str:
    """One line that `stream` can encode, with each control character spelt out."""
    line = one_line(text)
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
