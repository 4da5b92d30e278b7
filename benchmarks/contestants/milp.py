"""An order book as a plain MILP in HiGHS: greatest welfare, no rule on losses, and no prices."""

from typing import Any

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp

import gridmarket as gm
from benchmarks.contestants import Work

_GAP = 1.0
"""In money. A relative gap would hide the blocks behind the bids at the price cap."""


class _Book:
    """One balance row for each period and bus, with binaries for the blocks."""

    def __init__(self, case: Any) -> None:
        self.case, self.highs = case, highspy.Highs()
        for option, value in (("output_flag", False), ("mip_rel_gap", 0), ("mip_abs_gap", _GAP)):
            self.highs.setOptionValue(option, value)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.size = len(case.periods) * len(case.table("buses"))
        self.rows(sp.csr_array((self.size, 0)), 0, 0)
        self._add_blocks()

    def cell(self, table: str, column: str = "bus") -> np.ndarray:
        return self.case.bus_of(table, column) * len(self.case.periods) + self.case.period_of(table)

    def columns(self, value: np.ndarray, low: Any, high: Any, supply: Any) -> np.ndarray:
        """`supply` holds each column's entries in the balance rows."""
        first, count, supply = self.highs.getNumCol(), len(value), sp.csc_array(supply)
        entries = supply.nnz, supply.indptr[:-1], supply.indices, supply.data
        self.highs.addCols(count, value, np.zeros(count) + low, np.zeros(count) + high, *entries)
        return np.arange(first, first + count)

    def rows(self, matrix: Any, low: Any, high: Any) -> None:
        count, matrix = matrix.shape[0], sp.csr_array(matrix)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self.highs.addRows(count, np.zeros(count) + low, np.zeros(count) + high, *entries)

    def into(self, cell: np.ndarray, mw: Any) -> sp.csc_array:
        entries = np.zeros(len(cell)) + mw, (cell, np.arange(len(cell)))
        return sp.csc_array(entries, (self.size, len(cell)))

    def _add_blocks(self) -> None:
        blocks, hours = self.case.blocks, len(self.case.periods)
        blocks["mw"] = np.where(blocks["side"] == "sell", 1, -1) * blocks["quantity_mw"]
        blocks["cell"], blocks["choice"] = self.cell("blocks"), -1
        flexible = (blocks["period"] == "any").to_numpy()
        first = self.case.bus_of("blocks")[flexible] * hours
        options = [blocks[flexible].assign(cell=first + hour, choice=hour) for hour in range(hours)]
        blocks = pd.concat([blocks[~flexible], *options])
        column = blocks.groupby(["block", "choice"], sort=False).ngroup().to_numpy()
        self.block_mw = sp.csr_array(
            (blocks["mw"], (blocks["cell"], column)), (self.size, column.max() + 1)
        )
        self.block_value = np.bincount(column, -blocks["mw"] * blocks["price"])
        self.binaries = self.columns(self.block_value, 0, 1, self.block_mw)
        heads = blocks.drop_duplicates(["block", "choice"])
        block, names = pd.factorize(heads["block"])
        accepted = sp.csr_array((np.ones(len(block)), (block, self.binaries)))
        self.rows(accepted, 0, 1)
        parent = names.get_indexer(heads.drop_duplicates("block")["parent"])
        children = np.flatnonzero(parent >= 0)
        self.rows(accepted[children] - accepted[parent[children]], -np.inf, 0)

    def make_integer(self) -> None:
        kinds = np.ones(len(self.binaries), dtype=np.uint8)
        self.highs.changeColsIntegrality(len(kinds), self.binaries, kinds)

    def solve(self) -> float:
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {self.highs.getModelStatus().name}.")
        return self.highs.getObjectiveValue()


def steps(path: str) -> Work:
    """A book of flat steps in zones joined by links: a variable for each step."""
    case = gm.load(path)

    def work() -> float:
        book, orders, links = _Book(case), case.table("orders"), case.table("links")
        sign = np.where(orders["side"] == "sell", 1.0, -1.0)
        supply = book.into(book.cell("orders"), sign)
        book.columns(-sign * orders["price"], orders["min_mw"], orders["quantity_mw"], supply)
        carried = book.into(book.cell("links", "to_bus"), 1)
        carried -= book.into(book.cell("links", "from_bus"), 1)
        book.columns(np.zeros(len(links)), links["min_mw"], links["max_mw"], carried)
        book.make_integer()
        return book.solve()

    return work


