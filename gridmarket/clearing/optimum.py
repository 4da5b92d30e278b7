"""Brings one compiled market on one network to its optimum, and prices it."""

from dataclasses import dataclass, replace

import numpy as np

from gridmarket.clearing.cleared import (
    Charges,
    Claim,
    ClearedSpan,
    Discrete,
    Extras,
    Pricing,
    gather,
)
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import Decision, decide
from gridmarket.clearing.discrete.hull import hull_prices
from gridmarket.clearing.discrete.relaxation import wanted_gap
from gridmarket.clearing.discrete.responses import Regret, Responses, unused_capacity
from gridmarket.clearing.discrete.search import Search
from gridmarket.clearing.extras import owners, read_extras
from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.ties import break_ties
from gridmarket.clearing.welfare import Duals
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.solved import SolvedModel
from gridmarket.market.statement import Role
from gridmarket.tolerances import AT_BOUND, LISTED_PRICE
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits

PRICING_RULES = ("fixed", "relaxed", "convex-hull")


@dataclass(frozen=True)
class Goal:
    """What to work out. A baseline needs a dispatch and valid prices, but no choice among them."""

    pricing: str = "fixed"
    mip_gap: float | None = None
    price_ranges: bool = False
    baseline: bool = False
    regrets: bool = True
    any_optimum: bool = False
    """Whether independent periods may leave their ties unsettled, as only totals are wanted."""


class SentBothWays(Exception):
    """A two-way link burns power in these periods of the case, so it needs a binary there."""

    def __init__(self, periods: np.ndarray) -> None:
        super().__init__(periods)
        self.periods = periods


class JointPeriods:
    """Clears all of a loop's periods as one problem: `solve`, then `price`.

    A search begins from the schedule `start`, and is skipped if the schedule is `settled`.
    """

    solved: SolvedModel | None

    def __init__(
        self,
        loop: LimitLoop,
        goal: Goal,
        control: RunControl,
        *,
        start: Decision | None = None,
        settled: Decision | None = None,
    ) -> None:
        self.loop, self._goal, self._control = loop, goal, control
        self._start, self.decision = start, settled
        self._responses = Responses(loop.market) if loop.market.plugins else None
        self._relaxed: tuple[Duals, PriceChoice, Claim] | None = None

    def solve(self) -> None:
        """Find the dispatch. With binaries, it is an optimum of the program that holds them."""
        loop, market, goal = self.loop, self.loop.market, self._goal
        if self._responses is not None and market.program.integer.any():
            gap, start = wanted_gap(market, goal.mip_gap), self.decision or self._start
            x, basis = (start.x, start.basis) if start else (None, None)
            search = Search(loop, self._control, gap, self._responses, x, basis)
            if goal.pricing != "fixed":
                self._relaxed = self._priced(search.relaxation())
            self.decision = self.decision or decide(search, market.plugins)
            optimum = search.cleared_at(self.decision.x)
        else:
            optimum, self.decision = loop.solve(), None
        self._optimum = break_ties(loop, optimum).optimum
        if (both := market.sent_both_ways(self._optimum.x[None])).any():
            raise SentBothWays(np.array(market.span)[both])

    def price(self) -> ClearedSpan:
        """Choose among the valid prices, by the goal's rule, and read off the answer."""
        loop, market, goal, x = self.loop, self.loop.market, self._goal, self._optimum.x
        conditions = self.decision.conditions if self.decision else None
        choice = choose_prices(
            loop, self._optimum, conditions, ranges=goal.price_ranges, quick=goal.baseline
        )
        discrete = self.decision.discrete if self.decision else None
        duals = loop.duals(choice.y, earnings=discrete is not None)
        lost_mw = loop.network.losses_mw(loop.values(x)) if loop.network.losses else None
        demand_mw = loop.demand_mw if lost_mw is None else loop.demand_mw + lost_mw
        pricing = pricing_of(loop, x[None], duals, choice)
        cleared = gather(market, loop.network, market.span, x[None], demand_mw, pricing)
        if self._responses is None:
            self.solved = solved_model(market, loop.network, x, duals.market_rows, duals.prices)
            return cleared
        fixed, claims, extras = None, [], self._extras(duals)
        if _is_partly_whole(market, x):
            claims.append(Claim("the window", self._optimum.program, x, choice.y, market.unit_h))
        if discrete is not None and not goal.baseline:
            self._control.tell("Pricing the schedule")
            duals, choice, discrete = self._by_rule(cleared.values, duals, choice, discrete, claims)
            if goal.pricing != "fixed":
                fixed, extras = (pricing, extras), self._extras(duals)
                pricing = _with_overloads(pricing_of(loop, x[None], duals, choice), cleared)
        assert extras.workings is not None
        workings = replace(extras.workings, fixed=fixed, claims=tuple(claims))
        extras = replace(extras, workings=workings)
        return replace(cleared, pricing=pricing, extras=extras, discrete=discrete)

    def _extras(self, duals: Duals) -> Extras:
        assert self._responses is not None
        market, x = self.loop.market, self._optimum.x
        self.solved = solved_model(market, self.loop.network, x, duals.market_rows, duals.prices)
        return read_extras(market, self._responses.agent, self.solved)

    def _by_rule(
        self,
        values: np.ndarray,
        duals: Duals,
        choice: PriceChoice,
        discrete: Discrete,
        claims: list[Claim],
    ) -> tuple[Duals, PriceChoice, Discrete]:
        """Adds to `claims` the problems that these prices come from."""
        loop, goal, responses, x = self.loop, self._goal, self._responses, self._optimum.x
        assert responses is not None

        def regret(at: Duals) -> Regret:
            return responses.regret(x, at, loop.market_part, unused_capacity(loop, at, values))

        if self._relaxed is not None:
            if loop.freeze():  # so that the prices fit the schedule's own losses
                self._relaxed = self._priced(loop.solve())
            rivals, (duals, choice, claim) = [duals, self._relaxed[0]], self._relaxed
            claims.append(claim)
            if goal.pricing == "convex-hull":
                with self._control.catching_interrupt():
                    duals, hull_choice, gap, of_hull = hull_prices(
                        loop, responses, x, regret, rivals, self._control, ranges=goal.price_ranges
                    )
                claims += of_hull
                choice = hull_choice or replace(choice, unique=None, ranges=None)
                facts = discrete.facts | {"hull_gap": gap * loop.market.unit_h}
                discrete = replace(discrete, facts=facts)
        if goal.regrets:
            discrete = _with_regrets(discrete, responses, regret(duals))
        return duals, choice, discrete

    def _priced(self, optimum: Optimum) -> tuple[Duals, PriceChoice, Claim]:
        choice = choose_prices(self.loop, optimum, ranges=self._goal.price_ranges)
        claim = Claim(
            "the relaxation", optimum.program, optimum.x, choice.y, self.loop.market.unit_h
        )
        return self.loop.duals(choice.y, earnings=True), choice, claim


