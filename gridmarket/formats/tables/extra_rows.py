"""Rows below the header that are not data: blanks, comments, units and totals."""

import re
import unicodedata

import numpy as np
import pyarrow.compute as pc

from gridmarket.case.schema import Column
from gridmarket.errors import listing
from gridmarket.formats.tables.currency import is_currency, is_money
from gridmarket.formats.tables.numerals import check_currency, is_share, looks_numeric
from gridmarket.formats.tables.sheet import Cells, Sheet, mask, shown

TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt):?", re.IGNORECASE)
_SUMMARY = rf"^({TOTAL.pattern}|(sub-?total|average|avg|mean|min(imum)?|max(imum)?):?)$"

_MONEY = "¤"
_NO_UNIT = ("", "-", "–", "—", "n/a", "na", "none")
_SPELLINGS = {
    r"megawatts?|mw_?el?|mva": "mw",
    r"hours?|hrs?": "h",
    r"degrees?|°": "deg",
    r"p\.u\.?|perunit": "pu",
    r"yr|a": "year",
}
# By the end of a column's name; the first that fits holds.
_UNITS = {
    "mw_per_h": ("mw/h",),
    "cost_per_h": ("¤/h",),
    "fuel_per_h": ("mmbtu/h", "gj/h", "mwh/h"),
    "per_h": ("1/h", "/h", "pu/h"),
    "mwh": ("mwh",),
    "mw": ("mw",),
    "h": ("h",),
    "hours": ("h",),
    "deg": ("deg",),
    "pu": ("pu",),
    "price_slope": ("¤/mwh/mw", "¤/mw2h", "¤/mw2/h", "¤/mw2"),
    "reserve_price": ("¤/mw/h", "¤/mwh", "¤/mw", "¤"),
    "shortage_price": ("¤/mw/h", "¤/mwh", "¤/mw", "¤"),
    "price": ("¤/mwh", "¤"),
    "price_end": ("¤/mwh", "¤"),
    "annual_cost": ("¤/year", "¤"),
    "cost": ("¤", "¤/start", "¤/stop"),
    "heat_rate": ("mmbtu/mwh", "gj/mwh", "mwh/mwh"),
    "fuel": ("mmbtu", "gj", "mwh"),
    "co2_t": ("t", "t/mmbtu", "t/gj", "t/mwh"),
    "x": ("deg", "km", "m"),
    "y": ("deg", "km", "m"),
}
# A `price` that is not for energy, by its column's description.
_OF_PRICES = {
    "per unit of fuel": ("¤/mmbtu", "¤/gj", "¤/t", "¤/therm"),
    "per MW of reserve and hour": _UNITS["reserve_price"],
}
_PURE_NUMBER = ("pu", "factor", "share", "fraction", "ratio", "mw/mw")
_ANY_UNIT = re.compile(
    r".*¤.*|[kmg]?(w|wh|va)(/.*)?|h|min|s|deg|rad|ohms?|ω|%|" + "|".join(_PURE_NUMBER)
)
_OF_PERIODS = ("h", "#", "no.", "index", "period", "date", "time", "datetime", "timestamp")


def drop_blank_rows(sheet: Sheet) -> None:
    """Empty rows, and comments: a lone first cell that starts with `# `."""
    if not sheet.columns:
        return
    first = sheet.columns[0]
    wanted = first.filled & ~mask(pc.starts_with(first.text, "# "))
    for cells in sheet.columns[1:]:
        if wanted.all():
            return
        wanted |= cells.filled
    sheet.keep(wanted)


