"""pandapower's JSON files and workbooks, decoded as plain data.

pandapower's own decoder imports the modules that a file names and follows paths to other files.
It is never called: only tables are decoded, and their cells stay text and numbers.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from gridmarket.errors import InputError
from gridmarket.formats.pandapower.fields import READ_TABLES, is_known_table
from gridmarket.formats.tables.workbook import open_workbook
from gridmarket.formats.text import parse_json, read_json

_SCALARS = ("name", "version", "format_version")
_FORMATS = ("2", "3")


def is_pandapower_json(data: Any) -> bool:
    """Whether decoded JSON is a pandapower net."""
    if not isinstance(data, dict):
        return False
    return data.get("_class") == "pandapowerNet" or _is_frame(data.get("bus"))


def is_pandapower_workbook(sheet_names: Iterable[str]) -> bool:
    """Whether these are the sheets that `pandapower.to_excel` writes."""
    names = set(sheet_names)
    return "bus" in names and bool(names & {"dtypes", "parameters"})


def read_file(path: Path) -> dict[str, Any]:
    """The tables and attributes of a saved net."""
    suffix = path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            f"{path}: a pickle can run code, so it is never opened. Save the net with to_json()."
        )
    content = _from_workbook(path) if suffix in (".xlsx", ".xlsm") else _from_json(path)
    version = str(content.get("format_version") or content.get("version") or _FORMATS[-1])
    content["format"] = version.split(".")[0]
    if content["format"] not in _FORMATS:
        raise InputError(
            f"{path} has pandapower's format {version:.20}; formats 2 and 3 can be read. "
            "Save it again with pandapower 3."
        )
    return content


def plain_object(given: Any, kind: str) -> dict[str, Any]:
    """The attributes of one of pandapower's objects, live or as saved. Empty for another kind."""
    if type(given).__name__ == kind and type(given).__module__.startswith("pandapower."):
        return dict(vars(given))
    if isinstance(given, str) and given.lstrip().startswith("{"):  # a workbook holds its text
        given = parse_json(given, kind)
    if not isinstance(given, dict) or given.get("_class") != kind:
        return {}
    held = given.get("_object")
    held = parse_json(held, kind) if isinstance(held, str) else held
    return {key: _plain(value) for key, value in held.items()} if isinstance(held, dict) else {}


def _plain(value: Any) -> Any:
    """A saved table, index, array or number as data. Other objects stay as they were saved."""
    if isinstance(value, list):
        return [_plain(cell) for cell in value]
    if _is_frame(value):
        return _frame(value, "a controller's data source")
    module = str(value.get("_module")).partition(".")[0] if isinstance(value, dict) else ""
    if module not in ("numpy", "pandas", "builtins"):
        return value
    if value.get("_class") == "Series" and isinstance(value.get("_object"), str):
        cells = parse_json(value["_object"], "a controller's series")
        return cells.get("data") if isinstance(cells, dict) else cells
    return _plain(value.get("_object"))


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _from_json(path: Path) -> dict[str, Any]:
    data = read_json(path)
    entries = data.get("_object", data) if is_pandapower_json(data) else None
    if isinstance(entries, str):
        entries = parse_json(entries, f"{path}, the net")
    if not isinstance(entries, dict):
        raise InputError(f"{path} is not a pandapower net saved by to_json().")
    content = {key: entries[key] for key in _SCALARS if isinstance(entries.get(key), str | float)}
    # Format 2 may hold coordinates as a GeoDataFrame; the clearing does not need them.
    if not _is_frame(entries.get("bus_geodata")):
        entries.pop("bus_geodata", None)
    for kind in READ_TABLES:
        if kind in entries:
            content[kind] = _frame(entries[kind], f"{path}, table {kind}")
    for name, entry in entries.items():
        if not is_known_table(name) and _is_frame(entry):
            content[name] = _unknown_frame(entry)
    return content


def _unknown_frame(entry: Any) -> pd.DataFrame:
    """All that counts is whether it has rows. One that cannot be decoded is taken to have some."""
    try:
        return _frame(entry, "")
    except InputError:
        return pd.DataFrame(index=[0])


def _frame(entry: Any, origin: str) -> pd.DataFrame:
    if not _is_frame(entry) or not isinstance(entry.get("_object"), str):
        raise InputError(f"{origin}: this is not a DataFrame as to_json() writes it.")
    if not entry["_object"].lstrip().startswith("{"):
        raise InputError(f"{origin}: the rows must stand in this file; no other file is opened.")
    body = parse_json(entry["_object"], origin)
    if entry.get("orient", "split") == "columns":
        if not all(isinstance(column, dict) for column in body.values()):
            raise InputError(f"{origin}: each column must map indices to cells.")
        return pd.DataFrame(body, dtype=object)
    columns, index, rows = (body.get(key) for key in ("columns", "index", "data"))
    if not all(isinstance(part, list) for part in (columns, index, rows)):
        raise InputError(f"{origin}: it needs the lists columns, index and data.")
    if len(rows) != len(index) or any(isinstance(key, list | dict) for key in columns + index):
        raise InputError(f"{origin}: it needs one plain index a row, and one plain name a column.")
    for label, row in zip(index, rows, strict=True):
        if not isinstance(row, list) or len(row) != len(columns):
            raise InputError(f"{origin}, index {label}: the row needs {len(columns)} cells.")
    frame = pd.DataFrame(rows, index=index, columns=columns, dtype=object)
    return _restore_nan(frame, entry.get("dtype"))


def _restore_nan(frame: pd.DataFrame, dtypes: Any) -> pd.DataFrame:
    """Files spell None and NaN alike, yet gen.controllable tells them apart: see its dtype."""
    if list(frame.columns).count("controllable") == 1:
        is_object = isinstance(dtypes, dict) and dtypes.get("controllable") == "object"
        cells = frame["controllable"].to_numpy(dtype=object, copy=True)
        cells[pd.isna(cells)] = None if is_object else float("nan")
        frame["controllable"] = pd.Series(cells, index=frame.index, dtype=object)
    return frame


def _from_workbook(path: Path) -> dict[str, Any]:
    with open_workbook(path) as book:
        if not is_pandapower_workbook(book.names):
            raise InputError(f"{path} is not a pandapower net saved by to_excel().")
        wanted = [name for name in book.names if name in READ_TABLES or not is_known_table(name)]
        content: dict[str, Any] = {name: _sheet(book.rows(name).values()) for name in wanted}
    for parameters in content.pop("parameters", pd.DataFrame()).head(1).to_dict("records"):
        content |= {key: parameters.get(key) for key in _SCALARS}
    dtypes = content.pop("dtypes", pd.DataFrame()).to_dict("records")
    if "gen" in content:
        of_gen = {
            row.get("column"): row.get("dtype") for row in dtypes if row.get("element") == "gen"
        }
        _restore_nan(content["gen"], of_gen)
    return content


def _sheet(cells: Iterable[list[Any]]) -> pd.DataFrame:
    """A header row, then rows that each start with their index."""
    grid = pd.DataFrame(list(cells), dtype=object)
    if grid.empty:
        return pd.DataFrame()
    header = grid.iloc[0, 1:].dropna()
    rows = grid.iloc[1:]
    return rows[header.index].set_axis(list(header), axis=1).set_axis(list(rows[0]), axis=0)