def _with_overloads(by_rule: Pricing, fixed: ClearedSpan) -> Pricing:
    """The accounts find overloads among the priced limits, and a rule may leave one unpriced.

    It is then listed at a shadow price that rounds to 0, whose sign says which side is passed.
    """
    network, limits, side = (
        fixed.network,
        fixed.pricing.limits,
        np.sign(fixed.pricing.shadow_prices),
    )
    (lower, upper), flow_mw = network.bounds(limits), network.limit_values(limits, fixed.values)

    def codes(pricing: Pricing) -> np.ndarray:
        return network.codes(
            replace(pricing.limits, side=np.sign(pricing.shadow_prices).astype(int))
        )

    over = np.maximum(flow_mw - upper, lower - flow_mw) > AT_BOUND
    missing = over & ~np.isin(codes(fixed.pricing), codes(by_rule))
    return replace(
        by_rule,
        limits=Limits.join([by_rule.limits, limits.select(missing)]),
        shadow_prices=np.append(by_rule.shadow_prices, side[missing] * np.finfo(float).tiny),
    )


def _is_partly_whole(market: CompiledMarket, x: np.ndarray) -> bool:
    """Whether a variable that was stated as an integer was left between two."""
    stated = (x[first : first + v.size] for v, first in market.variables if v.attributes["integer"])
    return any((values != np.rint(values)).any() for values in stated)


def solved_model(
    market: CompiledMarket, network: Transmission, x: np.ndarray, y: np.ndarray, prices: np.ndarray
) -> SolvedModel:
    """What plug-ins see. A flow that the network does not have is unknown."""
    x = x[: market.program.width]
    if network.monitors is None:
        x = np.where(market.role == Role.FLOW, np.nan, x)
    return SolvedModel(market, x, y, prices)


def _with_regrets(discrete: Discrete, responses: Responses, regret: Regret) -> Discrete:
    market = responses.market
    owner, count = owners(market, responses.agent), len(market.positions)
    lost = np.bincount(np.where(owner < 0, count, owner), regret.columns, count + 1) * market.unit_h
    return replace(
        discrete,
        lost_opportunity_cost=lost[:count],
        network_lost_opportunity_cost=float(lost[count] + regret.limits * market.unit_h),
    )


def pricing_of(loop: LimitLoop, x: np.ndarray, duals: Duals, choice: PriceChoice) -> Pricing:
    return Pricing(
        duals.prices,
        choice.unknown,
        choice.scarce,
        duals.limits,
        duals.shadow_prices,
        charges_of(loop, x, duals),
        choice.unique,
        None if choice.ranges is None else np.stack(choice.ranges, axis=-1),
    )


def charges_of(loop: LimitLoop, x: np.ndarray, duals: Duals) -> Charges:
    """For several points (rows of `x`), the periods of each follow on from the last's."""
    readings = loop.readings
    shadow = np.broadcast_to(duals.readings, (len(x), len(readings.columns)))
    point, reading = np.nonzero(np.abs(shadow) > LISTED_PRICE)
    return Charges(
        readings.period[reading] + point * loop.market.period_count,
        readings.is_flow[reading],
        readings.subject[reading],
        x[point, readings.columns[reading]],
        shadow[point, reading],
    )
