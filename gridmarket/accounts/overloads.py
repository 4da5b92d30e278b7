"""The limits that a penalty let be passed, and whether any dispatch could have met each alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.names import traders
from gridmarket.case.order_book import SELL, OrderBook, signs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.plugins.storage import StorageData
from gridmarket.tolerances import UNMET_MW
from gridmarket.transmission.base import Transmission

_ENDLESS_MW = 1e7
_LIMITS_AT_ONCE = 200
_SUMS = {
    "hours": "sum",
    "worst_overload_mw": "max",
    "overload_mwh": "sum",
    "unavoidable_hours": "sum",
    "unavoidable_mwh": "sum",
}


class Overloads:
    """A span that is `kept` waits for `table`, so that a table nobody asks for costs nothing."""

    def __init__(self, book: OrderBook, kept: Sequence[ClearedSpan]) -> None:
        self._book, self._kept = book, kept
        self._waiting: list[tuple[int, np.ndarray]] = []
        self._parts: list[pd.DataFrame] = []

    def add(self, cleared: ClearedSpan, overload_mw: np.ndarray) -> None:
        """Of the last span kept, if any are. `overload_mw` is paid for, of each priced limit."""
        if overload_mw.any() and self._kept:
            self._waiting.append((len(self._kept) - 1, overload_mw))
        elif overload_mw.any():
            self._work_out(cleared, overload_mw)

    def _work_out(self, cleared: ClearedSpan, overload_mw: np.ndarray) -> None:
        network, over = cleared.network, np.flatnonzero(overload_mw)
        limits, mw = cleared.pricing.limits.select(over), overload_mw[over]
        hours = self._book.case.calendar[cleared.span].counted_h[limits.period]
        least_mw = mw - _most_relief_mw(self._book, cleared, over)
        least_mw *= least_mw > UNMET_MW
        figures = (hours, mw, hours * mw, hours * (least_mw > 0), hours * least_mw)
        labels = {
            "constraint": network.names[limits.monitor],
            "outage": np.append(network.outage_names, "")[limits.outage],
        }
        self._parts.append(_summed(pd.DataFrame(labels | dict(zip(_SUMS, figures, strict=True)))))

    def table(self) -> pd.DataFrame:
        while self._waiting:
            place, overload_mw = self._waiting.pop(0)
            self._work_out(self._kept[place], overload_mw)
        empty = pd.DataFrame({name: np.zeros(0, object) for name in ("constraint", "outage")})
        parts = self._parts or [empty.assign(**dict.fromkeys(_SUMS, 0.0))]
        table = _summed(pd.concat(parts)).round(6)
        table.insert(5, "unavoidable", table["unavoidable_hours"] > 0)
        return table.sort_values("overload_mwh", ascending=False, kind="stable", ignore_index=True)


def _summed(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby(["constraint", "outage"], as_index=False, sort=False).agg(_SUMS)


@dataclass(frozen=True)
class _Room:
    """How far each thing may move from where it cleared, as periods × things: `down` ≤ 0 ≤ `up`.

    The things are positions, then what links may lose at either end, then links and shifters.
    `bus` is where each of the first two kinds injects.
    """

    down: np.ndarray
    up: np.ndarray
    bus: np.ndarray

    @classmethod
    def of(cls, book: OrderBook, cleared: ClearedSpan) -> "_Room":
        span, positions, links = cleared.span, cleared.positions, book.links(cleared.span)
        least_mw, most_mw = (mw * positions.sign for mw in _traded_bounds_mw(book, cleared))
        injected_mw = cleared.quantity_mw * positions.sign
        lost_mw = np.minimum(links.max_mw - links.min_mw, _ENDLESS_MW) * (1 - links.delivered)
        lost_mw = np.abs(np.hstack([lost_mw * book.two_way, lost_mw]))
        least_deg, most_deg = (
            book.case.values("branches", f"shift_{end}_deg", span)[:, book.shifters]
            for end in ("min", "max")
        )
        ends = (
            (np.minimum(least_mw, most_mw), -lost_mw, links.min_mw, least_deg),
            (np.maximum(least_mw, most_mw), lost_mw, links.max_mw, most_deg),
        )
        now = np.hstack([injected_mw, 0 * lost_mw, cleared.link_mw, cleared.shift_deg])
        down, up = (np.hstack(end) - now for end in ends)
        bus = np.concatenate([positions.bus, book.link_from, book.link_to])
        return cls(down.clip(-_ENDLESS_MW, 0), up.clip(0, _ENDLESS_MW), bus)


def _traded_bounds_mw(book: OrderBook, cleared: ClearedSpan) -> tuple[np.ndarray, np.ndarray]:
    """Periods × positions. One that a user's plug-in brought in may trade any amount."""
    case, span, positions, shape = (
        book.case,
        cleared.span,
        cleared.positions,
        cleared.quantity_mw.shape,
    )
    steps = book.steps(span)
    reach, cell = book.reach(steps, span), steps.period * shape[1] + steps.position
    least_mw, most_mw = (
        np.bincount(cell, mw, shape[0] * shape[1]).reshape(shape).astype(float)
        for mw in (np.where(reach.switchable, 0.0, reach.least_part_mw), reach.most_part_mw)
    )
    stores, blocks = StorageData(case, span), case.table("blocks")
    store = pd.Index(stores.names).get_indexer(positions.participant)
    own, selling = np.flatnonzero(store >= 0), positions.sign == SELL
    most_mw[:, own] += np.where(
        selling[own], stores.power_mw[:, store[own]], stores.intake_mw[:, store[own]]
    )
    unknown = (np.arange(shape[1]) >= len(book.positions)) & (store < 0)
    if len(blocks):
        period, place = case.period_of("blocks"), 2 * case.bus_of("blocks") + (signs(blocks) > 0)
        size_mw = case.values("blocks", "quantity_mw", span) * case.share_left(
            traders(blocks), span
        )
        for t in range(len(span)):
            mw = size_mw[t] * ((period < 0) | (period == span[t]))
            offered_mw = np.bincount(place, mw, 2 * book.bus_count)
            # Only the sum at each bus matters, so the first position there stands for all.
            first = first_of(2 * positions.bus + selling)
            most_mw[t, first] += offered_mw[(2 * positions.bus + selling)[first]]
        unknown &= ~np.isin(positions.participant, [*blocks["participant"], *blocks["block"]])
    least_mw[:, unknown], most_mw[:, unknown] = -np.inf, np.inf
    return least_mw, most_mw


