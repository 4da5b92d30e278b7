"""MATPOWER's change tables, such as `scenarios_*.m` and `contab_*.m`, and the outages in them."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from gridmarket.errors import InputError
from gridmarket.formats.foreign import note
from gridmarket.formats.matpower import columns
from gridmarket.formats.matpower.script import run_change_table
from gridmarket.formats.matpower.tables import Rows, labels, located
from gridmarket.formats.text import read_text

SUBJECTS = {
    "CT_TBUS": "bus",
    "CT_TGEN": "gen",
    "CT_TBRCH": "branch",
    "CT_TAREABUS": "bus",
    "CT_TAREAGEN": "gen",
    "CT_TAREABRCH": "branch",
    "CT_TLOAD": "load",
    "CT_TAREALOAD": "load",
    "CT_TGENCOST": "gencost",
    "CT_TAREAGENCOST": "gencost",
}
_COLUMNS = {
    "bus": columns.BUS,
    "gen": columns.GEN,
    "branch": columns.BRANCH,
    "load": columns.CT_LOADS,
    "gencost": columns.COST | columns.CT_COSTS,
}


class ChangeTable:
    """Each row changes one `column` of some rows of a `table`, under a `label`."""

    def __init__(self, path: Path) -> None:
        given = run_change_table(read_text(path), str(path))
        if given.values.shape[1] != len(columns.CT) or not len(given.values):
            raise InputError(f"{path}: a change table needs rows of {len(columns.CT)} numbers.")
        numbers = np.arange(1, len(given.values) + 1)
        values = given.values.astype(float)
        self.rows = rows = Rows(str(path), columns.CT, values, numbers, located(given))
        self.label, self.row, self.column = map(rows.integers, ("CT_LABEL", "CT_ROW", "CT_COL"))
        self.table = self._named("CT_TABLE", columns.CT_TABLES)
        self.kind = self._named("CT_CHGTYPE", columns.CT_KINDS)
        self.value = rows.column("CT_NEWVAL", infinite=True)
        rows.refuse(self.row < 0, "CT_ROW is {}, but cannot be negative.", self.row)

    def _named(self, column: str, codes: dict[str, int]) -> np.ndarray:
        stated = self.rows.integers(column)
        cause = f"{column} is {{}}, but must be one of {', '.join(codes)}."
        self.rows.refuse((stated < 1) | (stated > len(codes)), cause, stated)
        return np.array(sorted(codes, key=codes.__getitem__), dtype=object)[stated - 1]

    def column_name(self, row: int) -> str:
        """MATPOWER's name for what a row changes."""
        subject, column = SUBJECTS[self.table[row]], self.column[row]
        names = {number: name for name, number in _COLUMNS[subject].items()}
        return names.get(abs(column) if subject == "load" else column, f"column {column}")

    def error(self, row: int, cause: str) -> InputError:
        place = f"{self.rows.origin}, row {self.rows.places[row]}"
        return InputError(f"{place}: {self.kind[row]} of {self.table[row]} {cause}")

    def probability_notes(self, instead: str) -> list[str]:
        cause = f"{self.rows.origin}: {instead}, so CT_PROB plays no part for the labels"
        stated = np.unique(self.label[self.rows.column("CT_PROB") != 0])
        return note("probability-unused", cause, stated)


def read_outages(
    path: Path, branches: Collection[str], participants: Collection[str], notes: list[str]
) -> dict[str, np.ndarray]:
    """The columns `name` and `outage` of a list of contingencies. A label's rows fail together."""
    changes = ChangeTable(path)
    of_gen = (changes.table == "CT_TGEN") & (changes.column == columns.GEN["GEN_STATUS"])
    of_branch = (changes.table == "CT_TBRCH") & (changes.column == columns.BRANCH["BR_STATUS"])
    off = (changes.value == 0) & (changes.kind != "CT_ADD") & (changes.row > 0)
    for row in np.flatnonzero(~(off & (of_gen | of_branch)))[:1]:
        raise changes.error(
            row,
            f"{changes.column_name(row)} is no outage. A contingency may only set BR_STATUS of "
            "one branch, or GEN_STATUS of one generator, to 0.",
        )
    names = np.where(of_gen, labels(changes.row, "gen:"), labels(changes.row))
    known = {*branches, *participants}
    absent = np.array([name not in known for name in names])
    changes.rows.refuse(absent & of_branch, "the case has no branch {}.", names)
    cause = f"{path}: these generators are not in service in the case, so they cannot fail"
    notes += note("outage-of-nothing", cause, dict.fromkeys(names[absent]))
    notes += changes.probability_notes("the dispatch is secure against every outage")
    pairs = dict.fromkeys(
        zip(names[~absent], labels(changes.label[~absent], "label "), strict=True)
    )
    name, outage = np.array(list(pairs), dtype=object).reshape(-1, 2).T
    return {"name": name, "outage": outage}
