"""Matches a sheet's headers to a table's columns. None is passed over in silence."""

import difflib
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.schema import Column, TableSpec
from gridmarket.errors import InputError, listing
from gridmarket.formats.tables.numerals import looks_numeric
from gridmarket.formats.tables.sheet import SPACES, Cells, Sheet, mask, shown, squash

# Other words for our columns and tables. They earn a suggestion, and are never read as such.
_OTHER_WORDS = {
    "period": "hour time date datetime timestamp interval snapshot",
    "limit_mw": "rating ratea capacity capacitymw",
    "quantity_mw": "mw volume capacity capacitymw pmax",
    "demand_mw": "mw load loadmw",
    "min_mw": "pmin",
    "x_pu": "x reactance",
    "bus": "node",
    "zone": "area",
    "side": "type direction",
    "in_service": "status active",
    "participant": "generator unit name",
    "buses": "nodes",
    "branches": "lines transformers",
    "orders": "offers bids generators",
    "loads": "demand demands",
}
_DESCRIPTIVE = re.compile(r"(id|no|nr|index|year|lat|lon|notes?|comments?|remarks?|.*k[vm])")
_VALUE = r"^(true|false|yes|no|inf)$|^\d{1,4}[-/.:]\d"


def nearest(word: str, known: Iterable[str], cutoff: float) -> str | None:
    """The known name that `word` misspells, shortens or translates."""
    names, plain = {squash(name): name for name in known}, squash(word)
    near = [name for name in names.values() if plain in _OTHER_WORDS.get(name, "").split()]
    near += [names[key] for key in difflib.get_close_matches(plain, names, 1, cutoff)]
    near += [name for key, name in names.items() if sorted(key) == sorted(plain)]
    near += [name for name in names.values() if plain == name.split("_")[0]]
    return near[0] if near else None


def match_columns(sheet: Sheet, spec: TableSpec) -> dict[str, Cells]:
    """The cells of each column that the sheet has."""
    place = sheet.header_place
    known = {squash(name): name for name in spec.names}
    found: dict[str, Cells] = {}
    others = []
    for number, cells in enumerate(sheet.columns, 1):
        name = known.get(squash(cells.header))
        if name in found:
            raise InputError(f"{place}: the column {name!r} stands twice.")
        if name:
            found[name] = cells
        elif not cells.header.strip(SPACES).startswith("#"):
            others.append((number, cells))
    absent = [name for name in spec.names if name not in found]
    missing = [c.name for c in spec.columns if c.required and c.name in absent]
    columns = f"The columns of {spec.name} are {', '.join(spec.names)}."
    left_out = []
    for number, cells in others:
        header = cells.header.strip(SPACES)
        if is_unnamed(cells):
            if not cells.filled.any() or (number == 1 and is_counter(cells)):
                continue
            header, what = f"column {number}", f"column {number} has values but no name."
        elif near := nearest(header, absent, 0.7):
            cause = f"unknown column {shown(header)}. Did you mean {near!r}?"
            raise InputError(f"{place}: {cause} If it is a remark, start its name with #.")
        else:
            what = f"unknown column {shown(header)}."
        if not missing and holds_values(cells) and not _DESCRIPTIVE.fullmatch(squash(header)):
            raise InputError(f"{place}: {what} {columns} If it is a remark, start its name with #.")
        left_out.append(header)
    if missing:
        header = listing((shown(cells.header) for cells in sheet.columns), 8)
        raise InputError(
            f"{place}: the column {missing[0]!r} is missing from the header: {header}. {columns}"
        )
    if left_out:
        sheet.note(
            "unknown-column",
            f"these are not columns of {spec.name}, and are left out: "
            f"{listing(map(shown, left_out), 20)}. Start a name with # to mark it as a remark.",
        )
    check_titles(sheet, [(c, found[c.name]) for c in spec.columns if c.required])
    return found


def is_unnamed(cells: Cells) -> bool:
    header = cells.header.strip(SPACES)
    return not header or header.startswith("Unnamed: ")


def is_remark(cells: Cells) -> bool:
    """Whether a column that is none of a table's own can be left out."""
    if is_unnamed(cells) or cells.header.strip(SPACES).startswith("#"):
        return True
    return bool(_DESCRIPTIVE.fullmatch(squash(cells.header))) or not holds_values(cells)


def holds_values(cells: Cells) -> bool:
    """Numbers, dates or flags, unlike words, would probably change the result."""
    values = mask(pc.match_substring_regex(cells.text, _VALUE, ignore_case=True))
    return 2 * int((values | looks_numeric(cells.text)).sum()) > int(cells.filled.sum())


def is_counter(cells: Cells) -> bool:
    """The row numbers that pandas and R put first."""
    text = cells.text.filter(cells.filled)
    digits = mask(pc.match_substring_regex(text, r"^\d+$"))
    # A row of units and a total may have no number.
    return bool(digits.all()) and len(pc.unique(text)) == len(text) >= len(cells.text) - 2


def check_titles(sheet: Sheet, required: list[tuple[Column, Cells]]) -> None:
    """Rows above the header are skipped, unless they are data that a sort has put there."""
    at = {id(cells): i for i, cells in enumerate(sheet.columns)}
    needed = [(column, at[id(cells)]) for column, cells in required]
    numeric = [i for column, i in needed if column.kind == "number"]
    skipped = []
    for row, title in sheet.titles.items():
        cells = [cell.strip(SPACES) for cell in title] + [""] * len(sheet.columns)
        filled = all(cells[i] for _, i in needed)
        if numeric and filled and np.all(looks_numeric(pa.array([cells[i] for i in numeric]))):
            raise InputError(
                f"{sheet.origin}, row {row}: data stands above the header, which is in row "
                f"{sheet.header_row}. Move the header to the top."
            )
        if not cells[0].startswith("#"):
            skipped.append(shown(" ".join(filter(None, cells))))
    if skipped:
        sheet.note("title-rows", f"skipped above the header: {listing(skipped, 3)}.")
