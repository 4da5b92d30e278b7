"""Each order and link is within its bounds, and accepted as its price says it should be."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.audit.evidence import Evidence
from gridmarket.case.arrays import derated
from gridmarket.case.order_book import BUY, SELL
from gridmarket.case.table import among


def order_faults(seen: Evidence) -> Iterator[str]:
    steps, cleared, units = seen.inputs.steps, seen.cleared, seen.case.table("units")
    mw, shape, names = cleared.accepted_mw, cleared.quantity_mw.shape, cleared.positions.participant
    cell = steps.period * shape[1] + steps.position

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, cleared.quantity_mw.size).reshape(shape)

    def largest(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        found = np.full(cleared.quantity_mw.size, -np.inf)
        np.maximum.at(found, cell, np.where(where, values, -np.inf))
        return found.reshape(shape)

    case, span, book = seen.case, seen.inputs.span, seen.book
    left, low_mw, high_mw = np.ones(shape), steps.min_mw, steps.quantity_mw
    if len(case.table("outages")):
        left[:, : len(book.positions)] = book.share_left(span)
        own = left.ravel()[cell]
        low_mw, high_mw = (np.where(v < 0, derated(v, own), v) for v in (low_mw, high_mw))
    place = book.positions.find(units["participant"])
    if units["committable"].any() and cleared.extras is not None:  # a unit that is off owes nothing
        on = np.ones(shape)
        states = cleared.extras.tables["commitment"]["on"].to_numpy()
        on[:, place[units["committable"]]] = states.reshape(len(span), -1)
        low_mw = np.where(on.ravel()[cell] > 0, low_mw, 0.0)
    (capped, factor), share, owed_mw = book.availability(span), left.copy(), low_mw
    share[:, capped] *= factor
    if reduced := bool((share < 1).any()):
        low_mw = np.where(share.ravel()[cell] < 1, np.minimum(low_mw, 0), low_mw)
    beyond = np.maximum(mw - high_mw, low_mw - mw)
    if not (beyond <= seen.mw).all():
        yield from seen.faults(
            total(beyond.clip(0)), seen.mw, names, "an order of {} is out of bounds"
        )
    total_mw, traded = total(mw), _also_traded(seen)
    yield from seen.faults(
        np.abs(total_mw - cleared.quantity_mw) * ~traded,
        seen.mw,
        names,
        "{} differs from its steps",
    )
    least_mw, most_mw = np.full(shape, -np.inf), np.full(shape, np.inf)
    minimum_mw = case.values("units", "min_mw", span)
    least_mw[:, place] = np.where((minimum_mw > 0) & ~units["committable"], minimum_mw, -np.inf)
    if reduced:
        available_mw = derated(total(np.maximum(high_mw, 0)), share) + total(np.minimum(high_mw, 0))
        most_mw = np.where(share < 1, available_mw, np.inf)
        least_mw = np.where(left < 1, np.minimum(least_mw, most_mw), least_mw)
        least_mw = np.maximum(least_mw, np.minimum(total(owed_mw), most_mw))
    yield from seen.faults(least_mw - total_mw, seen.mw, names, "{} is below its minimum")
    yield from seen.faults(total_mw - most_mw, seen.mw, names, "{} is above its availability")
    if not seen.supported:
        return
    margin = steps.sign * (_paid(seen).ravel()[cell] - steps.price - steps.slope * mw)
    if case.settings.co2_limit_t is not None and cleared.extras is not None:
        per_t = cleared.extras.tables["co2_limit"]["shadow_price"].to_numpy()[steps.period]
        margin -= per_t * book.co2_t_per_mwh(steps, span)
    wants_more = largest(margin, mw < high_mw - seen.mw)
    wants_less = largest(-margin, mw > owed_mw + seen.mw)
    swap = wants_more + wants_less
    swap[:, seen.customised] = 0.0
    yield from seen.faults(swap, 2 * seen.price, names, "a step of {} is out of merit")
    wants_more[total_mw > most_mw - seen.mw] = 0.0
    wants_less[total_mw < least_mw + seen.mw] = 0.0
    held_up, held_down = _held(seen, total_mw, place)
    yield from seen.faults(
        np.where(held_up, 0, wants_more), seen.price, names, "{} is rejected in the money"
    )
    yield from seen.faults(
        np.where(held_down, 0, wants_less), seen.price, names, "{} is accepted out of the money"
    )


def _paid(seen: Evidence) -> np.ndarray:
    """Periods × positions: the price, less what a MWh uses up of budgets and of security."""
    positions, prices = seen.cleared.positions, seen.cleared.pricing.prices
    names, budget = positions.participant, seen.budget_charge(positions.participant)
    if np.ndim(budget):  # a budget counts what a pure buyer takes, and else what is sold net
        budget = budget * np.where(among(names, names[positions.sign == SELL]), 1, -1)
    return prices.take(positions.bus, axis=1) - (budget + seen.risk_charge(names, links=False))


def _also_traded(seen: Evidence) -> np.ndarray:
    """The positions whose quantity is not just their steps."""
    blocks, names = seen.case.table("blocks"), seen.cleared.positions.participant
    traded = np.arange(len(names)) >= len(seen.book.positions)
    traded[seen.customised] = True
    return (
        traded | pd.Index(names).isin([*blocks["participant"], *blocks["block"]])
        if len(blocks)
        else traded
    )


def _held(seen: Evidence, total_mw: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where something other than price may keep a position from rising, and from falling."""
    case, span, units = seen.case, seen.inputs.span, seen.case.table("units")
    if seen.cleared.extras is None:
        return np.array(False), np.array(False)
    held_up, held_down = np.zeros((2, *total_mw.shape), dtype=bool)
    calendar, mw, committable = case.calendar[span], total_mw[:, place], units["committable"]
    # The first and last period may be held by what lies outside this run of periods.
    opens, closes = calendar.opens[:, None], calendar.closes[:, None]
    change_mw = mw - np.roll(mw, 1, axis=0)
    up_mw, down_mw = (
        case.values("units", f"ramp_{way}_mw_per_h", span) * calendar.hours[:, None]
        for way in ("up", "down")
    )
    ramped = np.isfinite(units["ramp_up_mw_per_h"]) | np.isfinite(units["ramp_down_mw_per_h"])
    for way in ("up", "down"):
        ramped[case.varying("units", f"ramp_{way}_mw_per_h", span)[0]] = True
    rising, falling = (
        ~opens & (change_mw > up_mw - seen.mw),
        ~opens & (-change_mw > down_mw - seen.mw),
    )
    at_edge = (opens | closes) & ramped
    idle = committable & (mw < seen.mw)
    switching = (
        (opens | closes) & committable | np.roll(idle, 1, axis=0) | np.roll(idle, -1, axis=0)
    )
    low = committable & (mw < case.values("units", "min_mw", span) + seen.mw)
    holds_up, holds_down = _reserving(seen, seen.cleared.positions.participant)
    held_up[:, place] = at_edge | rising | np.roll(falling, -1, axis=0) | idle | switching
    held_down[:, place] = (
        at_edge | falling | np.roll(rising, -1, axis=0) | low | (holds_up[place] & ramped)
    )
    held_up |= holds_up
    held_down |= holds_down
    held_up[:, seen.customised] = held_down[:, seen.customised] = True
    return held_up, held_down


