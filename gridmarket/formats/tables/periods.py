"""Cells to periods: integers, and dates in their common spellings."""

import re
import unicodedata
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from gridmarket.case import ANY_PERIOD
from gridmarket.formats.tables.sheet import Cells, Sheet, objects, shown

DATE_ORDERS = ("day-first", "month-first")

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Only abbreviations with one meaning: CST, IST and BST each name several zones.
_ZONES_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
}
_INTEGER = re.compile(r"([+-]?\d{1,18})(?:[.,]0{1,2}|[.,]0{4,})?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? (?:at )?|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)|(?= ?[ap]\.?m))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(_ZONES_H)})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?\)?$"
)


def read_periods(sheet: Sheet, name: str, cells: Cells, date_order: str | None) -> np.ndarray:
    """Each cell as an integer, a datetime, "any" or None."""
    codes, texts = cells.distinct()
    readings = [_readings(text) for text in texts]

    def refuse(code: int, cause: str) -> Exception:
        return sheet.error(np.argmax(codes == code), f"{name} {shown(texts[code])} {cause}")

    orders = set([date_order] if date_order else DATE_ORDERS)
    for code, reading in enumerate(readings):
        if not reading:
            raise refuse(code, "is neither an integer nor a timestamp such as 2025-04-01 13:00.")
        if not orders & reading.keys():
            why = "case.toml states" if date_order else "the rows above are"
            raise refuse(code, f"is not {min(orders)}, as {why}. Write dates as 2025-04-01.")
        orders &= reading.keys()
    for code, reading in enumerate(readings):
        if len({reading[order] for order in orders}) > 1:
            one, other = (f"{reading[order]:%Y-%m-%d}" for order in DATE_ORDERS)
            setting = sheet.or_state('date_order = "day-first" or "month-first"')
            raise refuse(
                code,
                f"is ambiguous: it may be {one} or {other}. Write dates in that form{setting}.",
            )
    order = min(orders)
    return objects([reading[order] for reading in readings])[codes]


def _readings(cell: str) -> dict[str, Any]:
    """What the cell means under each date order that can read it."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:100]).lower().split())
    if text in ("", ANY_PERIOD):
        return dict.fromkeys(DATE_ORDERS, text or None)
    if whole := _INTEGER.fullmatch(text):
        return dict.fromkeys(DATE_ORDERS, int(whole[1]))
    # Python's own reader takes any character before the time: 2025-04-01-05 is no timestamp.
    if re.match(r"\d{4}-\d\d-\d\d($|[t ]\d\d:)|\d{8}t", text):
        try:
            return dict.fromkeys(DATE_ORDERS, datetime.fromisoformat(text.upper()))
        except ValueError:
            pass
    text = _WEEKDAY.sub("", text)
    clock = _TIME.search(text)
    found = {}
    for order in DATE_ORDERS:
        try:
            day = _day(text[: clock.start()] if clock else text, order)
            found[order] = _at(day, clock) if clock else day
        except (ValueError, OverflowError):
            continue
    return found


def _day(text: str, order: str) -> datetime:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    parts = re.split(r"[-/., 年月日]+", text.strip(" ,.日"))
    first, second, third = parts
    if len(first) == 4 and first.isdecimal():
        year, month, day = parts
    elif first.isalpha() or (order == "month-first" and second.isdecimal() and "." not in text):
        month, day, year = parts
    else:
        day, month, year = first, second, third
    if month.isalpha() and len(month) >= 3:
        (number,) = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(month))
        month = str(number)
    if len(year) not in (2, 4) or not (year + month + day).isdecimal():
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime(century + int(year), int(month), int(day))


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 60 or since > timedelta(days=1) or (clock["half"] and hour > 12):
        raise ValueError(clock[0])
    if clock["half"]:
        since += timedelta(hours=12 * (clock["half"] == "p") - 12 * (hour == 12))
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        day = day.replace(tzinfo=timezone(offset if clock["sign"] == "+" else -offset))
    elif clock["zone"]:
        day = day.replace(tzinfo=timezone(timedelta(hours=_ZONES_H[clock["zone"]])))
    return day + since
