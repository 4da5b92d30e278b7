"""PyPSA's netCDF files and CSV folders, read for what they hold.

PyPSA's own import is not used. It drops what a newer version wrote, takes numbered snapshots for
nanoseconds, and lets a series miss its component.
"""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridmarket.case import Column, TableSpec
from gridmarket.errors import InputError, import_extra, listing
from gridmarket.formats.case_files import list_files
from gridmarket.formats.foreign import as_version, note
from gridmarket.formats.pypsa.fields import FIELDS, IDLE_KINDS, treatment
from gridmarket.formats.pypsa.network import (
    Component,
    Network,
    several_futures,
    using_pypsa,
)
from gridmarket.formats.tables.delimited import read_delimited
from gridmarket.formats.tables.headers import nearest
from gridmarket.formats.tables.numerals import read_numbers
from gridmarket.formats.tables.periods import read_periods
from gridmarket.formats.tables.quoting import plain_name
from gridmarket.formats.tables.reader import read_keywords
from gridmarket.formats.tables.sheet import SPACES, Cells, Sheet
from gridmarket.formats.text import check_file

_WEIGHTINGS = ("objective", "stores", "generators", "weightings")
_MOST_SERIES = 1_000_000
# Attributes that an older PyPSA than 1.4 does not declare, and so gives no type.
_NEWER_TYPES = {"maintainable": "boolean", "phase_shift_min": "float", "phase_shift_max": "float"}


def read_file(path: Path) -> Network:
    """The network in a `.nc` file or a CSV folder."""
    if not path.is_dir():
        check_file(path)
        if path.suffix.lower() != ".nc":
            raise InputError(
                f"{path}: a PyPSA network is read from a .nc file or a CSV folder; HDF5 files can "
                "hold pickles. Save it with export_to_netcdf()."
            )
    network = Network(str(path), path.stem, (), ["now"], pd.DataFrame(index=[0]), {})
    with using_pypsa(network.notes) as pypsa:
        blank = pypsa.Network()
    kinds = {}
    for kind in sorted(blank.all_components):
        held = blank.components[kind]
        network.components[kind] = Component(held.defaults, held.static)
        kinds[held.list_name] = kind
    (_read_folder if path.is_dir() else _read_netcdf)(path, network, kinds)
    given = network.weightings
    network.weightings = pd.DataFrame(
        {name: given.get(name, given.get("weightings", 1.0)) for name in _WEIGHTINGS[:3]},
        given.index,
    )
    return network


def _add_static(component: Component, given: pd.DataFrame) -> None:
    """What a file leaves out or empty has PyPSA's default. Its own types join the standard ones."""
    declared = component.declared[component.declared["static"]].drop("name")
    columns = dict(given.items())
    for attribute, default in declared["default"].items():
        values = given.get(attribute, pd.Series(default, given.index))
        columns[attribute] = values.where(values.notna(), default).infer_objects()
    static = pd.DataFrame(columns, given.index)
    standard = component.static.drop(given.index, errors="ignore")
    static = pd.concat([standard, static]) if len(standard) else static
    component.static = static.rename_axis("name")


def _is_read(kind: str, component: Component, attribute: str) -> bool:
    return kind in FIELDS and treatment(kind, attribute, component.results) != "idle"


def _read_netcdf(path: Path, network: Network, kinds: dict[str, str]) -> None:
    xarray = import_extra("xarray", "pypsa")
    try:
        with xarray.open_dataset(path, decode_timedelta=False) as data:
            _read_dataset(data, network, kinds)
    except InputError:
        raise
    except Exception as error:  # netCDF has no error type for a damaged file
        raise InputError(f"{path} cannot be read as a PyPSA network: {error}") from error


def _read_dataset(data: Any, network: Network, kinds: dict[str, str]) -> None:
    """Variables have names such as `links_p_nom`, `links_t_p_set` and `links_pw_efficiency`."""
    network.version = as_version(data.attrs.get("network_pypsa_version", ""))
    if (
        data.sizes.get("scenario")
        or data.sizes.get("investment_periods")
        or "snapshots_period" in data
    ):
        raise several_futures(network.origin)
    if "snapshots" in data.coords:
        network.snapshots = list(pd.Index(data.get("snapshots_snapshot", data["snapshots"]).values))
        weights = {
            w: data[f"snapshots_{w}"].values for w in _WEIGHTINGS if f"snapshots_{w}" in data
        }
        network.weightings = pd.DataFrame(weights, range(len(network.snapshots)))
    left = {str(name) for name, values in data.data_vars.items() if values.size}
    left -= {f"snapshots_{part}" for part in ("snapshot", *_WEIGHTINGS)}
    for table, kind in kinds.items():
        component, columns = network.components[kind], {}
        for name in sorted(name for name in left if name.startswith(f"{table}_")):
            left.remove(name)
            attribute, values = name.removeprefix(f"{table}_"), data[name]
            if values.dims == (f"{table}_i",):
                columns[attribute] = values.values
            elif attribute.startswith("pw_"):
                component.curves[attribute[3:]] = list(data[f"{name}_i"].values.astype(str))
            elif not attribute.startswith("t_"):
                network.strangers.append(name)
            elif _is_read(kind, component, attribute[2:]):
                owners = data[f"{name}_i"].values.astype(str)
                rows = values.transpose("snapshots", ...).values
                component.series[attribute[2:]] = pd.DataFrame(rows, columns=owners)
        if f"{table}_i" in data.coords and kind not in IDLE_KINDS:
            _add_static(component, pd.DataFrame(columns, data[f"{table}_i"].values.astype(str)))
    for name in sorted(left):
        if name.endswith(("_bus", "_bus0")):
            raise _unknown_component(network, name.rpartition("_")[0])
        network.strangers.append(name)