class _Curves:
    """Each hour's curves summed: net demand against price, and the surplus that is its integral."""

    def __init__(self, orders: Any, hour: np.ndarray, hours: int) -> None:
        end = np.where(np.isnan(orders["price_end"]), orders["price"], orders["price_end"])
        low, high = np.minimum(orders["price"], end), np.maximum(orders["price"], end)
        buying, mw = orders["side"] == "buy", orders["quantity_mw"]
        self.points = []
        for own in (hour == k for k in range(hours)):
            prices, place = np.unique(np.append(low[own], high[own]), return_inverse=True)
            start, stop = place.reshape(2, -1)
            width, count = (high - low)[own], len(prices)
            rate = np.divide(mw[own], width, out=np.zeros(len(width)), where=width > 0)
            slope = np.cumsum(np.bincount(start, rate, count) - np.bincount(stop, rate, count))
            # Each price stands twice, before and after the flat steps that change sides there.
            prices = np.repeat(prices, 2)
            falls = np.diff(prices) * np.repeat(slope, 2)[:-1]
            falls[::2] = np.bincount(start, mw[own] * (width == 0), count)
            demand_mw = mw[own & buying].sum() - np.append(0, np.cumsum(falls))
            value = (mw * (low + high) / 2)[own & buying].sum()
            value -= np.append(0, np.cumsum(falls * (prices[1:] + prices[:-1]) / 2))
            self.points.append((demand_mw[::-1], prices[::-1], value[::-1]))

    def at(self, hour: int | np.integer, mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The welfare of the curves when they take this much, and its slope."""
        demand_mw, prices, value = self.points[hour]
        below = np.clip(np.searchsorted(demand_mw, mw) - 1, 0, None)
        price = np.interp(mw, demand_mw, prices)
        return value[below] + (mw - demand_mw[below]) * (price + prices[below]) / 2, price


def curves(path: str) -> Work:
    """Sloped curves at one bus: each hour's sum is held under tangents, added as needed."""
    case = gm.load(path)

    def work() -> float:
        book, hours = _Book(case), np.arange(len(case.periods))
        summed = _Curves(case.table("orders"), case.period_of("orders"), len(hours))
        least, most = np.array([points[0][[0, -1]] for points in summed.points]).T
        taken = book.columns(np.zeros(len(hours)), least, most, book.into(hours, -1))
        worth = book.columns(np.ones(len(hours)), -np.inf, np.inf, book.into(hours, 0))
        # Measured from the curves alone, so that the solver sees only what the blocks change.
        origin = np.array([summed.at(hour, np.zeros(1))[0][0] for hour in hours])

        def cut(mw: np.ndarray) -> None:
            value, price = np.array([summed.at(hour, mw[hour]) for hour in hours]).swapaxes(0, 1)
            matrix = np.zeros((mw.size, worth[-1] + 1))
            row, hour = np.arange(mw.size), np.repeat(hours, mw.shape[1])
            matrix[row, worth[hour]], matrix[row, taken[hour]] = 1, -price.ravel()
            book.rows(matrix, -np.inf, (value - origin[:, None] - price * mw).ravel())

        def improve(offsets_mw: list[int], tolerance: float) -> float:
            best = -np.inf
            while True:
                bound = book.solve()
                accepted = np.array(book.highs.getSolution().col_value)[book.binaries]
                mw = book.block_mw @ accepted
                welfare = np.sum([summed.at(hour, mw[[hour]])[0][0] for hour in hours] - origin)
                best = max(best, welfare + book.block_value @ accepted)
                if bound - best <= tolerance:
                    return float(best + origin.sum())
                cut(np.clip(mw[:, None] + offsets_mw, least[:, None], most[:, None]))

        cut(np.linspace(least, most, 5).T)
        improve([0], 100 * _GAP)
        mw = np.array(book.highs.getSolution().col_value)[taken]
        cut(np.clip(mw[:, None] + np.arange(-400, 401, 80), least[:, None], most[:, None]))
        book.make_integer()
        return improve([-20, 0, 20], _GAP)

    return work
