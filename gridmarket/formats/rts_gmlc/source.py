"""The tables of a `SourceData` folder, and the day-ahead series that its pointers name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gridmarket.case import TABLES, Series, Table, TableSpec
from gridmarket.case.periods import require_every_period
from gridmarket.case.schema import number, text
from gridmarket.errors import InputError, as_caution, listing, suggestion
from gridmarket.formats import limits
from gridmarket.formats.foreign import note
from gridmarket.formats.rts_gmlc import columns
from gridmarket.formats.tables.delimited import read_delimited
from gridmarket.formats.tables.extra_rows import drop_blank_rows
from gridmarket.formats.tables.numerals import read_numbers
from gridmarket.formats.tables.reader import read_part, read_table
from gridmarket.formats.tables.sheet import Cells, Conventions, Sheet, squash

# Each parameter that may vary, and the series whose limits its values must keep.
_PARAMETERS = {
    ("Generator", "PMax MW"): "storage-power_mw",
    ("Generator", "PMin MW"): "units-min_mw",
    ("Generator", "Natural_Inflow"): "storage-inflow_mw",
    ("Reserve", "Requirement"): "reserves-requirement_mw",
    ("Area", "MW Load"): "loads-demand_mw",
}
# These say how to run a simulation, which is for the options of `load` and `clear`.
_OF_THE_RUN = (
    *("Date_From", "Date_To", "Periods_per_Step"),
    *("Look_Ahead_Periods_per_Step", "Look_Ahead_Resolution"),
)
_DAY = ("year", "month", "day")
_DAY_HEADER = TableSpec("series", "", tuple(text(word, "") for word in _DAY))


class SourceData:
    """`series` maps a parameter, such as "PMax MW", to each object's value in every period."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[str] = []
        self.files: list[Path] = []
        self.bus, self.gen, self.branch = map(
            self._read, (columns.BUS, columns.GEN, columns.BRANCH)
        )
        self.dc_branch, self.storage, self.reserves = map(
            self._optional, (columns.DC_BRANCH, columns.STORAGE, columns.RESERVES)
        )
        self.period_hours, self.scheduled = _simulation(self._optional(columns.SIMULATION))
        self.periods: tuple[Any, ...] = ()
        self.series: dict[str, dict[str, np.ndarray]] = {name: {} for _, name in _PARAMETERS}
        self._follow(self._optional(columns.POINTERS))
        self.initial = self._initial_status(folder / "initial_status.csv")
        self.notes += note(
            "files-unread",
            "Series are read only from timeseries_pointers.csv, and not from",
            sorted(folder.glob("timeseries_pointers*.json")),
        )

    def wide(self, name: str, values: Mapping[str, np.ndarray]) -> dict[str, Series]:
        """A series of the case under its name, or nothing if there are no values."""
        if not values:
            return {}
        matrix, origin = np.column_stack(list(values.values())), f"{self.folder}, {name}"
        return {name: Series(name, self.periods, values, matrix, origin)}

    def _read(self, spec: TableSpec) -> Table:
        self.files.append(self.folder / f"{spec.name}.csv")
        notes: list[str] = []
        table = read_table(self.files[-1], spec, notes=notes)
        # NA is this format's own word for an empty cell.
        self.notes += [told for told in notes if as_caution(told).code != "no-value"]
        return table

    def _optional(self, spec: TableSpec) -> Table:
        return self._read(spec) if (self.folder / f"{spec.name}.csv").exists() else Table(spec)

    def _initial_status(self, file: Path) -> pd.DataFrame:
        """Prescient's file has a column for each unit: hours on or off, then MW, then MVAr."""
        if not file.exists():
            return pd.DataFrame(index=range(2), dtype=float)
        self.files.append(file)
        names = self.gen["GEN UID"]
        header = TableSpec(file.stem, "", tuple(text(name, "") for name in names))
        sheet = read_delimited(file, header, None, most_columns=limits.MAX_SERIES_COLUMNS)
        given = []
        for cells in (cells for cells in sheet.columns if cells.header or cells.filled.any()):
            if (name := cells.header.strip()) not in names:
                hint = suggestion(name, names)
                raise InputError(f"{sheet.header_place}: there is no generator {name!r}.{hint}")
            given.append((number(name, ""), cells))
        drop_blank_rows(sheet)
        stated = pd.DataFrame(read_numbers(sheet, given, None), dtype=float)
        self.notes += sheet.notes
        return stated.reindex(range(2))

    def _follow(self, pointers: Table) -> None:
        simulation = pointers["Simulation"]
        pointers.refuse(
            ~np.isin(simulation, ("DAY_AHEAD", "REAL_TIME")),
            "Simulation is {Simulation}, but must be DAY_AHEAD or REAL_TIME.",
        )
        unit_of = dict(zip(self.storage["Storage"], self.storage["GEN UID"], strict=True))
        objects = {
            "Generator": [*self.gen["GEN UID"], *unit_of],
            "Reserve": list(self.reserves["Reserve Product"]),
            "Area": list(self.bus["Area"]),
        }
        read: dict[tuple[Path, str], Series] = {}
        shares = []
        for row in map(int, np.flatnonzero(simulation == "DAY_AHEAD")):
            kind, name, parameter = (pointers[c][row] for c in ("Category", "Object", "Parameter"))
            if (kind, parameter) not in _PARAMETERS:
                known = listing(f"{parameter} of a {kind}" for kind, parameter in _PARAMETERS)
                raise pointers.error(row, f"{parameter} of a {kind} cannot vary. {known} can.")
            if name not in objects[kind]:
                hint = suggestion(name, objects[kind])
                raise pointers.error(row, f"there is no {kind} {name!r}.{hint}")
            key = (self._find(pointers, row), _PARAMETERS[kind, parameter])
            series = read[key] = read.get(key) or self._read_series(*key, name)
            owner = unit_of.get(name, name) if kind == "Generator" else name
            places = np.flatnonzero((series.names == name) | (series.names == owner))
            if not len(places):
                raise pointers.error(row, f"{series.origin} has no column {name}.")
            values = self.series[parameter][owner] = series.values[:, places[0]]
            if 0 < values.max() <= 1 and pointers["Scaling Factor"][row] >= 10:
                shares.append(name)
        self.periods = tuple(sorted({period for one in read.values() for period in one.periods}))
        for series in read.values():
            require_every_period(series, self.periods)
        self.notes += note(
            "rts-series-unscaled",
            "Series are read in MW, with no Scaling Factor, but these never pass 1",
            dict.fromkeys(shares),
            "If they are shares, multiply them.",
        )

    def _find(self, pointers: Table, row: int) -> Path:
        """A pointer's file. The published pointers differ from their folders in letter case."""
        path = self.folder
        for part in re.split(r"[/\\]", pointers["Data File"][row]):
            if not (path / part).exists() and path.is_dir():
                part = next(
                    (p.name for p in path.iterdir() if p.name.lower() == part.lower()), part
                )
            path /= part
        if not path.is_file():
            raise pointers.error(row, f"there is no file {path}.")
        return path

    def _read_series(self, file: Path, like: str, name: str) -> Series:
        self.files.append(file)
        sheet = read_delimited(file, _DAY_HEADER, None, most_columns=limits.MAX_SERIES_COLUMNS)
        conventions = Conventions(period_hours=self.period_hours, in_case=False)
        _unfold_days(sheet, name)
        return cast(Series, read_part(sheet, like, self.notes, conventions=conventions))