def _unknown_component(network: Network, table: str) -> InputError:
    return InputError(f"{network.origin}: {table} holds components of an unknown kind.")


def _read_folder(folder: Path, network: Network, kinds: dict[str, str]) -> None:
    """Files have names such as `links.csv`, `links-p_set.csv` and `links-efficiency-pw.csv`."""
    files: dict[str, Path] = {}
    for file in list_files(folder):
        if file.suffix.lower() == ".csv" and files.setdefault(file.stem.lower(), file) != file:
            raise InputError(f"{file} and {files[file.stem.lower()].name} differ only in case.")
    if file_ := files.pop("network", None):
        for cells in _sheet(file_, ["name", "pypsa_version"], network).columns:
            if cells.header == "pypsa_version" and len(cells.text):
                network.version = as_version(cells[0])
    for name in ("investment_periods", "scenarios"):
        if name in files and len(_sheet(files.pop(name), (), network).rows):
            raise several_futures(network.origin)
    labels = _read_snapshots(files.pop("snapshots"), network) if "snapshots" in files else []
    for stem, file in sorted(files.items()):  # a table comes before its series
        table, _, attribute = stem.partition("-")
        if table not in kinds:
            _add_stranger(file, network, [*kinds, "snapshots"])
            continue
        kind = kinds[table]
        component = network.components[kind]
        if not attribute:
            if kind not in IDLE_KINDS:
                _add_static(component, _static_table(file, kind, network))
        elif attribute.endswith("-pw"):
            owners = [cells.header for cells in _sheet(file, (), network).columns[1:]]
            component.curves[attribute.removesuffix("-pw")] = owners
        elif _is_read(kind, component, attribute):
            sheet = _sheet(file, (), network)
            if treatment(kind, attribute) == "unknown":
                texts = {cells.header: cells.text.to_pylist() for cells in sheet.columns[1:]}
                component.series[attribute] = pd.DataFrame(texts)
            elif len(sheet.columns) > 1 and sheet.columns[0].header not in component.static.index:
                labels = labels or _set_snapshots(network, sheet, sheet.columns[0])
                component.series[attribute] = _series(sheet, labels, network)
            else:
                raise InputError(f"{file} needs a column of snapshots, then one for each {kind}.")


def _add_stranger(file: Path, network: Network, tables: list[str]) -> None:
    if meant := nearest(file.stem.partition("-")[0], tables, 0.85):
        raise InputError(f"{file} is not read. Did you mean {meant!r}?")
    headers: set[str] = set()
    with suppress(InputError):
        headers = {cells.header for cells in _sheet(file, (), replace(network, notes=[])).columns}
    if headers & {"bus", "bus0"} and "name" in headers:
        raise _unknown_component(network, file.name)
    network.strangers.append(file.name)


def _sheet(file: Path, known: Collection[str], network: Network) -> Sheet:
    """The file's filled rows and columns. The `known` headers tell the header from titles."""
    spec = TableSpec(file.stem, "", tuple(Column(name, "text", "") for name in known))
    sheet = read_delimited(file, spec, None, most_columns=_MOST_SERIES)
    # What is found later goes straight to the network's notes.
    network.notes += sheet.notes
    sheet.notes = network.notes
    for cells in sheet.columns:
        cells.header, cells.text = (
            plain_name(cells.header.strip(SPACES)),
            pc.utf8_trim(cells.text, SPACES),
        )
    sheet.keep(np.any([cells.filled for cells in sheet.columns], axis=0))
    first, *others = sheet.columns
    sheet.columns = [first, *(cells for cells in others if cells.header or cells.filled.any())]
    return sheet


def _refuse_twice(sheet: Sheet) -> None:
    counts = Counter(cells.header for cells in sheet.columns)
    if twice := listing(header for header, count in counts.items() if count > 1):
        raise InputError(f"{sheet.origin} has two columns {twice}.")


