"""Sentences and tables on a screen. No text is ever read as markup, and no number is cut."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridmarket.report.terminal.text import fold, safe, width_of
from gridmarket.report.words import brief, decimals, fixed, label

if TYPE_CHECKING:
    import pandas as pd

_BETWEEN_TABLES, _BETWEEN_COLUMNS = 4, 2
_SHORTEST_NAME = 12


class Screen:
    """Gathers output until `print`. A table stands beside an earlier one if there is room."""

    def __init__(self, stream: IO[str] | None = None, currency: str = "") -> None:
        self._stream = stream or sys.stdout
        self.width = width_of(self._stream)
        self.currency = currency
        self.price_unit = f"{currency}/MWh" if currency else "per MWh"
        self._parts: list[list[Text | Table]] = []

    def money(self, value: Any) -> str:
        return f"{brief(value)} {self.currency}".strip()

    def money_title(self, title: str) -> str:
        return f"{title}, {self.currency}" if self.currency else title

    def money_header(self, header: str) -> str:
        return f"{header} {self.currency}".strip()

    def say(self, *sentences: str, style: str = "") -> None:
        """One paragraph, each sentence on a line of its own."""
        lines: list[Text | Table] = [self._folded(text, style) for text in sentences if text]
        if lines:
            self._parts.append(lines)

    def heading(self, name: str, rest: str) -> None:
        line = self._folded(f"{name}: {rest}")
        line.stylize("bold", 0, len(safe(name, self._stream)))
        self._parts.append([line])

    def table(
        self,
        title: str,
        frame: "pd.DataFrame",
        columns: Mapping[str, str],
        *,
        most: int = 8,
        of: int | None = None,
        places: Mapping[str, int] | None = None,
        blank: Sequence[str] = (),
    ) -> None:
        """The first rows of `frame`, under the headers that `columns` gives.

        A column that the frame lacks, or that holds no text, is left out. `of` is how many rows
        there were before the caller chose some. In the `blank` columns, NaN means none.
        """
        shown, total = frame.head(most), of or len(frame)
        if not len(shown):
            return
        cells, numeric = [], []
        for name, header in columns.items():
            if name not in shown:
                continue
            values, kind = shown[name].tolist(), shown[name].dtype.kind
            if is_number := kind in "fiu" and (name != "period" or kind == "f"):
                digits = (places or {}).get(name, decimals(*values) if kind == "f" else 0)
                texts = [fixed(v, digits) if v == v or name not in blank else "" for v in values]
            else:
                texts = [("yes" if v else "no") if kind == "b" else label(v) for v in values]
            if any(texts):
                cells.append([header, *texts])
                numeric.append(is_number)
        title += f" ({len(shown):,} of {total:,})" if title and len(shown) < total else ""
        header_row, *rows = zip(*cells, strict=True)
        self.rows(title, header_row, rows, numeric)

    def rows(
        self,
        title: str,
        header: Sequence[str] | None,
        rows: Iterable[Sequence[str]],
        numeric: Sequence[bool] | None = None,
        *,
        wrap: bool = False,
    ) -> None:
        """A table of finished texts. By default all columns but the first are numbers."""
        body = [[safe(cell, self._stream) for cell in row] for row in rows]
        if not body:
            return
        numeric = numeric or [False] + [True] * (len(body[0]) - 1)
        heads = [safe(head, self._stream) for head in header or [""] * len(numeric)]
        widths = [max(map(cell_len, column)) for column in zip(*body, strict=True)]
        widths = self._fit(heads, widths, numeric, wrap)
        table = Table(
            box=None, padding=(0, _BETWEEN_COLUMNS, 0, 0), pad_edge=False, show_header=bool(header)
        )
        table.header_style = "dim"
        for head, width, right in zip(heads, widths, numeric, strict=True):
            table.add_column(Text(head), width=width, justify="right" if right else "left")
        for row in body:
            table.add_row(*map(Text, row if wrap else map(_shortened, row, widths)))
        name = Text(safe(title, self._stream), "bold")
        width = max(_total(widths), min(name.cell_len, self.width))
        block = Table.grid()
        block.add_column(width=width)
        for part in (name, table) if title else (table,):
            block.add_row(part)
        for earlier in reversed(self._parts):
            beside = [item for item in earlier if isinstance(item, Table)]
            if not beside:
                break
            if _span([*beside, block]) <= self.width:
                earlier.append(block)
                return
        self._parts.append([block])

    def _fit(
        self, heads: list[str], widths: list[int], numeric: Sequence[bool], wrap: bool
    ) -> list[int]:
        """Fold the headers first, and only then narrow the longest names."""
        whole = [max(width, cell_len(head)) for head, width in zip(heads, widths, strict=True)]
        folded = [
            max([width, *map(cell_len, head.split())])
            for head, width in zip(heads, widths, strict=True)
        ]
        if _total(whole) <= self.width:
            return whole
        names = [k for k, right in enumerate(numeric) if not right][-1 if wrap else 0 :]
        while names and _total(folded) > self.width:
            longest = max(names, key=folded.__getitem__)
            if folded[longest] <= _SHORTEST_NAME:
                break
            folded[longest] = min(folded[longest] - 1, self.width)
        for k in sorted(range(len(whole)), key=lambda k: whole[k] - folded[k]):
            if _total(folded) + whole[k] - folded[k] <= self.width:
                folded[k] = whole[k]
        return folded

    def _folded(self, sentence: str, style: str = "") -> Text:
        return Text(fold(safe(sentence, self._stream), self.width), style)

    def print(self) -> None:
        paragraphs = []
        for part in self._parts:
            tables = [item for item in part if isinstance(item, Table)]
            console = Console(file=self._stream, width=max(self.width, _span(tables)), height=25)
            with console.capture() as capture:
                if tables:
                    row = Table.grid(padding=(0, _BETWEEN_TABLES))
                    row.add_row(*tables)
                    console.print(row)
                else:
                    console.print(*part, sep="\n")
            paragraphs.append("".join(f"{line.rstrip()}\n" for line in capture.get().splitlines()))
        print("\n".join(paragraphs), end="", file=self._stream, flush=True)


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _BETWEEN_COLUMNS * (len(widths) - 1)


def _span(blocks: Sequence[Table]) -> int:
    return sum((b.columns[0].width or 0) + _BETWEEN_TABLES for b in blocks) - _BETWEEN_TABLES


def _shortened(name: str, width: int) -> str:
    """Names often differ only at their end, so the middle goes."""
    if cell_len(name) <= width:
        return name
    keep = width - 2
    while cell_len(short := f"{name[: keep - keep // 2]}..{name[len(name) - keep // 2 :]}") > width:
        keep -= 1
    return short