def _reserving(seen: Evidence, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of these participants offer up reserve, and which down."""
    offers = seen.book.reserve_offers(range(0))
    wanted = len(seen.case.table("reserves")) > 0
    return among(names, offers.participant[wanted & offers.up]), among(
        names, offers.participant[wanted & ~offers.up]
    )


def link_faults(seen: Evidence) -> Iterator[str]:
    book, links, cleared, mw = seen.book, seen.inputs.links, seen.cleared, seen.cleared.link_mw
    if not mw.size or not cleared.network.carries_links:
        return
    beyond = np.maximum(mw - links.max_mw, links.min_mw - mw)
    yield from seen.faults(beyond, seen.mw, book.link_names, "link {} is beyond its limit")
    if not seen.supported:
        return
    at_from, at_to = (cleared.pricing.prices[:, bus] for bus in (book.link_from, book.link_to))
    arrives = 1 - links.loss_fraction - links.two_way_loss_fraction
    charge = links.price_slope * mw + seen.risk_charge(book.link_names, links=True)
    more = at_to * arrives - at_from - links.price - charge
    more_if_back = at_to - at_from * arrives + links.price - charge
    rising = np.where(book.two_way & (mw < -seen.mw), more_if_back, more)
    falling = -np.where(book.two_way & (mw < seen.mw), more_if_back, more)
    idle = np.maximum(
        rising * (mw < links.max_mw - seen.mw), falling * (mw > links.min_mw + seen.mw)
    )
    if cleared.discrete is not None:  # a binary may hold the direction of a link at rest
        idle[book.two_way & (np.abs(mw) < seen.mw)] = 0.0
    if cleared.extras is not None:
        idle[:, cleared.extras.read_links] = 0.0
    yield from seen.faults(idle, seen.price, book.link_names, "link {} ignores a price gap")


def storage_faults(seen: Evidence) -> Iterator[str]:
    """Storage is paid for what its table says, and trades as prices and its stored value say."""
    case, cleared, span, table = (
        seen.case,
        seen.cleared,
        seen.inputs.span,
        seen.case.table("storage"),
    )
    if not len(table) or cleared.extras is None:
        return

    def stated(column: str) -> np.ndarray:
        return case.values("storage", column, span)

    names, found = table["participant"], cleared.extras.tables["storage"]
    discharge_mw, charge_mw, spill_mw, level_mwh, value = (
        found[column].to_numpy().reshape(-1, len(names))
        for column in ("discharge_mw", "charge_mw", "spill_mw", "level_mwh", "stored_value")
    )
    tested = (
        seen.supported
        & ~table["exclusive"]
        & (not seen.extended)
        & ~np.any(_reserving(seen, names), axis=0)
    )
    price, left = cleared.pricing.prices[:, case.bus_of("storage")], case.share_left(names, span)
    intake_mw = np.where(np.isnan(stated("charge_mw")), stated("power_mw"), stated("charge_mw"))
    selling = price - stated("discharge_price") - value / stated("discharge_efficiency")
    selling -= seen.budget_charge(names)
    buying = value * stated("charge_efficiency") - price

    def missed(gain: np.ndarray, amount: np.ndarray, most: np.ndarray) -> np.ndarray:
        return np.maximum(gain * (amount < most - seen.mw), -gain * (amount > seen.mw)) * tested

    for sign, mw, most_mw, gain in (
        (SELL, discharge_mw, stated("power_mw") * left, selling),
        (BUY, charge_mw, intake_mw * left, buying),
    ):
        side = np.flatnonzero(cleared.positions.sign == sign)
        place = dict(zip(cleared.positions.participant[side], side, strict=True))
        gap_mw = np.abs(mw - cleared.quantity_mw[:, [place[name] for name in names]])
        yield from seen.faults(
            gap_mw, seen.mw, names, "the dispatch of {} differs from its storage"
        )
        yield from seen.faults(missed(gain, mw, most_mw), seen.price, names, "{} ignores the price")
    spilling = missed(-value, spill_mw, stated("inflow_mw"))
    yield from seen.faults(spilling, seen.price, names, "{} spills against its value")
    calendar, least_mwh = case.calendar[span], stated("min_mwh")
    weight = calendar.weight[:, None]
    carried = value * weight * (1 - stated("standing_loss_per_h")) ** calendar.hours[:, None]
    after, followed = np.arange(len(span)) + 1, np.tile(~calendar.closes[:, None], len(names))
    for group in calendar.groups():
        after[group[-1]] = group[0]
        whole = case.calendar.opens[span[group[0]]] and case.calendar.closes[span[group[-1]]]
        followed[group[-1]] = table["cyclic"] & whole
    gain = (carried[after] / weight - value) * followed
    holding = missed(gain, level_mwh - least_mwh, stated("energy_mwh") - least_mwh)
    tolerance = seen.price * np.maximum(weight[after] / weight, 1)
    yield from seen.faults(holding, tolerance, names, "{} holds energy against its value")
