"""The periods of a case, and their length."""

from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from gridmarket.case.schema import ANY_PERIOD
from gridmarket.case.table import Table
from gridmarket.errors import Caution, InputError

EVERY = -1
FLEXIBLE = -2
MAX_PERIODS = 1_100_000

# A block or a limit must fit the horizon of the market; it makes one only where there is none.
_MARKET = ("orders", "loads", "load_profile", "availability")
_OTHERS = ("links", "reserves", "domain", "blocks")


def find_periods(tables: Mapping[str, Table]) -> tuple[Any, ...]:
    """The sorted periods that the tables name, or the one period 1."""
    kinds: set[str] = set()
    named: dict[str, set[Any]] = {}
    for name in (*_MARKET, *_OTHERS):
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
    for group in (_MARKET, _OTHERS[:-1], _OTHERS[-1:]):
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


def find_period_hours(periods: tuple[Any, ...], stated: float | None) -> tuple[float, list[str]]:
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
