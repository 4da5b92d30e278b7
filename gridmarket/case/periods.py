"""The periods of a case: their labels, lengths, weights and groups."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from gridmarket.case.schema import ANY_PERIOD
from gridmarket.case.series import Series
from gridmarket.case.table import Table
from gridmarket.case.times import as_last_period, as_period, ends_day
from gridmarket.errors import InputError

EVERY = -1
FLEXIBLE = -2
MAX_PERIODS = 1_100_000
NO_ROWS = np.zeros(0, dtype=int)
NO_ROWS.flags.writeable = False

# A block or a limit must fit the horizon of the market; it makes one only where there is none.
_MARKET = ("orders", "loads", "load_profile", "availability")
_OTHERS = ("links", "reserves", "domain", "blocks")
_ZONED, _LOCAL = "timestamps with an offset", "timestamps with no offset"
_CLOCK_CHANGE = timedelta(hours=2)
"""No clock is moved by more."""
_Part = TypeVar("_Part", bound=Table | Series)


@dataclass(frozen=True)
class Calendar:
    """One entry for each period."""

    hours: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    """Numbered in order. Periods of different groups are not coupled."""

    def __len__(self) -> int:
        return len(self.hours)

    def __getitem__(self, span: range) -> "Calendar":
        return Calendar(*(values[span.start : span.stop] for values in vars(self).values()))

    @property
    def counted_h(self) -> np.ndarray:
        """The hours that each period stands for in totals."""
        return self.hours * self.weight

    @property
    def opens(self) -> np.ndarray:
        """Which periods are the first of their group."""
        return np.diff(self.group, prepend=-1) != 0

    @property
    def closes(self) -> np.ndarray:
        """Which periods are the last of their group."""
        return np.diff(self.group, append=-1) != 0

    def groups(self) -> list[range]:
        edges = [*np.flatnonzero(self.opens).tolist(), len(self)]
        return [range(start, stop) for start, stop in pairwise(edges)]


def find_periods(tables: Mapping[str, Table], series: Collection[Series] = ()) -> tuple[Any, ...]:
    """The sorted periods that the tables and series name, or the one period 1."""
    kinds: set[str] = set()
    named: dict[str, set[Any]] = {}
    for name in ("periods", *_MARKET, *_OTHERS):
        table = tables[name]
        labels = set(table["period"])
        named[name] = labels - {None, ANY_PERIOD}
        if name != "blocks" and ANY_PERIOD in labels:
            table.refuse(table["period"] == ANY_PERIOD, "only a block can have the period `any`.")
        kinds |= {_kind(period) for period in named[name]}
        if len(kinds) > 1:
            found = [p is not None and p != ANY_PERIOD and _kind(p) for p in table["period"]]
            odd = min(set(found) - {False}, key=found.count)
            mix = " and ".join(sorted(kinds))
            table.refuse(np.array(found, dtype=object) == odd, f"period {{period}} mixes {mix}.")
    named["series"] = set()
    for one in series:
        if len(kinds := kinds | {_kind(one.periods[0])}) > 1:
            raise InputError(f"{one.origin}: the case mixes {' and '.join(sorted(kinds))}.")
        named["series"].update(one.periods)
    for group in (("periods",), (*_MARKET, "series"), _OTHERS[:-1], _OTHERS[-1:]):
        if periods := set().union(*(named[name] for name in group)):
            if len(periods) > MAX_PERIODS:
                raise InputError(f"{len(periods):,} periods are over the limit of {MAX_PERIODS:,}.")
            return tuple(sorted(periods))
    return (1,)


def index_periods(table: Table, periods: tuple[Any, ...]) -> np.ndarray:
    """Each row's place in `periods`, or EVERY, or FLEXIBLE."""
    if not len(table):
        return NO_ROWS
    place = {None: EVERY, ANY_PERIOD: FLEXIBLE} | {period: i for i, period in enumerate(periods)}
    labels = on_own_clock(table, periods)["period"]
    index = np.array([place.get(period, -3) for period in labels], dtype=int)
    key = table.spec.names[0]
    subject = f"{key} {{{key}}}: " if key in ("block", "link", "branch") else ""
    table.refuse(
        index == -3,
        f"{subject}period {{period}} lies outside the "
        f"horizon, whose {len(periods):,} period(s) run from {periods[0]} to {periods[-1]}.",
    )
    index.flags.writeable = False
    return index


def named_period(periods: tuple[Any, ...], given: Any) -> Any:
    """The period that an option or flag names. 24:00 names the last of its day."""
    try:
        last: Any = as_last_period(given) if ends_day(given) else as_period(given)
    except ValueError as error:
        raise InputError(f"A period is {error}, not {given}.") from None
    first = last.replace(hour=0, minute=0, second=0) if ends_day(given) else last
    span = find_span(periods, first, last) if _fits(last, periods) else range(0)
    found = [periods[k] for k in span]
    found = found[-1:] if ends_day(given) else [p for p in found if last in (p, _local(p))]
    if len(found) > 1:
        raise InputError(_twice(found))
    if not found:
        raise InputError(f"Name a period from {periods[0]} to {periods[-1]}, not {given}.")
    return found[0]


def on_own_clock(part: _Part, periods: tuple[Any, ...]) -> _Part:
    """A table or series whose times have no offset, with those that the periods have then."""
    labels = part.periods if isinstance(part, Series) else part["period"]
    if _kind(periods[0]) != _ZONED or not any(_kind(label) == _LOCAL for label in labels):
        return part
    at = defaultdict(list)
    for period in periods:
        at[_local(period)].append(period)

    def own(label: Any) -> Any:
        if _kind(label) != _LOCAL:
            return label
        if len(found := at.get(label, [])) > 1:
            raise InputError(f"{part.origin}: {_twice(found)}")
        near = min(bisect_left(periods, label, key=_local), len(periods) - 1)
        return found[0] if found else label.replace(tzinfo=periods[near].tzinfo)

    zoned = [own(label) for label in labels]
    new = part.relabelled(zoned) if isinstance(part, Series) else part.replace(period=zoned)
    return cast(_Part, new)


