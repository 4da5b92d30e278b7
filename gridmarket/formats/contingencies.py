"""A list of contingencies, from a table, a list or a mapping."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table, TableSpec
from gridmarket.case.names import line_between, line_names, participant_names
from gridmarket.case.schema import text
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.formats.bundled import find_change_table
from gridmarket.formats.tables.reader import read_table

CONTINGENCIES = TableSpec(
    "contingencies",
    "Outages to be secure against.",
    (
        text("name", "a branch, link or seller that fails"),
        text("branch", "the same, under its earlier heading"),
        text("outage", "rows with one name fail together; empty: alone"),
    ),
    key=("outage", "name", "branch"),
)


def contingency_table(source: Any, case: Case, notes: list[str] | None = None) -> Table:
    """The rows of a table of contingencies, or of a MATPOWER change table."""
    if not (path := find_change_table(source)):
        return read_table(source, CONTINGENCIES, notes=notes)
    from gridmarket.formats.matpower.change_table import read_outages

    branches, sellers = case.table("branches")["branch"], case.table("orders")["participant"]
    columns = read_outages(path, branches, sellers, [] if notes is None else notes)
    return Table(CONTINGENCIES, columns, str(path))


def read_contingencies(
    source: Any, case: Case, notes: list[str] | None = None
) -> dict[str, list[str]]:
    """What fails in each outage, by the case's own names.

    `source` is a table, a list of names or of groups of them, or a mapping of named groups.
    """
    parts = case.parts
    known = {*line_names(parts), *participant_names(parts)}

    def named(text: str) -> str:
        if text in known or text in case.taken_out:
            return text
        if line := line_between(parts, text):
            return line[0]
        hint = suggestion(text, sorted(known))
        raise InputError(f"there is no branch {text}, nor such a link or seller.{hint}")

    wanted: dict[str, list[str]] = {}
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        table = contingency_table(source, case, notes)
        if not len(table):
            raise InputError(
                f"{table.origin}: the list of contingencies is empty. It needs rows under name."
            )
        table.refuse(
            (table["name"] == "") == (table["branch"] == ""), "give what fails under name."
        )
        for row, name in enumerate(np.where(table["name"] == "", table["branch"], table["name"])):
            try:
                wanted.setdefault(table["outage"][row] or named(name), []).append(named(name))
            except InputError as error:
                raise table.error(row, str(error)) from None
    elif pd.api.types.is_list_like(source):
        entries = source.items() if isinstance(source, Mapping) else ((None, g) for g in source)
        for label, group in entries:
            members = group if pd.api.types.is_list_like(group) else [group]
            try:
                names = [named(as_label(member)) for member in members]
            except InputError as error:
                raise InputError(f"contingencies: {error}") from None
            wanted[" + ".join(names) if label is None else as_label(label)] = names
    else:
        raise InputError(
            f"contingencies must be n-1, a file or a list of branches, not {source!r}."
        )
    if not wanted:
        raise InputError("The list of contingencies is empty.")
    return {label: [name for name in names if name in known] for label, names in wanted.items()}