def _numbers(sheet: Sheet, columns: list[Cells]) -> dict[str, np.ndarray]:
    _refuse_twice(sheet)
    specs = [(Column(cells.header, "number", "", infinite=True), cells) for cells in columns]
    return read_numbers(sheet, specs, None)


def _static_table(file: Path, kind: str, network: Network) -> pd.DataFrame:
    component = network.components[kind]
    types = _NEWER_TYPES | component.declared["type"].to_dict()
    sheet = _sheet(file, types, network)
    for cells in sheet.columns:
        if (plain := re.sub(r"[ -]", "_", cells.header.lower())) in types:
            cells.header = plain
    names = next((cells for cells in sheet.columns if cells.header == "name"), sheet.columns[0])
    if names.header in types.keys() - {"name"}:
        raise InputError(f"{file} needs a column `name`.")
    for position in np.flatnonzero(~names.filled)[:1]:
        raise sheet.error(position, "the name is empty.")
    columns: dict[str, Any] = {}
    numeric = []
    for cells in sheet.columns:
        wanted = cells.header == "active" or _is_read(kind, component, cells.header)
        if cells is names or not wanted:
            continue
        columns[cells.header] = _texts(cells)
        if types.get(cells.header) == "boolean":
            columns[cells.header] = read_keywords(sheet, Column(cells.header, "flag", ""), cells)
        elif types.get(cells.header, "string") != "string":
            numeric.append(cells)
    table = pd.DataFrame(columns | _numbers(sheet, numeric), _texts(names))
    if "p_nom" in table:
        cause = f"{file}: as in PyPSA, an empty p_nom means no capacity for"
        network.notes += note("no-value", cause, table.index[table["p_nom"].isna()])
    return table


def _texts(cells: Cells) -> list[str | None]:
    return [plain_name(text) or None for text in cells.text.to_pylist()]


def _read_snapshots(file: Path, network: Network) -> list[list[Any]]:
    sheet = _sheet(file, ["snapshot", *_WEIGHTINGS], network)
    columns = {cells.header.lower(): cells for cells in sheet.columns}
    if "period" in columns and "timestep" in columns:
        raise several_futures(network.origin)
    first = sheet.columns[0]
    cells = columns.pop("snapshot", None) or columns.pop("timestep", first)
    labels = _set_snapshots(network, sheet, cells)
    weights = _numbers(sheet, [replace(columns[w], header=w) for w in _WEIGHTINGS if w in columns])
    network.weightings = pd.DataFrame(weights, network.weightings.index)
    for name, other in columns.items():
        if name not in _WEIGHTINGS and other is not first:
            if meant := nearest(name, _WEIGHTINGS, 0.7):
                raise InputError(f"{file}: {name} is not read. Did you mean {meant!r}?")
            network.notes += note("unknown-field", f"{file}: this column is not read", [name])
    return [*labels, _labels(sheet, first)]


def _set_snapshots(network: Network, sheet: Sheet, cells: Cells) -> list[list[Any]]:
    """Returns the ways in which a series may label its rows."""
    if not len(sheet.rows):
        raise InputError(f"{sheet.origin} lists no snapshots.")
    network.snapshots = _labels(sheet, cells)
    network.weightings = pd.DataFrame(index=range(len(sheet.rows)))
    return [network.snapshots, list(range(len(sheet.rows)))]


def _labels(sheet: Sheet, cells: Cells) -> list[Any]:
    """Integers, or else timestamps, or else the text itself."""
    texts = cells.text.to_pylist()
    if all(re.fullmatch(r"-?\d{1,18}", text) for text in texts):
        return [int(text) for text in texts]
    with suppress(InputError):
        times = read_periods(replace(sheet, notes=[]), "snapshot", cells, None)
        zoned = {time.tzinfo is not None if isinstance(time, datetime) else None for time in times}
        if zoned in ({True}, {False}):
            return list(times)
    return list(texts)


def _series(sheet: Sheet, labels: list[list[Any]], network: Network) -> pd.DataFrame:
    """PyPSA takes rows by their place. Here their labels must not say otherwise."""
    if len(sheet.rows) != len(network.snapshots):
        raise InputError(
            f"{sheet.origin} has {len(sheet.rows):,} rows for {len(network.snapshots):,} snapshots."
        )
    own = _labels(sheet, sheet.columns[0])
    if own not in labels:
        if any(set(own) == set(known) for known in labels):
            raise InputError(f"{sheet.origin} lists the snapshots in another order. Sort its rows.")
        network.notes += note(
            "series-by-position",
            "As in PyPSA, rows are taken in order, though their labels are not the snapshots', in",
            [sheet.origin],
        )
    return pd.DataFrame(_numbers(sheet, sheet.columns[1:]))
