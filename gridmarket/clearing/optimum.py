"""Clears one compiled market on one network, and gathers the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan, Discrete, Pricing
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.hull import hull_prices
from gridmarket.clearing.discrete.responses import Regret, Responses, unused_capacity
from gridmarket.clearing.discrete.search import Decision, Search, decide
from gridmarket.clearing.extras import owners, read_extras
from gridmarket.clearing.limit_loop import Duals, LimitLoop
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.ties import break_ties
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.solved import SolvedModel
from gridmarket.solvers.program import Solution
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.forms import net_injection_mw
from gridmarket.transmission.nodal import Nodal

PRICING_RULES = ("fixed", "relaxed", "convex-hull")


@dataclass(frozen=True)
class Goal:
    """What to work out. A baseline needs a dispatch and valid prices, but no choice among them."""

    pricing: str = "fixed"
    mip_gap: float | None = None
    price_ranges: bool = False
    baseline: bool = False
    regrets: bool = True


def withdrawals_mw(book: OrderBook, inputs: SpanInputs, network: Transmission) -> np.ndarray:
    """Fixed demand at each bus, with the fixed losses of links."""
    if not network.carries_links or not inputs.links.loss_mw.any():
        return inputs.demand_mw
    return inputs.demand_mw - book.link_injection_mw(
        inputs.links, np.zeros_like(inputs.links.loss_mw)
    )


def solve_horizon(
    loop: LimitLoop,
    goal: Goal,
    control: RunControl,
    start: Decision | None = None,
    settled: Decision | None = None,
) -> tuple[ClearedSpan, SolvedModel, Decision | None]:
    """Clear all of the session's periods as one problem.

    A search begins from the schedule `start`, and is skipped if the schedule is `settled`.
    """
    market, decision, relaxed = loop.market, None, None
    responses = Responses(market) if market.plugins else None
    if responses is not None and market.program.integer.any():
        search = Search(
            loop,
            control,
            goal.mip_gap,
            responses,
            start.x if start else None,
        )
        if goal.pricing != "fixed":
            relaxed = _priced(loop, search._relaxation(), goal)
        decision = settled or decide(search, market.plugins)
        solution = search._at(decision.x)
    else:
        solution = loop.solve()
    solution = break_ties(loop, solution).solution
    choice = choose_prices(
        loop,
        solution,
        decision.conditions if decision else None,
        goal.price_ranges,
        quick=goal.baseline,
    )
    duals, x, span = loop.duals(choice.y), solution.x, market.model.span
    pricing, drawn_mw = pricing_of(duals, choice), loop.drawn_mw(x)
    cleared = gather(market, loop.network, span, x[None], loop.demand_mw, pricing, drawn_mw)
    if responses is None:
        return cleared, SolvedModel(market, x, duals.own, duals.prices), None
    discrete = decision.discrete if decision else None
    if discrete is not None and not goal.baseline:
        control.tell("Pricing the schedule")

        def regret(at: Duals) -> Regret:
            unused = unused_capacity(loop.network, at, cleared.values, loop.penalty)
            return responses.regret(x, at, loop.lower, loop.upper, unused)

        if relaxed is not None:
            if loop.freeze_losses():  # so that the prices fit the schedule's own losses
                loop.adjust = lambda program: program
                relaxed = _priced(loop, loop.solve(), goal)
            rivals, (duals, choice) = [duals, relaxed[0]], relaxed
            if goal.pricing == "convex-hull":
                with control.catching_interrupt():
                    duals, own, gap = hull_prices(
                        loop, responses, x, regret, rivals, control, goal.price_ranges
                    )
                choice = own or replace(choice, unique=None, ranges=None)
                facts = discrete.facts | {"hull_gap": gap * market.model.period_hours}
                discrete = replace(discrete, facts=facts)
            cleared = replace(cleared, pricing=pricing_of(duals, choice))
        if goal.regrets:
            discrete = _with_regrets(discrete, market, responses, regret(duals))
    solved = SolvedModel(market, x, duals.own, duals.prices)
    extras = read_extras(market, responses, solved)
    return replace(cleared, extras=extras, discrete=discrete), solved, decision


def _priced(loop: LimitLoop, solution: Solution, goal: Goal) -> tuple[Duals, PriceChoice]:
    choice = choose_prices(loop, solution, ranges=goal.price_ranges)
    return loop.duals(choice.y), choice


def _with_regrets(
    discrete: Discrete, market: CompiledMarket, responses: Responses, regret: Regret
) -> Discrete:
    hours, count = market.model.period_hours, len(market.positions)
    owner = owners(market, responses.agent)
    lost = np.bincount(np.where(owner < 0, count, owner), regret.columns, count + 1) * hours
    return replace(
        discrete,
        lost_opportunity_cost=lost[:count],
        network_lost_opportunity_cost=float(lost[count] + regret.limits * hours),
    )


def pricing_of(duals: Duals, choice: PriceChoice) -> Pricing:
    ranges = None if choice.ranges is None else np.stack(choice.ranges, axis=-1)
    return Pricing(
        duals.prices,
        choice.unknown,
        choice.scarce,
        duals.limits,
        duals.shadow_prices,
        choice.unique,
        ranges,
    )


def gather(
    market: CompiledMarket,
    network: Transmission,
    span: range,
    x: np.ndarray,
    demand_mw: np.ndarray,
    pricing: Pricing,
    drawn_mw: np.ndarray | None = None,
) -> ClearedSpan:
    """Quantities and flows at one point of the market, or at one point for each period."""
    x = x[:, : market.program.width]
    values, angles_deg = np.zeros((len(span), 0)), None
    if isinstance(network, Nodal) or len(network.names):
        injection_mw = net_injection_mw(
            market, x, demand_mw if drawn_mw is None else demand_mw + drawn_mw
        )
        if isinstance(network, Nodal):
            state = network.grid.state(injection_mw)
            values, angles_deg = network.values_at(state), network.grid.angles_deg(state)
        else:
            values = network.monitored(injection_mw)
    return ClearedSpan(
        span,
        network,
        market.positions,
        x[:, : len(market.steps)].flatten(),
        (market.quantity @ x.T).T.reshape(len(span), len(market.positions)),
        x[:, market.link_columns].reshape(len(span), market.links.min_mw.shape[1]).copy(),
        values,
        angles_deg,
        pricing,
    )
