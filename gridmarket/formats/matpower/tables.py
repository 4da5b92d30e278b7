"""A MATPOWER struct, from any source, as checked tables whose errors name their row."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import TABLES, Table
from gridmarket.case.table import LARGEST_NUMBER
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.foreign import note
from gridmarket.formats.matpower import columns
from gridmarket.formats.matpower.values import Matrix

# Each table's column names, and the fewest columns that it may have.
_LAYOUTS = {
    "bus": (columns.BUS, 13),
    "gen": (columns.GEN, 10),
    "branch": (columns.BRANCH, 11),
    "gencost": (columns.COST, 4),
    "dcline": (columns.DCLINE, 17),
    "dclinecost": (columns.COST, 4),
    "if.map": ({"interface": 1, "branch": 2}, 2),
    "if.lims": ({"interface": 1, "lower limit": 2, "upper limit": 3}, 3),
}
_USED = {"version", "baseMVA", "bus_name", "genfuel", "gentype", "if", "reserves", *_LAYOUTS}
# Labels, the limits of what `_REFUSED` holds, and what a solved case carries.
_HARMLESS = {
    *("areas", "name", "gen_name", "branch_name"),
    *("l", "u", "fparm", "z0", "zl", "zu"),
    *("order", "et", "success", "iterations", "f", "x", "mu", "om", "raw"),
    *("var", "lin", "nle", "nli", "nln", "qdc", "nlc", "cost"),
}
# What would change the result: its fields, and the way to state it instead.
_REFUSED = {
    "user constraints and costs": (
        ("A", "N", "H", "Cw", "user_constraints"),
        "interface limits or as a plug-in",
    ),
    "DC grids": (("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"), "dcline rows"),
    "three-phase elements": (
        ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"),
        "balanced buses and branches",
    ),
    "the storage and switches of PowerModels": (("storage", "switch"), "storage.csv or branches"),
}
# `rundcopf` passes over these unless the caller switches them on.
_SWITCHED_OFF = ("softlims",)


@dataclass(frozen=True)
class Rows:
    """Some rows of one table. `numbers` count from 1; `places` also give the line in the file.

    Where a change table makes several versions of a row, `label` tells them apart.
    """

    origin: str
    layout: Mapping[str, int]
    values: np.ndarray
    numbers: np.ndarray
    places: np.ndarray
    label: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def column(self, name: str, *, infinite: bool = False) -> np.ndarray:
        """A column by MATPOWER's name, all zero if the table is too narrow to have it."""
        if self.layout[name] > self.values.shape[1]:
            return np.zeros(len(self))
        values = self.values[:, self.layout[name] - 1]
        self.refuse(np.isnan(values), f"{name} is NaN, but must be a number.")
        if not infinite:
            self.refuse(np.abs(values) > LARGEST_NUMBER, f"{name} is {{:g}}: too large.", values)
        return values

    def integers(self, name: str) -> np.ndarray:
        values = self.column(name)
        self.refuse(values != np.floor(values), f"{name} is {{:g}}, not a whole number.", values)
        return values.astype(np.int64)

    def select(self, keep: np.ndarray) -> "Rows":
        label = None if self.label is None else self.label[keep]
        kept = (self.values[keep], self.numbers[keep], self.places[keep], label)
        return Rows(self.origin, self.layout, *kept)

    def refuse(self, bad: np.ndarray | np.bool_, cause: str, *shown: np.ndarray) -> None:
        """Raise for the first row that `bad` marks, with its `shown` values put into `cause`."""
        if bad.any():
            first = int(np.argmax(bad))
            cause = cause.format(*(values[first] for values in shown))
            under = "" if self.label is None else f", label {self.label[first]}"
            raise InputError(f"{self.origin}, row {self.places[first]}{under}: {cause}")

    def table(self, name: str, /, **data: Any) -> Table:
        """A table of the case with one row for each of these."""
        return Table(TABLES[name], data if len(self) else None, self.origin, self.places)


