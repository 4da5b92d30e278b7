"""A case's blocks as options. A flexible order has one option a period; any other block has one."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.arrays import first_of, membership
from gridmarket.case.order_book import signs
from gridmarket.case.periods import EVERY, FLEXIBLE


class BlockBook:
    def __init__(self, case: Case) -> None:
        table, when, count = case.table("blocks"), case.period_of("blocks"), len(case.periods)
        index, names = pd.factorize(table["block"])
        first = first_of(index)
        self.names = np.asarray(names, dtype=object)
        self.heads = heads = table.select(first)
        self.participant = np.where(heads["participant"] == "", self.names, heads["participant"])
        self.sign, self.bus = signs(heads), case.bus_of("blocks")[first]
        self.flexible = when[first] == FLEXIBLE
        self.parent = pd.Index(names).get_indexer(heads["parent"])
        self.group = pd.factorize(np.append("", heads["exclusive_group"]))[0][1:] - 1
        options = np.where(self.flexible, count, 1)
        self.block = np.repeat(np.arange(len(names)), options)
        """For each option, its block."""
        self.of_block = membership(self.block, len(names))
        row = np.repeat(np.arange(len(table)), np.where(np.isin(when, (EVERY, FLEXIBLE)), count, 1))
        period = np.where(
            when[row] >= 0, when[row], np.arange(len(row)) - np.searchsorted(row, row)
        )
        option = (np.cumsum(options) - options)[index[row]] + period * self.flexible[index[row]]
        shape = (len(self.block), count)
        quantity_mw, price = (
            _stated(case, column, row, period) for column in ("quantity_mw", "price")
        )
        quantity_mw *= case.share_left(self.participant, case.span)[period, index[row]]
        self.profile_mw = sp.csr_array((quantity_mw, (option, period)), shape)
        """Options × periods."""
        counted_h = case.calendar.counted_h
        self.unit_h = float(counted_h.mean())
        self.scale = counted_h / self.unit_h
        """Each period's share of the money. Money "per hour" is over `unit_h`."""
        signed_mw = quantity_mw * self.sign[index[row]] * self.scale[period]
        self.cost_per_h = np.bincount(option, signed_mw * price, len(self.block))
        """For each option accepted in full: negative for a bid."""
        buses = len(case.table("buses"))
        cells = (option, period * buses + self.bus[index[row]])
        self.injection_mw = sp.csr_array((signed_mw, cells), (len(self.block), count * buses))
        """Options × (period, bus), times each period's `scale`."""
        self.first_period = np.full(len(self.block), count - 1)
        np.minimum.at(self.first_period, option, period)
        self.family = self._families()
        """Blocks × blocks: each block and all its descendants."""

    def _families(self) -> sp.csr_array:
        members, ancestor = np.arange(len(self.names)), np.arange(len(self.names))
        rows, columns = [], []
        while len(members):
            rows.append(ancestor)
            columns.append(members)
            members, ancestor = (
                members[self.parent[ancestor] >= 0],
                self.parent[ancestor][self.parent[ancestor] >= 0],
            )
        cells = (np.concatenate(rows), np.concatenate(columns))
        return sp.csr_array((np.ones(len(cells[0])), cells), (len(self.names),) * 2)

    def margins(self, prices: np.ndarray) -> np.ndarray:
        """Each option's surplus per hour, if accepted in full."""
        return self.injection_mw @ prices.ravel() - self.cost_per_h

    def open_options(self, taken: np.ndarray) -> np.ndarray:
        """The options that could join: not yet accepted, parent accepted, no rival accepted."""
        accepted = self.of_block @ taken > 0
        rivalled = (self.group >= 0) & np.isin(self.group, self.group[accepted])
        return (~accepted & ~rivalled & ((self.parent < 0) | accepted[self.parent]))[self.block]


def _stated(case: Case, column: str, row: np.ndarray, period: np.ndarray) -> np.ndarray:
    if case.varies("blocks", column):
        return case.values("blocks", column, case.span)[period, row]
    return case.table("blocks")[column][row]
