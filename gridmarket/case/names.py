"""Finds what a name stands for. A branch or link answers to FROM-TO as well as to its name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridmarket.case.contents import Contents
from gridmarket.case.series import Series
from gridmarket.case.series_rows import payers
from gridmarket.case.table import Table, among, as_label
from gridmarket.errors import InputError, listing, suggestion

Parts = Mapping[str, Any]
"""Tables by their name, and series as TABLE-COLUMN."""

LINES = {"branches": "branch", "links": "link"}
_EITHER_WAY = ("branches-limit_mw", "branches-emergency_limit_mw")


def find_line(case: Contents, text: str | int) -> str:
    """The name of the branch or link that is called `text`, or that joins its buses FROM-TO.

    The buses may stand in either order. Raises InputError unless there is exactly one.
    """
    parts, name = case.parts, as_label(text)
    if any((parts[kind][key] == name).any() for kind, key in LINES.items()):
        return name
    if found := line_between(parts, name):
        return found[0]
    raise InputError(f"There is no branch or link {name!r}.{suggestion(name, line_names(parts))}")


def line_between(parts: Parts, text: str) -> tuple[str, bool] | None:
    """The line that joins FROM-TO, if any, and whether it runs that way round."""
    found: dict[str, bool] = {}
    for first, second in splits(text):
        for kind, key in LINES.items():
            starts, ends = parts[kind]["from_bus"], parts[kind]["to_bus"]
            forward = (starts == first) & (ends == second)
            for row in np.flatnonzero(forward | (starts == second) & (ends == first)):
                found[parts[kind][key][row]] = bool(forward[row])
    if len(found) > 1:
        raise InputError(
            f"{text!r} stands for {len(found)} circuits: {listing(found, 12)}. Name one."
        )
    return next(iter(found.items()), None)


def splits(text: str) -> list[tuple[str, str]]:
    """Each way to read FROM-TO, since a bus's name may hold a hyphen."""
    return [(text[:k].strip(), text[k + 1 :].strip()) for k, sign in enumerate(text) if sign == "-"]


def line_names(parts: Parts) -> np.ndarray:
    return np.concatenate([parts[kind][key] for kind, key in LINES.items()])


def traders(table: Table) -> np.ndarray:
    """The participant of each row, with the name that it takes where the cell is empty."""
    if table.spec.name == "loads":
        return payers(table)
    if table.spec.name == "blocks":
        return np.where(table["participant"] == "", table["block"], table["participant"])
    return table["participant"]


def participant_names(parts: Parts) -> np.ndarray:
    return np.concatenate([traders(parts[k]) for k in ("orders", "storage", "loads", "blocks")])


def with_lines_named(parts: Parts) -> dict[str, Any]:
    """The parts to replace, so that each FROM-TO becomes the name of its line."""
    changed: dict[str, Any] = {}
    if len(members := parts["interfaces"]):
        names, forward = name_lines(parts, members, "branch", line_names(parts))
        if (names != members["branch"]).any():
            weight = np.where(forward, 1, -1) * members["weight"]
            changed["interfaces"] = members.replace(branch=names, weight=weight)
    if len(outages := parts["outages"]):
        known = [line_names(parts), participant_names(parts), members["interface"]]
        names = name_lines(parts, outages, "name", np.concatenate(known))[0]
        if (names != outages["name"]).any():
            changed["outages"] = outages.replace(name=names)
    for name, series in parts.items():
        if isinstance(series, Series) and series.table in LINES:
            changed[name] = name_columns(parts, series)
    return changed


def name_lines(
    parts: Parts, table: Table, column: str, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A column with each FROM-TO replaced, and which of its lines run the way they are named."""
    names, forward = table[column].copy(), np.ones(len(table), dtype=bool)
    for row in np.flatnonzero(~among(names, known)):
        try:
            names[row], forward[row] = line_between(parts, names[row]) or (names[row], True)
        except InputError as error:
            raise table.error(int(row), str(error)) from None
    return names, forward


def name_columns(parts: Parts, series: Series) -> Series:
    """A series of branches or links, with each FROM-TO replaced."""
    names = series.names.copy()
    for column in np.flatnonzero(~among(names, line_names(parts))):
        place = f"{series.origin}, column {names[column]}"
        try:
            names[column], forward = line_between(parts, names[column]) or (names[column], True)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if not forward and series.name not in _EITHER_WAY:
            raise InputError(f"{place}: {names[column]} runs the other way. Use its own name.")
    return series if (names == series.names).all() else series.replace(series.values, names)
