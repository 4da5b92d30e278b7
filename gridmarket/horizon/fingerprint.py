"""What tells one case, or one set of options, from another in any process."""

import hashlib
import os
from collections.abc import Mapping, Set
from dataclasses import asdict, is_dataclass, replace
from math import inf
from numbers import Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import TABLES, Case, Table
from gridmarket.case.table import as_label
from gridmarket.formats.contingencies import CONTINGENCIES, contingency_table, read_contingencies
from gridmarket.formats.tables.reader import read_table
from gridmarket.formats.text import as_path
from gridmarket.horizon.networks import BRANCHES, SHIFT_KEYS, branch_names, shift_key_table
from gridmarket.horizon.options import Options
from gridmarket.market.plugin import Plugin

_FILE_OPTIONS = {
    "contingencies": (CONTINGENCIES, ("n-1",)),
    "shift_keys": (SHIFT_KEYS, ("capacity", "flat", "dispatch")),
    "critical_branches": (BRANCHES, ()),
    "monitored": (BRANCHES, ()),
}

# What came after format 1 counts only where it is used, so that earlier checkpoints still match.
# A column is later if it follows the one named here, and a table if it is not named.
_LAST_COLUMNS = {
    **{"buses": "y", "branches": "in_service", "links": "cost_per_h", "interfaces": "max_mw"},
    **{"orders": "min_mw", "loads": "participant", "load_profile": "zone", "units": "owner"},
    **{"startups": "cost", "availability": "factor", "storage": "exclusive"},
    **{"reserves": "period", "blocks": "min_ratio", "domain": "period"},
}
_FIRST_SETTINGS = 9
_FIRST_OPTIONS = (
    *("network", "zones", "voll", "solver", "form", "reference", "price_ranges", "plugins"),
    *("without", "pricing", "block_rule", "mip_gap", "time_limit", "contingencies"),
    *("limit_penalty", "losses", "transfer_limits", "margin", "min_ram", "shift_keys"),
    *("critical_branches", "domain", "window", "lookahead", "progress"),
)
IN_THE_CASE = ("zones", "voll", "domain")
"""These options become part of the case that a result keeps."""
_UNRECORDED = ("solver", "form", "mip_gap", "time_limit", "reference", "price_ranges", "progress")
"""These say how to solve or what to report."""


def with_files_read(options: Mapping[str, Any], case: Case, notes: list[str]) -> dict[str, Any]:
    """The options with a table in place of each file, which may change or be out of reach."""
    read = dict(options)
    for name, (spec, words) in _FILE_OPTIONS.items():
        value = read.get(name)
        if not isinstance(value, str | os.PathLike) or str(value).lower() in words:
            continue
        if spec is CONTINGENCIES:
            read[name] = contingency_table(value, case, notes).frame()
        else:
            read[name] = read_table(as_path(value), spec, notes=notes).frame()
    return read


def case_digest(case: Case) -> str:
    stated = asdict(replace(case.settings, name="case")).items()
    settings = {k: v for n, (k, v) in enumerate(stated) if n < _FIRST_SETTINGS or v is not None}
    tables = {
        name: _used_columns(case.table(name))
        for name in TABLES
        if name in _LAST_COLUMNS or len(case.table(name))
    }
    series = {
        name: [part.periods, part.names, hashlib.sha256(part.values.tobytes()).hexdigest()]
        for name, part in sorted(case.parts.items())
        if not isinstance(part, Table)
    }
    return digest([settings, tables | series])


def _used_columns(table: Table) -> dict[str, np.ndarray]:
    columns = table.spec.columns
    last = _LAST_COLUMNS.get(table.spec.name, columns[-1].name)
    count = 1 + [column.name for column in columns].index(last)
    used = [column.name for column in columns[:count]]
    for name in (column.name for column in columns[count:]):
        default = table.select(np.arange(len(table)) == 0).replace(**{name: None})[name]
        if not pd.Series(table[name]).equals(pd.Series(default.repeat(len(table)))):
            used.append(name)
    return {name: table[name] for name in used}