def as_table(name: str, source: Table, rows: Any = slice(None), /, **data: Any) -> Table:
    """A table of the case, whose errors name the rows of the source that it came from."""
    return Table(TABLES[name], data, source.origin, source.rows[rows])


def items(cell: str) -> list[str]:
    """`(a, b)` as a list."""
    return [item.strip() for item in cell.strip("()").split(",") if item.strip()]


def _simulation(table: Table) -> tuple[float | None, list[str] | None]:
    """The hours of a period, and the reserve products that are scheduled."""
    hours, scheduled = None, None
    for row, key in enumerate(table["Simulation_Parameters"]):
        value = table["DAY_AHEAD"][row]
        if key == "Period_Resolution":
            if not re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", value):
                raise table.error(row, f"{key} is {value!r}, but must be a number of seconds.")
            hours = float(value) / 3600
        elif key == "Reserve_Products":
            scheduled = items(value)
        elif key not in _OF_THE_RUN:
            raise table.error(row, f"the parameter {key!r} is unknown.")
    return hours, scheduled


def _unfold_days(sheet: Sheet, name: str) -> None:
    """Turn a row for each day, with columns 1, 2, 3 and so on, into a row for each period."""
    used = [cells for cells in sheet.columns if cells.header or cells.filled.any()]
    day, periods = used[:3], used[3:]
    counts = [str(count + 1) for count in range(len(periods))]
    if [squash(cells.header) for cells in used] != [*_DAY, *counts] or not counts:
        return
    row, period = np.divmod(np.arange(len(sheet.rows) * len(counts)), len(counts))
    values = pa.concat_arrays([cells.text for cells in periods])
    unfolded = [
        *(Cells(cells.header, cells.text.take(row)) for cells in day),
        Cells("Period", pa.array(counts).take(period)),
        Cells(name, values.take(period * len(sheet.rows) + row)),
    ]
    sheet.columns, sheet.rows = unfolded, sheet.rows[row]
    sheet.keep(day[0].filled[row] | np.any([cells.filled for cells in periods], axis=0)[row])
