"""Which tangent of the losses to take next, and the sturdy one: that in the angle form."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.grid.grid import Grid
from gridmarket.grid.losses import drawn_mw, marginal_incidence, resistance
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, Solution, widened
from gridmarket.tolerances import SETTLED_LOSS_FACTOR
from gridmarket.transmission.angles import AngleForm, grid_of
from gridmarket.transmission.base import Form, Transmission
from gridmarket.transmission.loss_factors import LossFactorForm, Maps
from gridmarket.transmission.loss_iteration import LEAST_WORTH, Guess, IteratedLossForm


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

    def move(self, network: Transmission) -> AngleForm:
        # A tangent understates other flows' losses, so it could make a feasible period infeasible.
        return AngleForm(self.market, network)

    def frozen(self) -> "LossForm":
        return LossForm(self.market, self.network, self.around_mw, None)


def next_tangent(
    form: Form, solution: Solution, demand_mw: np.ndarray, prices: Callable[[], np.ndarray]
) -> Form | None:
    """The losses' tangent at the flows of a solution, or None if `form` assumed those flows.

    One period with no binaries stays in the shift-factor form, if it is in that.
    """
    market, network, x = form.market, form.network, solution.x
    if isinstance(form, LossFactorForm):
        return form.refined(x, demand_mw) if isinstance(form, IteratedLossForm) else None
    if form.sparse or market.period_count > 1 or market.program.integer.any():
        return _newton_step(form, x, demand_mw, prices)
    flow_mw = form.values(x[None], demand_mw)[0, : len(grid_of(network).live)]
    guess = Guess(x[: market.program.width], solution.y, prices()[0] * market.scale[0])
    return IteratedLossForm(market, network, Maps.of(market, network), flow_mw, guess)


def _newton_step(
    form: Form, x: np.ndarray, demand_mw: np.ndarray, prices: Callable[[], np.ndarray]
) -> LossForm | None:
    grids = _grids(form.network, len(demand_mw))
    flow_mw = form.values(x[None], demand_mw)[:, : len(grids[0].live)]
    per_mw2 = np.array([resistance(grid) for grid in grids])
    if isinstance(form, LossForm):
        moved = (per_mw2 * np.abs(flow_mw - form.around_mw)).max(initial=0)
        if form.curvature is None or moved < SETTLED_LOSS_FACTOR:
            return None
    price = prices()
    worth = np.maximum(np.abs(price[:, grids[0].start] + price[:, grids[0].end]), LEAST_WORTH)
    return LossForm(form.market, form.network, flow_mw, per_mw2 * worth)


def _grids(network: Transmission, count: int) -> list[Grid]:
    return [grid_of(model) for span, model in network.stretches(count) for _ in span]
