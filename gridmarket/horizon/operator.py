"""`clear`, and the operator in which studies keep a factorisation, limits and solver warm."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import TABLES, Case
from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.search import Decision
from gridmarket.clearing.optimum import PRICING_RULES, Goal
from gridmarket.errors import Caution, GridmarketWarning, InfeasibleError, InputError, warn
from gridmarket.formats.loader import as_case, load
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid.grid import Grid
from gridmarket.horizon.coarse import find_targets, needs_targets
from gridmarket.horizon.collector import Collector, collecting
from gridmarket.horizon.cuts import Cut, cut_horizon, is_rolled
from gridmarket.horizon.export import check_problem_file, save_problem
from gridmarket.horizon.networks import NetworkPlan, always, list_branches, plan_network
from gridmarket.horizon.options import ONLY_UNDER, Options
from gridmarket.horizon.span import Compiler, Settled, SpanClearer, WarmStart
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.builtin import plugins_for, without
from gridmarket.solvers.continuous import Continuous
from gridmarket.transmission.copper_plate import CopperPlate

Path = str | PathLike[str]


def clear(
    case: Any,
    *,
    stream: Path | None = None,
    overwrite: bool = False,
    write_problem: Path | None = None,
    **options: Any,
) -> Result:
    """Maximise welfare on a network, and return audited prices, dispatch, flows and accounts.

    Args:
        case: A Case, or anything that `load` takes.
        stream: A folder to write Parquet tables to as periods are cleared, so that memory does
            not grow with the horizon. `overwrite` lets it replace earlier results.
        write_problem: A .lp or .mps file in which to save the problem that was solved.
        **options: `network` ("nodal", "zonal", "flow-based" or "copper-plate"), `pricing`,
            `block_rule`, `contingencies`, `losses`, `mip_gap`, `time_limit`, `plugins` and the
            others in docs/api.md.

    Raises:
        InputError, InfeasibleError, SolverError.
    """
    result = MarketOperator(**options).clear(
        case, stream=stream, overwrite=overwrite, write_problem=write_problem
    )
    warn(text for text in result.warnings if not (isinstance(case, Case) and text in case.warnings))
    return result


class MarketOperator:
    """Clears cases under one set of options. It raises no warnings: they stay in each result."""

    def __init__(self, **options: Any) -> None:
        self.options = Options.of(**options)
        self._grid: Grid | None = None
        self._settled: dict[range, Decision] | None = None
        self._warm, self._warm_copper = (
            WarmStart(Continuous(self.options.solver)) for _ in range(2)
        )

    def fork(self) -> "MarketOperator":
        """An operator with this one's factorisation and binding limits, and a fresh solver."""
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
        notes = list(case.notes)
        if options.domain is not None:
            domain = read_table(options.domain, TABLES["domain"], notes=notes)
            case = case.replace(domain=None).replace(domain=domain, notes=notes)
        if options.monitored is not None:
            case = _monitoring(case, list_branches(case, options.monitored, notes), notes)
        return without(case, options.without)

    def clear(
        self,
        source: Any,
        *,
        baseline: bool = True,
        stream: Path | None = None,
        overwrite: bool = False,
        write_problem: Path | None = None,
    ) -> Result:
        """Without `baseline`, the copper plate is not cleared, so efficiency loss may be NaN."""
        options, case = self.options, self.prepare(source)
        if write_problem is not None:
            check_problem_file(write_problem, case, overwrite=overwrite)
        control, plan = RunControl(options.time_limit, options.progress), self.plan(case)
        book = OrderBook(plan.case)
        with collecting(case, book, plan, options, stream, overwrite=overwrite) as collector:
            main = self._run(book, plan, control, collector, baseline=baseline)
            if write_problem is not None:
                collector.warnings += save_problem(
                    main, write_problem, rolled=collector.rolled, overwrite=overwrite
                )
        return collector.result()

    def plan(self, case: Case) -> NetworkPlan:
        """The network of a case that is prepared already."""
        traded = any(len(case.table(name)) for name in ("orders", "blocks", "storage"))
        if not traded and not self.options.plugins:
            raise InputError(
                f"{case.name} has no orders. Add orders.csv, or give offers with --offers FILE."
            )
        plan = plan_network(case, self.options, self._grid, self._base_case)
        self._grid = plan.grid
        return plan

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
        *,
        baseline: bool,
    ) -> SpanClearer:
        """Clear each span on the network, then on the copper plate. Returns the first's clearer."""
        options, total = self.options, len(book.case.periods)
        plugins = [*plugins_for(book.case, options.block_rule), *options.plugins]
        cuts = cut_horizon(book, plugins, options)
        collector.rolled = rolled = is_rolled(book, cuts, plugins, options)
        if rolled and needs_targets(book.case):
            plugins = self._steered(book, options.network, control, collector.warnings)
        main = SpanClearer(
            compiler=Compiler(book),
            network=plan.network,
            plugins=plugins,
            options=options,
            goal=Goal(options.pricing, options.mip_gap, options.price_ranges, regrets=not rolled),
            control=control,
            warm=self._warm,
            decisions={} if self._settled is None else self._settled,
        )
        copper: SpanClearer | None = replace(
            main,
            network=always(CopperPlate(book.bus_count)),
            goal=Goal(mip_gap=options.mip_gap, baseline=True),
            warm=self._warm_copper,
            decisions={},
        )
        if (
            baseline
            and copper
            and rolled
            and needs_targets(book.case)
            and options.network != "copper-plate"
        ):
            copper.plugins = self._steered(book, "copper-plate", control, [])
        for cut in cuts:
            if len(cuts) > 1:
                first = cut.kept.start
                control.tell(f"Clearing period {first + 1:,} of {total:,}", first / total)
            for settled in main.clear(book.inputs(cut.kept), cut.ahead):
                found = settled if _is_copper_plate(settled, rolled=rolled) else None
                if found is None and baseline and copper and not control.interrupted:
                    start = None if rolled else main.decisions.get(cut.ahead)
                    found = _on_copper_plate(copper, settled, cut, start, collector.warnings)
                    copper = copper if found else None
                collector.add(settled, found)
            if self._settled is None:
                main.decisions.clear()
        collector.interrupted = control.interrupted
        return main

    def _steered(
        self, book: OrderBook, network: str, control: RunControl, warnings: list[str]
    ) -> list[Plugin]:
        """The plug-ins of a rolling horizon, with targets from a coarse pass over all of it."""
        options, penalty = self.options, self.options.limit_penalty

        def clear_coarse(case: Case, model: str) -> Result:
            operator = MarketOperator(
                network=model, limit_penalty=penalty if model == "nodal" else None
            )
            return operator.clear(case, baseline=False)

        control.tell("Planning storage and budgets over the whole horizon")
        try:
            targets, count = find_targets(book, network, clear_coarse)
            text = (
                "Each window leaves storage and budgets near their levels in a coarse pass over "
                f"the whole horizon, in {count:,} steps, and values them as that pass does."
            )
            warnings.append(Caution("coarse-targets", text))
        except (InfeasibleError, InputError) as error:
            targets, why = {}, str(error).splitlines()[0]
            text = (
                "A coarse pass over the whole horizon failed, so each window may use up storage "
                f"and budgets with no thought for the next: {why}"
            )
            warnings.append(Caution("no-coarse-targets", text))
        return [*plugins_for(book.case, options.block_rule, targets), *options.plugins]


