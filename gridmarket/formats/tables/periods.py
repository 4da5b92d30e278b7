"""Cells to periods: integers, dates in their common spellings, and Excel's serial dates."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import ANY_PERIOD
from gridmarket.case.table import as_last_period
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
_SERIAL = re.compile(r"([0-9]{5})(?:[.,]([0-9]{1,20}))?")
_SERIAL_DAYS = range(18_264, 73_051)  # 1950 to 2099
_RECENT_DAYS = range(40_179, 55_154)  # 2010 to 2050
_DAY_S = 86_400
_STEPS_S = (3600, 1800, 900, 300, 60, 1)
_TIMED = re.compile(r"[:：]|\dt\d|\d ?[ap]\.?m\b", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? (?:at )?|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)|(?= ?[ap]\.?m))"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(_ZONES_H)})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?\)?$"
)


def read_periods(
    sheet: Sheet, name: str, cells: Cells, date_order: str | None, *, dated: bool = False
) -> np.ndarray:
    """Each cell as an integer, a datetime, "any" or None. A `dated` column has no integers.

    In the column `end`, a date with no time stands for the end of that day.
    """
    codes, texts = cells.distinct()
    serial = _serial_dates(sheet, name, codes, texts, dated=dated)
    readings = [
        dict.fromkeys(DATE_ORDERS, serial[code]) if code in serial else _readings(text)
        for code, text in enumerate(texts)
    ]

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
    periods = [reading[order] for reading in readings]
    for code, text in enumerate(texts if name == "end" else ()):
        if isinstance(periods[code], datetime) and code not in serial and not _TIMED.search(text):
            periods[code] = as_last_period(periods[code].date())
    return objects(periods)[codes]


def proved_order(columns: Iterable[Cells]) -> str | None:
    """The one date order under which all these columns can be read, if there is but one."""
    orders = set(DATE_ORDERS)
    for text in {text for cells in columns for text in cells.distinct()[1]}:
        orders &= _readings(text).keys()
    return orders.pop() if len(orders) == 1 else None


def merged_rows(periods: np.ndarray, names: Sequence[np.ndarray]) -> np.ndarray:
    """Which rows have the period and the `names` of a row above."""
    keys = pd.DataFrame({i: pd.factorize(key)[0] for i, key in enumerate((periods, *names))})
    return np.asarray(keys.duplicated() & (keys[0] >= 0))


def note_merged(
    sheet: Sheet, cells: Cells, periods: np.ndarray, names: Sequence[np.ndarray], *, steps: bool
) -> None:
    """Warn where the rows of one series fall into one period, and so add up.

    If a series has `steps`, several rows a period are usual, and only unlike labels are told.
    """
    codes, texts = cells.distinct()
    if steps and len(texts) == len(set(periods)):
        return
    merged = merged_rows(periods, names)
    if steps:
        merged = merged & ~merged_rows(codes, names)
    for position in np.flatnonzero(merged)[:1]:
        alike = np.logical_and.reduce([key == key[position] for key in (periods, *names)])
        first = int(np.argmax(alike))
        sheet.note(
            "periods-merged",
            f"{shown(cells[position])} is the same period as {shown(cells[first])} in row "
            f"{sheet.rows[first]}, so the two add up; {merged.sum():,} row(s) repeat a period in "
            "this way. Give each period its own label, or each series its own participant.",
            position,
        )


def _serial_dates(
    sheet: Sheet, name: str, codes: np.ndarray, texts: list[str], *, dated: bool
) -> dict[int, datetime]:
    """The moment of each code that is a count of days, if any count has a time of day."""
    found = {code: match for code, text in enumerate(texts) if (match := _SERIAL.fullmatch(text))}
    found = {code: match for code, match in found.items() if int(match[1]) in _SERIAL_DAYS}
    if not found:
        return {}
    first = next(iter(found))
    digits = max(len((match[2] or "").rstrip("0")) for match in found.values())
    if not digits and not dated:
        days = [int(match[1]) for match in found.values() if int(match[1]) in _RECENT_DAYS]
        if len(days) == sum(map(bool, texts)):
            sheet.note(
                "serial-date-as-integer",
                f"{name} {days[0]} is read as an integer. If it is a spreadsheet's number for "
                f"{sheet.epoch + timedelta(days[0]):%Y-%m-%d}, write the column as dates.",
            )
        return {}
    exact_s = _DAY_S * np.array([float(f"{match[1]}.{match[2] or 0}") for match in found.values()])
    # 45748.04 is 01:00 cut short: take the roundest times that the digits allow.
    slack_s = max(_DAY_S / 2 / 10**digits, 0.5) + 1e-3
    for step_s in _STEPS_S:
        round_s = np.round(exact_s / step_s) * step_s
        apart = len(set(round_s)) == len(set(exact_s.round())) or digits > 5
        if apart and np.abs(round_s - exact_s).max() <= slack_s:
            break
    moved = np.abs(round_s - exact_s) > 1
    if moved.any() and step_s < 2 * slack_s:
        code = list(found)[int(moved.argmax())]
        raise sheet.error(
            np.argmax(codes == code),
            f"{name} {shown(texts[code])} is a serial date with too few decimals to tell its time. "
            "Format the column as dates with times, and save it again.",
        )
    moments = [sheet.epoch + timedelta(seconds=seconds) for seconds in round_s.tolist()]
    sheet.note(
        "serial-dates",
        f"{name} is read as a spreadsheet's serial dates: {texts[first]} is "
        f"{moments[0]:%Y-%m-%d %H:%M}.",
    )
    return dict(zip(found, moments, strict=True))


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
