"""Cells to periods: integers, dates in their common spellings, and Excel's serial dates."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from gridmarket.case.times import DATE_ORDERS, as_end, ends_day, readings
from gridmarket.errors import InputError
from gridmarket.formats.tables.clock import localise
from gridmarket.formats.tables.sheet import Cells, Conventions, Sheet, objects, shown

_SERIAL = re.compile(r"([0-9]{5})(?:[.,]([0-9]{1,20}))?")
_SERIAL_DAYS = range(18_264, 73_051)  # 1950 to 2099
_RECENT_DAYS = range(40_179, 55_154)  # 2010 to 2050
_DAY_S = 86_400
_HOUR = timedelta(hours=1)
_STEPS_S = (3600, 1800, 900, 300, 60, 1)


def read_periods(
    sheet: Sheet, name: str, cells: Cells, date_order: str | None, *, dated: bool = False
) -> np.ndarray:
    """Each cell as an integer, a datetime, "any" or None. A `dated` column has no integers.

    In the column `end`, a date with no time, and 24:00, stand for the end of that day.
    """
    codes, texts = cells.distinct()
    serial = _serial_dates(sheet, name, codes, texts, dated=dated)
    meanings = [
        dict.fromkeys(DATE_ORDERS, serial[code]) if code in serial else readings(text)
        for code, text in enumerate(texts)
    ]

    def refuse(code: int, cause: str) -> Exception:
        return sheet.error(np.argmax(codes == code), f"{name} {shown(texts[code])} {cause}")

    orders = set([date_order] if date_order else DATE_ORDERS)
    for code, reading in enumerate(meanings):
        if not reading:
            raise refuse(code, "is neither an integer nor a timestamp such as 2025-04-01 13:00.")
        if not orders & reading.keys():
            why = "case.toml states" if date_order else "the rows above are"
            raise refuse(code, f"is not {min(orders)}, as {why}. Write dates as 2025-04-01.")
        orders &= reading.keys()
    for code, reading in enumerate(meanings):
        if len({reading[order] for order in orders}) > 1:
            one, other = (f"{reading[order]:%Y-%m-%d}" for order in DATE_ORDERS)
            setting = sheet.or_state('date_order = "day-first" or "month-first"')
            raise refuse(
                code,
                f"is ambiguous: it may be {one} or {other}. Write dates in that form{setting}.",
            )
    order = min(orders)
    periods = [reading[order] for reading in meanings]
    for code, text in enumerate(texts if name == "end" else ()):
        if isinstance(periods[code], datetime) and code not in serial:
            periods[code] = as_end(periods[code], text)
    return objects(periods)[codes]


def read_beginnings(
    sheet: Sheet,
    cells: Cells,
    conventions: Conventions,
    names: Sequence[np.ndarray] = (),
    *,
    wide: bool = False,
) -> np.ndarray:
    """A column `period` as each period's beginning, on the clock of the case's time zone.

    Rows that agree in `names` form one series.
    """
    stamps, zone = (
        read_periods(sheet, "period", cells, conventions.date_order),
        conventions.timezone,
    )
    sheet.ending = step = _ending_step(sheet, cells, stamps, conventions, wide=wide)
    if step is None:
        return localise(sheet, stamps, names, zone)

    def earlier(times: np.ndarray) -> np.ndarray:
        return objects([t - step if isinstance(t, datetime) else t for t in times])

    try:
        periods = localise(sheet, earlier(stamps), names, zone)
    except InputError:
        # Where clocks change, some write the beginning plus an hour, and others read the clock.
        periods = localise(sheet, earlier(localise(sheet, stamps, names, zone)), names, zone)
    first = next(k for k, period in enumerate(periods) if isinstance(period, datetime))
    sheet.note(
        "stamps-end-periods",
        f"the stamps {'of this case ' * bool(conventions.ending)}run up to 24:00, so each ends its "
        f"period: {shown(cells[first])} is the period {periods[first]:%Y-%m-%d %H:%M}. Results, "
        "and any start or end, name a period by its beginning.",
    )
    return periods


def _ending_step(
    sheet: Sheet, cells: Cells, stamps: np.ndarray, conventions: Conventions, *, wide: bool
) -> timedelta | None:
    """How long the periods last, if the stamps end them: some are 24:00, and none is 00:00.

    A column with neither is read as the case's other tables are.
    """
    codes, texts = cells.distinct()
    distinct = stamps[np.unique(codes, return_index=True)[1]]
    timed = [(t, text) for t, text in zip(distinct, texts, strict=True) if isinstance(t, datetime)]
    midnights = {ends_day(text) for stamp, text in timed if stamp.time() == time()}
    if sheet.joined or not timed or False in midnights or not (midnights or conventions.ending):
        return None
    clock = sorted({stamp.replace(tzinfo=None) for stamp, _ in timed})
    spacing = min((b - a for a, b in pairwise(clock)), default=None)
    if wide and spacing:  # a series has a row for each of its periods
        return spacing
    if conventions.period_hours:
        return timedelta(seconds=round(conventions.period_hours * 3600))
    return conventions.ending or min(spacing or _HOUR, _HOUR)


def proved_order(columns: Iterable[Cells]) -> str | None:
    """The one date order under which all these columns can be read, if there is but one."""
    orders = set(DATE_ORDERS)
    for text in {text for cells in columns for text in cells.distinct()[1]}:
        orders &= readings(text).keys()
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