def drop_units_row(sheet: Sheet, given: list[tuple[Column, Cells]]) -> None:
    """Leave out a first row that holds units and no number, if each is its column's own unit."""
    if not len(sheet.rows):
        return
    numeric = [(column, cells) for column, cells in given if column.kind == "number"]
    if any(looks_numeric(cells.text[:1])[0] for _, cells in numeric):
        return
    units = [_unit(cells[0], sheet.currency) for _, cells in numeric]
    # Pure numbers have a dash for their unit.
    dashed = any(
        c.required and cells[0] and not u for (c, cells), (u, _) in zip(numeric, units, strict=True)
    )
    dashed = dashed and not any(_names_something(column, cells[0]) for column, cells in given)
    if not dashed and not any(_ANY_UNIT.fullmatch(unit) for unit, _ in units):
        return
    for (column, cells), (unit, mark) in zip(numeric, units, strict=True):
        endings = (ending for ending in _UNITS if f"_{column.name}".endswith(f"_{ending}"))
        own = _UNITS.get(next(endings, ""), _PURE_NUMBER)
        own += _OF_PRICES.get(column.doc, ())
        if unit == "%" and is_share(column):
            if (mask(pc.ends_with(cells.text, "%")) | ~cells.filled)[1:].all():
                continue
            advice = "Write each cell as 85% or 0.85, and remove the unit."
        else:
            wanted = own[0].replace(_MONEY, "money").replace("mw", "MW")
            advice = f"Convert the values to {wanted}, and correct the unit."
        if unit not in (*own, *_NO_UNIT):
            cause = f"{shown(cells[0])} is not the unit of {column.name}. {advice}"
            raise sheet.error(0, cause, cells)
        if mark and is_money(column):
            check_currency(sheet, 0, column, mark)
    sheet.note("units-row", f"row {sheet.rows[0]} holds units, and is left out.")
    for column, cells in given:
        if column.kind == "period" and _unit(cells[0], None)[0] not in (*_OF_PERIODS, *_NO_UNIT):
            sheet.note(
                "period-unit",
                f"{shown(cells[0])} under {column.name} is not applied. In case.toml, "
                "period_hours, timezone and date_order say how periods are meant.",
            )
    sheet.keep(np.arange(len(sheet.rows)) > 0)


def _names_something(column: Column, cell: str) -> bool:
    """Whether the cell could be the name or the period of a row of data."""
    if column.kind == "period":
        return any(map(str.isdigit, cell))
    return _unit(cell, None)[0] not in (*_NO_UNIT, "name", "text", "id")


def _unit(cell: str, currency: str | None) -> tuple[str, str]:
    """A unit in one spelling, with ¤ for money, and the currency that it names."""
    text = unicodedata.normalize("NFKC", cell[:100])
    text = re.sub(r"^in |[\s()\[\]^*·]", "", re.sub(r"(?<=\S) per ", "/", text))
    parts = text.casefold().split("/")
    mark = text.split("/")[0] if is_currency(parts[0], currency) else ""
    if text.casefold() in _NO_UNIT:
        return "", ""
    for spelling, usual in _SPELLINGS.items():
        parts = [usual if re.fullmatch(spelling, part) else part for part in parts]
    return "/".join([_MONEY, *parts[1:]] if mark else parts), mark


def names_summary(cells: Cells) -> np.ndarray:
    """Which cells say Total, Average or the like."""
    return mask(pc.match_substring_regex(cells.text, _SUMMARY, ignore_case=True))


def drop_summary_rows(sheet: Sheet, given: list[tuple[Column, Cells]]) -> None:
    """Leave out the rows that have Total, Average or the like where a period belongs."""
    for column, cells in given:
        if column.kind == "period":
            summary = names_summary(cells)
            if summary.any():
                rows = (f"row {sheet.rows[p]} ({cells[p]})" for p in np.flatnonzero(summary))
                sheet.note("total-row", f"these name no period, and are left out: {listing(rows)}.")
                sheet.keep(~summary)


def ends_in_total(given: list[tuple[Column, Cells]], numbers: dict[str, np.ndarray]) -> bool:
    """Whether the last row holds the word Total, sums of the rows above, and nothing else."""
    if not given or len(given[0][1].text) < 2:
        return False
    words = [cells[-1] for column, cells in given if column.kind == "text" and cells[-1]]
    if len(words) != 1 or not TOTAL.fullmatch(words[0]):
        return False
    sums = [(v[-1], np.nansum(v[:-1])) for v in numbers.values() if not np.isnan(v[-1])]
    return bool(sums) and all(np.isclose(stated, added, rtol=1e-4) for stated, added in sums)
