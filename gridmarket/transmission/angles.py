"""The angle form: a balance row a bus, with angles and flows as variables. Every row is sparse."""

import numpy as np
import scipy.sparse as sp

from gridmarket.grid.grid import Grid
from gridmarket.grid.monitors import Monitors
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, widened
from gridmarket.transmission.base import Form, Transmission, by_stretch, spread


class AngleForm(Form):
    """injection − Aᵀ flow = demand;  flow = susceptance × (angle difference − shift)."""

    sparse = True

    def __init__(self, market: CompiledMarket, network: Transmission) -> None:
        super().__init__(market, network)
        self.balance_rows = market.period_count * self.bus_count
        first = market.program.width
        self.value_columns = slice(first, first + market.period_count * len(network.names))

    def attach(self, program: Program) -> Program:
        network, count, size = self.network, self.market.period_count, len(self.network.names)
        on_state = by_stretch(network, count, lambda model: padded_state_map(model, size))
        program = program.with_columns(np.zeros(count * size + on_state.shape[1]), -np.inf, np.inf)
        leaving, drawn_mw = self.leaving()
        balance = sp.hstack([self.market.injection, -leaving], format="csr")
        largest = np.zeros(count * size)
        np.maximum.at(largest, on_state.tocoo().row, np.abs(on_state.data))
        scale = 1 / np.sqrt(np.maximum(largest, 1.0))
        on_market = sp.csr_array((count * size, self.value_columns.start))
        if network.control_count:
            direct = by_stretch(network, count, _direct)
            on_market = widened(direct @ network.controls(self.market), self.value_columns.start)
        physics = sp.diags_array(scale) @ sp.hstack(
            [-on_market, sp.eye_array(count * size), -on_state], format="csr"
        )
        offset = scale * np.concatenate(
            [
                np.tile(
                    np.pad(monitors_of(model).offset, (0, size - len(monitors_of(model).names))),
                    len(span),
                )
                for span, model in network.stretches(count)
            ]
        )
        return program.with_rows(balance, drawn_mw, drawn_mw).with_rows(physics, offset, offset)

    def leaving(self) -> tuple[sp.csr_array, np.ndarray | float]:
        """What leaves each bus in each period: a matrix on the monitored values, and a constant."""
        size = len(self.network.names)

        def by_branches(model: Transmission) -> sp.csr_array:
            return widened(sp.csr_array(grid_of(model).incidence.T), size)

        return by_stretch(self.network, self.market.period_count, by_branches), 0.0

    def rows(self, period: np.ndarray, weights: sp.csr_array) -> sp.csr_array:
        rows = spread(weights, period, self.market.period_count)
        cells = (rows.data, rows.indices + self.value_columns.start, rows.indptr)
        return sp.csr_array(cells, (len(period), self.value_columns.stop))

    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        return np.zeros((len(demand_mw), len(self.network.names)))

    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        return demand_mw.reshape(-1, self.balance_rows)

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        return x[:, self.value_columns].reshape(len(demand_mw), len(self.network.names))

    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        return balance_duals.reshape(len(monitor_duals), -1).copy()


def grid_of(model: Transmission) -> Grid:
    return monitors_of(model).grid


def monitors_of(model: Transmission) -> Monitors:
    assert model.monitors is not None
    return model.monitors


def padded_state_map(model: Transmission, size: int) -> sp.csr_array:
    state_map = monitors_of(model).state_map
    starts = np.pad(state_map.indptr, (0, size - state_map.shape[0]), mode="edge")
    return sp.csr_array((state_map.data, state_map.indices, starts), (size, state_map.shape[1]))


def _direct(model: Transmission) -> sp.csr_array:
    """What each control adds to the monitored values, with the angles held."""
    return sp.csr_array(model.control_effects.T)
