"""Periods that nothing couples. They share one compiled period, its limits and its warm solver.

Only numbers change from one to the next: bounds, prices, ratings and demand. Where the network's
equations or the market's rows change, a new batch begins. Each optimum is also tried on the periods
still open, so that a calm year takes about as many solves as it has sets of binding limits.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from gridmarket.case.arrays import first_of
from gridmarket.clearing.cleared import Charges, ClearedSpan, Pricing, all_unique, gather
from gridmarket.clearing.extras import read_extras
from gridmarket.clearing.limit_loop import LimitLoop, LoopMaker
from gridmarket.clearing.optimum import Goal, SentBothWays, charges_of, solved_model
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.ties import ChosenOptimum, break_ties, tied_optimum
from gridmarket.clearing.welfare import idle_held
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.periods import Batch
from gridmarket.solvers.merit_order import merit_order
from gridmarket.solvers.program import Infeasible, Numbers, Solution
from gridmarket.solvers.replay import Replayed, replay
from gridmarket.tolerances import AT_BOUND
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits

_IDLE_PERIODS = 12
"""A limit that has not bound for so many solves leaves the program, if there are many such."""
_MANY_IDLE = 25
"""Fewer are not worth it, as dropping a row costs the solver its warm start."""
_FIRST_REACH = 16
"""Where orders change, an optimum is first tried on so many periods, since few will fit."""


class InfeasiblePeriod(Infeasible):
    def __init__(self, period: int) -> None:
        super().__init__(period)
        self.period = period


class IndependentPeriods:
    """Clears a span as its `batches`: `solve`, then `price`.

    `market` is that of the whole span if the batches were cut from it, and else of one period.
    """

    solved = decision = None

    def __init__(
        self,
        market: CompiledMarket,
        batches: list[Batch],
        span: range,
        network: Transmission,
        demand_mw: np.ndarray,
        loops: LoopMaker,
        goal: Goal,
        count_solved: Callable[[int], None],
    ) -> None:
        self._market, self._batches, self._span = market, batches, span
        self._network, self._demand_mw = network, demand_mw
        self._loops, self._goal, self._count_solved = loops, goal, count_solved
        self._answers: list[_BatchClearing] = []

    @property
    def loop(self) -> LimitLoop:
        return self._answers[-1].loop

    def solve(self) -> None:
        known = None
        for batch in self._batches:
            network = self._network.during(batch.periods)
            for stretch, model in network.stretches(len(batch.periods)):
                periods = batch.periods[stretch.start : stretch.stop]
                demand_mw = self._demand_mw[periods.start : periods.stop]
                part = batch.during(periods)
                loop = self._loops(part.market, model.during(range(1)), demand_mw[:1], known)
                answer = _BatchClearing(part, model, demand_mw, loop, self._goal)
                self._answers.append(answer)
                answer.solve(self._span, self._count_solved)
                known = loop.limits.select(answer.idle_for < _IDLE_PERIODS)
        both = [answer.batch.market.sent_both_ways(answer.x) for answer in self._answers]
        if np.concatenate(both).any():
            raise SentBothWays(np.array(self._span)[np.concatenate(both)])

    def price(self) -> ClearedSpan:
        market, answers, network = self._market, self._answers, self._network

        def joined(name: str) -> np.ndarray:
            parts = [getattr(answer, name) for answer in answers]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

        pricing = Pricing(
            joined("prices"),
            joined("unknown"),
            joined("scarce"),
            Limits.join([limits for answer in answers for limits in answer.limits]),
            np.concatenate([np.zeros(0), *(p for answer in answers for p in answer.shadow_prices)]),
            Charges.join([charges for answer in answers for charges in answer.charges]),
            all_unique({verdict for answer in answers for verdict in answer.unique}),
            joined("ranges") if self._goal.price_ranges else None,
        )
        demand_mw = self._demand_mw + joined("lost_mw") if network.losses else self._demand_mw
        if self._batches[0].columns is None:
            return gather(market, network, self._span, joined("x"), demand_mw, pricing)
        x, y = np.zeros(market.program.width), np.zeros(market.program.height)
        for answer in answers:
            periods = answer.batch.periods
            x[answer.batch.columns] = answer.x
            y[answer.batch.rows] = (
                answer.market_duals * market.scale[periods.start : periods.stop, None]
            )
        cleared = gather(market, network, self._span, x[None], demand_mw, pricing)
        if not market.plugins:
            return cleared
        solved = solved_model(market, network, x, y, pricing.prices)
        return replace(cleared, extras=read_extras(market, None, solved))


class _Backoff:
    """On how many open periods to try an optimum, and after misses, how many solves to wait.

    With `steady` orders, only demand changes, and a try is likely to pay.
    """

    def __init__(self, period_count: int, *, steady: bool) -> None:
        self._steady, self._misses, self._wait = steady, 0, 0
        self.reach = period_count if steady else _FIRST_REACH

    def is_due(self) -> bool:
        """Asked once after each solve."""
        self._wait -= 1
        return self._wait < 0

    def note(self, solved: int) -> None:
        """A try solved this many periods."""
        self._misses = 0 if solved else self._misses + 1
        if self._steady:
            self._wait = min(self._misses // 3, 10)
        elif solved:
            self.reach = max(50 * solved, _FIRST_REACH)
        else:
            self._wait = min(2**self._misses // 8, 100)


class _BatchClearing:
    """One batch on one state of the network. Its arrays have a row for each of its periods."""

    def __init__(
        self,
        batch: Batch,
        network: Transmission,
        demand_mw: np.ndarray,
        loop: LimitLoop,
        goal: Goal,
    ) -> None:
        self.batch, self.loop, self._network, self._goal = batch, loop, network, goal
        self._demand_mw, program, numbers = demand_mw, batch.market.program, batch.numbers
        lower, upper = idle_held(batch.market, network, numbers.lower, numbers.upper)
        self._numbers = replace(numbers, lower=lower, upper=upper)
        self._steady = all(len(rows) == 1 for rows in vars(self._numbers).values())
        self.x = np.empty((len(demand_mw), program.width))
        self.market_duals = np.zeros((len(demand_mw), program.height))
        self.prices = np.empty(demand_mw.shape)
        self.unknown, self.scarce = np.zeros((2, *demand_mw.shape), dtype=bool)
        self.ranges = np.empty((*demand_mw.shape, 2)) if goal.price_ranges else None
        self.lost_mw = np.zeros(demand_mw.shape) if network.losses else None
        self.limits: list[Limits] = []
        self.shadow_prices: list[np.ndarray] = []
        self.charges: list[Charges] = []
        self.unique: set[bool | None] = set()
        self.idle_for = np.zeros(len(loop.limits), dtype=int)
        """For each of the loop's limits, the solves since it last bound."""
        self._sparse, self._idle = loop.form.sparse, loop.form.idle_values(demand_mw)
        self._waiting: list[tuple[int, np.ndarray, PriceChoice]] = []
        self._waited_on = copy(loop)
        self._shifts: tuple[Limits, np.ndarray] | None = None

    def solve(self, span: range, count_solved: Callable[[int], None]) -> None:
        loop, steady, pending = self.loop, self._steady, self._by_merit_order()
        if steady and not self._network.losses:  # neighbours in total demand are few pivots apart
            pending = pending[np.argsort(self._demand_mw[pending].sum(axis=1), kind="stable")]
        backoff = _Backoff(len(pending), steady=steady)
        told, tied = len(self.x), False
        while len(pending):
            count_solved(told - len(pending))
            told = len(pending)
            period, pending = pending[0], pending[1:]
            self._move_to(period)
            try:
                chosen = (tied and tied_optimum(loop)) or self._optimum()
            except Infeasible:
                raise InfeasiblePeriod(span[self.batch.periods[period]]) from None
            goal, tied = self._goal, chosen.chooser is not None and not self._network.losses
            choice = choose_prices(
                loop, chosen.optimum, ranges=goal.price_ranges, quick=goal.baseline
            )
            self._record_one(period, chosen.optimum.x, choice)
            if backoff.is_due() and len(pending):
                found = self._carry_over(pending[: backoff.reach], chosen, choice)
                backoff.note(0 if found is None else len(found.which))
                if found is not None and len(found.which):
                    self._record(loop, pending[found.which], found.x, found.y, choice)
                    pending = np.delete(pending, found.which)
            self._drop_idle_limits(chosen.optimum)
        self._record_waiting()
        count_solved(told)

    def _optimum(self) -> ChosenOptimum:
        optimum = self.loop.solve()
        return ChosenOptimum(optimum) if self._goal.any_optimum else break_ties(self.loop, optimum)

    def _by_merit_order(self) -> np.ndarray:
        """With one balance and no other row, sorting clears most periods. Returns the others."""
        market, numbers, every = self.batch.market, self._numbers, np.arange(len(self.x))
        if self.loop.program.height > 1 or len(self._network.names) or numbers.quadratic.any():
            return every
        idle = (numbers.lower == 0).all(axis=0) & (numbers.upper == 0).all(axis=0)
        sign = self.loop.program.matrix.toarray()[0] * ~idle
        free = np.asarray((numbers.lower < numbers.upper).any(axis=0))
        plain = np.isin(sign, (-1, 0, 1)).all() and not free[len(market.steps) :].any()
        if not plain or not np.isfinite(numbers.upper - numbers.lower).all():
            return every
        found = merit_order(numbers, sign, self._demand_mw.sum(axis=1))
        self.x[found.which], self.prices[found.which] = found.x, found.price[:, None]
        self.unknown[found.which] = ~market.book.case.table("buses")["in_service"]
        if self.ranges is not None:
            self.ranges[found.which] = found.price[:, None, None]
        self.unique.add(None if self._goal.baseline else True)
        return np.delete(every, found.which)

    def _move_to(self, period: int) -> None:
        loop, row = self.loop, slice(period, period + 1)
        if loop.form.sparse != self._sparse:
            self._sparse, self._idle = loop.form.sparse, loop.form.idle_values(self._demand_mw)
        loop.move(
            self._numbers.applied(self.batch.market.program, period),
            self._network.during(range(period, period + 1)),
            self._demand_mw[row],
            self._idle[row],
        )

    def _drop_idle_limits(self, solution: Solution) -> None:
        loop = self.loop
        if len(loop.limits) < len(self.idle_for) or loop.form.sparse:
            self.idle_for = np.zeros(len(loop.limits), dtype=int)
        idle_for = np.zeros(len(loop.limits), dtype=int)
        idle_for[: len(self.idle_for)] = self.idle_for + 1
        duals = solution.y[loop.first_limit :]
        idle_for[: len(duals)][duals != 0] = 0
        idle = idle_for >= _IDLE_PERIODS
        if idle.sum() > max(_MANY_IDLE, len(idle) // 3) and not loop.form.sparse:
            self._record_waiting()
            loop.keep(~idle)
            idle_for = idle_for[~idle]
        self.idle_for = idle_for

    def _may_carry_over(self, chosen: ChosenOptimum, choice: PriceChoice) -> bool:
        """Whether this period's choice among optima would be that of the others too."""
        if self._network.losses or (chosen.tied and chosen.chooser is None):
            return False
        if self._steady and not self._numbers.quadratic.any():
            return True
        return not chosen.tied and bool(choice.unique or self._goal.baseline)

    def _carry_over(
        self, pending: np.ndarray, chosen: ChosenOptimum, choice: PriceChoice
    ) -> Replayed | None:
        """The open periods that this optimum's binding set also solves, within every limit."""
        loop, network = self.loop, self._network
        if not self._may_carry_over(chosen, choice):
            return None
        while not loop.form.sparse:
            found = self._replay(pending, chosen, choice)
            if found is None or not len(found.which) or not len(network.names):
                return found
            periods, known = pending[found.which], loop.limits
            everywhere = known.select(np.tile(np.arange(len(known)), len(periods)))
            everywhere = everywhere.in_periods(np.repeat(np.arange(len(periods)), len(known)))
            values = loop.form.values(found.x, self._demand_mw[periods])
            during = network.during(periods)
            limits, share = loop.unpaid(*during.reached(values, everywhere), during, found.x)
            if not len(limits):
                return found
            limits, order = limits.in_periods(0), np.argsort(-share, kind="stable")
            first = order[first_of(network.codes(limits)[order])]
            loop.learn(limits.select(first), share[first])
            if chosen.tied:
                return None
        return None

    def _shifts_of(self, periods: np.ndarray) -> np.ndarray:
        """How far their demand moves each row. That of all periods is kept while the rows last."""
        loop = self.loop
        if len(periods) <= _FIRST_REACH:
            return loop.shifts(self._demand_mw[periods], self._idle[periods])
        if self._shifts is None or self._shifts[0] is not loop.limits:
            self._shifts = loop.limits, loop.shifts(self._demand_mw, self._idle)
        return self._shifts[1][periods]

    def _replay(
        self, pending: np.ndarray, chosen: ChosenOptimum, choice: PriceChoice
    ) -> Replayed | None:
        loop, program = self.loop, self.loop.program
        variants = loop.numbers(
            self._numbers.select(pending), self._network.during(pending), self._shifts_of(pending)
        )
        solution = Solution(chosen.optimum.x, choice.y).padded(program)
        if chosen.chooser is None:
            return replay(program, solution, variants, len(pending))
        # The tie is settled on the optimal face, whose rows hold where the market's bind.
        face, settled = chosen.chooser
        tight, at_upper = (
            face.row_lower == face.row_upper,
            program.row_upper < face.row_upper + AT_BOUND,
        )
        bound = np.where(at_upper, variants.row_upper, variants.row_lower)
        rows = (np.where(tight, bound, side) for side in (variants.row_lower, variants.row_upper))
        columns = (vector[None] for vector in (face.cost, face.quadratic, face.lower, face.upper))
        found = replay(face, settled, Numbers(*columns, *rows), len(pending))
        return found and replace(found, y=solution.y[None])

    def _record_one(self, period: int, x: np.ndarray, choice: PriceChoice) -> None:
        """Plain periods wait, since their prices are found faster together while rows only grow."""
        loop = self.loop
        if loop.form is not self._waited_on.form:
            self._record_waiting()
        special = self._network.losses or self.ranges is not None or len(loop.readings.period)
        if special or choice.unknown.any() or choice.scarce.any():
            self._record(loop, np.array([period]), x[None], choice.y[None], choice)
        else:
            self.unique.add(choice.unique)
            self._waiting.append((period, x[: self.x.shape[1]], choice))
            self._waited_on = copy(loop)

    def _record_waiting(self) -> None:
        if self._waiting:
            periods, x, choices = zip(*self._waiting, strict=True)
            y = np.zeros((len(periods), max(len(choice.y) for choice in choices)))
            for row, choice in zip(y, choices, strict=True):
                row[: len(choice.y)] = choice.y
            self._record(self._waited_on, np.array(periods), np.array(x), y, choices[0])
            self._waiting = []

    def _record(
        self,
        loop: LimitLoop,
        periods: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
        choice: PriceChoice,
    ) -> None:
        first = self.batch.periods.start
        duals = loop.duals(y)
        self.x[periods], self.market_duals[periods] = (
            x[:, : self.x.shape[1]],
            y[:, : self.market_duals.shape[1]],
        )
        self.prices[periods] = duals.prices
        self.unique.add(choice.unique)
        if self.lost_mw is not None:
            self.lost_mw[periods] = loop.network.losses_mw(loop.values(x[0]))
        if choice.unknown.any() or choice.scarce.any():
            self.unknown[periods], self.scarce[periods] = choice.unknown, choice.scarce
        if self.ranges is not None:
            ends = (duals.prices,) * 2 if choice.unique else choice.ranges
            self.ranges[periods] = np.stack(ends or (duals.prices * np.nan,) * 2, axis=-1)
        row, period = np.arange(len(duals.limits)), periods[duals.limits.period]
        if len(y) < len(periods):
            row, period = np.tile(row, len(periods)), np.repeat(periods, len(row))
        self.limits.append(duals.limits.select(row).in_periods(first + period))
        self.shadow_prices.append(duals.shadow_prices[row])
        if duals.readings.size:
            charges = charges_of(loop, x, duals)
            self.charges.append(replace(charges, period=first + periods[charges.period]))