def _most_relief_mw(book: OrderBook, cleared: ClearedSpan, over: np.ndarray) -> np.ndarray:
    """For each of these priced limits: the most that any move could take off its flow."""
    pricing, room, relief_mw = cleared.pricing, _Room.of(book, cleared), np.zeros(len(over))
    limits, side = pricing.limits.select(over), np.sign(pricing.shadow_prices[over]).astype(int)
    for span, model in cleared.network.stretches(len(cleared.span)):
        rows, own = limits.during(span)
        kind = pd.factorize(model.codes(own.in_periods(0)) * 2 + (side[rows] > 0))[0]
        first = first_of(kind)
        for begin in range(0, len(first), _LIMITS_AT_ONCE):
            weights = model.weights(own.select(first[begin : begin + _LIMITS_AT_ONCE])).toarray()
            for k, (factor, balance) in enumerate(_factors(book, model, room, weights), begin):
                same = rows[kind == k]
                down, up = room.down[limits.period[same]], room.up[limits.period[same]]
                relief_mw[same] = -_least_change(side[same[0]] * factor, balance, down, up)
    return relief_mw


def _factors(
    book: OrderBook, model: Transmission, room: _Room, weights: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each limit: what a unit of each thing adds to its flow, and to its island's balance."""
    per_bus, shifters = model.sensitivities(weights), len(book.shifters)
    per_link = per_bus[:, book.link_to] - per_bus[:, book.link_from]
    per_trader, per_shifter = per_bus[:, room.bus], np.zeros((len(weights), shifters))
    if model.control_count:
        per_control = model.control_sensitivities(weights, per_bus)
        per_shifter = per_control[:, :shifters]
        if model.control_count > shifters:
            lost = model.contingencies
            per_link[:, lost.links] += per_control[:, shifters : shifters + len(lost.links)]
            per_trader[:, lost.sellers] += per_control[:, shifters + len(lost.links) :]
    inside = 1 * (model.group == model.group[np.abs(per_bus).argmax(axis=1), None])
    crossing = inside[:, book.link_to] - inside[:, book.link_from]
    balance = np.hstack([inside[:, room.bus], crossing, 0 * per_shifter])
    return list(zip(np.hstack([per_trader, per_link, per_shifter]), balance, strict=True))


def _least_change(
    factor: np.ndarray, balance: np.ndarray, down: np.ndarray, up: np.ndarray
) -> np.ndarray:
    """In each period, the least Σ factor × move with Σ balance × move = 0 and down ≤ move ≤ up.

    `balance` is −1, 0 or 1. What must balance goes fully down, and rises in order of factor.
    """
    free, tied = balance == 0, np.flatnonzero(balance)
    change = np.minimum(down[:, free] * factor[free], up[:, free] * factor[free]).sum(axis=1)
    tied = tied[np.argsort((factor * balance)[tied])]
    lowest, width = np.where(balance[tied] > 0, down[:, tied], -up[:, tied]), (up - down)[:, tied]
    missing = -lowest.sum(axis=1, keepdims=True) - (np.cumsum(width, axis=1) - width)
    return change + (lowest + missing.clip(0, width)) @ (factor * balance)[tied]
