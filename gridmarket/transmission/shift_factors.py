"""The shift-factor form: one balance row a group, and a dense row for each limit that is needed."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, stacked
from gridmarket.tolerances import ZERO_SHIFT_FACTOR
from gridmarket.transmission.base import Form, Transmission, at_points, by_stretch

_CHUNK_CELLS = 4_000_000
"""Shift factors that are dense at one time: 32 MB."""


class ShiftFactorForm(Form):
    """Σ over a group of injection = Σ demand;  value = PTDF @ (injection − demand) + offset."""

    def __init__(self, market: CompiledMarket, network: Transmission) -> None:
        super().__init__(market, network)
        count = market.period_count
        self._balance = by_stretch(network, count, lambda model: model.balance)
        self.balance_rows = self._balance.shape[0]
        self._controls = network.controls(market) if network.control_count else None

    def attach(self, program: Program) -> Program:
        return program.with_rows(self._balance @ self.market.injection, 0.0, 0.0)

    def rows(self, period: np.ndarray, weights: sp.csr_array) -> sp.csr_array:
        """weights @ PTDF @ injection, a chunk at a time so that no large dense table is held."""
        size = max(_CHUNK_CELLS // max(self.bus_count, weights.shape[1]), 1)
        stretches = self.network.stretches(self.market.period_count)
        rows, places = sp.csr_array((0, self.market.injection.shape[1])), []
        for span, model in stretches:
            within = np.flatnonzero((period >= span.start) & (period < span.stop))
            for begin in range(0, len(within), size):
                places.append(chunk := within[begin : begin + size])
                dense = (weights if len(chunk) == len(period) else weights[chunk]).toarray()
                rows = stacked(rows, self._rows_on(model, period[chunk], dense))
        return rows[np.argsort(np.concatenate(places))] if len(stretches) > 1 else rows

    def _rows_on(
        self, model: Transmission, period: np.ndarray, weights: np.ndarray
    ) -> sp.csr_array:
        factors = model.sensitivities(weights)
        rows = _through(factors, period, self.market.injection)
        if self._controls is not None:
            rows += _through(model.control_sensitivities(weights, factors), period, self._controls)
        if len(self.market.book.link_names) or self.market.plugins:
            rows.sum_duplicates()
        rows.eliminate_zeros()
        return rows

    def entries(self, rows: int) -> int:
        return rows * self.market.injection.nnz // self.market.period_count

    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        return self.network.monitored(-demand_mw)

    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        return (self._balance @ demand_mw.reshape(-1, self._balance.shape[1]).T).T

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        count = len(demand_mw)
        control = None if self._controls is None else at_points(self._controls, x, count)
        return self.network.monitored(
            at_points(self.market.injection, x, count) - demand_mw, control
        )

    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        prices = balance_duals[:, self._row_of_cell].reshape(len(monitor_duals), self.bus_count)
        for span, model in self.network.stretches(len(prices)):
            if (duals := monitor_duals[span.start : span.stop]).any():
                prices[span.start : span.stop] += model.sensitivities(duals)
        return prices

    @cached_property
    def _row_of_cell(self) -> np.ndarray:
        """The balance row of each period and bus."""
        rows = np.empty(self._balance.shape[1], dtype=int)
        rows[self._balance.indices] = np.repeat(
            range(self.balance_rows), np.diff(self._balance.indptr)
        )
        return rows


def _through(factors: np.ndarray, period: np.ndarray, inputs: sp.csr_array) -> sp.csr_array:
    """Each row of factors times its own period's rows of `inputs`."""
    count = factors.shape[1]
    starts = inputs.indptr[::count]
    item = np.repeat(np.arange(inputs.shape[0]) % count, np.diff(inputs.indptr))
    lengths = starts[period + 1] - starts[period]
    row, ends = np.repeat(np.arange(len(period)), lengths), np.cumsum(lengths)
    entry = np.arange(ends[-1]) + np.repeat(starts[period + 1] - ends, lengths)
    data = factors[row, item[entry]] * inputs.data[entry]
    data[np.abs(data) < ZERO_SHIFT_FACTOR] = 0.0
    cells = (data, inputs.indices[entry], np.append(0, ends))
    return sp.csr_array(cells, (len(period), inputs.shape[1]))
