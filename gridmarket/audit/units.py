"""The rules that tie a unit's output in one period to the next."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.rules import Amount, Rule
from gridmarket.case import Case
from gridmarket.market.edges import Edges

_LIMITS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw", "shutdown_limit_mw")
_SHORT_MW = 1e-6
"""A unit whose capacity is this far below its minimum cannot run."""


def has_ramps(case: Case) -> bool:
    units = case.table("units")
    return case.varies("units", *_LIMITS) or any(np.isfinite(units[c]).any() for c in _LIMITS)


def initial_state(case: Case) -> np.ndarray:
    """(On, output, up reserve) × units, before the first period of a group."""
    units = case.table("units")
    status_h, mw = units["initial_status_h"], units["initial_mw"]
    on = (np.where(np.isnan(status_h), mw, status_h) > 0) | ~units["committable"]
    return np.array([on, mw, np.zeros(len(units))])


def state_before(done: Dispatch, edges: Edges) -> np.ndarray:
    """As `initial_state`, or inside a group as the window was told."""
    return initial_state(done.case) if done.case.calendar.opens[done.span.start] else edges.units


def was_on(done: Dispatch, before: np.ndarray) -> np.ndarray:
    return np.where(done.calendar.opens[:, None], before[0] > 0, np.roll(done.on, 1, axis=0))


def unable_to_run(done: Dispatch) -> np.ndarray:
    """Periods × units: where less than the minimum is available."""
    return done.capacity_mw[:, done.place] < done.stated("units", "min_mw") - _SHORT_MW


def out_of_action(done: Dispatch) -> np.ndarray:
    """Periods × units: where an outage leaves a committable unit no way to run."""
    left = done.case.share_left(done.units["participant"], done.span)
    return done.units["committable"] & ((left == 0) | ((left < 1) & unable_to_run(done)))


def ramp_rules(done: Dispatch, mw: Amount, up_mw: Amount, before: np.ndarray) -> Iterator[Rule]:
    """Output + up reserve rises by at most a ramp, and output falls by at most one.

    In the period of a start, and the last before a stop, output + up reserve is within the start-up
    or shut-down limit. A unit whose output `before` is unknown may begin anywhere.
    """
    opens, on, names = done.calendar.opens[:, None], done.on, done.units["participant"]
    rise_mw, fall_mw = (done.stated("units", c) * done.calendar.hours[:, None] for c in _LIMITS[:2])
    start_mw, stop_mw = (
        np.where(np.isnan(stated_mw := done.stated("units", column)), ramp_mw, stated_mw)
        for column, ramp_mw in zip(_LIMITS[2:], (rise_mw, fall_mw), strict=True)
    )
    if len(done.case.table("outages")):
        rise_mw, fall_mw, stop_mw = _eased(done, before[1], rise_mw, fall_mw, stop_mw)
    whole = ~done.partly_on & (opens | ~np.roll(done.partly_on, 1, axis=0))
    ran = was_on(done, before)
    known = whole & ran & ~(opens & np.isnan(before[1]))
    last_mw, last_up_mw = mw.before(opens, before[1]), up_mw.before(opens, before[2])
    for where, amount, most_mw, words in (
        (known & on, mw + up_mw - last_mw, rise_mw, "{} ramps up too fast"),
        (known & on, last_mw - mw, fall_mw, "{} ramps down too fast"),
        (whole & on & ~ran, mw + up_mw, start_mw, "{} starts too high"),
        (known & ~on, last_mw + last_up_mw, stop_mw, "{} stops from too high"),
    ):
        yield Rule(amount, np.where(where, most_mw, np.inf), names, words)


def closing_rules(done: Dispatch, mw: Amount, up_mw: Amount, edges: Edges) -> Iterator[Rule]:
    """A window leaves each unit where it can reach what the periods after it ask."""
    closes, names = done.calendar.closes[:, None], done.units["participant"]
    least_mw, most_mw, top_mw = edges.closing_mw
    for amount, bound_mw, where in (
        (mw * -1.0, -least_mw, closes & done.on & ~done.partly_on),
        (mw, most_mw, closes),
        (mw + up_mw, top_mw, closes),
    ):
        if np.isfinite(bound_mw).any():
            yield Rule(amount, np.where(where, bound_mw, np.inf), names, "{} ends out of reach")


def _eased(
    done: Dispatch,
    before_mw: np.ndarray,
    rise_mw: np.ndarray,
    fall_mw: np.ndarray,
    stop_mw: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where an outage begins or ends, a limit gives way as far as no schedule could keep it."""
    case, span, committable = done.case, done.span, done.units["committable"]
    left = case.share_left(done.units["participant"], range(max(span.start - 1, 0), span.stop))
    earlier = np.vstack([left[:1], left[:-1]])[-len(span) :]
    change = left[-len(span) :] - np.where(case.calendar.opens[span, None], 1.0, earlier)
    capacity_mw = done.capacity_mw[:, done.place]
    floor_mw = np.where(committable, done.stated("units", "min_mw"), done.floor_mw[:, done.place])
    lowest_mw, highest_mw = np.full((2, *change.shape), np.nan)
    for t, opens in enumerate(done.calendar.opens) if change.any() else ():
        if opens:
            lowest_mw[t] = highest_mw[t] = before_mw
            continue
        reach_mw = np.fmax(lowest_mw[t - 1] - fall_mw[t - 1], floor_mw[t - 1])
        lowest_mw[t] = np.minimum(reach_mw, capacity_mw[t - 1])
        reach_mw = np.maximum(highest_mw[t - 1] + rise_mw[t - 1], floor_mw[t - 1])
        highest_mw[t] = np.fmin(reach_mw, capacity_mw[t - 1])
    out, lowest_mw = out_of_action(done), np.where(change < 0, lowest_mw, np.nan)
    rising_mw = np.where((change > 0) & ~committable, floor_mw - highest_mw, np.nan)
    stopping_mw = np.where(done.calendar.opens[:, None], np.inf, lowest_mw)
    return (
        np.fmax(rise_mw, rising_mw),
        np.fmax(fall_mw, lowest_mw - capacity_mw),
        np.fmax(stop_mw, np.where(out, stopping_mw, np.nan)),
    )
