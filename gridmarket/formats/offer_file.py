"""The day-ahead offer file: interpolated hourly curves, blocks and flexible orders, no header."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gridmarket.case import ANY_PERIOD, TABLES, Case, Column, Table
from gridmarket.case.table import LARGEST_NUMBER
from gridmarket.errors import InputError
from gridmarket.formats.foreign import note
from gridmarket.formats.tables.numerals import looks_numeric, read_numbers
from gridmarket.formats.tables.sheet import SPACES, Cells, Sheet

_BUS = "market"
_COLUMNS = ("offer", "segment", "hour", "type", "quantity", "price", "duration", "parent")
_TYPES = ("S", "B", "F")
_SEPARATORS = ",;\t|"
_MAX_HOURS = 8784
_MAX_BLOCK_HOURS = 2_000_000
_SAMPLE = 20_000
_WHOLE = re.compile(r"[0-9]{1,9}([.,]0*)?")


def is_offer_file(text: str) -> bool:
    """Whether one of the first lines reads as offer, segment, hour, type, quantity and price."""
    return _separator(text) is not None


def read_offer_file(text: str, origin: str) -> Case:
    """The book as a market at one bus. The prices of its curves set the floor and the cap."""
    notes: list[str] = []
    book = _read_book(text, origin, notes)
    book.refuse(
        book.frame.groupby("offer")["type"].transform("first") != book["type"],
        "offer {offer} has type {type} here, and another type above.",
    )
    curves = book.select(book["type"] == "S")
    parts: dict[str, Any] = {}
    last_hour = 24
    if len(curves.frame):
        last_hour = curves["hour"].max()
        parts = {
            "orders": _orders(curves, notes),
            "price_floor": float(curves["price"].min()),
            "price_cap": float(curves["price"].max()),
        }
    return Case(
        name=PurePath(origin).stem,
        buses={"bus": [_BUS]},
        blocks=_blocks(book.select(book["type"] != "S"), last_hour),
        notes=notes,
        **parts,
    )


@dataclass(frozen=True)
class _Book:
    """Rows of the file, indexed by line."""

    frame: pd.DataFrame
    origin: str

    def __getitem__(self, column: str) -> np.ndarray:
        return self.frame[column].to_numpy()

    def select(self, rows: np.ndarray) -> "_Book":
        return _Book(self.frame.iloc[rows], self.origin)

    def refuse(self, bad: Any, cause: str) -> None:
        if np.any(bad):
            row = self.frame.iloc[int(np.argmax(bad))]
            raise InputError(f"{self.origin}, row {row.name}: {cause.format(**row)}")

    def table(self, name: str, **columns: Any) -> Table:
        data = {"bus": _BUS, **columns} if len(self.frame) else None
        return Table(TABLES[name], data, self.origin, self.frame.index.to_numpy())


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each filled row's line and cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip(SPACES) for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _is_offer(cells: list[str]) -> bool:
    return len(cells) >= 6 and cells[3].upper() in _TYPES and bool(_WHOLE.fullmatch(cells[2]))


def _is_title(cells: list[str]) -> bool:
    """A title or a header has few cells that are numbers; a damaged offer has many."""
    return not _is_offer(cells) and looks_numeric(pa.array(cells)).sum() < 2


def _separator(text: str) -> str | None:
    sample = text[:_SAMPLE]
    for separator in _SEPARATORS:
        if any(_is_offer(cells) for _, cells in _rows(sample, separator)):
            return separator
    return None


def _read_book(text: str, origin: str, notes: list[str]) -> _Book:
    separator = _separator(text)
    if separator is None:
        raise InputError(f"{origin}: no row has the columns of an offer: {', '.join(_COLUMNS)}.")
    lines, rows, titles = list[int](), list[list[str]](), list[int]()
    try:
        for line, cells in _rows(text, separator):
            if not rows and _is_title(cells):
                titles += [] if cells[0].lower().startswith("sep=") else [line]
                continue
            if "\n" in "".join(cells):
                raise InputError(f"{origin}, row {line}: a quote from a row above is still open.")
            if len(cells) < 6 or any(cells[8:]):
                raise InputError(
                    f"{origin}, row {line}: there are {len(cells)} cells, but an offer has "
                    f"{', '.join(_COLUMNS)}."
                )
            lines.append(line)
            rows.append([*cells, "", ""][:8])
    except csv.Error as error:
        raise InputError(f"{origin}: a cell is too long, or a quote is never closed.") from error
    if titles:
        notes += note("title-rows", f"{origin}: these rows are taken as titles, not offers", titles)
    frame = pd.DataFrame(rows, index=lines, columns=_COLUMNS, dtype=object)
    book = _Book(frame, origin)
    book.refuse(book["offer"] == "", "the offer has no id.")
    for column in ("offer", "parent"):  # a column with gaps is often saved as 7.0
        frame[column] = frame[column].str.replace(r"^([0-9]+)[.,]0{1,2}$", r"\1", regex=True)
    frame["type"] = frame["type"].str.upper()
    book.refuse(~frame["type"].isin(_TYPES), "type is {type!r}, but must be S, B or F.")
    for column, optional in (("segment", "BF"), ("hour", "F"), ("duration", "SF")):
        cells = frame[column].mask((book[column] == "") & frame["type"].isin(list(optional)), "1")
        whole = {c: int(re.split("[.,]", c)[0]) if _WHOLE.fullmatch(c) else -1 for c in set(cells)}
        values = cells.map(whole)
        book.refuse(values < 0, f"{column} is {{{column}!r}}, but must be a whole number.")
        frame[column] = values
    book.refuse(book["hour"] > _MAX_HOURS, f"hour {{hour}} is over the limit of {_MAX_HOURS}.")
    book.refuse(
        np.where(book["type"] == "B", book["duration"] < 1, book["duration"] != 1),
        "duration is {duration}, but a block lasts 1 hour or more, and other offers exactly 1.",
    )
    _read_amounts(book, separator, notes)
    return book


def _read_amounts(book: _Book, separator: str, notes: list[str]) -> None:
    """Turn quantity and price into numbers, by the rules that every table follows."""
    columns = [
        (
            Column(name, "number", name, required=True),
            Cells(name, pa.array(book[name], pa.string())),
        )
        for name in ("quantity", "price")
    ]
    sheet = Sheet(book.origin, [], book.frame.index.to_numpy(), separator, notes=notes)
    for name, values in read_numbers(sheet, columns, None).items():
        book.refuse(np.isnan(values), f"{name} is empty.")
        book.refuse(np.abs(values) > LARGEST_NUMBER, f"{name} is {{{name}}}, which is too large.")
        book.frame[name] = values


def _orders(points: _Book, notes: list[str]) -> Table:
    points.refuse(points["parent"] != "", "the curve {offer} has a parent, but only a block can.")
    points.refuse(
        points.frame.duplicated(["offer", "hour", "segment"]),
        "offer {offer} has segment {segment} twice in hour {hour}.",
    )
    curve = points.frame.groupby(["offer", "hour"], sort=False).ngroup().to_numpy()
    order = np.lexsort((points["segment"], curve))
    points, curve = points.select(order), curve[order]
    mw, price = points["quantity"], points["price"]
    first, last = np.diff(curve, prepend=-1) != 0, np.diff(curve, append=-1) != 0
    # The stretch of the curve that ends at each point. Demand is positive, so `mw` must fall.
    mw_before, price_before = (np.where(first, v, np.roll(v, 1)) for v in (mw, price))
    points.refuse(
        price < price_before,
        "the price of offer {offer} falls to {price:g}, but must rise from segment to segment.",
    )
    points.refuse(
        mw > mw_before,
        "the curve of offer {offer} runs the wrong way at {quantity:g} MW: as the price rises, "
        "demand (positive) must not grow, and supply (negative) must not shrink.",
    )
    short = (first & (mw < 0) & (price > price.min())) | (last & (mw > 0) & (price < price.max()))
    notes += note(
        "curve-falls-short",
        f"These curves do not reach from {price.min():g} to {price.max():g}, and trade nothing "
        "at a price worse than they state",
        pd.unique(points["offer"][short]),
    )
    crosses = (mw_before > 0) & (mw < 0)
    share = np.divide(mw_before, mw_before - mw, out=np.zeros(len(mw)), where=crosses)
    at_zero = np.clip(price_before + share * (price - price_before), price_before, price)
    # Four kinds of step can end at a point: (side, MW, price of the first MW and of the last).
    steps = (
        ("sell", np.where(first, -mw, 0), price, price),
        ("sell", np.minimum(mw_before, 0) - mw, np.where(crosses, at_zero, price_before), price),
        ("buy", mw_before - np.maximum(mw, 0), np.where(crosses, at_zero, price), price_before),
        ("buy", np.where(last, mw, 0), price, price),
    )
    side = np.repeat([step[0] for step in steps], len(mw)).astype(object)
    width, start, end = (np.concatenate([step[i] for step in steps]) for i in (1, 2, 3))
    point = np.tile(np.arange(len(mw)), len(steps))
    keep = width > 0
    # An hour in which nothing is offered still belongs to the horizon.
    hours, one_point = np.unique(points["hour"], return_index=True)
    keep[one_point[~np.isin(hours, points["hour"][point[keep]])]] = True
    merit = np.where(side == "sell", 1, -1)
    ranked = np.lexsort((merit * end, merit * start, merit, curve[point]))
    kept = ranked[keep[ranked]]
    rows = points.select(point[kept])
    return rows.table(
        "orders",
        participant=rows["offer"],
        side=side[kept],
        quantity_mw=np.maximum(width[kept], 0) + 0.0,
        price=start[kept],
        price_end=np.where(end == start, np.nan, end)[kept],
        period=rows["hour"],
    )


def _blocks(offers: _Book, last_hour: int) -> Table:
    offers.refuse(offers.frame["offer"].duplicated(), "offer {offer} is listed twice.")
    offers.refuse(
        (offers["type"] == "B") & (offers["hour"] + offers["duration"] - 1 > last_hour),
        f"block {{offer}} runs for {{duration}} hours from hour {{hour}}, past the horizon, which "
        f"ends with hour {last_hour}.",
    )
    duration = offers["duration"]
    offers.refuse(
        np.cumsum(duration) > _MAX_BLOCK_HOURS,
        f"the blocks last over {_MAX_BLOCK_HOURS:,} hours in all, which is the limit.",
    )
    owner = np.repeat(np.arange(len(duration)), duration)
    rows = offers.select(owner)
    hour = rows["hour"] + np.arange(len(owner)) - np.searchsorted(owner, owner)
    return rows.table(
        "blocks",
        block=rows["offer"],
        side=np.where(rows["quantity"] > 0, "buy", "sell"),
        quantity_mw=np.abs(rows["quantity"]),
        price=rows["price"],
        period=np.where(rows["type"] == "F", ANY_PERIOD, hour.astype(object)),
        parent=rows["parent"],
    )
