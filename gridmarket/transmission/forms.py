"""Two ways to attach a network to a compiled market. Both give the same optimum and prices."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, widened
from gridmarket.transmission import losses
from gridmarket.transmission.base import Limits, Transmission
from gridmarket.transmission.nodal import Nodal

_CHUNK_CELLS = 4_000_000


class ShiftFactorForm:
    """One balance row a group; each limit is a dense row of shift factors, added when needed.

    Rows leave demand out. `shifts` says how far it moves their bounds, and `prices` is the
    transpose of that.
    """

    def __init__(self, market: CompiledMarket, network: Transmission) -> None:
        self.market, self.network = market, network
        self.bus_count = len(network.group)
        self.balance_rows = market.period_count * network.balance.shape[0]

    def attach(self, program: Program) -> Program:
        """Σ over each group of injection = Σ demand."""
        balance = _each_period(self.network.balance, self.market.period_count)
        return program.with_rows(balance @ self.market.injection, 0.0, 0.0)

    def limit_rows(self, limits: Limits, weights: sp.csr_array) -> sp.csr_array:
        """weights @ PTDF @ injection, a chunk at a time so that no large dense table is held."""
        injection, count = self.market.injection, self.bus_count
        starts = injection.indptr[::count]
        bus = np.repeat(np.arange(injection.shape[0]) % count, np.diff(injection.indptr))
        parts, size = [], max(_CHUNK_CELLS // max(count, weights.shape[1]), 1)
        for begin in range(0, len(limits), size):
            period = limits.period[begin : begin + size]
            factors = self.network.sensitivities(weights[begin : begin + size].toarray())
            lengths = starts[period + 1] - starts[period]
            row = np.repeat(np.arange(len(period)), lengths)
            ends = np.cumsum(lengths)
            entry = np.arange(ends[-1]) + np.repeat(starts[period + 1] - ends, lengths)
            data = factors[row, bus[entry]] * injection.data[entry]
            data[np.abs(data) < 1e-11] = 0.0
            cells = (data, injection.indices[entry], np.append(0, ends))
            parts.append(sp.csr_array(cells, (len(period), injection.shape[1])))
        rows = parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr")
        if self.market.links.min_mw.size or self.market.plugins:
            rows.sum_duplicates()
        rows.eliminate_zeros()
        return rows

    def entries(self, rows: int) -> int:
        """About how many matrix entries this many limits take."""
        return rows * self.market.injection.nnz // self.market.period_count

    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        """The part of the monitored values that no variable accounts for."""
        return self.network.monitored(-demand_mw)

    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        return (self.network.balance @ demand_mw.T).T

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        return self.network.monitored(net_injection_mw(self.market, x[None], demand_mw))

    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        prices = balance_duals.reshape(len(monitor_duals), -1)[:, self.network.group]
        return prices + self.network.sensitivities(monitor_duals) if monitor_duals.any() else prices


class AngleForm:
    """A balance row a bus, with angles and flows as variables. Every row is sparse.

    injection − Aᵀ flow − losses = demand;  flow = susceptance × angle difference.
    Losses are the tangent at `around_mw`, and `curvature` × (flow − around)² / 2 is added to the
    cost, which makes each solve a Newton step.
    """

    def __init__(
        self,
        market: CompiledMarket,
        network: Nodal,
        around_mw: np.ndarray | None = None,
        curvature: np.ndarray | None = None,
    ) -> None:
        self.market, self.network = market, network
        self.around_mw, self.curvature = around_mw, curvature
        self.balance_rows = market.period_count * network.grid.bus_count
        first = market.program.width
        self.value_columns = slice(first, first + market.period_count * len(network.names))

    def attach(self, program: Program) -> Program:
        grid, monitors, count = self.network.grid, self.network.monitors, self.market.period_count
        size, branches = len(monitors.names), len(grid.live)
        program = program.with_columns(np.zeros(count * (size + len(grid.free))), -np.inf, np.inf)
        if self.around_mw is None or self.curvature is None:
            leaving = _each_period(widened(sp.csr_array(grid.incidence.T), size), count)
            drawn_mw = np.zeros(self.balance_rows)
        else:
            tangents = (losses.marginal_incidence(grid, flow_mw).T for flow_mw in self.around_mw)
            leaving = sp.block_diag(
                [widened(sp.csr_array(t), size) for t in tangents], format="csr"
            )
            drawn_mw = -losses.drawn_mw(grid, self.around_mw).ravel()
            cost, quadratic = program.cost.copy(), program.quadratic.copy()
            quadratic[self.value_columns].reshape(count, size)[:, :branches] = self.curvature
            cost[self.value_columns].reshape(count, size)[:, :branches] = (
                -self.curvature * self.around_mw
            )
            program = replace(program, cost=cost, quadratic=quadratic)
        balance = sp.hstack([self.market.injection, -leaving], format="csr")
        largest = (
            abs(monitors.state_map).max(axis=1).toarray().ravel()
            if len(grid.free)
            else np.zeros(size)
        )
        scale = 1 / np.sqrt(np.maximum(largest, 1.0))
        blocks = (sp.diags_array(scale), -sp.diags_array(scale) @ monitors.state_map)
        physics = sp.hstack(
            [sp.csr_array((count * size, self.value_columns.start))]
            + [_each_period(sp.csr_array(block), count) for block in blocks],
            format="csr",
        )
        offset = np.tile(scale * monitors.offset, count)
        return program.with_rows(balance, drawn_mw, drawn_mw).with_rows(physics, offset, offset)

    def limit_rows(self, limits: Limits, weights: sp.csr_array) -> sp.csr_array:
        rows = spread(weights, limits.period, self.market.period_count)
        shape = (len(limits), self.value_columns.stop)
        return sp.csr_array(
            (rows.data, rows.indices + self.value_columns.start, rows.indptr), shape
        )

    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        return np.zeros((len(demand_mw), len(self.network.names)))

    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        return demand_mw

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        return x[self.value_columns].reshape(len(demand_mw), len(self.network.names))

    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        return balance_duals.reshape(len(monitor_duals), -1)


def net_injection_mw(market: CompiledMarket, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
    """Periods × buses, for one or more points (rows of `x`) of the market."""
    injection = market.injection
    return (injection @ x[:, : injection.shape[1]].T).T.reshape(demand_mw.shape) - demand_mw


def spread(weights: sp.csr_array, period: np.ndarray, count: int) -> sp.csr_array:
    """Move each row into its own period's block of columns."""
    height, width = weights.shape
    columns = weights.indices + np.repeat(period * width, np.diff(weights.indptr))
    return sp.csr_array((weights.data, columns, weights.indptr), (height, count * width))


def _each_period(matrix: sp.csr_array, count: int) -> sp.csr_array:
    return (
        matrix if count == 1 else sp.csr_array(sp.kron(sp.eye_array(count), matrix, format="csr"))
    )
