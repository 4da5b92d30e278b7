"""Solves a case on one network, a run of periods at a time, with every outcome audited."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from gridmarket.accounts.money import Money, count_money
from gridmarket.audit import require_sound
from gridmarket.audit.blocks import block_faults
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.network import network_faults
from gridmarket.audit.orders import link_faults, order_faults, storage_faults
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.diagnosis import diagnose
from gridmarket.clearing.discrete.search import Decision
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.clearing.optimum import Goal, solve_horizon, withdrawals_mw
from gridmarket.errors import InfeasibleError, InputError, SolverError, listing
from gridmarket.horizon.independent import IndependentPeriods, InfeasiblePeriod
from gridmarket.horizon.options import Options
from gridmarket.market.compiled import CompiledMarket, compile_market
from gridmarket.market.plugin import Plugin
from gridmarket.market.step_bounds import step_bounds
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Infeasible, Unbounded
from gridmarket.transmission.base import Limits, Transmission
from gridmarket.transmission.nodal import Nodal

_DIAGNOSED_CELLS = 20_000


@dataclass
class Warm:
    """What one solve leaves to the next on the same kind of network."""

    solver: Continuous
    shape: tuple[int, ...] = ()
    limits: Limits = field(default_factory=Limits.none)


class Markets:
    """Compiles markets, and keeps the last so that two networks can share it."""

    def __init__(self, book: OrderBook) -> None:
        self.book = book
        self._last: tuple[range, list[Plugin], CompiledMarket] | None = None

    def get(self, span: range, plugins: Sequence[Plugin]) -> CompiledMarket:
        if self._last is None or self._last[:2] != (span, list(plugins)):
            self._last = span, list(plugins), compile_market(self.book, span, plugins)
        return self._last[2]


class SpanClearer:
    """With `repeats`, one compiled period serves for all."""

    def __init__(
        self,
        markets: Markets,
        network: Callable[[range], Transmission],
        plugins: list[Plugin],
        options: Options,
        goal: Goal,
        control: RunControl,
        warm: Warm,
        repeats: bool,
    ) -> None:
        self._markets, self._book, self._network = markets, markets.book, network
        self._plugins, self._options, self._goal = plugins, options, goal
        self._control, self._warm, self._repeats = control, warm, repeats
        self._built_in = len(plugins) - len(options.plugins)
        self.decisions: dict[range, Decision] = {}
        """Each run's integer decisions. One that is there beforehand is kept as it is."""

    def run(
        self, inputs: SpanInputs, ahead: range, start: Decision | None = None
    ) -> tuple[ClearedSpan, Money]:
        """Clear the periods `ahead`, and keep the sheet's. A numerical failure is retried."""
        options = self._options
        network = self._network(ahead)
        form, *others = [options.form or "auto"] + (
            ["angle", "ptdf"] if isinstance(network, Nodal) else ["auto"]
        )
        try:
            return self._attempt(inputs, ahead, network, form, start)
        except SolverError as error:
            if self._control.stopped:
                raise
            first = error
        for form in others:
            self._control.tell("Trying another method")
            self._warm.solver, self._warm.shape = Continuous(options.solver, cautious=True), ()
            try:
                return self._attempt(inputs, ahead, network, form, start)
            except SolverError:
                continue
            finally:
                self._warm.solver = Continuous(options.solver)
        if options.solver is not None:
            raise type(first)(f"{first} Without --solver, other methods are tried as well.")
        raise first

    def _attempt(
        self,
        inputs: SpanInputs,
        ahead: range,
        network: Transmission,
        form: str,
        start: Decision | None,
    ) -> tuple[ClearedSpan, Money]:
        book, warm, options = self._book, self._warm, self._options
        market = self._markets.get(range(1) if self._repeats else ahead, self._plugins)
        demand_mw = withdrawals_mw(
            book, inputs if ahead == inputs.span else book.inputs(ahead), network
        )
        shape = (market.period_count, len(network.names), len(network.outage_names))
        penalty = options.limit_penalty if len(network.names) else None
        known = warm.limits if warm.shape == shape else None
        loop = LimitLoop(
            market,
            network,
            demand_mw[: market.period_count],
            warm.solver,
            form=form,
            penalty=penalty,
            known=known,
        )
        solved = decision = None
        try:
            if self._repeats:
                cleared = IndependentPeriods(
                    loop, ahead, demand_mw, self._varying_bounds(inputs), self._goal
                ).solve()
            else:
                settled = self.decisions.get(ahead)
                cleared, solved, decision = solve_horizon(
                    loop, self._goal, self._control, start, settled
                )
        except Infeasible as error:
            self._control.tell("The market is infeasible: finding out why")
            if isinstance(error, InfeasiblePeriod):
                whole = demand_mw.size + len(inputs.steps) <= _DIAGNOSED_CELLS
                span = ahead if whole else range(error.period, error.period + 1)
                demand_mw = demand_mw[span.start - ahead.start : span.stop - ahead.start]
                market = compile_market(book, span)
            known = loop.limits if market.period_count == loop.market.period_count else None
            raise self._infeasible(market, diagnose(market, network, demand_mw, known)) from None
        except Unbounded:
            raise self._unbounded(inputs) from None
        count = len(inputs.span)
        if count < len(ahead):
            cleared = cleared.first(count, len(inputs.steps), market.model.periods[:count])
        money = count_money(book, inputs, cleared)
        customised = np.concatenate(
            [np.zeros(0, int), *list(market.plugins.values())[self._built_in :]]
        )
        supported = cleared.discrete is None or self._goal.pricing == "fixed"
        seen = Evidence(
            book, inputs, cleared, money, penalty, supported, customised, bool(options.plugins)
        )
        require_sound(
            chain(
                order_faults(seen),
                link_faults(seen),
                storage_faults(seen),
                network_faults(seen),
                block_faults(seen, options.block_rule),
            )
        )
        warm.shape, warm.limits = shape, loop.limits
        if decision is not None:
            self.decisions[ahead] = decision
        if solved is not None and options.window and inputs.span.stop < len(book.case.periods):
            self._plugins = [plugin.carry(solved, count) for plugin in self._plugins]
        return replace(cleared, angles_deg=None), money

    def _infeasible(self, market: CompiledMarket, error: InfeasibleError | None) -> Exception:
        if error is None:
            return SolverError("A solver called a feasible market infeasible.")
        first, *details = str(error).splitlines()
        model = market.model
        if self._options.window is not None and model.span.start and market.plugins:
            first = (
                f"The window from period {model.periods[0]} cannot clear, given what earlier "
                "windows chose. A longer --window or --lookahead may avoid that."
            )
        elif len(model.periods) < len(model.case.periods):
            first += " Other periods than those below may fail too."
        return InfeasibleError("\n".join([first, *details]), error.imbalances, error.limits)

    def _varying_bounds(self, inputs: SpanInputs) -> tuple[np.ndarray, np.ndarray] | None:
        book = self._book
        if book.load_bid is None and not len(book.case.table("availability")):
            return None
        bounds, shape = step_bounds(book, inputs.steps, inputs.span), (len(inputs.span), -1)
        return bounds.lower_mw.reshape(shape), bounds.most_mw.reshape(shape)

    def _unbounded(self, inputs: SpanInputs) -> InputError:
        steps = inputs.steps
        endless = np.unique(steps.position[np.isinf(steps.quantity_mw) | np.isinf(steps.min_mw)])
        names = listing(self._book.positions.participant[endless]) or "a link or plug-in"
        return InputError(
            f"{self._book.case.name} is unbounded: nothing limits a profitable trade. "
            f"Give a finite minimum and maximum to: {names}."
        )
