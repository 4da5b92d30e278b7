"""A time as people write it: in a cell, an option or a flag."""

import re
import unicodedata
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.schema import ANY_PERIOD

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
_TIMED = re.compile(r"[:：]|\dt\d|\d ?[ap]\.?m\b", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? (?:at )?|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)|(?= ?[ap]\.?m))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(_ZONES_H)})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?\)?$"
)
_DAY_END = re.compile(r"[t _]24:00", re.IGNORECASE)


def as_period(cell: Any) -> int | datetime | str:
    """An integer, a timestamp or "any". 24:00 is the midnight that ends its day."""
    if pd.api.types.is_number(cell) and not isinstance(cell, bool | np.bool_ | complex):
        if abs(cell) < 1e18 and cell % 1 == 0:
            return int(cell)
    elif isinstance(cell, date | np.datetime64):
        moment = pd.Timestamp(cell).to_pydatetime()
        # A fixed offset keeps the two 02:00 hours of a 25-hour day apart when compared.
        return datetime.fromisoformat(moment.isoformat())
    elif isinstance(cell, str):
        for parse in (int, datetime.fromisoformat):
            try:
                return parse(cell)
            except ValueError:
                continue
        found: set[int | datetime | str] = set(readings(cell).values()) - {None}
        if len(found) > 1:
            raise ValueError("a date that cannot be read two ways, such as 2025-04-01")
        if found:
            return found.pop()
    raise ValueError("an integer or a timestamp such as 2025-04-01 13:00")


def as_last_period(cell: Any) -> int | datetime | str:
    """Like `as_period`, for the end of a span."""
    period = as_period(cell)
    return as_end(period, cell) if isinstance(period, datetime) else period


def as_end(moment: datetime, written: Any) -> datetime:
    """A date with no time, and 24:00, stand for the last second of that day."""
    if ends_day(written):
        return moment - timedelta(seconds=1)
    if isinstance(written, str):
        bare = moment.time() == time() and not _TIMED.search(written)
    elif isinstance(written, np.datetime64):
        bare = np.datetime_data(written.dtype)[0] == "D"
    else:
        bare = not isinstance(written, datetime)
    return moment + timedelta(days=1, seconds=-1) if bare else moment


def as_beginning(cell: Any) -> int | datetime | str:
    """Like `as_period`, for a label that must be its period's beginning."""
    if ends_day(cell):
        raise ValueError("the time at which its period begins, and none begins at 24:00")
    return as_period(cell)


def ends_day(written: Any) -> bool:
    """Whether a time is written as 24:00."""
    return isinstance(written, str) and bool(
        _DAY_END.search(unicodedata.normalize("NFKC", written))
    )


def readings(cell: str) -> dict[str, Any]:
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
