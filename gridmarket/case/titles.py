"""What a reader calls a bus, a line or a period. A label stays in view, as it is what one types."""

from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import Any

from gridmarket.case.contents import Contents
from gridmarket.case.names import LINES
from gridmarket.errors import listing

BUS_COLUMNS = ("bus", "from_bus", "to_bus")
LINE_COLUMNS = (
    *("branch", "constraint", "outage", "next_limit"),
    *("binding_limit", "binding_outage", "blocking_limit", "blocking_outage"),
)


def period_title(period: Any) -> str:
    """A timestamp shows seconds only if it has some."""
    if isinstance(period, datetime):
        return period.isoformat(" ", "seconds" if period.second else "minutes")
    return str(period)


def with_detail(title: str, label: str, detail: str) -> str:
    """`1-3 (200 MW)`, or `8-9 (branch 8, 200 MW)` where the title ends in its label."""
    return f"{title} ({detail})" if title == label else f"{title[:-1]}, {detail})"


class Titles:
    """A label that the case does not have, such as an interface's, is its own title."""

    def __init__(self, case: Contents | None) -> None:
        self._case = case

    def bus(self, label: Any) -> str:
        """`Riverside (14)`, or `15 (id 14)` where the name is a number too."""
        if (name := self._names.get(label)) is None:
            return str(label)
        return f"{name} (id {label})" if name.isdigit() else f"{name} ({label})"

    def short_bus(self, label: Any) -> str:
        """For a map, where the title is a hover away."""
        return self._names.get(label, str(label))

    def line(self, label: Any) -> str:
        """`8-9 (branch 8)`, or `Hill to Town (branch 8)` where the buses have names."""
        if label not in self._ends:
            return str(label)
        kind, start, end = self._ends[label]
        if start in self._names or end in self._names:
            # Not FROM-TO, which could be typed and would then be read as two labels.
            ends = f"{self.short_bus(start)} to {self.short_bus(end)}"
        elif label in (f"{start}-{end}", f"{start}_{end}"):
            return label
        else:
            ends = f"{start}-{end}"
        return f"{ends} ({kind} {label})" if label.isdigit() else f"{ends} ({label})"

    def lines(self, labels: Iterable[Any]) -> str:
        """`8-9 (branch 8), 1-15 (branch 15) and 4 more`."""
        return listing(map(self.line, labels))

    def the_line(self, label: Any) -> str:
        """For a sentence, where a bare `1-3` would read as an amount."""
        title = self.line(label)
        return f"line {title}" if title[:1].isdigit() and "(" not in title else title

    def of_column(self, column: Any, labels: list[Any], *, ends_shown: bool = False) -> list[Any]:
        """The cells of a table's column. `ends_shown`: other columns hold its branch's buses."""
        if column in BUS_COLUMNS and self._names:
            return [self.bus(label) if isinstance(label, str) else label for label in labels]
        if column in LINE_COLUMNS and not (ends_shown and column == "branch"):
            return [self.line(label) if isinstance(label, str) else label for label in labels]
        return labels

    @cached_property
    def _names(self) -> dict[str, str]:
        if self._case is None:
            return {}
        buses = self._case.table("buses")
        names = zip(buses["bus"], (" ".join(name.split()) for name in buses["name"]), strict=True)
        return {bus: name for bus, name in names if name.lower() not in ("", bus, f"bus {bus}")}

    @cached_property
    def _ends(self) -> dict[str, tuple[str, str, str]]:
        ends: dict[str, tuple[str, str, str]] = {}
        for table, kind in LINES.items() if self._case is not None else ():
            assert self._case is not None
            own = self._case.table(table)
            for label, start, end in zip(own[kind], own["from_bus"], own["to_bus"], strict=True):
                ends.setdefault(label, (kind, start, end))
        return ends
