"""What may move when more is connected, how far, and at what price.

A lever is a position with orders, a link in one direction, or a phase shifter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.filling import Merit, filled
from gridmarket.case.order_book import Links, Steps
from gridmarket.case.totals import ROUNDING_MW
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.horizon.collector import LiveResult
from gridmarket.market.orders import Places, link_flows, link_injections, orders_of
from gridmarket.studies.common import places_of
from gridmarket.transmission.base import Transmission

ENDLESS_MW = 1e6
_OWN_BOUNDS = (
    *("commitment", "capacity", "minimum output"),
    *("reserve headroom", "reserve footroom", "unit footroom"),
)
"""Constraints that state a unit's own bounds. The first two also hold it at a start or a stop."""


@dataclass(frozen=True)
class Moves:
    """For each step, link and shifter: a move m costs price × m + slope × m² / 2 an hour."""

    period: np.ndarray
    lever: np.ndarray
    now: np.ndarray
    down: np.ndarray
    up: np.ndarray
    price: np.ndarray
    slope: np.ndarray

    def select(self, keep: np.ndarray) -> "Moves":
        return Moves(*(values[keep] for values in vars(self).values()))


@dataclass(frozen=True)
class _StepRoom:
    """In one direction: each step's own room, and what reserve leaves of its position's total."""

    cell: np.ndarray
    own_mw: np.ndarray
    total_mw: np.ndarray

    @property
    def is_open(self) -> np.ndarray:
        return np.minimum(self.own_mw, self.total_mw[self.cell]) > ROUNDING_MW

    def best_first(self, cost: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The room of each step, when those that cost least take the total."""
        cell, room_mw = self.cell, self.own_mw.copy()
        tight = np.flatnonzero(
            (self.total_mw < np.bincount(cell, room_mw, len(self.total_mw)))[cell]
        )
        room_mw[tight] = filled(
            Merit(cell, cost, slope), tight, 0 * room_mw, room_mw, self.total_mw
        )
        return room_mw


class Levers:
    """Fixed loads, storage, blocks, reserve and each unit's state stay as they were cleared."""

    def __init__(self, result: LiveResult) -> None:
        self._result, self.book = result, result.book
        self.places = Places.of(self.book, len(self.book.positions), 1)
        self.count = self.places.shifts.stop

    def moves(self, cleared: ClearedSpan) -> Moves:
        """A step's price includes what ramps and budgets added to it."""
        book, count = self.book, len(cleared.span)
        inputs = book.inputs(cleared.span)
        steps, orders = inputs.steps, orders_of(book, inputs)
        sent_mw = np.where(book.two_way, cleared.link_mw.clip(0), cleared.link_mw)
        others = (sent_mw, (sent_mw - cleared.link_mw)[:, book.two_way], cleared.shift_deg)
        now = np.concatenate([cleared.accepted_mw, *(part.ravel() for part in others)])
        kinds = (self.places.sent, self.places.sent_back, self.places.shifts)
        lever = np.concatenate(
            [steps.position, *(np.tile(np.arange(k.start, k.stop), count) for k in kinds)]
        )
        own, price = orders.places.steps, orders.price[:-1] + orders.slope[:-1] * now
        down, up = _room(orders.lower[:-1], now), _room(now, orders.upper[:-1])
        falling, rising = self._step_rooms(cleared, steps)
        for name, wedge in (cleared.extras.wedges if cleared.extras else {}).items():
            added = steps.sign * wedge
            if name.startswith(_OWN_BOUNDS):  # they need no price where a lack of room says it all
                added = added * np.where(added > 0, rising.is_open, falling.is_open)
            price[own] += added
        down[own], up[own] = (
            room.best_first(way * price[own], np.abs(steps.slope))
            for way, room in ((-1, falling), (1, rising))
        )
        return Moves(orders.period[:-1], lever, now, down, up, price, orders.slope[:-1])

    def _step_rooms(self, cleared: ClearedSpan, steps: Steps) -> Iterator[_StepRoom]:
        """Down, then up."""
        book, now_mw = self.book, cleared.accepted_mw
        reach = book.reach(steps, cleared.span)
        periods = slice(cleared.span.start, cleared.span.stop)
        cell = steps.period * len(book.positions) + steps.position
        free = steps.order < len(book.case.table("orders"))
        free &= ~self._off[periods][steps.period, steps.position]
        for way, end_mw, part_mw, reserve_mw in (
            (-1, reach.least_mw, reach.least_part_mw, self._reserve_mw[0]),
            (1, reach.most_mw, reach.most_part_mw, self._reserve_mw[1]),
        ):
            held_mw = reserve_mw[periods, : len(book.positions)].ravel()
            total_mw = np.bincount(cell, way * (part_mw - now_mw), len(held_mw)) - held_mw
            yield _StepRoom(cell, free * _room(way * now_mw, way * end_mw), total_mw.clip(0))

    def effects(self, network: Transmission, links: Links) -> tuple[sp.csr_array, sp.csr_array]:
        """In one period: levers × the injection at each bus, and levers × the controls."""
        book, places, positions = self.book, self.places, self.book.positions
        traded = selection(np.arange(len(positions)), places.width)
        injection = link_injections(book, links, places, places.width).T
        injection += traded.T @ selection(positions.bus, book.bus_count, positions.sign)
        controls = sp.csr_array((0, places.width))
        if network.control_count:
            on_orders, on_traded = network.controls_of(book, places, 1, len(positions))
            controls = on_orders + on_traded @ traded
        return sp.csr_array(injection)[:-1], sp.csr_array(controls.T)[:-1]

    @cached_property
    def link_flows(self) -> sp.csr_array:
        """Links × levers."""
        return link_flows(self.book, self.places, self.count)

    def _by_position(self, table: pd.DataFrame, values: pd.Series) -> np.ndarray:
        book = self.book
        totals = np.zeros((len(book.case.periods), len(book.positions) + 1))
        own, names = pd.factorize(table["participant"])
        np.add.at(totals, (places_of(book.case, table), book.positions.find(names)[own]), values)
        return totals

    def _nothing(self) -> np.ndarray:
        return np.broadcast_to(0.0, (len(self.book.case.periods), len(self.book.positions)))

    @cached_property
    def _off(self) -> np.ndarray:
        if (table := self._result.tables.get("commitment")) is None:
            return self._nothing() > 0
        return self._by_position(table, table["on"] == 0) > 0

    @cached_property
    def _reserve_mw(self) -> list[np.ndarray]:
        """Down, then up."""
        if (table := self._result.tables.get("reserves")) is None:
            return [self._nothing()] * 2
        held_mw = (table["reserve_mw"] * (table["direction"] == way) for way in ("down", "up"))
        return [self._by_position(table, mw) for mw in held_mw]


def _room(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (end - start).clip(0, ENDLESS_MW)
