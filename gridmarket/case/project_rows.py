"""Lays the rows of a project's table over the case's own."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.edits import Changes, without_series
from gridmarket.case.names import LINES, Parts
from gridmarket.case.schema import SPINNING
from gridmarket.case.series import Series
from gridmarket.case.series_rows import SHARED_SERIES, find_rows
from gridmarket.case.table import Table, among, as_label
from gridmarket.case.titles import Titles, period_title, with_detail
from gridmarket.errors import listing, suggestion

_KEYS = {"energy_limits": ("participant", "start", "end")}
_OF_THE_NAME = {"interfaces": ("min_mw", "max_mw")}
"""Columns in which all the rows of a name agree."""


def is_given(values: np.ndarray) -> np.ndarray:
    """Which cells of a project's column are filled."""
    return ~pd.isna(values) & (values.astype(object) != "")


class Overlay:
    """One table while a project's rows are laid over it. `told` says what they did."""

    def __init__(self, parts: Parts, given: Table, titles: Titles) -> None:
        self._parts, self._given, self._kind = parts, given, given.spec.name
        self._titles = titles
        self._table: Table = parts[self._kind]
        self._filled = {name: is_given(given[name]) for name in given}
        self._columns = {name: self._table[name].copy() for name in given}
        self._places = self._table.rows.astype(object)
        self._written = {name: np.zeros(len(self._table), dtype=bool) for name in given}
        self._new: list[tuple[int, dict[str, Any]]] = []
        self._changed: dict[str, str] = {}
        self._in_series: dict[str, np.ndarray] = {}

    @property
    def told(self) -> list[str]:
        added = dict.fromkeys(self._name(row) for row, _ in self._new)
        if self._kind == "load_profile" and len(added) > 1:
            periods = [cells["period"] for _, cells in self._new]
            first, last = period_title(min(periods)), period_title(max(periods))
            added = {f"{len(added):,} periods from {first} to {last}": None}
        return [
            f"{verb} {self._kind}: {listing(names)}"
            for verb, names in (("adds to", added), ("changes in", self._changed.values()))
            if names
        ]

    def by_key(self) -> Changes:
        """A known key changes the cells that are given, and a new one adds a row.

        A period or a second name that is left empty stands for all the rows of the first name.
        """
        spec, given = self._table.spec, self._given
        key = _KEYS.get(spec.name, spec.key)
        default = {column.name: column.default for column in spec.columns}
        loose = [k for k in key[1:] if k == "period" or default[k] is None]
        firm = [k for k in key if k not in loose]
        of_name = defaultdict(list)
        for row, name in enumerate(zip(*(self._table[k] for k in firm), strict=True)):
            of_name[name].append(row)
        keys = zip(*(self._table[k] for k in key), strict=True)
        row_of = {cells: row for row, cells in enumerate(keys)}
        varying = self._varying()
        for row in range(len(given)):
            cells = {k: given[k][row] if self._filled[k][row] else default[k] for k in key}
            kin = of_name.get(tuple(cells[k] for k in firm), [])
            stated = [k for k in loose if self._filled[k][row]]
            if len(stated) < len(loose):
                own = [r for r in kin if all(self._table[k][r] == cells[k] for k in stated)]
            else:
                own = [row_of[found]] if (found := tuple(cells.values())) in row_of else []
            standing = row_of.get(tuple((cells | {"period": None})[k] for k in key))
            if own:
                self.change(row, own, [name for name in given if name not in key])
            elif standing is None:
                shared = _OF_THE_NAME.get(spec.name, ()) if kin else ()
                self.add(row, {name: self._columns[name][kin[0]] for name in shared})
            elif not self._write_series(row, key, varying.get(standing, {})):
                self.add(row, {name: self._columns[name][standing] for name in given})
            if kin and spec.name in _OF_THE_NAME:
                self.change(row, kin, _OF_THE_NAME[spec.name])
        return self.changes()

    def as_orders(self) -> Changes:
        """A participant's orders replace its own. With no quantity or price, they change cells."""
        given, orders = self._given, self._table
        whole = self._filled["quantity_mw"] & self._filled["price"]
        replaced = np.zeros(len(orders), dtype=bool)
        for name, rows in (
            pd.Series(given["participant"])
            .groupby(given["participant"], sort=False)
            .indices.items()
        ):
            own = np.flatnonzero(orders["participant"] == name)
            if len(own) and not whole[rows].all():
                if len(rows) != len(own):
                    raise given.error(
                        rows[whole[rows].argmin()],
                        f"{name} has {len(own)} step(s). Give one row for each, or give every row "
                        "its quantity_mw and price to replace them.",
                    )
                for row, step in zip(rows, own.tolist(), strict=True):
                    self.change(row, [step], list(given)[1:])
                continue
            replaced[own] = True
            site = {c: orders[c][own[0]] for c in ("bus", "side") if len(set(orders[c][own])) == 1}
            for row in rows:
                self.add(row, site)
        changed = without_series(self._parts, "orders", replaced)
        changed |= self.changes({**self._parts, **changed})
        gone = np.append(replaced, np.zeros(len(self._new), dtype=bool))
        changed["orders"] = changed["orders"].select(~gone)
        names = dict.fromkeys(orders["participant"][replaced])
        self._changed |= {name: f"{name} (all replaced)" for name in names}
        self._new = [new for new in self._new if self._name(new[0]) not in names]
        return changed

    def change(self, row: int, own: Sequence[int], columns: Sequence[str]) -> None:
        """Write the cells that a project's row gives into the rows `own`."""
        said = []
        for name in (name for name in columns if self._filled[name][row]):
            before, value = self._columns[name][own[0]], self._given[name][row]
            self._columns[name][own], self._written[name][own] = value, True
            self._places[own] = self._given.place(row)
            steady = len(own) == 1 and f"{self._kind}-{name}" not in self._parts
            was = f" from {_shown(before)}" if steady else ""
            said.append(f"{name}{was} to {_shown(value)}")
        if said:
            self._tell_change(row, said)

    def _tell_change(self, row: int, said: Sequence[str]) -> None:
        name = self._name(row)
        title = self._titles.line(name) if self._kind in LINES else name
        self._changed.setdefault(name, with_detail(title, name, listing(said, 3)))

    def add(self, row: int, inherited: dict[str, Any]) -> None:
        """Add a project's row. Its empty cells are `inherited`, or take their defaults."""
        cells = inherited | {c: self._given[c][row] for c in self._given if self._filled[c][row]}
        spec = self._table.spec
        if lacks := [c.name for c in spec.columns if c.required and c.name not in cells]:
            name, known = (
                self._name(row),
                dict.fromkeys(self._table[spec.named_by or spec.names[0]]),
            )
            hint = "" if name in known else suggestion(name, map(str, known))
            cause = f"this is a new row of {spec.name} for {name}, so it needs {', '.join(lacks)}."
            raise self._given.error(row, cause + hint)
        self._new.append((row, cells))

    def changes(self, parts: Parts | None = None) -> Changes:
        """The table, and its series: a constant that is given takes the place of one."""
        parts, table = dict(parts or self._parts), self._table
        changed = {name: parts[name].replace(values) for name, values in self._in_series.items()}
        for name, written in self._written.items():
            if written.any():
                changed |= without_series(parts | changed, self._kind, written, name)
        if table.spec.detail and self._new:
            changed |= self._with_details(parts | changed)
        added = [cells for _, cells in self._new]
        places = [self._given.place(row) for row, _ in self._new]
        if added:
            columns = {name: [cells.get(name) for cells in added] for name in table}
            more = Table(table.spec, columns, table.origin, np.array(places, dtype=object))
            for name in _OF_THE_NAME.get(self._kind, ()):
                more = more.replace(**{name: self._of_the_name(more, name)})
        else:
            more = Table(table.spec)
        own = Table(table.spec, self._columns, table.origin, self._places)
        return changed | {self._kind: own.joined(more)}

    def _of_the_name(self, more: Table, column: str) -> np.ndarray:
        """A value that any of the project's rows gives holds for all the rows of its name."""
        key, filled = more.spec.named_by, self._filled[column]
        stated = dict(zip(self._given[key][filled], self._given[column][filled], strict=True))
        own = self._filled[column][[row for row, _ in self._new]]
        others = [stated.get(*pair) for pair in zip(more[key], more[column], strict=True)]
        return np.where(own, more[column], others)

    def _own_series(self, parts: Parts) -> list[Series]:
        return [p for p in parts.values() if isinstance(p, Series) and p.table == self._kind]

    def _varying(self) -> dict[int, dict[str, int]]:
        """For each row that has series: its column in each, by the column that it stands for."""
        found: dict[int, dict[str, int]] = defaultdict(dict)
        for series in self._own_series(self._parts):
            for row, column in zip(*find_rows(series, self._parts), strict=True):
                found[row][series.column] = column
        return found

    def _write_series(self, row: int, key: Sequence[str], varying: dict[str, int]) -> bool:
        """Write a row for one period into the name's series, if each of its cells has one."""
        names = [name for name in self._given if name not in key and self._filled[name][row]]
        if not names or not set(names) <= set(varying):
            return False
        for name in names:
            series = self._parts[f"{self._kind}-{name}"]
            if series.name not in self._in_series:
                self._in_series[series.name] = series.values.copy()
            period = bisect_left(series.periods, self._given["period"][row])
            self._in_series[series.name][period, varying[name]] = self._given[name][row]
        self._tell_change(row, names)
        return True

    def _with_details(self, parts: Parts) -> Changes:
        """A series keeps to its row when the name gains another, so it becomes NAME:DETAIL."""
        spec, changed = self._table.spec, {}
        grown = {cells.get(spec.named_by, self._name(row)) for row, cells in self._new}
        for series in self._own_series(parts):
            if series.name not in SHARED_SERIES and (hit := among(series.names, grown)).any():
                rows, columns = find_rows(series, parts)
                details = self._table[spec.detail][rows[first_of(columns)]]
                full = [f"{n}:{as_label(d)}" for n, d in zip(series.names, details, strict=True)]
                changed[series.name] = series.replace(
                    series.values, np.where(hit, full, series.names)
                )
        return changed

    def _name(self, row: int) -> str:
        spec = self._table.spec
        column = spec.names[0] if spec.name == "load_profile" else spec.named_by or spec.names[0]
        return as_label(self._given[column][row]) or SPINNING


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "empty" if np.isnan(value) else f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value) or "empty"
