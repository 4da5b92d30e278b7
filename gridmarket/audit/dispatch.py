"""The audit's own reading of what each position did in a span, and what the case let it do."""

from functools import cached_property

import numpy as np
import pandas as pd

from gridmarket.case.arrays import derated
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan

_WHOLE = 1e-9
"""A state this near to 0 or 1 moves no output by more than the tolerance on power."""


class Dispatch:
    """`low_mw` and `high_mw` bound each step, and `least_mw` and `most_mw` their periods ×
    positions totals, while their participant is on. `place` has the position of each unit.
    """

    def __init__(self, book: OrderBook, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        self.book, self.case, self.span, self.cleared = book, book.case, inputs.span, cleared
        self.steps, self.shape = inputs.steps, cleared.quantity_mw.shape
        self.calendar, self.units = self.case.calendar[self.span], self.case.table("units")
        self.cell = self.steps.period * self.shape[1] + self.steps.position
        self.place = book.positions.find(self.units["participant"])
        self.output_mw = self.total(cleared.accepted_mw)
        self.low_mw, self.high_mw = self.steps.min_mw, self.steps.quantity_mw
        self.least_mw, self.most_mw = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        minimum_mw = self.stated("units", "min_mw")
        self.least_mw[:, self.place] = np.where(minimum_mw > 0, minimum_mw, -np.inf)
        self._derate()

    def _derate(self) -> None:
        """Availability and outages scale the total. A step's minimum gives way to both, and that
        of a unit which cannot switch off gives way to an outage.
        """
        book, (capped, factor) = self.book, self.book.availability(self.span)
        left = np.ones(self.shape)
        if len(self.case.table("outages")):
            left[:, : len(book.positions)] = book.share_left(self.span)
            of_step = left.ravel()[self.cell]
            self.low_mw, self.high_mw = (
                np.where(mw < 0, derated(mw, of_step), mw) for mw in (self.low_mw, self.high_mw)
            )
        elif not len(capped):
            return
        share = left.copy()
        share[:, capped] *= factor
        available_mw = derated(self.total(np.maximum(self.high_mw, 0)), share)
        owed_mw = self.total(np.maximum(self.low_mw, 0))
        if (short := owed_mw > available_mw).any():
            kept = np.divide(available_mw, owed_mw, out=np.ones(self.shape), where=short)
            self.low_mw = self.low_mw * np.where(self.low_mw > 0, kept.ravel()[self.cell], 1.0)
        if (self.high_mw < 0).any():
            available_mw += self.total(np.minimum(self.high_mw, 0))
        self.most_mw = np.where(share < 1, available_mw, np.inf)
        always_on = self.place[~self.units["committable"]]
        eased_mw = np.where(left[:, always_on] < 1, self.most_mw[:, always_on], np.inf)
        self.least_mw[:, always_on] = np.minimum(self.least_mw[:, always_on], eased_mw)

    def total(self, of_steps: np.ndarray) -> np.ndarray:
        """Periods × positions."""
        totals = np.bincount(self.cell, of_steps, self.shape[0] * self.shape[1])
        return totals.astype(float, copy=False).reshape(self.shape)

    def stated(self, table: str, column: str) -> np.ndarray:
        return self.case.values(table, column, self.span)

    def reported(self, table: str, column: str) -> np.ndarray:
        """Periods × items: a column of a plug-in's table."""
        return self.table(table)[column].to_numpy(float).reshape(len(self.span), -1)

    def table(self, name: str) -> pd.DataFrame:
        assert self.cleared.extras is not None
        return self.cleared.extras.tables[name]

    def decided(self, name: str) -> np.ndarray | None:
        """The values at which a plug-in's binaries were held, while they are still known."""
        workings = self.cleared.extras and self.cleared.extras.workings
        return workings.binaries.get(name) if workings else None

    @cached_property
    def capacity_mw(self) -> np.ndarray:
        return np.minimum(self.total(self.high_mw), self.most_mw)

    @cached_property
    def floor_mw(self) -> np.ndarray:
        return np.maximum(self.total(self.low_mw), np.minimum(self.least_mw, self.capacity_mw))

    @cached_property
    def on(self) -> np.ndarray:
        """Periods × units. One that is `partly_on` counts as on."""
        on, committable = (
            np.ones((len(self.span), len(self.units)), bool),
            self.units["committable"],
        )
        if committable.any():
            on[:, committable] = self.reported("commitment", "on") > 0.5
        return on | self.partly_on

    @cached_property
    def partly_on(self) -> np.ndarray:
        """Periods × units: as the lookahead of a large window allows."""
        partly, committable = (
            np.zeros((len(self.span), len(self.units)), bool),
            self.units["committable"],
        )
        if committable.any() and (state := self.decided("on")) is not None:
            partly[:, committable] = np.abs(state - np.rint(state)) > _WHOLE
        return partly

    def by_position(self, of_units: np.ndarray, otherwise: bool) -> np.ndarray:
        marks = np.full(self.shape, otherwise)
        marks[:, self.place] = of_units
        return marks
