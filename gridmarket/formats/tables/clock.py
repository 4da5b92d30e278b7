"""Local times on the days when clocks change, which have 23 or 25 hours."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from gridmarket.errors import InputError, suggestion
from gridmarket.formats.tables.sheet import Sheet, objects

NO_CLOCK_CHANGE = "none"
_HOUR = timedelta(hours=1)
_OFFSETS = "Give each timestamp its offset, as in 2025-10-26 02:00+02:00"


def find_zone(name: str) -> ZoneInfo:
    """The time zone of this name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, sorted(available_timezones())) or " Write it as in Europe/Rome."
        raise InputError(f"timezone {name!r} is unknown.{hint}") from None


def _is_local(period: Any) -> bool:
    return isinstance(period, datetime) and period.tzinfo is None


def doubled_hour(periods: np.ndarray) -> datetime | None:
    """A local time on a Sunday night, in a month when clocks go back, that has its rows twice."""
    counts = Counter(periods)
    for time, count in counts.items():
        if _is_local(time) and time.weekday() == 6 and time.month in (4, 10, 11) and time.hour < 4:
            around = {counts[time - _HOUR], counts[time + _HOUR]} - {0}
            if around and count >= 2 * max(around):
                return time
    return None


def localise(
    sheet: Sheet, periods: np.ndarray, names: Sequence[np.ndarray], zone_name: str | None
) -> np.ndarray:
    """Put times on the clock of their zone. Rows that agree in `names` form one series."""
    if zone_name == NO_CLOCK_CHANGE:
        return periods
    if zone_name is None:
        if (doubled := doubled_hour(periods)) is not None:
            raise sheet.error(
                np.flatnonzero(periods == doubled)[-1],
                f"{doubled:%Y-%m-%d %H:%M} stands twice, as on a day of 25 hours when clocks go "
                f'back. {_OFFSETS}, or state timezone = "Europe/Rome" or the like in case.toml '
                f'("{NO_CLOCK_CHANGE}" if the rows are meant to add up).',
            )
        return periods
    zone = find_zone(zone_name)
    codes, distinct = pd.factorize(periods, use_na_sentinel=False)
    folds = [objects([_fixed(period, zone, fold) for period in distinct]) for fold in (0, 1)]
    twice = np.zeros(len(distinct), dtype=bool)
    for code, period in enumerate(distinct):
        if _is_local(period) and folds[0][code] > folds[1][code]:
            raise sheet.error(
                np.argmax(codes == code),
                f"{period:%Y-%m-%d %H:%M} does not exist in {zone_name}: clocks go forward then.",
            )
        twice[code] = _is_local(period) and folds[0][code] < folds[1][code]
    later = _later_rows(sheet, periods, twice[codes], names) if twice.any() else False
    return np.where(later, folds[1][codes], folds[0][codes])


def localise_bounds(bounds: np.ndarray, zone_name: str | None, *, last: bool) -> np.ndarray:
    """Give the starts, or the `last` periods, of spans their offsets. A doubled hour is inside."""
    if zone_name in (None, NO_CLOCK_CHANGE):
        return bounds
    zone = find_zone(str(zone_name))
    return objects([_bound(time, zone, last=last) for time in bounds])


def converted(periods: Iterable[Any], zone_name: str) -> list[Any]:
    """Times that have an offset, with the zone's. Any others stay as they are."""
    zone = find_zone(zone_name)
    return [period if _is_local(period) else _fixed(period, zone, 0) for period in periods]


def _bound(time: Any, zone: ZoneInfo, *, last: bool) -> Any:
    """A time that clocks skip moves to the nearest minute inside its span."""
    while _is_local(time) and _fixed(time, zone, 0) > _fixed(time, zone, 1):
        time += timedelta(minutes=-1 if last else 1)
    return _fixed(time, zone, last)


def _fixed(time: Any, zone: ZoneInfo, fold: int) -> Any:
    """A timestamp with the zone's offset. Any other period stays as it is."""
    if not isinstance(time, datetime):
        return time
    local = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone, fold=fold)
    offset = local.utcoffset()
    return local.replace(tzinfo=timezone(offset) if offset else UTC, fold=0)


def _later_rows(
    sheet: Sheet, periods: np.ndarray, twice: np.ndarray, names: Sequence[np.ndarray]
) -> np.ndarray:
    """Which rows of a repeated hour mean its second pass, told by their order in each series."""
    series = defaultdict(list)
    for position, period in enumerate(periods):
        if _is_local(period):
            series[tuple(column[position] for column in names)].append(position)
    later = np.zeros(len(periods), dtype=bool)
    for positions in series.values():
        steps = set(Counter(periods[p] for p in positions if not twice[p]).values())
        backward = periods[positions[0]] > periods[positions[-1]]
        for repeated, run in groupby(positions[::-1] if backward else positions, twice.__getitem__):
            by_time = defaultdict(list)
            for position in run if repeated else ():
                by_time[periods[position]].append(position)
            for time, rows in by_time.items():
                if len(rows) != 2 and steps != {len(rows) / 2}:
                    raise sheet.error(
                        rows[0],
                        f"{time:%Y-%m-%d %H:%M} comes twice as clocks go back, and the order of "
                        f"the rows does not show which is meant. {_OFFSETS}.",
                    )
                later[rows[len(rows) // 2 :]] = True
    return later