def labels(numbers: np.ndarray, prefix: str = "") -> np.ndarray:
    index, distinct = pd.factorize(numbers)
    return np.array([f"{prefix}{number}" for number in distinct.tolist()], dtype=object)[index]


def located(table: Matrix) -> np.ndarray:
    """Each row's number, and its line in the file if it has one."""
    lines = enumerate(table.lines.tolist(), 1)
    return np.array([f"{row} (line {line})" if line else str(row) for row, line in lines], object)


class Struct:
    """The tables of a case, in the layout of version 2. `notes` gathers what was left out."""

    def __init__(self, fields: Mapping[str, Any], origin: str) -> None:
        self.origin, self.notes = origin, list[str]()
        self._fields, self._reserves = dict(fields), {}
        if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
            raise InputError(f"{origin}: this is not a whole MATPOWER case: no {listing(missing)}.")
        if isinstance(interfaces := fields.get("if"), Mapping):
            self._fields |= {f"if.{name}": value for name, value in interfaces.items()}
        elif not _is_empty(interfaces):
            raise InputError(f"{origin}: the field `if` must be a struct with map and lims.")
        if isinstance(reserves := fields.get("reserves"), Mapping):
            self._reserves = {f"reserves.{name}": value for name, value in reserves.items()}
        self._check_other_fields()
        base = self.numbers("baseMVA")
        if base.size != 1 or not 1e-9 < base.item() < LARGEST_NUMBER:
            raise InputError(f"{origin}: baseMVA must be one positive number.")
        self.base_mva = float(base.item())
        self.bus, self.gen, self.branch = (self.rows(name) for name in ("bus", "gen", "branch"))
        self._check_other_columns()
        if self._version() == "1":
            self._drop_version_1_results()
        self.bus_numbers = self.bus.integers("BUS_I")
        self.bus_labels = labels(self.bus_numbers)
        self.bus_types = self.bus.integers("BUS_TYPE")
        self.bus_live = self.bus_types != columns.BUS_TYPES["NONE"]
        self._bus_index = pd.Index(self.bus_numbers)
        self._check_buses()

    def rows(self, name: str) -> Rows:
        """A table, with no rows if the case lacks it."""
        layout, fewest = _LAYOUTS[name]
        values = self.numbers(name)
        if not values.size:
            values = np.zeros((0, fewest))
        numbers = places = np.arange(1, len(values) + 1)
        if isinstance(given := self._fields.get(name), Matrix):
            places = located(given)[: len(values)]
        rows = Rows(f"{self.origin}, table {name}", layout, values, numbers, places)
        cause = f"there are {values.shape[1]} columns, but at least {fewest} are needed."
        rows.refuse(np.full(len(rows), values.shape[1] < fewest), cause)
        return rows

    def bus_of(self, rows: Rows, column: str) -> np.ndarray:
        """The position in the bus table of the bus that each row names."""
        wanted = rows.integers(column)
        found = self._bus_index.get_indexer(wanted)
        rows.refuse(found < 0, f"{column} is {{}}, but the bus table has no such bus.", wanted)
        return np.asarray(found)

    def field(self, name: str) -> Any:
        """A field as it was given, or None if it is empty."""
        given = self._fields.get(name, self._reserves.get(name))
        return None if _is_empty(given) else given

    def texts(self, name: str, rows: Rows, code: str) -> np.ndarray:
        """A field that holds a text for each of these rows. They are empty if it does not."""
        if (given := self.field(name)) is not None:
            cells = np.ravel(given).tolist() if isinstance(given, np.ndarray | str) else given
            if isinstance(cells, list | tuple) and len(cells) == len(rows):
                return np.array([c.strip() if isinstance(c, str) else "" for c in cells], object)
            what = "bus" if rows is self.bus else "generator"
            text = f"{name} does not hold one name for each {what}, so it is left out."
            self.notes.append(Caution(code, text))
        return np.full(len(rows), "", dtype=object)

    def note(self, code: str, text: str, names: Iterable[object]) -> None:
        """Warn about these names, if there are any."""
        self.notes += note(code, text, names)

    def numbers(self, name: str) -> np.ndarray:
        """A field as a table of its own, with no rows if the case lacks it."""
        if (given := self.field(name)) is None:
            return np.zeros((0, 0))
        try:
            if isinstance(given, list) and any(isinstance(cell, str) for cell in given):
                raise TypeError
            values = np.asarray(given.values if isinstance(given, Matrix) else given)
            if np.iscomplexobj(values) and not values.imag.any():
                values = values.real
            if values.ndim <= 2 and values.dtype.kind in "biufO":
                return np.array(values, dtype=float, ndmin=2)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"{self.origin}: {name} must hold only numbers, in rows of one length.")

    def _version(self) -> str:
        given = self._fields.get("version")
        if given is None:
            return "1" if self.gen.values.shape[1] < 21 and len(self.gen) else "2"
        cells = np.ravel(given.values if isinstance(given, Matrix) else np.array(given, object))
        version = str(cells[0]).strip().removesuffix(".0") if len(cells) == 1 else ""
        if version not in ("1", "2"):
            raise InputError(f"{self.origin}: version must be '1' or '2'.")
        return version

    def _drop_version_1_results(self) -> None:
        """Version 1 keeps results where version 2 has angle limits and ramps."""
        angles = np.abs(self.branch.values[:, 11:])
        if angles.shape[1] == 2 and ((angles > 0) & (angles < 360)).any():
            text = (
                "The case is in version 1, so columns 12 and 13 of branch are not read as angle "
                "limits. Set version to '2' if that is what they are."
            )
            self.notes.append(Caution("version-1-columns", text))
        self.gen = replace(self.gen, values=self.gen.values[:, :10])
        self.branch = replace(self.branch, values=self.branch.values[:, :11])

    def _check_buses(self) -> None:
        if not len(self.bus):
            raise InputError(f"{self.origin}: the bus table is empty.")
        numbers, types = self.bus_numbers, self.bus_types
        self.bus.refuse(numbers < 0, "the bus number {} is negative.", numbers)
        self.bus.refuse(self._bus_index.duplicated(), "bus {} is listed twice.", numbers)
        self.bus.refuse((types < 1) | (types > 4), "BUS_TYPE is {}, but must be 1 to 4.", types)
        if not self.bus_live.any():
            raise InputError(f"{self.origin}: every bus is isolated (type 4).")

    def _check_other_fields(self) -> None:
        given = [name for name, value in self._fields.items() if not _is_empty(value)]
        for what, (names, instead) in _REFUSED.items():
            if found := [name for name in given if name in names]:
                raise InputError(
                    f"{self.origin}: {what} are not supported ({listing(found)}). "
                    f"Remove these fields, and state them as {instead}."
                )
        self.note(
            "extension-off",
            "As in MATPOWER unless they are switched on, these play no part in the result",
            [name for name in given if name in _SWITCHED_OFF],
        )
        if unread := [name for name in given if name not in {*_USED, *_HARMLESS, *_SWITCHED_OFF}]:
            text = "These fields are not read, and play no part in the result"
            self.notes.append(Caution("unknown-field", f"{text}: {listing(unread, 20)}."))

    def _check_other_columns(self) -> None:
        """Name the columns to which MATPOWER gives no meaning, unless they hold only zeros."""
        unread = []
        for name in ("bus", "gen", "branch", "dcline", "if.map", "if.lims"):
            known = max(_LAYOUTS[name][0].values())
            filled = np.flatnonzero(self.numbers(name)[:, known:].any(axis=0))
            unread += [f"{name} column {known + 1 + place}" for place in filled]
        self.note("unknown-field", "These are beyond MATPOWER's columns, and not read", unread)


def _is_empty(value: Any) -> bool:
    if isinstance(value, Matrix):
        return not value.values.size
    if isinstance(value, list | tuple | Mapping):
        return not value
    return value is None or 0 in getattr(value, "shape", ())