def options_digest(options: Options) -> str:
    given = vars(replace(options, progress=None)).items()
    return digest({k: v for k, v in given if k in _FIRST_OPTIONS or v is not None})


def recorded_options(options: Options, case: Case) -> dict[str, Any]:
    """Those that define the market and are not at their default, as a summary keeps them.

    A table or a long list stands as a digest of what it holds, wherever it lies.
    """
    recorded: dict[str, Any] = {}
    for name, value in with_files_read(vars(options), case, []).items():
        if name in (*_UNRECORDED, *IN_THE_CASE) or _is_default(name, value):
            continue
        if isinstance(value, list | tuple | Set | np.ndarray | pd.Index):
            value = sorted(item.name if isinstance(item, Plugin) else str(item) for item in value)
            value = ", ".join(value) if len(value) < 6 else value
        elif isinstance(value, str):
            value = value.lower()
        if isinstance(value, Real) and not isinstance(value, bool):
            value = float(value)
        plain = isinstance(value, str | float | bool)
        recorded[name] = value if plain else f"digest {digest(value)[:12]}"
    return recorded


def held_options(options: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """Those that are not at their default, as a result holds them: plain data, but for plug-ins.

    Each has one form, however it was given, and none names a file.
    """
    return {
        name: _content(name, value, case)
        for name, value in options.items()
        if name not in (*IN_THE_CASE, "progress") and not _is_default(name, value)
    }


def _is_default(name: str, value: Any) -> bool:
    default = getattr(Options, name)
    unlimited = name == "time_limit" and value == inf
    return unlimited or (type(value) is type(default) and value == default)


def _content(name: str, value: Any, case: Case) -> Any:
    if name in _FILE_OPTIONS and isinstance(value, str) and value.lower() in _FILE_OPTIONS[name][1]:
        return value.lower()
    match name:
        case "contingencies":
            return read_contingencies(value, case, [])
        case "monitored" | "critical_branches":
            return branch_names(value, [])
        case "shift_keys":
            table = shift_key_table(value, [])
            return {column: table[column].tolist() for column in SHIFT_KEYS.names}
        case "reference" if isinstance(value, Mapping):
            return {as_label(bus): float(weight) for bus, weight in value.items()}
        case "reference":
            return as_label(value)
        case "without" | "plugins":
            return list(value)
    return value.item() if isinstance(value, np.generic) else value


def digest(value: Any) -> str:
    return hashlib.sha256(repr(_plain(value, ())).encode()).hexdigest()


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    """The content of a value, in a form whose text is the same in every process."""

    def each(*parts: Any) -> list[Any]:
        return [_plain(part, (*within, id(value))) for part in parts]

    if id(value) in within or isinstance(value, ModuleType | type):
        return getattr(value, "__name__", "itself")
    if isinstance(value, pd.DataFrame | pd.Series):
        return each(value.index.to_numpy(), dict(pd.DataFrame(value).to_dict("list")))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return each(*value.items())
    if isinstance(value, Set):
        return sorted(each(*value), key=repr)
    if isinstance(value, list | tuple):
        return each(*value)
    if isinstance(value, CodeType):
        return each(value.co_code, value.co_consts, value.co_names)
    if isinstance(value, FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        # A script's plug-in often takes its figures from the script's own variables.
        script = value.__globals__ if value.__module__ == "__main__" else {}
        named = [script[name] for name in value.__code__.co_names if name in script]
        return each(value.__code__, value.__defaults__, held, named)
    if isinstance(value, Plugin):
        own = [kind for kind in type(value).__mro__ if kind not in Plugin.__mro__]
        members = [{k: v for k, v in vars(kind).items() if k[:2] != "__"} for kind in own]
        return each(own, members, _attributes(value))
    if getattr(value, "__dict__", None) or is_dataclass(value):
        return each(type(value), _attributes(value))
    return repr(value).partition(" at 0x")[0] if " object at 0x" in repr(value) else repr(value)


def _attributes(value: Any) -> dict[str, Any]:
    """`vars`, and whatever the object keeps in slots."""
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}
