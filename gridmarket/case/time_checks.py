"""Checks of time: the spacing of the periods, planned outages and energy limits."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from gridmarket.case.contents import Contents
from gridmarket.case.names import line_names, participant_names
from gridmarket.case.periods import reaches_outside, spacing_h
from gridmarket.case.table import among
from gridmarket.case.totals import extreme
from gridmarket.case.unit_checks import check_sites, has_ramp
from gridmarket.errors import Caution, listing, suggestion

_SUNDAY = 6
# The days on which Europe, North America and Oceania put their clocks forward.
_SPRING_SUNDAYS = {3: (*range(8, 15), *range(25, 32)), 9: range(24, 31), 10: range(1, 8)}


def check_spacing(case: Contents) -> Iterator[str]:
    """Warn where the labels of the periods say otherwise than their lengths."""
    if len(case.periods) < 2:
        return
    if isinstance(case.periods[0], datetime):
        yield from _check_timestamps(case)
    elif case.periods[-1] - case.periods[0] >= len(case.periods) and _is_coupled(case):
        steps = np.diff(case.periods)[inside := ~case.calendar.closes[:-1]]
        if len(set(steps)) > 1:
            yield Caution(
                "uneven-periods",
                "The periods are unevenly spaced, with the widest gap after "
                f"{case.periods[np.flatnonzero(inside)[steps.argmax()]]}. Each counts as "
                f"{case.period_hours:g} h, and as following straight on the last.",
            )


def check_weights(case: Contents) -> Iterator[str]:
    """Warn where storage can buy in a period of one weight, and sell in one of another."""
    calendar, names = case.calendar, case.table("storage")["participant"]
    changes = ~np.isclose(calendar.weight[1:], calendar.weight[:-1]) & ~calendar.closes[:-1]
    for k in np.flatnonzero(changes & bool(len(names)))[:1]:
        yield Caution(
            "storage-across-weights",
            f"The weight changes from {calendar.weight[k]:g} to {calendar.weight[k + 1]:g} at "
            f"period {case.periods[k + 1]}, within one group. Energy that is stored across such a "
            f"change is counted more often on one side, so these may sell what they never bought: "
            f"{listing(names)}. Give each typical day its own group in periods.",
        )


def _is_coupled(case: Contents) -> bool:
    units = case.table("units")
    ramps = case.varies("units", "ramp_up_mw_per_h", "ramp_down_mw_per_h")
    return bool(
        ramps or (has_ramp(units) | units["committable"]).any() or len(case.table("storage"))
    )


def _check_timestamps(case: Contents) -> Iterator[str]:
    periods, calendar, stated = case.periods, case.calendar, case.table("periods")
    apart_h, hours, weight = spacing_h(periods), calendar.hours[:-1], calendar.weight[:-1]
    unstated = case.settings.period_hours is None and np.isnan(stated["hours"]).all()
    if unstated and case.period_hours < 1:
        yield Caution(
            "period-hours-inferred",
            f"period_hours is not stated, so it is {case.period_hours:g}, the spacing of the "
            "timestamps.",
        )
    fits = np.isclose(apart_h, hours, 1e-3, 0) | calendar.closes[:-1]
    if not _is_coupled(case):
        fits |= weight != 1  # a sample, which stands for the time around it
    one_off = ~fits & np.isclose(np.abs(apart_h - hours), 1)
    for k in np.flatnonzero(one_off):
        fits[k] = _clocks_change(periods[k], periods[k + 1])
    if not len(odd := np.flatnonzero(~fits)):
        return
    first = odd[0]
    if not len(stated) and np.allclose(apart_h, apart_h[0], 1e-3, 0):
        yield Caution(
            "period-hours-mismatch",
            f"The timestamps are {apart_h[0]:g} h apart, but each period counts as {hours[0]:g} h. "
            "Set period_hours if that is wrong.",
        )
        return
    yield Caution(
        "uneven-periods",
        f"The periods are unevenly spaced: {len(odd):,} of the {len(periods):,} last longer or "
        f"shorter than they count. The first is {periods[first]}, which counts as "
        f"{hours[first]:g} h though the next comes {apart_h[first]:g} h later. If that is wrong, "
        "set period_hours, or give each its hours in a periods table, and typical days a group.",
    )


def _clocks_change(before: datetime, after: datetime) -> bool:
    """Whether summer time explains why these two are an hour too close or too far apart."""
    if after - before >= timedelta(hours=23):
        return before.time() == after.time()
    day = after.date()
    spring = day.weekday() == _SUNDAY and day.day in _SPRING_SUNDAYS.get(day.month, ())
    # With an offset, the spacing is the true one.
    return before.tzinfo is None and spring and before.hour <= 2 <= after.hour <= 4


def check_outages(case: Contents) -> Iterator[str]:
    """Raise InputError on a contradiction, and yield warnings."""
    outages, parts = case.table("outages"), case.parts
    names, lines, people = outages["name"], line_names(parts), participant_names(parts)
    is_line, trades = among(names, lines), among(names, people)
    outages.refuse(
        is_line & trades, "{name} is both a branch or link and a participant. Rename one of them."
    )
    outages.refuse(
        ~is_line & ~trades & among(names, parts["interfaces"]["interface"]),
        "{name} is an interface, which has no outages. Give its min_mw and max_mw as series.",
    )
    for row in np.flatnonzero(~is_line & ~trades)[:1]:
        hint = suggestion(names[row], [*lines, *dict.fromkeys(people)])
        raise outages.error(row, f"there is no branch, link or participant {names[row]!r}.{hint}")
    first, stop = case.span_of("outages").T
    if len(idle := np.flatnonzero(first == stop)):
        late = (f"{names[row]} from {outages['start'][row]}" for row in idle)
        yield Caution(
            "outage-outside-horizon",
            f"These outages hold in none of the periods, which run from "
            f"{case.periods[0]} to {case.periods[-1]}: "
            f"{listing(late)}.",
        )
    endless = [
        name
        for table, key, column in (
            ("branches", "branch", "limit_mw"),
            ("links", "link", "max_mw"),
            ("orders", "participant", "quantity_mw"),
        )
        for name in parts[table][key][np.isinf(extreme(case, table, column))]
    ]
    if (vain := (outages["share"] > 0) & (outages["share"] < 1) & among(names, endless)).any():
        yield Caution(
            "derate-unlimited",
            "These are derated but have no limit, so they stay unlimited: "
            f"{listing(dict.fromkeys(names[vain]))}.",
        )


def check_energy_limits(case: Contents) -> None:
    """Raise InputError on a contradiction."""
    limits, periods = case.table("energy_limits"), case.periods
    stored = among(limits["participant"], case.table("storage")["participant"])
    check_sites(case, limits.select(~stored))
    case.require_range("energy_limits", "min_mwh", "max_mwh")
    first, stop = case.span_of("energy_limits").T
    ends = zip(limits["start"], limits["end"], strict=True)
    limits.refuse(
        np.array([reaches_outside(periods, case.calendar, start, end) for start, end in ends]),
        "the limit of {participant} runs from {start} to {end}, which reaches outside the horizon "
        f"of {periods[0]} to {periods[-1]}. State the energy for periods of the case.",
    )
    limits.refuse(first == stop, "no period lies between {start} and {end}.")
