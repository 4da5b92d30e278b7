"""Each order and link is within its bounds, and accepted as its price says it should be."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.audit.evidence import Evidence
from gridmarket.case.order_book import BUY, SELL


def order_faults(seen: Evidence) -> Iterator[str]:
    steps, cleared, units = seen.inputs.steps, seen.cleared, seen.case.table("units")
    mw, shape, names = cleared.accepted_mw, cleared.quantity_mw.shape, cleared.positions.participant
    cell = steps.period * shape[1] + steps.position

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, cleared.quantity_mw.size).reshape(shape)

    def largest(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        found = np.full(cleared.quantity_mw.size, -np.inf)
        np.maximum.at(found, cell[where], values[where])
        return found.reshape(shape)

    beyond = np.maximum(mw - steps.quantity_mw, steps.min_mw - mw)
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
    place = seen.book.positions.find(units["participant"])
    least_mw = np.full(shape[1], -np.inf)
    least_mw[place] = np.where(
        (units["min_mw"] > 0) & ~units["committable"], units["min_mw"], -np.inf
    )
    capped, factor = seen.book.availability(seen.inputs.span)
    most_mw = np.full(shape if len(capped) else shape[1], np.inf)
    if len(capped):
        offered_mw, owed_mw = total(steps.quantity_mw)[:, capped], total(steps.min_mw)[:, capped]
        most_mw[:, capped] = np.maximum(np.where(factor < 1, offered_mw * factor, np.inf), owed_mw)
    yield from seen.faults(least_mw - total_mw, seen.mw, names, "{} is below its minimum")
    yield from seen.faults(total_mw - most_mw, seen.mw, names, "{} is above its availability")
    if not seen.supported:
        return
    price = cleared.pricing.prices[:, cleared.positions.bus].ravel()[cell]
    margin = steps.sign * (price - steps.price - steps.slope * mw)
    wants_more = largest(margin, mw < steps.quantity_mw - seen.mw)
    wants_less = largest(-margin, mw > steps.min_mw + seen.mw)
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
    extras, units, hours = seen.cleared.extras, seen.case.table("units"), seen.case.period_hours
    if extras is None:
        return np.array(False), np.array(False)
    held_up, held_down = np.zeros((2, *total_mw.shape), dtype=bool)
    mw, committable = total_mw[:, place], units["committable"]
    change_mw = np.diff(mw, axis=0)
    edge = np.ones((1, len(place)), dtype=bool)
    ramped = np.isfinite(units["ramp_up_mw_per_h"]) | np.isfinite(units["ramp_down_mw_per_h"])
    rising = change_mw > units["ramp_up_mw_per_h"] * hours - seen.mw
    falling = -change_mw > units["ramp_down_mw_per_h"] * hours - seen.mw
    # The first and last period may be held by what lies outside this run of periods.
    up = np.vstack([edge & ramped, rising]) | np.vstack([falling, edge & ramped])
    down = np.vstack([edge & ramped, falling]) | np.vstack([rising, edge & ramped])
    low = committable & (mw < units["min_mw"] + seen.mw)
    idle = committable & (mw < seen.mw)
    switching = np.vstack([edge & committable, idle[:-1]]) | np.vstack(
        [idle[1:], edge & committable]
    )
    reserving = (units["reserve_mw"] > 0) & bool(len(seen.case.table("reserves")))
    held_up[:, place] = up | idle | switching | reserving
    held_down[:, place] = down | low | (reserving & ramped)
    held_up[:, seen.customised] = held_down[:, seen.customised] = True
    return held_up, held_down


def link_faults(seen: Evidence) -> Iterator[str]:
    book, links, mw = seen.book, seen.inputs.links, seen.cleared.link_mw
    if not mw.size or not seen.cleared.network.carries_links:
        return
    beyond = np.maximum(mw - links.max_mw, links.min_mw - mw)
    yield from seen.faults(beyond, seen.mw, book.link_names, "link {} is beyond its limit")
    if seen.supported:
        prices = seen.cleared.pricing.prices
        gain = prices[:, book.link_to] * (1 - links.loss_fraction) - prices[:, book.link_from]
        gain -= links.price + links.price_slope * mw
        idle = np.maximum(
            gain * (mw < links.max_mw - seen.mw), -gain * (mw > links.min_mw + seen.mw)
        )
        yield from seen.faults(idle, seen.price, book.link_names, "link {} ignores a price gap")


def storage_faults(seen: Evidence) -> Iterator[str]:
    """Storage is paid for what its table says, and trades as prices and its stored value say."""
    cleared, table = seen.cleared, seen.case.table("storage")
    if not len(table) or cleared.extras is None:
        return
    names, found = table["participant"], cleared.extras.tables["storage"]
    discharge_mw, charge_mw, level_mwh, value = (
        found[column].to_numpy().reshape(-1, len(names))
        for column in ("discharge_mw", "charge_mw", "level_mwh", "stored_value")
    )
    tested = seen.supported & ~table["exclusive"] & (not seen.extended)
    price = cleared.pricing.prices[:, seen.case.bus_of("storage")]
    intake_mw = np.where(np.isnan(table["charge_mw"]), table["power_mw"], table["charge_mw"])
    selling = price - table["discharge_price"] - value / table["discharge_efficiency"]
    buying = value * table["charge_efficiency"] - price

    def missed(gain: np.ndarray, amount: np.ndarray, most: np.ndarray) -> np.ndarray:
        return np.maximum(gain * (amount < most - seen.mw), -gain * (amount > seen.mw)) * tested

    for sign, mw, most_mw, gain in (
        (SELL, discharge_mw, table["power_mw"], selling),
        (BUY, charge_mw, intake_mw, buying),
    ):
        side = np.flatnonzero(cleared.positions.sign == sign)
        place = dict(zip(cleared.positions.participant[side], side, strict=True))
        gap_mw = np.abs(mw - cleared.quantity_mw[:, [place[name] for name in names]])
        yield from seen.faults(
            gap_mw, seen.mw, names, "the dispatch of {} differs from its storage"
        )
        yield from seen.faults(missed(gain, mw, most_mw), seen.price, names, "{} ignores the price")
    holding = missed(np.diff(value, axis=0), level_mwh[:-1], table["energy_mwh"])
    yield from seen.faults(holding, seen.price, names, "{} holds energy against its value")
