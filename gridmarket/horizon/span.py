"""The life of a clearing: one span of periods on one network, from statement to audit."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gridmarket.accounts.money import Money, count_money
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.span import prove_span
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.diagnosis import diagnose
from gridmarket.clearing.discrete.decision import Decision
from gridmarket.clearing.discrete.relaxation import wanted_gap, with_loose_lookahead
from gridmarket.clearing.limit_loop import LimitLoop, LoopMaker
from gridmarket.clearing.optimum import Goal, JointPeriods, SentBothWays
from gridmarket.clearing.welfare import withdrawals_mw
from gridmarket.errors import InfeasibleError, InputError, SolverError, listing, several_lines
from gridmarket.horizon.independent import IndependentPeriods, InfeasiblePeriod
from gridmarket.horizon.options import Options
from gridmarket.horizon.ties import Ties
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.compiler import compile_market
from gridmarket.market.periods import Batch, renumbered, split
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.link_directions import LinkDirections
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Infeasible, Unbounded
from gridmarket.timing import timed
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits

_log = logging.getLogger(__name__)

_DIAGNOSED_CELLS = 20_000
"""With more buses and steps over its periods, a span's first failure alone is explained."""

Clearing = JointPeriods | IndependentPeriods


@dataclass(frozen=True)
class Settled:
    """An audited span, with its money."""

    inputs: SpanInputs
    cleared: ClearedSpan
    money: Money


@dataclass
class WarmStart:
    """What one solve leaves to the next on the same kind of network.

    A checkpoint keeps all but the solver, so these hold plain data.
    """

    solver: Continuous
    shape: tuple[int, ...] = ()
    limits: Limits = field(default_factory=Limits.none)


@dataclass(frozen=True)
class Handover:
    """What a span leaves to the next, as plain data from which a resumed run goes on."""

    warm: dict[str, Any]
    solution: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    """Of a rolling window: the x, y and prices from which the plug-ins carry their state."""
    directed: bool
    """Whether two-way links had binaries."""


class Compiler:
    """Compiles markets, and keeps the last so that two networks can share it."""

    def __init__(self, book: OrderBook) -> None:
        self.book = book
        self._last: CompiledMarket | None = None

    def market(self, span: range, plugins: Sequence[Plugin]) -> CompiledMarket:
        last = self._last
        # Plug-ins that compare equal may still build different markets.
        if last and last.span == span and [*map(id, last.plugins)] == [*map(id, plugins)]:
            return last
        self._last = compile_market(self.book, span, plugins)
        return self._last


