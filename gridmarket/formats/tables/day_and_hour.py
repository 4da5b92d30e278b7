"""Time in several columns, as `Year, Month, Day, Period` or `Date, Hour`, to one column."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, find_zone
from gridmarket.formats.tables.extra_rows import names_summary
from gridmarket.formats.tables.periods import read_periods
from gridmarket.formats.tables.sheet import (
    Cells,
    Conventions,
    Sheet,
    day_and_hour_columns,
    mask,
    shown,
    squash,
)

_DAY = timedelta(days=1)
_HOUR = timedelta(hours=1)
_PERIODS_A_DAY = (24, 48, 96, 288)
_COUNT = re.compile(r"(?:he?|hb)? ?(\d{1,4})(?:[.,]0+|:00|:00:00)?", re.IGNORECASE)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::00)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE)


def join_day_and_hour(sheet: Sheet, conventions: Conventions) -> None:
    """Make such columns, if the sheet has them, one column `period` of each period's beginning.

    A row of units or of totals keeps its place, for those who know it.
    """
    parts = [sheet.columns[i] for i in day_and_hour_columns([c.header for c in sheet.columns])]
    if not parts:
        return
    digits = np.any([mask(pc.match_substring_regex(cells.text, r"\d")) for cells in parts], axis=0)
    texts = np.full(len(digits), "", dtype=object)
    timed = np.any([cells.filled for cells in parts], axis=0)
    timed[:1] = digits[:1]
    for cells in parts:
        for position in np.flatnonzero(names_summary(cells)):
            texts[position], timed[position] = cells[position], False
    if timed.any():
        own = sheet.part(parts, timed)
        *day, hour = own.columns
        texts[timed] = _beginnings(own, _days(own, day, conventions), hour, conventions)
    sheet.joined = True
    for cells in parts:
        cells.header = f"# {cells.header}"
    parts[0].header, parts[0].text, parts[0].typed = "period", pa.array(texts, pa.string()), False


def _days(sheet: Sheet, parts: list[Cells], conventions: Conventions) -> np.ndarray:
    cells = parts[0]
    if len(parts) > 1:
        whole = [pc.replace_substring_regex(part.text, r"[.,]0+$", "") for part in parts]
        for position in np.flatnonzero(~mask(pc.match_substring_regex(whole[0], r"^\d{4}$")))[:1]:
            raise sheet.error(position, f"the year {shown(cells[position])} needs four digits.")
        cells = Cells("date", pc.binary_join_element_wise(*whole, "-"))
    # Among dates, 20250401 and a spreadsheet's 45748 are no integers.
    text = pc.replace_substring_regex(cells.text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    days = read_periods(sheet, "date", Cells("date", text), conventions.date_order, dated=True)
    for day in dict.fromkeys(days):
        if not isinstance(day, datetime) or day.tzinfo or day.hour or day.minute:
            position = np.argmax(days == day)
            cause = f"date {shown(cells[position])} is not a day such as 2025-04-01."
            raise sheet.error(position, cause)
    return days


def _beginnings(
    sheet: Sheet, days: np.ndarray, cells: Cells, conventions: Conventions
) -> list[str]:
    named = conventions.timezone
    zone = find_zone(named) if named not in (None, NO_CLOCK_CHANGE) else None
    codes, texts = cells.distinct()
    counts = [_COUNT.fullmatch(text) for text in texts]
    if all(counts) and not (squash(cells.header) == "time" and ":" in texts[0]):
        numbers = np.array([int(count[1]) for count in counts if count])
        step = _step(cells, int(numbers.max()), conventions.period_hours)
        since = [step * int(n) for n in numbers - _first_count(sheet, cells, numbers, step)]
    else:
        since, step = _clock_times(sheet, cells, codes, texts)
    rows = list(zip(days, (since[code] for code in codes), strict=True))
    last: dict[datetime, timedelta] = {}
    for day, time in rows:
        last[day] = max(time, last.get(day, time))
    # On a day of 23 or 25 hours, some count the hours that have passed, and others read the clock.
    counted = {day for day in last if zone and _DAY != _length(day, zone) == last[day] + step}
    for position, (day, time) in enumerate(rows):
        if day not in counted and not timedelta(0) <= time < _DAY:
            setting = sheet.or_state('timezone = "Europe/Rome" or the like for days of 25 hours')
            raise sheet.error(
                position,
                f"{cells.header} {cells[position]} lies outside the day {day:%Y-%m-%d}. Count "
                f"from 1 to {_DAY / step:g}, or from 0{setting}.",
            )
    return [
        (
            (day.replace(tzinfo=zone).astimezone(UTC) + time).astimezone(zone)
            if day in counted
            else day + time
        ).isoformat(sep=" ")
        for day, time in rows
    ]


def _length(day: datetime, zone: ZoneInfo) -> timedelta:
    start, end = (time.replace(tzinfo=zone).astimezone(UTC) for time in (day, day + _DAY))
    return end - start


def _step(cells: Cells, highest: int, stated_h: float | None) -> timedelta:
    """An hour; for `Period`, the stated length, or the longest usual one that fits into a day."""
    if squash(cells.header) != "period":
        return _HOUR
    if stated_h:
        return timedelta(seconds=max(round(min(stated_h, 24) * 3600), 1))
    fitting = (count for count in _PERIODS_A_DAY if highest <= count * 25 / 24)
    return _DAY / next(fitting, _PERIODS_A_DAY[0])


def _first_count(sheet: Sheet, cells: Cells, numbers: np.ndarray, step: timedelta) -> int:
    """The number of a day's first period: 1 to 24 end at that hour, and 0 to 23 begin there."""
    word = squash(cells.header)
    if word in ("hourending", "he"):
        return 1
    if word == "hourbeginning" or numbers.min() == 0:
        return 0
    if word != "period" and numbers.max() < _DAY / step:
        sheet.note(
            "hour-ending-assumed",
            f"{cells.header} has neither 0 nor 24, so it is taken to run from 1 to 24: hour 1 "
            "begins at 00:00. If it begins at 01:00, name the column Hour beginning.",
        )
    return 1


def _clock_times(
    sheet: Sheet, cells: Cells, codes: np.ndarray, texts: list[str]
) -> tuple[list[timedelta], timedelta]:
    """Times such as 00:15 begin their periods, unless they run up to 24:00 and so end them."""
    times = []
    for code, text in enumerate(texts):
        if not (clock := _CLOCK.fullmatch(text)):
            if _COUNT.fullmatch(text) and not any(map(_CLOCK.fullmatch, texts)):
                continue
            cause = f"{cells.header} {shown(text)} is neither a count such as 13 nor a time, 13:15."
            raise sheet.error(np.argmax(codes == code), cause)
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        times.append(timedelta(hours=hour, minutes=int(clock[2])))
    step = min(np.diff(np.array(sorted(set(times)))), default=_HOUR)
    if squash(cells.header) in ("hourending", "he") or max(times) == _DAY:
        times = [time - step for time in times]
    return times, step
