"""The periods of a case: their labels, lengths, weights and groups."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.schema import ANY_PERIOD
from gridmarket.case.series import Series
from gridmarket.case.table import Table
from gridmarket.errors import Caution, InputError

EVERY = -1
FLEXIBLE = -2
MAX_PERIODS = 1_100_000

# A block or a limit must fit the horizon of the market; it makes one only where there is none.
_MARKET = ("orders", "loads", "load_profile", "availability")
_OTHERS = ("links", "reserves", "domain", "blocks")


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
        named[name] = set(table["period"]) - {None, ANY_PERIOD}
        if name != "blocks":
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
    place = {None: EVERY, ANY_PERIOD: FLEXIBLE} | {period: i for i, period in enumerate(periods)}
    index = np.array([place.get(period, -3) for period in table["period"]], dtype=int)
    key = table.spec.names[0]
    subject = f"{key} {{{key}}}: " if key in ("block", "link", "branch") else ""
    table.refuse(
        index == -3,
        f"{subject}period {{period}} lies outside the "
        f"horizon, whose {len(periods):,} period(s) run from {periods[0]} to {periods[-1]}.",
    )
    index.flags.writeable = False
    return index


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

    A time with no offset is read on the periods' own clock.
    """
    places = [0, len(periods)]
    for side, (label, search) in enumerate(((start, bisect_left), (end, bisect_right))):
        if label is None:
            continue
        if _kind(label) == _kind(periods[0]) and label != ANY_PERIOD:
            places[side] = search(periods, label)
        elif isinstance(label, datetime) and getattr(periods[0], "tzinfo", None):
            places[side] = search(periods, label, key=lambda period: period.replace(tzinfo=None))
        else:
            raise InputError(f"{label} does not fit the periods, which are {_kind(periods[0])}.")
    return range(places[0], max(places))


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
) -> tuple[Calendar, float, list[str]]:
    """The calendar, the usual length of a period, and warnings. `table` is `periods`."""
    count, order = len(periods), np.argsort(index_periods(table, periods))
    hours, weight, group = np.full(count, np.nan), np.ones(count), np.zeros(count, dtype=int)
    if len(table):
        table = table.select(order)
        hours, weight = table["hours"], table["weight"]
        group = pd.factorize(table["group"])[0]
        table.refuse(
            np.diff(group, prepend=0) < 0,
            "the periods of group '{group}' must follow one another in time.",
        )
    usual_h, warnings = float(np.median(hours)), list[str]()
    if np.isnan(usual_h):
        usual_h, warnings = _find_period_hours(periods, stated_h)
    calendar = Calendar(np.where(np.isnan(hours), usual_h, hours), weight, group)
    for values in vars(calendar).values():
        values.flags.writeable = False
    if not np.isnan(hours).all():
        warnings = []
    if not any(getattr(text, "code", "") == "period-hours-mismatch" for text in warnings):
        warnings += _spacing_cautions(periods, calendar)
    return calendar, usual_h, warnings


def _spacing_cautions(periods: tuple[Any, ...], calendar: Calendar) -> Iterator[str]:
    if len(periods) < 2 or not isinstance(periods[0], datetime):
        return
    spacing_h = np.array([(b - a).total_seconds() / 3600 for a, b in pairwise(periods)])
    hours, weight = calendar.hours[:-1], calendar.weight[:-1]
    fits = np.isclose(spacing_h, hours, 1e-3) | np.isclose(spacing_h, hours * weight, 1e-3)
    if len(odd := np.flatnonzero(~fits & ~calendar.closes[:-1])):
        yield Caution(
            "uneven-periods",
            f"The periods are unevenly spaced: {len(odd):,} of them last longer or shorter than "
            f"they count. The first is {periods[odd[0]]}, which counts as {hours[odd[0]]:g} h "
            f"though the next comes {spacing_h[odd[0]]:g} h later. If that is wrong, give each "
            "its hours in a periods table.",
        )


def _find_period_hours(periods: tuple[Any, ...], stated: float | None) -> tuple[float, list[str]]:
    """The length of a period, and a warning where the timestamps say otherwise."""
    if len(periods) < 2 or not isinstance(periods[0], datetime):
        return float(stated or 1.0), []
    spacing_h = min(b - a for a, b in pairwise(periods)).total_seconds() / 3600
    if stated is None and spacing_h < 1:
        return spacing_h, [
            Caution(
                "period-hours-inferred",
                f"period_hours is not stated, so it is {spacing_h:g}, the spacing of the "
                "timestamps.",
            )
        ]
    hours = float(stated or 1.0)
    if abs(spacing_h - hours) > 1e-3 * hours:
        return hours, [
            Caution(
                "period-hours-mismatch",
                f"The timestamps are {spacing_h:g} h apart, but each period counts as {hours:g} h. "
                "Set period_hours if that is wrong.",
            )
        ]
    return hours, []


def _kind(period: Any) -> str:
    if not isinstance(period, datetime):
        return "integers"
    return "timestamps with an offset" if period.tzinfo else "timestamps with no offset"
