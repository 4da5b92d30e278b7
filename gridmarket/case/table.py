"""A typed, read-only table that remembers where each row came from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.schema import Column, TableSpec
from gridmarket.case.times import as_beginning, as_last_period, as_period
from gridmarket.errors import InputError, suggestion

# Solvers read larger magnitudes as infinite, or lose every digit of the price beside them.
LARGEST_NUMBER = 1e15
# A watt, in MW. Optimisers leave less than this for what is 0, and solvers cannot tell it from 0.
HAIR = 1e-6


@dataclass(frozen=True)
class Place:
    """Where a row stands that came from elsewhere than the rest of its table."""

    origin: str
    row: Any = None

    def __str__(self) -> str:
        return self.origin if self.row is None else f"{self.origin}, row {self.row}"


class Table:
    """Columns of read-only arrays, with defaults filled in and each cell checked.

    Text is `str` ("" if empty), a number is a float, and a period is an `int`, a `datetime`,
    "any" or None. `origin` and `rows` say what to call the table and its rows in a message.
    """

    def __init__(
        self,
        spec: TableSpec,
        data: Mapping[str, Any] | pd.DataFrame | None = None,
        origin: str | None = None,
        rows: Sequence[Any] | np.ndarray | None = None,
    ) -> None:
        self.spec = spec
        self.origin = origin or spec.name
        given = {} if data is None else dict(data.items())
        if data is not None and len(given) < len(list(data)):
            raise InputError(f"{self.origin}: a column stands twice.")
        lengths = {len(values) for values in given.values() if _is_column(values)}
        if len(lengths) > 1:
            raise InputError(f"{self.origin}: the columns differ in length.")
        self._length = lengths.pop() if lengths else int(bool(given))
        self.rows = np.arange(1, self._length + 1) if rows is None else np.asarray(rows)
        self._check_header(given)
        self._columns = {c.name: self._column(c, given.get(c.name)) for c in spec.columns}
        for values in self._columns.values():
            values.flags.writeable = False
        self._check_key()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copy, or a table sent to a worker, would come back writeable.
        vars(self).update(state)
        for values in self._columns.values():
            values.flags.writeable = False

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    @property
    def columns(self) -> MappingProxyType[str, np.ndarray]:
        return MappingProxyType(self._columns)

    def frame(self) -> pd.DataFrame:
        """A copy, free to change."""
        return pd.DataFrame(
            {
                c.name: pd.Series(self[c.name].copy(), dtype=object if c.kind == "period" else None)
                for c in self.spec.columns
            }
        )

    def replace(self, **columns: Any) -> "Table":
        """This table with other values in some columns."""
        if not columns.keys() <= self._columns.keys():
            self._check_header(columns)
        if any(_is_column(values) and len(values) != len(self) for values in columns.values()):
            raise InputError(f"{self.origin}: the columns differ in length.")
        new = {
            c.name: self._column(c, columns[c.name]) for c in self.spec.columns if c.name in columns
        }
        rekeyed = not columns.keys().isdisjoint(self.spec.key)
        return self._holding(self._columns | new, self.rows, check_key=rekeyed)

    def select(self, keep: np.ndarray) -> "Table":
        """The rows that a mask or an index array picks."""
        columns = {name: values[keep] for name, values in self._columns.items()}
        return self._holding(columns, self.rows[keep], check_key=np.asarray(keep).dtype != bool)

    def _holding(
        self, columns: dict[str, np.ndarray], rows: np.ndarray, *, check_key: bool
    ) -> "Table":
        """A table like this one, of cells that are checked already."""
        table = object.__new__(Table)
        table.__setstate__(vars(self) | {"_columns": columns, "rows": rows, "_length": len(rows)})
        if check_key:
            table._check_key()
        return table

    def extended(self, **columns: Any) -> "Table":
        """This table with more rows, whose other columns take their defaults."""
        more = Table(self.spec, columns, self.origin)
        joined = {name: np.append(self[name], more[name]) for name in self}
        rows = np.append(self.rows.astype(object), np.full(len(more), "(added)", dtype=object))
        return Table(self.spec, joined, self.origin, rows)

    def joined(self, more: "Table") -> "Table":
        """This table and then the rows of another, which keep their own origin in messages."""
        columns = {name: np.append(self[name], more[name]) for name in self}
        places = np.array([more.place(row) for row in range(len(more))], dtype=object)
        return Table(self.spec, columns, self.origin, np.append(self.rows.astype(object), places))

    def read_as(self, spec: TableSpec) -> "Table":
        """The same rows, under another spec's defaults and checks."""
        return Table(spec, self._columns, self.origin, self.rows)

    def place(self, position: int) -> Place:
        row = self.rows[position]
        return row if isinstance(row, Place) else Place(self.origin, row)

    def error(self, position: int, cause: str) -> InputError:
        """An error that names the file and the row."""
        return InputError(f"{self.place(position)}: {cause}")

    def refuse(self, bad: np.ndarray, cause: str, **extra: np.ndarray) -> None:
        """Raise for the first row that `bad` marks. `cause` may name columns in braces."""
        if np.count_nonzero(bad):
            first = int(np.argmax(bad))
            cells = {name: values[first] for name, values in {**self._columns, **extra}.items()}
            raise self.error(first, cause.format(**cells))

    def require_same(self, groups: np.ndarray, name: str, *columns: str) -> None:
        """Rows of one group must say the same in `columns`. The column `name` names the group."""
        if len(self) < 2:
            return
        codes = pd.factorize(groups)[0]
        first = first_of(codes)[codes]
        for column in columns:
            mine, theirs = self[column], self[column][first]
            self.refuse(
                (mine != theirs) & ~(pd.isna(mine) & pd.isna(theirs)),
                f"{name} {{{name}}} has {column} '{{{column}}}' here, "
                "but '{other}' in row {row}.",
                other=theirs,
                row=self.rows[first],
            )

    def _check_header(self, given: Mapping[str, Any]) -> None:
        for name in given:
            if name not in self.spec.names:
                raise InputError(
                    f"{self.origin}: unknown column {name!r}.{suggestion(name, self.spec.names)}"
                    f" The columns of {self.spec.name} are {', '.join(self.spec.names)}."
                )
        missing = [c.name for c in self.spec.columns if c.required and c.name not in given]
        if missing and self._length:
            raise InputError(f"{self.origin}: the column {missing[0]!r} is missing.")

    def _column(self, column: Column, given: Any) -> np.ndarray:
        dtype = {"number": float, "flag": bool}.get(column.kind, object)
        if column.kind == "flag" and column.default is None:
            dtype = object  # in a project, a flag may be left empty
        if given is None and not (column.required and self._length):
            return np.full(self._length, column.default, dtype=dtype)
        if not _is_column(given):
            given = [given] * self._length
        if column.kind == "number":
            return self._numbers(column, given)
        if isinstance(given, np.ndarray) and given.ndim == 1 and _is_ready(column, given):
            return given.copy()
        cells = np.array(pd.Series(given, dtype=object), dtype=object)
        empty = pd.isna(cells)
        cells[empty] = ""
        empty = cells == ""
        if column.required and empty.any():
            raise self.error(int(np.argmax(empty)), f"{column.name} is empty.")
        if column.kind != "text" or column.choices or pd.api.types.infer_dtype(cells) != "string":
            convert = _converter(column)
            filled = np.flatnonzero(~empty)
            codes, firsts = _distinct(cells[filled])
            converted = np.empty(len(firsts), dtype=object)
            for code, position in enumerate(filled[firsts]):
                try:
                    converted[code] = convert(cells[position])
                except ValueError as error:
                    cause = f"{column.name} is {cells[position]!r}, but must be {error}."
                    raise self.error(position, cause) from None
            cells[filled] = converted[codes]
        cells[empty] = column.default
        return cells.astype(dtype, copy=False)

    def _numbers(self, column: Column, given: Any) -> np.ndarray:
        if self._length and getattr(getattr(given, "dtype", None), "kind", "f") in "mMc":
            raise self.error(0, f"{column.name} must hold numbers, not {given.dtype}.")
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            cells = pd.Series(list(given), dtype=object).mask(lambda c: c.isna() | (c == ""))
            values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)
            for position in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy())[:1]:
                cause = f"{column.name} is {cells[position]!r}, which is not a number."
                raise self.error(position, cause) from None
        trim_hairs(column, values)
        empty = np.isnan(values)
        for bad, cause in ((empty & column.required, "is empty"), *out_of_range(column, values)):
            if bad.any():
                first = int(np.argmax(bad))
                raise self.error(first, f"{column.name} {cause.format(values[first])}.")
        values[empty] = column.default
        return values

    def _check_key(self) -> None:
        if not self.spec.key:
            return
        keys = list(zip(*(self[name] for name in self.spec.key), strict=True))
        if len(set(keys)) == len(keys):
            return
        seen: dict[tuple[Any, ...], int] = {}
        for position, key in enumerate(keys):
            first = seen.setdefault(key, position)
            if first != position:
                named = zip(self.spec.key, key, strict=True)
                what = ", ".join(f"{name} {cell}" for name, cell in named if cell not in ("", None))
                raise self.error(position, f"{what or 'this row'} repeats row {self.rows[first]}.")


