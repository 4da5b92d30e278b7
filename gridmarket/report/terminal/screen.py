"""Sentences and tables on a screen. No text is ever read as markup, and no number is cut."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import IO, TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridmarket.report.terminal.text import fold, safe, width_of
from gridmarket.report.words import brief, decimals, fixed, label

if TYPE_CHECKING:
    import pandas as pd

    from gridmarket.case import Case
    from gridmarket.case.titles import Titles

WHOLE = 12
"""A table of this many rows is shown whole."""
SOME, FEW = 6, 4
_LINES = 24
_BETWEEN_TABLES, _BETWEEN_COLUMNS = 4, 2
_SHORTEST_NAME = 12


@dataclass(frozen=True)
class _Block:
    """A table under its title."""

    grid: Table
    width: int
    spare: bool


class Screen:
    """Gathers output until `print`. A table stands beside an earlier one if there is room.

    A `spare` table is left out unless the screen then still has no more than 24 lines.
    """

    def __init__(
        self, stream: IO[str] | None = None, currency: str = "", case: "Case | None" = None
    ) -> None:
        self._stream = stream or sys.stdout
        self.width = width_of(self._stream)
        self.currency = currency
        self.price_unit = f"{currency}/MWh" if currency else "per MWh"
        self._case = case
        self._items: list[list[Text] | _Block] = []

    @cached_property
    def titles(self) -> "Titles":
        from gridmarket.case.titles import Titles  # listing the cases needs no pandas

        return Titles(self._case)

    def money(self, value: Any) -> str:
        return f"{brief(value)} {self.currency}".strip()

    def money_title(self, title: str) -> str:
        return f"{title}, {self.currency}" if self.currency else title

    def money_header(self, header: str) -> str:
        return f"{header} {self.currency}".strip()

    def say(self, *sentences: str, style: str = "") -> None:
        """One paragraph, each sentence on a line of its own."""
        if lines := [self._folded(text, style) for text in sentences if text]:
            self._items.append(lines)

    def heading(self, name: str, rest: str) -> None:
        line = self._folded(f"{name}: {rest}")
        line.stylize("bold", 0, len(safe(name, self._stream)))
        self._items.append([line])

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
        spare: bool = False,
    ) -> None:
        """The first rows of `frame`, under the headers that `columns` gives.

        A column that the frame lacks, or that holds no text, is left out. `of` is how many rows
        there were before the caller chose some. In the `blank` columns, NaN means none.
        Buses and lines are shown by their titles.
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
                values = self.titles.of_column(name, values, ends_shown="from_bus" in columns)
                texts = [("yes" if v else "no") if kind == "b" else label(v) for v in values]
            if any(texts):
                cells.append([header, *texts])
                numeric.append(is_number)
        title += f" ({len(shown):,} of {total:,})" if title and len(shown) < total else ""
        header_row, *rows = zip(*cells, strict=True)
        self.rows(title, header_row, rows, numeric, spare=spare)

    def side_by_side(self, table: "pd.DataFrame", names: Mapping[str, str]) -> None:
        """A column for each row of `table`. Prices keep their cents, so they stand apart."""
        prices = {key: name for key, name in names.items() if key.endswith("_price")}
        totals = {key: name for key, name in names.items() if key not in prices}
        rows: list[list[str]] = []
        for unit, group in ((self.currency, totals), (self.price_unit, prices)):
            places = decimals(*table[list(group)].to_numpy().ravel())
            rows += [[unit, *[""] * len(table)]] * bool(group and rows)
            for key, name in group.items():
                cells = (v if isinstance(v, str) else fixed(v, places) for v in table[key])
                rows.append([f"  {name}" if group is prices else name, *cells])
        self.rows("", [self.currency, *map(label, table.index)], rows)

    def rows(
        self,
        title: str,
        header: Sequence[str] | None,
        rows: Iterable[Sequence[str]],
        numeric: Sequence[bool] | None = None,
        *,
        wrap: bool = False,
        spare: bool = False,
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
        self._items.append(_Block(block, width, spare))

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
        spare = [item for item in self._items if isinstance(item, _Block) and item.spare]
        kept = [item for item in self._items if not any(item is one for one in spare)]
        text = self._laid_out(kept)
        for block in spare:
            tried = [item for item in self._items if any(item is one for one in (*kept, block))]
            longer = self._laid_out(tried)
            if longer.count("\n") <= max(_LINES, text.count("\n")):
                kept, text = tried, longer
        print(text, end="", file=self._stream, flush=True)

    def _laid_out(self, items: list[list[Text] | _Block]) -> str:
        parts: list[Any] = []
        for item in items:
            if not isinstance(item, _Block):
                parts.append(item)
                continue
            shelves = takewhile(lambda part: isinstance(part[0], _Block), reversed(parts))
            room = [shelf for shelf in shelves if _span([*shelf, item]) <= self.width]
            if room:
                room[-1].append(item)
            else:
                parts.append([item])
        return "\n".join(map(self._rendered, parts))

    def _rendered(self, part: list[Any]) -> str:
        blocks = [item for item in part if isinstance(item, _Block)]
        console = Console(file=self._stream, height=25)
        # In a Windows pipe or old console rich keeps one column back, which would cut a number.
        console.width = max(self.width, _span(blocks)) + console.legacy_windows
        with console.capture() as capture:
            if blocks:
                row = Table.grid(padding=(0, _BETWEEN_TABLES))
                row.add_row(*(block.grid for block in blocks))
                console.print(row)
            else:
                console.print(*part, sep="\n")
        return "".join(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def largest(frame: "pd.DataFrame", column: str) -> "pd.DataFrame":
    return frame.sort_values(column, ascending=False, kind="stable")


def ends(frame: "pd.DataFrame", column: str, most: int = SOME) -> "pd.DataFrame":
    """The rows with the highest and the lowest values, highest first."""
    ranked = largest(frame.dropna(subset=column), column)
    if len(ranked) <= most:
        return ranked
    return ranked.iloc[[*range(most - most // 2), *range(-(most // 2), 0)]]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _BETWEEN_COLUMNS * (len(widths) - 1)


def _span(blocks: Sequence[_Block]) -> int:
    return sum(block.width + _BETWEEN_TABLES for block in blocks) - _BETWEEN_TABLES


def _shortened(name: str, width: int) -> str:
    """Names often differ only at their end, so the middle goes."""
    if cell_len(name) <= width:
        return name
    keep = width - 2
    while cell_len(short := f"{name[: keep - keep // 2]}..{name[len(name) - keep // 2 :]}") > width:
        keep -= 1
    return short
