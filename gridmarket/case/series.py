"""A wide series: one number of a table, for some of its names, in every period."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.schema import ANY_PERIOD, FIXED_STATE, SERIES, TABLES
from gridmarket.case.table import Table, among, as_label, out_of_range, trim_hairs
from gridmarket.errors import InputError, suggestion


class Series:
    """`values` has a row for each of `periods`, in time order, and a column for each of `names`.

    `name` is TABLE-COLUMN. `origin` and `rows` say what to call it and its rows in a message.
    """

    def __init__(
        self,
        name: str,
        periods: Iterable[Any],
        names: Iterable[Any],
        values: np.ndarray,
        origin: str | None = None,
        rows: Sequence[Any] | np.ndarray | None = None,
    ) -> None:
        require_series(name, origin)
        self.name, self.origin = name, origin or name
        self.table, self.column = name.split("-")
        self.names = np.array([as_label(cell) for cell in names], dtype=object)
        labels = Table(TABLES["periods"], {"period": list(periods)}, self.origin, rows)
        labels.refuse(labels["period"] == ANY_PERIOD, "only a block can have the period `any`.")
        try:
            order = np.argsort(labels["period"], kind="stable")
        except TypeError:
            raise InputError(f"{self.origin}: the periods are of several kinds.") from None
        self.periods: tuple[Any, ...] = tuple(labels["period"][order])
        self.rows = labels.rows[order]
        self.values = np.asarray(values, dtype=float).reshape(len(order), len(self.names))[order]
        trim_hairs(SERIES[name], self.values)
        self.values.flags.writeable = False
        self.check()

    @classmethod
    def of(cls, name: str, data: Any) -> "Series":
        """From a DataFrame or a mapping, with the periods in a column `period` or as the index."""
        if isinstance(data, Series):
            if data.name != name:
                raise InputError(f"{name} cannot be the series {data.name}.")
            return data
        if not isinstance(data, Mapping | pd.DataFrame):
            raise InputError(f"{name} must be a DataFrame or a mapping of columns.")
        try:
            frame = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{name}: this is not a table of equal columns: {error}") from None
        if "period" in frame.columns:
            frame = frame.set_index("period")
        elif frame.index.name != "period" and not isinstance(frame.index, pd.DatetimeIndex):
            raise InputError(f"{name}: the column 'period' is missing.")
        return cls(name, frame.index, frame.columns, _numbers(name, frame))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.names)

    def frame(self) -> pd.DataFrame:
        """A copy, free to change, with the periods as its index."""
        index = pd.Index(list(self.periods), name="period")
        return pd.DataFrame(self.values.copy(), index, pd.Index(self.names))

    def replace(self, values: np.ndarray, names: Iterable[Any] | None = None) -> "Series":
        """This series with other values, and perhaps other names."""
        names = self.names if names is None else names
        new = copy(self)
        new.names = np.array([as_label(cell) for cell in names], dtype=object)
        new.values = np.array(values, dtype=float).reshape(len(self.periods), len(new.names))
        trim_hairs(SERIES[self.name], new.values)
        new.values.flags.writeable = False
        new.check()
        return new

    def relabelled(self, periods: Iterable[Any]) -> "Series":
        """The same rows under other labels."""
        return Series(self.name, periods, self.names, self.values, self.origin, self.rows)

    def without(self, names: Iterable[str]) -> "Series":
        """This series less these names, whatever their detail."""
        gone = set(names)
        heads = np.array([name.rpartition(":")[0] for name in self.names], dtype=object)
        keep = ~among(self.names, gone) & ~(among(heads, gone) & bool(TABLES[self.table].detail))
        return self if keep.all() else self.replace(self.values[:, keep], self.names[keep])

    def over(self, other: "Series | None") -> "Series":
        """This series, with the other's columns where it has none. They share their periods."""
        if other is None or not (stay := ~among(other.names, self.names)).any():
            return self
        both = other.replace(
            np.hstack([other.values[:, stay], self.values]), [*other.names[stay], *self.names]
        )
        if self.origin != other.origin:
            both.origin = f"{other.origin} with {self.origin}"
        return both

    def during(self, places: np.ndarray) -> "Series":
        """The periods at these places, which are in order."""
        part = copy(self)
        part.periods = tuple(self.periods[k] for k in places)
        part.rows, part.values = self.rows[places], self.values[places]
        part.values.flags.writeable = False
        return part

    def error(self, period: int, column: int, cause: str) -> InputError:
        """An error that names the file, the row, the column and the period."""
        return InputError(
            f"{self.origin}, row {self.rows[period]}, column {self.names[column]}, "
            f"period {self.periods[period]}: {cause}"
        )

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise for the first cell that `bad` marks. `cause` may hold its value in braces."""
        if bad.any():
            period, column = np.argwhere(bad)[0]
            raise self.error(period, column, cause.format(self.values[period, column]))

    def check(self) -> None:
        column, values = SERIES[self.name], self.values
        for name in self.names[pd.Index(self.names).duplicated()][:1]:
            raise InputError(f"{self.origin}: the column {name!r} stands twice.")
        if len(self.names) and not self.periods:
            raise InputError(f"{self.origin} has no rows.")
        if self.name == FIXED_STATE:
            self.refuse(np.nan_to_num(values) % 1 != 0, "on is {:g}, but must be 1, 0 or empty.")
        else:
            self.refuse(np.isnan(values), "the cell is empty.")
        ends = np.array([np.fmin.reduce(values, None, initial=0), values.max(initial=0)])
        if not np.isfinite(ends).all() or any(bad.any() for bad, _ in out_of_range(column, ends)):
            for bad, cause in out_of_range(column, values):
                self.refuse(bad, f"{column.name} {cause}.")


def require_series(name: str, origin: str | None = None) -> None:
    """Refuse a TABLE-COLUMN that cannot be a series."""
    if name in SERIES:
        return
    table, _, column = name.partition("-")
    place = f"{origin}: " if origin else ""
    if table in TABLES and column in TABLES[table].names:
        raise InputError(f"{place}{column} of {table} cannot vary in time.")
    raise InputError(f"{place}there is no series {name!r}.{suggestion(name, SERIES)}")


def _numbers(name: str, frame: pd.DataFrame) -> np.ndarray:
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        cells = frame.astype(object).mask(frame.isna() | (frame == ""))
        values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    for row, column in np.argwhere(np.isnan(values) & cells.notna().to_numpy())[:1]:
        raise InputError(
            f"{name}, column {frame.columns[column]}, period {frame.index[row]}: "
            f"{cells.iat[row, column]!r} is not a number."
        )
    return values