def without_hairs(sizes: Any) -> np.ndarray:
    """MW or MWh, with 0 for each that is a hair from it. For a reader that compares them."""
    return np.where(np.abs(sizes) < HAIR, 0.0, sizes)


def trim_hairs(column: Column, values: np.ndarray) -> None:
    """In place: a size a hair from 0 is 0, and a number a hair beyond 0 or 1 keeps to its range."""
    if column.is_size:
        values[(values > -HAIR) & (values < HAIR) & (values != 0)] = 0.0
    if column.minimum == 0:
        values[(values < 0) & (values > -HAIR)] = 0.0
    if column.maximum == 1:
        values[(values > 1) & (values < 1 + HAIR)] = 1.0


def out_of_range(column: Column, values: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """For each way in which a number can be wrong: which are, and the cause, to format with one."""
    endless = np.isinf(values)
    yield endless & (not column.infinite), "is {:g}, but must be finite"
    yield ~endless & (np.abs(values) > LARGEST_NUMBER), "is {:g}, which is too large"
    yield values < column.minimum, f"is {{:g}}, but must be at least {column.minimum:g}"
    yield values > column.maximum, f"is {{:g}}, but must be at most {column.maximum:g}"


def _is_ready(column: Column, cells: np.ndarray) -> bool:
    """Whether these are flags, or text with no gap, that need no conversion."""
    if column.kind == "flag":
        return cells.dtype == bool
    if column.kind != "text" or cells.dtype != object or column.default or column.choices:
        return False
    is_text = pd.api.types.infer_dtype(cells, skipna=False) == "string"
    return is_text and not (column.required and (cells == "").any())


def _is_column(values: Any) -> bool:
    return bool(pd.api.types.is_list_like(values))


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's code, and where each code first stands, so that a value is converted once."""
    if pd.api.types.infer_dtype(cells) not in ("string", "integer", "floating", "boolean"):
        # Equality would merge 1 with True, and the two 02:00 hours of a 25-hour day.
        cells = np.fromiter(map(id, cells), dtype=np.uint64, count=len(cells))
    codes = pd.factorize(cells)[0]
    return codes, np.flatnonzero(~pd.Index(codes).duplicated())


def among(names: np.ndarray, known: Iterable[Any]) -> np.ndarray:
    """Which names are known."""
    taken = set(known) if len(names) else ()
    return np.fromiter((name in taken for name in names), dtype=bool, count=len(names))


def as_label(cell: Any) -> str:
    """An identifier as text. Numbers lose no digit and gain no `.0`."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def _as_flag(cell: Any) -> bool:
    if cell in (True, False):
        return bool(cell)
    raise ValueError("true or false")


def _as_choice(choices: tuple[str, ...], cell: Any) -> str:
    if str(cell).lower() in choices:
        return str(cell).lower()
    raise ValueError(" or ".join(choices))


def _as_side(cell: Any) -> str:
    if cell in ("sell", "buy"):
        return str(cell)
    raise ValueError("sell or buy")


def _converter(column: Column) -> Callable[[Any], Any]:
    if column.choices:
        return partial(_as_choice, column.choices)
    if column.kind == "period":
        return {"start": as_period, "end": as_last_period}.get(column.name, as_beginning)
    return {"text": as_label, "flag": _as_flag, "side": _as_side}[column.kind]
