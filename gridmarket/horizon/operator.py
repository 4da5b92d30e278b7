"""`clear`, and the engine in which studies keep a factorisation, limits and solver warm."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gridmarket.accounts.ledger import Baseline
from gridmarket.accounts.money import Money
from gridmarket.accounts.result import Result
from gridmarket.case import TABLES, Case
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.search import Decision
from gridmarket.clearing.optimum import PRICING_RULES, Goal
from gridmarket.errors import Caution, GridmarketWarning, InfeasibleError, InputError, warn
from gridmarket.formats.loader import as_case, load
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid.grid import Grid
from gridmarket.horizon.collector import Collector, collecting
from gridmarket.horizon.networks import NetworkPlan, plan_network
from gridmarket.horizon.options import ONLY_UNDER, Options
from gridmarket.horizon.span import Markets, SpanClearer, Warm
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.builtin import plugins_for, without
from gridmarket.solvers.continuous import Continuous
from gridmarket.transmission.areas import copper_plate

_REPEAT_CELLS = 3_000_000
_JOINT_CELLS = 30_000
"""How many values, over all its periods, a run of repeated periods and a joint program may have."""


def clear(
    case: Any, *, stream: str | PathLike[str] | None = None, overwrite: bool = False, **options: Any
) -> Result:
    """Maximise welfare on a network, and return audited prices, dispatch, flows and accounts.

    Args:
        case: A Case, or anything that `load` takes.
        stream: A folder to write Parquet tables to as periods are cleared, so that memory does
            not grow with the horizon. `overwrite` lets it replace earlier results.
        **options: `network` ("nodal", "zonal", "flow-based" or "copper-plate"), `pricing`,
            `block_rule`, `contingencies`, `losses`, `mip_gap`, `time_limit`, `plugins` and the
            others in docs/api.md.

    Raises:
        InputError, InfeasibleError, SolverError.
    """
    result = MarketOperator(**options).clear(case, stream=stream, overwrite=overwrite)
    warn(text for text in result.warnings if not (isinstance(case, Case) and text in case.warnings))
    return result


class MarketOperator:
    """Clears cases under one set of options. It raises no warnings: they stay in each result."""

    def __init__(self, **options: Any) -> None:
        self.options = Options.of(**options)
        self._grid: Grid | None = None
        self._settled: dict[range, Decision] | None = None
        self._warm, self._warm_copper = (Warm(Continuous(self.options.solver)) for _ in range(2))

    def fork(self) -> "MarketOperator":
        """An engine with this one's factorisation and binding limits, and a fresh solver."""
        fork = MarketOperator(**vars(self.options))
        fork._grid, fork._warm = self._grid, replace(self._warm, solver=fork._warm.solver)
        return fork

    def prepare(self, source: Any) -> Case:
        """The case as the options shape it."""
        options = self.options
        case = as_case(source)
        if options.zones is not None or options.voll is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GridmarketWarning)
                case = load(case, zones=options.zones, voll=options.voll)
        if options.domain is not None:
            case = case.replace(domain=read_table(options.domain, TABLES["domain"]))
        return without(case, options.without)

    def clear(
        self,
        source: Any,
        *,
        baseline: bool = True,
        stream: str | PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Without `baseline`, the copper plate is not cleared, so efficiency loss may be NaN."""
        options, case = self.options, self.prepare(source)
        if (
            not any(len(case.table(name)) for name in ("orders", "blocks", "storage"))
            and not options.plugins
        ):
            raise InputError(
                f"{case.name} has no orders. Add orders.csv, or give offers with --offers FILE."
            )
        control = RunControl(options.time_limit, options.progress)
        plan = plan_network(case, options, self._grid, self._base_case)
        self._grid = plan.grid
        book = OrderBook(plan.case)
        with collecting(case, book, plan, options, stream, overwrite) as collector:
            self._run(book, plan, control, collector, baseline)
        return collector.result()

    def clear_by_rules(self, source: Any) -> dict[str, Result]:
        """One schedule, searched for once, under each pricing rule."""
        options, self._settled, results = self.options, {}, {}
        try:
            for rule in PRICING_RULES:
                self.options = replace(options, pricing=rule)
                results[rule] = self.clear(source, baseline=False)
        finally:
            self.options, self._settled = options, None
        return results

    def _base_case(self, case: Case) -> Result:
        dropped = {*ONLY_UNDER, "network", "zones", "voll", "price_ranges", "pricing"}
        options = {k: v for k, v in vars(self.options).items() if k not in dropped}
        return MarketOperator(**options, limit_penalty=self.options.limit_penalty).clear(
            case, baseline=False
        )

    def _run(
        self,
        book: OrderBook,
        plan: NetworkPlan,
        control: RunControl,
        collector: Collector,
        baseline: bool,
    ) -> None:
        options, case = self.options, book.case
        plugins = [*plugins_for(case, options.block_rule), *options.plugins]
        total = len(case.periods)
        repeats = (
            total > 1
            and not plugins
            and book.same_steps
            and bool((case.period_of("links") < 0).all())
            and not plan.varies
            and not options.losses
        )
        coupled = any(plugin.couples_periods for plugin in plugins)
        collector.rolled = rolling = coupled and (options.window or total) < total
        goal = Goal(options.pricing, options.mip_gap, options.price_ranges, regrets=not rolling)
        markets, plate = Markets(book), copper_plate(book.bus_count)
        main = SpanClearer(
            markets, plan.network, plugins, options, goal, control, self._warm, repeats
        )
        if self._settled is not None:
            main.decisions = self._settled
        plain = Goal(mip_gap=options.mip_gap, baseline=True)
        copper = SpanClearer(
            markets, lambda _: plate, plugins, options, plain, control, self._warm_copper, repeats
        )
        for span, ahead in _spans(book, plugins, options, repeats):
            if len(span) < total:
                control.tell(f"Clearing period {span.start + 1:,} of {total:,}", span.start / total)
            inputs = book.inputs(span)
            cleared, money = main.run(inputs, ahead)
            found: Baseline = None
            if _is_copper_plate(inputs, cleared, money, rolling):
                found = cleared, money
            elif baseline and not control.interrupted:
                control.tell("Clearing the copper plate")
                try:
                    found = copper.run(
                        inputs, ahead, None if rolling else main.decisions.get(ahead)
                    )
                except (InfeasibleError, InputError) as error:
                    baseline = False
                    kind = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
                    collector.warnings.append(
                        Caution(
                            "efficiency-loss-unknown",
                            f"The copper plate is {kind}, so the efficiency loss is unknown.",
                        )
                    )
            collector.add(inputs, cleared, money, found)
            copper.decisions.clear()
            if self._settled is None:
                main.decisions.clear()


def _spans(
    book: OrderBook, plugins: list[Plugin], options: Options, repeats: bool
) -> Iterator[tuple[range, range]]:
    """Runs of periods to keep, each with the periods to clear for it."""
    case, total = book.case, len(book.case.periods)
    when = case.period_of("orders")
    steps = int(np.count_nonzero(when < 0) + np.count_nonzero(when >= 0) // total)
    cells = book.bus_count + len(case.table("branches")) + steps
    size, lookahead = max((_REPEAT_CELLS if repeats else _JOINT_CELLS) // cells, 1), 0
    if any(plugin.couples_periods for plugin in plugins):
        size, lookahead = options.window or total, options.lookahead or 0
    elif options.losses:
        size = 1
    for start in range(0, total, size):
        yield (
            range(start, min(start + size, total)),
            range(start, min(start + size + lookahead, total)),
        )


def _is_copper_plate(inputs: SpanInputs, cleared: ClearedSpan, money: Money, rolling: bool) -> bool:
    """Whether this outcome is optimal on the copper plate too."""
    network, prices, links = cleared.network, cleared.pricing.prices, inputs.links
    if not network.carries_links:
        return True
    if (
        money.loss_mw.any()
        or money.link_cost.any()
        or links.loss_mw.any()
        or links.loss_fraction.any()
    ):
        return False
    if cleared.discrete is not None or rolling:
        return not network.group.any() and bool(np.isinf([network.lower, network.upper]).all())
    return not len(cleared.pricing.limits) and bool((np.ptp(prices, axis=1) < 1e-7).all())
