"""Branch losses, loss = r × flow² / 100 drawn half at each end, and their part in prices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.case import BASE_MVA
from gridmarket.grid.grid import Grid
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, widened
from gridmarket.transmission.angles import AngleForm, grid_of
from gridmarket.transmission.base import Form, Transmission


class LossForm(AngleForm):
    """injection − Aᵀ flow − losses = demand, with the losses as their tangent at `around_mw`.

    `curvature` × (flow − around)² / 2 is added to the cost, which makes each solve a Newton step.
    With none, the tangent is the model.
    """

    def __init__(
        self,
        market: CompiledMarket,
        network: Transmission,
        around_mw: np.ndarray,
        curvature: np.ndarray | None,
    ) -> None:
        super().__init__(market, network)
        self.around_mw, self.curvature = around_mw, curvature
        self.step_columns = self.value_columns

    def attach(self, program: Program) -> Program:
        program = super().attach(program)
        if self.curvature is None:
            return program
        count, branches = self.around_mw.shape
        cost, quadratic = program.cost.copy(), program.quadratic.copy()
        curvature = self.curvature * self.market.scale[:, None]
        quadratic[self.value_columns].reshape(count, -1)[:, :branches] = curvature
        cost[self.value_columns].reshape(count, -1)[:, :branches] = -curvature * self.around_mw
        return replace(program, cost=cost, quadratic=quadratic)

    def leaving(self) -> tuple[sp.csr_array, np.ndarray]:
        pairs = list(zip(_grids(self.network, len(self.around_mw)), self.around_mw, strict=True))
        size = len(self.network.names)
        tangents = [widened(sp.csr_array(marginal_incidence(*pair).T), size) for pair in pairs]
        constant_mw = -np.concatenate([drawn_mw(*pair) for pair in pairs])
        return sp.block_diag(tangents, format="csr"), constant_mw

    def frozen(self) -> "LossForm":
        return LossForm(self.market, self.network, self.around_mw, None)


def newton_step(
    form: Form, x: np.ndarray, demand_mw: np.ndarray, prices: Callable[[], np.ndarray]
) -> LossForm | None:
    """The losses' tangent at the flows of `x`, or None if `form` assumed those flows."""
    grids = _grids(form.network, len(demand_mw))
    flow_mw = form.values(x[None], demand_mw)[:, : len(grids[0].live)]
    per_mw2 = np.array([resistance(grid) for grid in grids])
    if isinstance(form, LossForm):
        moved = (per_mw2 * np.abs(flow_mw - form.around_mw)).max(initial=0)
        if form.curvature is None or moved < 1e-9:
            return None
    price = prices()
    worth = np.maximum(np.abs(price[:, grids[0].start] + price[:, grids[0].end]), 0.1)
    return LossForm(form.market, form.network, flow_mw, per_mw2 * worth)


def _grids(network: Transmission, count: int) -> list[Grid]:
    return [grid_of(model) for span, model in network.stretches(count) for _ in span]


def resistance(grid: Grid) -> np.ndarray:
    """MW lost per MW² of flow. A negative resistance would make power, so it counts as none."""
    return np.maximum(grid.stated("branches", "r_pu"), 0) * grid.live / BASE_MVA


def drawn_mw(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: the losses that each bus supplies."""
    return (resistance(grid) * flow_mw**2 / 2) @ abs(grid.incidence)


def marginal_incidence(grid: Grid, flow_mw: np.ndarray) -> sp.csr_array:
    """Branches × buses: MW that leave each bus per extra MW of flow, losses included."""
    return sp.csr_array(
        grid.incidence + sp.diags_array(resistance(grid) * flow_mw) @ abs(grid.incidence)
    )


def delivery_factors(grid: Grid, flow_mw: np.ndarray) -> np.ndarray:
    """Periods × buses: MW needed at each island's slack to deliver one more MW at a bus."""
    factors = np.ones((len(flow_mw), grid.bus_count))
    for period, flows in enumerate(flow_mw if len(grid.free) else ()):
        stationarity = sp.csc_array(grid.flow_map.T @ marginal_incidence(grid, flows))
        residual = stationarity @ factors[period]
        factors[period, grid.free] -= splu(stationarity[:, grid.free]).solve(residual)
    return factors