def _on_copper_plate(
    copper: SpanClearer, settled: Settled, cut: Cut, start: Decision | None, warnings: list[str]
) -> Settled | None:
    """The same periods with no network, or None with a warning if that has no answer."""
    copper.control.tell("Clearing the copper plate")
    span = settled.inputs.span
    try:
        return copper.clear(settled.inputs, cut.ahead if span == cut.kept else span, start)[0]
    except (InfeasibleError, InputError) as error:
        kind = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
        text = f"The copper plate is {kind}, so the efficiency loss is unknown."
        warnings.append(Caution("efficiency-loss-unknown", text))
        return None
    finally:
        copper.decisions.clear()


def _is_copper_plate(settled: Settled, *, rolled: bool) -> bool:
    """Whether this answer is optimal on the copper plate too."""
    cleared, money = settled.cleared, settled.money
    network, pricing = cleared.network, cleared.pricing
    if not network.carries_links:
        return True
    if money.loss_mw.any() or money.link_cost.any() or settled.inputs.links.lossy.any():
        return False
    read = cleared.extras is not None and (
        cleared.extras.read_links.any() or cleared.extras.reads_flows
    )
    if cleared.discrete is not None or rolled:
        one_area = not any(model.group.any() for _, model in network.stretches(len(cleared.span)))
        free = np.isinf([network.lower, network.upper]).all() and not len(network.outage_names)
        return one_area and bool(free) and not read
    return (
        not len(pricing.limits) and not read and bool((np.ptp(pricing.prices, axis=1) < 1e-7).all())
    )


def _monitoring(case: Case, rows: np.ndarray, notes: list[str]) -> Case:
    """The case with no rating on any branch but these."""
    branches = case.table("branches")
    free = ~np.isin(np.arange(len(branches)), rows)
    rated = np.isfinite(branches["limit_mw"]) | np.isfinite(branches["emergency_limit_mw"])
    names = [
        name for name in ("branches-limit_mw", "branches-emergency_limit_mw") if name in case.parts
    ]
    changes = {name: case.parts[name].without(branches["branch"][free]) for name in names}
    text = (
        f"Only {len(rows):,} of {len(branches):,} branches are monitored. The others' ratings play "
        "no part, so they may be overloaded."
    )
    return case.replace(
        branches=branches.replace(
            limit_mw=np.where(free, np.inf, branches["limit_mw"]),
            emergency_limit_mw=np.where(free, np.nan, branches["emergency_limit_mw"]),
        ),
        notes=[*notes, Caution("branches-unmonitored", text)] if (free & rated).any() else notes,
        **changes,
    )