def _twice(periods: list[datetime]) -> str:
    return (
        f"{_local(periods[0])} comes twice as clocks go back. Give its offset, as in "
        f"{' or '.join(map(str, periods))}."
    )


def require_every_period(series: Series, periods: tuple[Any, ...]) -> None:
    if series.periods == periods:
        return
    for period in sorted(set(periods) - set(series.periods))[:1]:
        count = len(set(periods) - set(series.periods))
        raise InputError(
            f"{series.origin}, column {series.names[0]}: there is no row for period {period}. It "
            f"lacks {count:,} of the case's {len(periods):,} periods."
        )
    extra = min(set(series.periods) - set(periods))
    raise series.error(series.periods.index(extra), 0, "this period is not in the periods table.")


def find_span(periods: tuple[Any, ...], start: Any, end: Any) -> range:
    """The places of the periods from `start` to `end`, both included. None leaves an end open.

    A time with no offset is read on the periods' own clock. An hour that comes twice is inside.
    """
    places = [0, len(periods)]
    for side, (label, search) in enumerate(((start, bisect_left), (end, bisect_right))):
        if label is None:
            continue
        if not _fits(label, periods):
            raise InputError(f"{label} does not fit the periods, which are {_kind(periods[0])}.")
        if _kind(label) == _kind(periods[0]):
            places[side] = search(periods, label)
            continue
        # The clock is out of order where it goes back, so the periods around are read one by one.
        near = periods[min(search(periods, label, key=_local), len(periods) - 1)]
        low, high = (search(periods, near + h) for h in (-_CLOCK_CHANGE, _CLOCK_CHANGE))
        if side == 0:
            places[0] = next((k for k in range(low, high) if _local(periods[k]) >= label), high)
        else:
            before = (k + 1 for k in reversed(range(low, high)) if _local(periods[k]) <= label)
            places[1] = next(before, low)
    return range(places[0], max(places))


def _fits(label: Any, periods: tuple[Any, ...]) -> bool:
    kinds = _kind(label), _kind(periods[0])
    return label != ANY_PERIOD and (kinds[0] == kinds[1] or kinds == (_LOCAL, _ZONED))


def _local(period: Any) -> Any:
    """What the clock shows."""
    return period.replace(tzinfo=None) if isinstance(period, datetime) else period


def reaches_outside(periods: tuple[Any, ...], calendar: Calendar, start: Any, end: Any) -> bool:
    """Whether `start` lies before the first period, or `end` after the last is over."""
    first, last = periods[0], periods[-1]
    over = last + (timedelta(hours=calendar.hours[-1]) if isinstance(last, datetime) else 1)

    def clock(edge: Any, label: Any) -> Any:
        return edge.replace(tzinfo=None) if _kind(edge) != _kind(label) else edge

    early = start is not None and start < clock(first, start)
    return early or (end is not None and end >= clock(over, end))


def index_spans(table: Table, periods: tuple[Any, ...]) -> np.ndarray:
    """Rows × (first place, place after the last), for a table with `start` and `end`."""
    spans = np.zeros((len(table), 2), dtype=int)
    for row, (start, end) in enumerate(zip(table["start"], table["end"], strict=True)):
        try:
            span = find_span(periods, start, end)
        except InputError as error:
            raise table.error(row, str(error)) from None
        if _kind(start) == _kind(end) and end < start:
            raise table.error(row, f"it ends at {end}, before its start at {start}.")
        spans[row] = span.start, span.stop
    return spans


def find_calendar(
    table: Table, periods: tuple[Any, ...], stated_h: float | None
) -> tuple[Calendar, float]:
    """The calendar, and the usual length of a period. `table` is `periods`."""
    count, usual_h = len(periods), stated_h or 1.0
    if stated_h is None and count > 1 and isinstance(periods[0], datetime):
        usual_h = min(float(spacing_h(periods).min()), 1.0)
    if len(table):
        table = table.select(np.argsort(index_periods(table, periods)))
        hours, group = table["hours"], pd.factorize(table["group"])[0]
        table.refuse(
            np.diff(group, prepend=0) < 0,
            "the periods of group '{group}' must follow one another in time.",
        )
        if not np.isnan(hours).any():
            usual_h = float(np.median(hours))
        calendar = Calendar(np.where(np.isnan(hours), usual_h, hours), table["weight"], group)
    else:
        calendar = Calendar(np.full(count, usual_h), np.ones(count), np.zeros(count, dtype=int))
    for values in vars(calendar).values():
        values.flags.writeable = False
    return calendar, usual_h


def period_column(periods: Iterable[Any]) -> pd.Index:
    """Integers, or timestamps as pandas datetimes: in UTC if their offsets differ."""
    column = pd.Index(periods if isinstance(periods, pd.Index) else list(periods), name="period")
    if column.dtype == object and any(getattr(period, "tzinfo", None) for period in column):
        return pd.DatetimeIndex(pd.to_datetime(column, utc=True))
    return column


def spacing_h(periods: tuple[Any, ...]) -> np.ndarray:
    """The hours from each timestamp to the next."""
    return np.array([(b - a).total_seconds() / 3600 for a, b in pairwise(periods)])


def _kind(period: Any) -> str:
    if not isinstance(period, datetime):
        return "integers"
    return _ZONED if period.tzinfo else _LOCAL
