"""Cuts MATLAB text into tokens, on demand, and reads tables of plain numbers in one stride."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridmarket.errors import InputError

SEPARATORS = (";", ",", "\n")

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]+|[%\#].*|\.\.\..*\n?)*+)
    (?:(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      |(?P<name>[A-Za-z][A-Za-z0-9_]*)
      |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[\s\S])
      |(?P<eof>\Z))""",
    re.VERBOSE,
)
_STRINGS = {"'": re.compile(r"'((?:[^'\n]|'')*+)'"), '"': re.compile(r'"((?:[^"\n]|"")*+)"')}
_COMMENT = re.compile(r"%.*")
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_EMPTY_CELL = re.compile(r",\s*,")
_PLAIN_ROW = re.compile(
    r"(?:[-+]?[0-9]++\.?+[0-9]*+(?:[eE][-+]?[0-9]++)?+"
    r"(?:[ \t]*+,[ \t]*+|[ \t]++|(?=[;\n])))++(?=[;\n])"
)
_BLANK_LINES = re.compile(r"(?:[ \t]*+(?:%.*+)?\n)*+")
_CONSTANT = re.compile(r"(?<![\w.])[A-Z]\w*+(?![.(])")
_NAME_LINE = re.compile(r"\s*+'((?:[^'\n]|'')*+)'[ \t]*+;?[ \t]*+(?:%.*)?\n")


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    spaced: bool
    """Whether a blank precedes it, which separates values inside brackets."""


class Scanner:
    """A cursor over the text. `token` is the next token, not yet taken."""

    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        self._text = _without_block_comments(text, origin)
        self._counted, self._line = 0, 1
        self._scan(0, after_value=False)

    @property
    def line(self) -> int:
        """The line of the next token."""
        self._line += self._text.count("\n", self._counted, self.token.start)
        self._counted = self.token.start
        return self._line

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.origin}, line {self.line}: {cause}")

    def unexpected(self) -> InputError:
        what = {"": "end of file", "\n": "end of line"}.get(self.token.text)
        return self.error(f"unexpected {what or repr(self.token.text[:40])}.")

    def at(self, *symbols: str) -> bool:
        return self.token.text in symbols and self.token.kind != "string"

    def blank_follows(self) -> bool:
        return self._text[self._end : self._end + 1].isspace()

    def take(self) -> Token:
        token = self.token
        self._scan(self._end, after_value=token.kind != "symbol" or token.text in ")]}.'")
        return token

    def accept(self, *symbols: str) -> bool:
        found = self.at(*symbols)
        if found:
            self.take()
        return found

    def skip_separators(self) -> bool:
        """Take what stands between statements, empty and comment lines in one stride."""
        found = self.at(*SEPARATORS)
        while self.at(*SEPARATORS):
            blank = _BLANK_LINES.match(self._text, self._end)
            assert blank is not None
            self._scan(blank.end(), after_value=False)
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected()

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected()
        return self.take().text

    def plain_table(
        self, constants: Callable[[str], str | None]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """At `[`, take a table of numbers and constants, with each row's line; else nothing."""
        close = self._closing_bracket()
        body = self._text[self._end : max(close, 0)]
        if "%" in body:
            body = _COMMENT.sub("", body)
        if not body.isascii() or ("," in body and _EMPTY_CELL.search(body)):
            return None
        if "_" in body:  # as in CT_REP: a large case's own tables are spared the search
            body = _CONSTANT.sub(lambda name: constants(name[0]) or name[0], body)
        rows, lines = [], []
        for line, text in enumerate(body.replace(",", " ").split("\n"), self.line):
            for row in text.split(";"):
                if row and not row.isspace():
                    rows.append(row)
                    lines.append(line)
        if not rows:
            return None
        try:
            values = np.loadtxt(rows, ndmin=2, comments=None)
        except ValueError:
            return None
        self._scan(close + 1, after_value=True)
        return values, np.array(lines)

    def plain_row(self) -> list[float]:
        """Take a row of nothing but numbers, or nothing. One formula then slows only its row."""
        match = _PLAIN_ROW.match(self._text, self.token.start)
        if match is None:
            return []
        self._scan(match.end(), after_value=True)
        return [float(cell) for cell in match[0].replace(",", " ").split()]

    def plain_names(self) -> list[str]:
        """At `{`, take it and the lines after it that hold one quoted name each."""
        names, position = [], self._end
        while match := _NAME_LINE.match(self._text, position):
            names.append(match[1].replace("''", "'"))
            position = match.end()
        self._scan(position, after_value=False)
        return names

    def _closing_bracket(self) -> int:
        """The first `]` outside a comment, or −1."""
        text, position = self._text, self._end
        while (close := text.find("]", position)) >= 0:
            line_start = max(text.rfind("\n", position, close), position)
            if text.find("%", line_start, close) < 0:
                break
            position = text.find("\n", close)
            if position < 0:
                return -1
        return close

    def _scan(self, position: int, after_value: bool) -> None:
        match = _TOKEN.match(self._text, position)
        assert match is not None and match.lastgroup is not None
        kind, start, self._end = match.lastgroup, match.end("gap"), match.end()
        self.token = Token(kind, match[kind], start, start > position)
        transposes = self.token.text == "'" and after_value and not self.token.spaced
        if self.token.text in _STRINGS and not transposes:
            quote = self.token.text
            string = _STRINGS[quote].match(self._text, start)
            if string is None:
                raise self.error("a quote is never closed.")
            self._end = string.end()
            self.token = self.token._replace(
                kind="string", text=string[1].replace(2 * quote, quote)
            )


def _without_block_comments(text: str, origin: str) -> str:
    """Empty the lines from `%{` to `%}`, which may nest."""
    if "%{" not in text and "#{" not in text:
        return text
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{origin}, line {line}: the comment %{{ is never closed by %}}.")
    return "".join([*kept, text[position:]])
