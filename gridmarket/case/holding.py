"""A series that is coarser than the case: each of its rows holds until the next would begin."""

from bisect import bisect_right
from calendar import monthrange
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from gridmarket.case.series import Series
from gridmarket.errors import Caution

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


def held(series: Series, periods: tuple[Any, ...]) -> tuple[Series, list[str]]:
    """The series with a row for each period that its own rows last over, and a warning.

    It stays as it is unless its rows are months, days, or steps of an hour at most, each of which
    holds several periods. Anything else is more likely a series with holes.
    """
    stamps = series.periods
    if stamps == periods or not _comparable(stamps[0], periods[0]):
        return series, []
    word, lengths = _lengths(stamps)
    if not lengths:
        return series, []
    rows = np.array([bisect_right(stamps, period) - 1 for period in periods])
    inside = np.array(
        [k >= 0 and _lasts_to(stamps[k], lengths[k], p) for k, p in zip(rows, periods, strict=True)]
    )
    counts = np.unique(rows[inside], return_counts=True)[1]
    # The horizon may cut the first and the last row short.
    if (counts[1:-1] < 2).any() or {periods[k] for k in np.flatnonzero(inside)} <= set(stamps):
        return series, []
    used, again = np.unique(rows[inside], return_inverse=True)
    finer = series.during(used).during(again)
    finer.periods = tuple(periods[k] for k in np.flatnonzero(inside))
    text = f"{series.origin} has a row for each {word}, which holds for all the periods in it."
    return finer, [Caution("series-held", text)]


def _comparable(one: Any, other: Any) -> bool:
    timed = isinstance(one, datetime) and isinstance(other, datetime)
    return timed and (one.tzinfo is None) == (other.tzinfo is None)


def _lengths(stamps: tuple[datetime, ...]) -> tuple[str, list[timedelta]]:
    """What a row stands for, and how long each lasts. A lone row on the hour stands for that."""
    step = min((b - a for a, b in pairwise(stamps)), default=_HOUR)
    if step <= _HOUR and (len(stamps) > 1 or not stamps[0].minute):
        return "hour" if step == _HOUR else f"{step / _HOUR * 60:g} minutes", [step] * len(stamps)
    if all(stamp.time() == time() for stamp in stamps):
        if step <= _DAY + _HOUR:
            return "day", [_DAY] * len(stamps)
        if all(stamp.day == 1 for stamp in stamps) and step <= 31 * _DAY + _HOUR:
            return "month", [_DAY * monthrange(stamp.year, stamp.month)[1] for stamp in stamps]
    return "", []


def _lasts_to(stamp: datetime, length: timedelta, period: datetime) -> bool:
    """Days and months go by the clock, since one may have an hour more."""
    if length >= _DAY:
        stamp, period = stamp.replace(tzinfo=None), period.replace(tzinfo=None)
    return period - stamp < length
