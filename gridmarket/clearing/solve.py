"""Clears one compiled market on one network, and gathers the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from gridmarket.case.book import Book, Sheet
from gridmarket.clearing.control import Control
from gridmarket.clearing.discrete.hull import hull_prices
from gridmarket.clearing.discrete.responses import Regret, Responses, unused_capacity
from gridmarket.clearing.discrete.search import Decision, Search, decide
from gridmarket.clearing.extras import owners, read_extras
from gridmarket.clearing.forms import net_injection_mw
from gridmarket.clearing.market import Market
from gridmarket.clearing.networks.base import Network
from gridmarket.clearing.networks.nodal import Nodal
from gridmarket.clearing.outcome import Discrete, Outcome, Pricing
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.session import Duals, Session
from gridmarket.clearing.solved import Solved
from gridmarket.clearing.solvers.program import Solution
from gridmarket.clearing.ties import break_ties

PRICING_RULES = ("fixed", "relaxed", "convex-hull")


@dataclass(frozen=True)
class Goal:
    """What to work out. A baseline needs a dispatch and valid prices, but no choice among them."""

    pricing: str = "fixed"
    mip_gap: float | None = None
    price_ranges: bool = False
    baseline: bool = False
    regrets: bool = True


def withdrawals_mw(book: Book, sheet: Sheet, network: Network) -> np.ndarray:
    """Fixed demand at each bus, with the fixed losses of links."""
    if not network.carries_links or not sheet.links.loss_mw.any():
        return sheet.demand_mw
    return sheet.demand_mw - book.link_injection_mw(sheet.links, np.zeros_like(sheet.links.loss_mw))


def solve_horizon(
    session: Session,
    goal: Goal,
    control: Control,
    start: Decision | None = None,
    settled: Decision | None = None,
) -> tuple[Outcome, Solved, Decision | None]:
    """Clear all of the session's periods as one problem.

    A search begins from the schedule `start`, and is skipped if the schedule is `settled`.
    """
    market, decision, relaxed = session.market, None, None
    responses = Responses(market) if market.plugins else None
    if responses is not None and market.program.integer.any():
        search = Search(
            session,
            control,
            goal.mip_gap,
            responses,
            start.x if start else None,
        )
        if goal.pricing != "fixed":
            relaxed = _priced(session, search._relaxation(), goal)
        decision = settled or decide(search, market.plugins)
        solution = search._at(decision.x)
    else:
        solution = session.solve()
    solution = break_ties(session, solution).solution
    choice = choose_prices(
        session,
        solution,
        decision.conditions if decision else None,
        goal.price_ranges,
        quick=goal.baseline,
    )
    duals, x, span = session.duals(choice.y), solution.x, market.model.span
    pricing, drawn_mw = pricing_of(duals, choice), session.drawn_mw(x)
    outcome = gather(market, session.network, span, x[None], session.demand_mw, pricing, drawn_mw)
    if responses is None:
        return outcome, Solved(market, x, duals.own, duals.prices), None
    discrete = decision.discrete if decision else None
    if discrete is not None and not goal.baseline:
        control.tell("Pricing the schedule")

        def regret(at: Duals) -> Regret:
            unused = unused_capacity(session.network, at, outcome.values, session.penalty)
            return responses.regret(x, at, session.lower, session.upper, unused)

        if relaxed is not None:
            if session.freeze_losses():  # so that the prices fit the schedule's own losses
                session.adjust = lambda program: program
                relaxed = _priced(session, session.solve(), goal)
            rivals, (duals, choice) = [duals, relaxed[0]], relaxed
            if goal.pricing == "convex-hull":
                with control.catching_interrupt():
                    duals, own, gap = hull_prices(
                        session, responses, x, regret, rivals, control, goal.price_ranges
                    )
                choice = own or replace(choice, unique=None, ranges=None)
                facts = discrete.facts | {"hull_gap": gap * market.model.period_hours}
                discrete = replace(discrete, facts=facts)
            outcome = replace(outcome, pricing=pricing_of(duals, choice))
        if goal.regrets:
            discrete = _with_regrets(discrete, market, responses, regret(duals))
    solved = Solved(market, x, duals.own, duals.prices)
    extras = read_extras(market, responses, solved)
    return replace(outcome, extras=extras, discrete=discrete), solved, decision


def _priced(session: Session, solution: Solution, goal: Goal) -> tuple[Duals, PriceChoice]:
    choice = choose_prices(session, solution, ranges=goal.price_ranges)
    return session.duals(choice.y), choice


def _with_regrets(
    discrete: Discrete, market: Market, responses: Responses, regret: Regret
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
    market: Market,
    network: Network,
    span: range,
    x: np.ndarray,
    demand_mw: np.ndarray,
    pricing: Pricing,
    drawn_mw: np.ndarray | None = None,
) -> Outcome:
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
    return Outcome(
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
