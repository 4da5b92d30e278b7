"""What may move when more is connected, how far, and at what price.

A lever is a position with orders, a link in one direction, or a phase shifter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.order_book import Links
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.horizon.collector import LiveResult
from gridmarket.market.orders import Places, link_flows, link_injections, orders_of
from gridmarket.studies.common import places_of
from gridmarket.studies.marginal import OWN_LOSS, step_wedges
from gridmarket.transmission.base import Transmission

ENDLESS_MW = 1e6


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


class Levers:
    """Fixed loads, storage, blocks, reserve and each unit's state stay as they were cleared."""

    def __init__(self, result: LiveResult) -> None:
        self._result, self.book = result, result.book
        self.places = Places.of(self.book, len(self.book.positions), 1)
        self.count = self.places.shifts.stop

    def moves(self, cleared: ClearedSpan) -> Moves:
        """A step's price includes what ramps, budgets and reserve added to it."""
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
        own, lower, upper = orders.places.steps, orders.lower[:-1].copy(), orders.upper[:-1]
        lower[own] = orders.bounds.least_mw
        down, up = (
            (end - start).clip(0, ENDLESS_MW) for start, end in ((lower, now), (now, upper))
        )
        cells = (cleared.span.start + steps.period, steps.position)
        free = (steps.order < len(book.case.table("orders"))) & ~self._off[cells]
        cell = steps.period * len(book.positions) + steps.position
        for room, reserve_mw in zip((down, up), self._reserve_mw, strict=True):
            total_mw = np.bincount(cell, room[own])[cell]
            room[own] *= free * (1 - reserve_mw[cells] / np.maximum(total_mw, 1e-9)).clip(0)
        price = orders.price[:-1] + orders.slope[:-1] * now
        for name, wedge in step_wedges(book, cleared).items():
            price[own] += steps.sign * wedge * (name != OWN_LOSS)
        return Moves(orders.period[:-1], lever, now, down, up, price, orders.slope[:-1])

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