@dataclass(kw_only=True)
class SpanClearer:
    """Clears one case on one kind of network, a span at a time. `plugins` end with the user's."""

    compiler: Compiler
    network: Callable[[range], Transmission]
    plugins: list[Plugin]
    ties: Ties
    options: Options
    goal: Goal
    control: RunControl
    warm: WarmStart
    decisions: dict[range, Decision] = field(default_factory=dict)
    """Each span's integer decisions. One that is there beforehand is kept as it is."""
    last_loop: LimitLoop | None = None
    handover: Handover | None = None
    count_solved: Callable[[int], None] = lambda _: None
    """Told of each further number of uncoupled periods that are solved."""

    def clear(
        self, inputs: SpanInputs, ahead: range, start: Decision | None = None
    ) -> list[Settled]:
        """Clear the periods `ahead`, and keep those of `inputs`, in one piece or several.

        A two-way link that burns power gets a binary, but only in the periods where it does.
        """
        try:
            return [self._with_retries(inputs, ahead, self.plugins, start)]
        except SentBothWays as error:
            burning = error.periods
        if len(ahead) == 1 or self.ties.coupled:
            try:
                return [self._with_retries(inputs, ahead, [LinkDirections(), *self.plugins], None)]
            except SentBothWays:
                raise SolverError("A link sends both ways, though a binary forbids it.") from None
        edges = np.unique([ahead.start, *burning, *(burning + 1), ahead.stop]).tolist()
        spans = [range(*ends) for ends in pairwise(edges)]
        return [
            part for span in spans for part in self.clear(self.compiler.book.inputs(span), span)
        ]

    def _clear_once(
        self,
        inputs: SpanInputs,
        ahead: range,
        plugins: list[Plugin],
        loops: LoopMaker,
        start: Decision | None,
    ) -> Settled:
        """Network, state, solve, price, prove, account."""
        book, penalty = self.compiler.book, self.options.penalty
        periods = f"periods {ahead.start + 1} to {ahead.stop}"
        with timed(_log, "Network of %s", periods):
            network = self.network(ahead)
        subject = f"{periods}, {network.name}"
        with timed(_log, "State %s", subject):
            whole = inputs if ahead == inputs.span else book.inputs(ahead)
            clearing = self._state(whole, inputs.span, network, plugins, loops, start)
        with timed(_log, "Solve %s", subject):
            self._solve(clearing, inputs, ahead, plugins)
        with self.control.keeping_schedule():
            try:
                with timed(_log, "Price %s", subject):
                    cleared = clearing.price()
            except Infeasible:  # one method may refuse a hair that another let pass
                raise self._infeasible(ahead, plugins, clearing.loop) from None
            money = count_money(book, whole, cleared, penalty)
            seen = Evidence(book=book, inputs=whole, cleared=cleared, money=money, penalty=penalty)
            with timed(_log, "Prove %s", subject):
                cleared = cleared.proved(prove_span(seen, self.options.block_rule))
            if whole is not inputs:
                kept = book.case.periods[inputs.span.start : inputs.span.stop]
                cleared = cleared.first(len(inputs.steps), kept)
                money = count_money(book, inputs, cleared, penalty)
        self._carry_on(clearing, inputs.span, ahead, directed=plugins is not self.plugins)
        return Settled(inputs, cleared, money)

    def _state(
        self,
        inputs: SpanInputs,
        kept: range,
        network: Transmission,
        plugins: list[Plugin],
        loops: LoopMaker,
        start: Decision | None,
    ) -> Clearing:
        book, ahead = self.compiler.book, inputs.span
        demand_mw = withdrawals_mw(book, inputs, network)
        market, batches = self._compiled(inputs, network, plugins)
        if batches:
            return IndependentPeriods(
                market, batches, ahead, network, demand_mw, loops, self.goal, self.count_solved
            )
        window = len(book.case.periods) > (self.options.window or np.inf)
        goal = replace(self.goal, mip_gap=wanted_gap(market, self.goal.mip_gap, window=window))
        market = with_loose_lookahead(market, len(kept), goal.mip_gap or 0.0)
        self.control.begin(len(kept), len(book.case.periods) - ahead.start)
        loop, settled = loops(market, network, demand_mw, None), self.decisions.get(ahead)
        fitting = [d if d and d.width == market.program.width else None for d in (start, settled)]
        return JointPeriods(loop, goal, self.control, start=fitting[0], settled=fitting[1])

    def _compiled(
        self, inputs: SpanInputs, network: Transmission, plugins: list[Plugin]
    ) -> tuple[CompiledMarket, list[Batch] | None]:
        """The market, and its batches if the periods can be solved one at a time."""
        span, delivered = inputs.span, inputs.links.delivered
        # A lone period gains from a batch only on the copper plate, which sorting then clears.
        several = len(span) > 1 or not (plugins or network.carries_links)
        apart = several and not self.ties.coupled
        same = len(span) == 1 or (
            self.compiler.book.same_steps and (delivered == delivered[0]).all()
        )
        if apart and not plugins and same:
            market = self.compiler.market(span[:1], [])
            return market, [renumbered(market, inputs)]
        market = self.compiler.market(span, plugins)
        return market, split(market) if apart and not market.program.integer.any() else None

    def _loops(self, form: str, solver: Continuous) -> LoopMaker:
        """Loops that begin with the last span's limits, unless they are given others."""
        warm, penalty = self.warm, self.options.penalty

        def loop(
            market: CompiledMarket, model: Transmission, mw: np.ndarray, known: Limits | None
        ) -> LimitLoop:
            if known is None and warm.shape == _shape(market, model):
                known = warm.limits
            known = known and model.applying(known)
            return LimitLoop(market, model, mw, solver, form=form, penalty=penalty, known=known)

        return loop

    def _solve(
        self, clearing: Clearing, inputs: SpanInputs, ahead: range, plugins: list[Plugin]
    ) -> None:
        try:
            clearing.solve()
        except Infeasible as error:
            if (
                isinstance(error, InfeasiblePeriod)
                and inputs.demand_mw.size + len(inputs.steps) > _DIAGNOSED_CELLS
            ):
                ahead = range(error.period, error.period + 1)
            raise self._infeasible(ahead, plugins, clearing.loop) from None
        except Unbounded:
            raise self._unbounded(inputs) from None

    def _carry_on(self, clearing: Clearing, kept: range, ahead: range, *, directed: bool) -> None:
        """Leave the limits, the decisions and the plug-ins' state to the next span."""
        self.last_loop = loop = clearing.loop
        self.warm.shape, self.warm.limits = _shape(loop.market, loop.network), loop.limits
        if clearing.decision is not None:
            self.decisions[ahead] = clearing.decision
        more = kept.stop < len(self.compiler.book.case.periods)
        solved = clearing.solved if self.options.window and more else None
        if solved is not None:
            self._roll(solved, kept)
        warm = {name: value for name, value in vars(self.warm).items() if name != "solver"}
        solution = None if solved is None else (solved.x, solved.y, solved.prices)
        self.handover = Handover(warm, solution, directed)

    def _roll(self, solved: SolvedModel, kept: range) -> None:
        self.plugins = [plugin.carry(solved, len(kept)) for plugin in self.plugins]

    def take_over(self, handover: Handover, kept: range, ahead: range) -> None:
        """Stand as after the span that left this. Plug-ins may hold anything, so carry anew."""
        if handover.solution is not None:
            plugins = [LinkDirections(), *self.plugins] if handover.directed else self.plugins
            self._roll(SolvedModel(self.compiler.market(ahead, plugins), *handover.solution), kept)
        vars(self.warm).update(handover.warm)

    def _with_retries(
        self, inputs: SpanInputs, ahead: range, plugins: list[Plugin], start: Decision | None
    ) -> Settled:
        """A numerical failure is tried again, with sturdier methods and in other forms."""
        options = self.options
        try:
            loops = self._loops(options.form or "auto", self.warm.solver)
            return self._clear_once(inputs, ahead, plugins, loops, start)
        except SolverError as error:
            if self.control.stopped:
                raise
            first = error
        self.warm.solver, self.warm.shape = Continuous(options.solver), ()
        for form in ("angle", "ptdf") if self.network(ahead).monitors else ("auto",):
            self.control.tell("Trying another method")
            _log.info("Trying sturdier methods in the %s form, after: %s", form, first)
            with suppress(SolverError):
                loops = self._loops(form, Continuous(options.solver, cautious=True))
                return self._clear_once(inputs, ahead, plugins, loops, start)
        if options.solver is not None:
            raise type(first)(f"{first} Without --solver, other methods are tried as well.")
        raise first

    def _infeasible(self, span: range, plugins: list[Plugin], loop: LimitLoop) -> Exception:
        self.control.tell("The market is infeasible: finding out why")
        book, network = self.compiler.book, self.network(span)
        market = self.compiler.market(span, plugins)
        known = loop.limits if market.period_count == loop.market.period_count else None
        demand_mw = withdrawals_mw(book, market.statement.inputs, network)
        error = diagnose(market, network, demand_mw, known)
        if error is None:
            return SolverError("A solver called a feasible market infeasible.")
        first, *details = str(error).splitlines()
        if self.options.window is not None and self.ties.reach_into(span.start):
            first = (
                f"The window from period {market.model.periods[0]} cannot clear, given what "
                "earlier windows chose. A longer --window or --lookahead may avoid that."
            )
        elif len(span) < len(book.case.periods):
            first += " Other periods than those below may fail too."
        return InfeasibleError(several_lines([first, *details]), error.imbalances, error.limits)

    def _unbounded(self, inputs: SpanInputs) -> InputError:
        book, steps = self.compiler.book, inputs.steps
        endless = np.unique(steps.position[np.isinf(steps.quantity_mw) | np.isinf(steps.min_mw)])
        names = listing(book.positions.participant[endless]) or "a link or plug-in"
        return InputError(
            f"{book.case.name} is unbounded: nothing limits a profitable trade. "
            f"Give a finite minimum and maximum to: {names}."
        )


def _shape(market: CompiledMarket, network: Transmission) -> tuple[int, ...]:
    return market.period_count, len(network.names), len(network.outage_names)
