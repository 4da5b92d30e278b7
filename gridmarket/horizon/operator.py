"""`clear`, and the operator in which studies keep a factorisation, limits and solver warm."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Unpack

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import Decision
from gridmarket.clearing.discrete.pairing import Guide
from gridmarket.clearing.optimum import PRICING_RULES
from gridmarket.errors import (
    InputError,
    notify,
)
from gridmarket.formats.loader import as_case
from gridmarket.grid.grid import Grid
from gridmarket.horizon.cautions import size_cautions
from gridmarket.horizon.checkpoint import check_apart
from gridmarket.horizon.coarse import planned_plugins
from gridmarket.horizon.collector import collecting
from gridmarket.horizon.export import check_problem_file, save_problem
from gridmarket.horizon.networks import NetworkPlan, plan_network
from gridmarket.horizon.options import ONLY_UNDER, ClearOptions, Options, given_options
from gridmarket.horizon.progress import ProgressLine
from gridmarket.horizon.setup import set_up, shaped
from gridmarket.horizon.sharing import Sharing, outcomes
from gridmarket.horizon.task_clearer import HorizonRun, cold_starts
from gridmarket.horizon.task_runner import TaskRunner
from gridmarket.horizon.tasks import split_horizon

Path = str | PathLike[str]


def clear(
    case: Any,
    *,
    stream: Path | None = None,
    overwrite: bool = False,
    write_problem: Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: Path | None = None,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Maximise welfare on a network, and return audited prices, dispatch, flows and accounts.

    Args:
        case: A Case, anything that `load` takes, or a result, saved or not. A result brings its
            run's options, and those given here go over them.
        stream: A folder to write Parquet tables to as periods are cleared, so that memory does
            not grow with the horizon. `overwrite` lets it replace earlier results.
        write_problem: A .lp or .mps file in which to save the problem that was solved.
        workers: Local processes to share a long horizon among. The result stays the same.
        scheduler: A Dask scheduler's address, or a client, in place of local processes.
        checkpoint: A folder that keeps finished periods. Run again to go on from it.
        **keywords: `network` ("nodal", "zonal", "flow-based" or "copper-plate"), `pricing`,
            `block_rule`, `contingencies`, `losses`, `mip_gap`, `time_limit`, `plugins` and the
            others in docs/api.md.

    Raises:
        InputError: The case or an option is wrong.
        InfeasibleError: No dispatch meets every limit.
        SolverError: No method gave an answer that passed the audit.
    """
    setup = set_up(case, given_options(**keywords))
    operator = MarketOperator(**setup.keywords)
    prepared, given = setup.case, vars(operator.options)
    if stream is not None and checkpoint is not None:
        check_apart(checkpoint, stream)
    sharing = Sharing.of(
        workers, scheduler, checkpoint, case=prepared, options=given, command="clear"
    )
    result = operator.clear_prepared(
        prepared, stream=stream, overwrite=overwrite, write_problem=write_problem, sharing=sharing
    )
    return setup.conclude(result)


class MarketOperator:
    """Clears cases under one set of options. Warnings stay in each result, but for notices."""

    def __init__(self, **options: Any) -> None:
        self.options = Options.of(**options)
        self._grid: Grid | None = None
        self._settled: dict[range, Decision] | None = None
        self._warm = cold_starts(self.options)

    def fork(self) -> "MarketOperator":
        """An operator with this one's factorisation and binding limits, and a fresh solver."""
        fork = MarketOperator(**vars(self.options))
        cold, copper = fork._warm
        fork._grid, fork._warm = self._grid, (replace(self._warm[0], solver=cold.solver), copper)
        return fork

    def prepare(self, source: Any) -> Case:
        """The case as the options shape it."""
        return shaped(as_case(source), self.options)

    def clear(self, source: Any, **how: Any) -> Result:
        """`how` are the keywords of `clear_prepared`."""
        return self.clear_prepared(self.prepare(source), **how)

    def clear_prepared(
        self,
        case: Case,
        *,
        baseline: bool = True,
        stream: Path | None = None,
        overwrite: bool = False,
        write_problem: Path | None = None,
        sharing: Sharing | None = None,
        guide: Guide | None = None,
        own_baseline: bool = False,
        totals_only: bool = False,
    ) -> Result:
        """Plan the network, split the horizon, and collect each window's outcome in turn.

        Without `baseline`, the copper plate is not cleared, so congestion cost may be NaN. The
        last three are those of `HorizonRun`.
        """
        options, sharing, progress = (
            self.options,
            sharing or Sharing(),
            ProgressLine(self.options.progress),
        )
        if write_problem is not None:
            check_problem_file(write_problem, case, overwrite=overwrite)
        control, plan = RunControl(options.time_limit, progress), self.plan(case, sharing)
        book = OrderBook(plan.case)
        with collecting(case, book, plan, options, stream, overwrite=overwrite) as collector:
            run = self.run(book, plan, collector.warnings, progress, baseline=baseline)
            run = replace(run, guide=guide, own_baseline=own_baseline, totals_only=totals_only)
            collector.horizon = horizon = run.horizon
            warm = self._warm if len(horizon.tasks) == 1 else None
            runner = TaskRunner(
                sharing.protect(run), sharing.checkpoint, control, progress, warm, self._settled
            )
            runner.needs_last = write_problem is not None
            with closing(outcomes(runner, sharing)) as found:
                for outcome in found:
                    collector.add(outcome)
            collector.interrupted = control.interrupted
            if write_problem is not None and runner.last is not None:
                collector.warnings += save_problem(
                    runner.last, write_problem, rolled=horizon.rolled, overwrite=overwrite
                )
        return collector.result()

    def plan(self, case: Case, sharing: Sharing | None = None) -> NetworkPlan:
        """The network of a case that is prepared already."""
        if not len(case.table("orders")) and not self.options.plugins_for(case):
            raise InputError(
                f"{case.name} has no orders. Add orders.csv, or give offers with --offers FILE."
            )
        base_case = partial(self._base_case, sharing and sharing.part("base"))
        plan = plan_network(case, self.options, self._grid, base_case)
        self._grid = plan.grid
        return plan

    def run(
        self,
        book: OrderBook,
        plan: NetworkPlan,
        notes: list[str],
        progress: ProgressLine,
        *,
        baseline: bool,
    ) -> HorizonRun:
        """The horizon's tasks, each of which a `TaskClearer` can clear window by window."""
        options, case = self.options, book.case
        horizon, plugins = split_horizon(book, options), options.plugins_for(case)
        notify(size_cautions(book, horizon, options))
        planned = copper_plugins = None
        if horizon.rolled and any(plugin.plans_ahead for plugin in plugins):
            progress("Planning storage and budgets over the whole horizon")
            planned = planned_plugins(case, options, options.network, _clear_alone, notes)
            if baseline and options.network != "copper-plate":
                copper_plugins = planned_plugins(case, options, "copper-plate", _clear_alone, [])
            if planned is None:
                horizon = split_horizon(book, replace(options, stretch=None))
        lone = len(horizon.tasks) == len(horizon.tasks[0].windows) == 1
        progress.expect(
            len(case.periods), whole=lone and (horizon.ties.coupled or len(case.periods) == 1)
        )
        return HorizonRun(
            book=book,
            network=plan.network,
            options=options,
            horizon=horizon,
            baseline=baseline,
            plugins=planned or plugins,
            copper_plugins=copper_plugins,
        )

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

    def _base_case(self, sharing: Sharing | None, case: Case) -> Result:
        dropped = {*ONLY_UNDER, "network", "zones", "voll", "price_ranges", "pricing"}
        options = {k: v for k, v in vars(self.options).items() if k not in dropped}
        return MarketOperator(**options, limit_penalty=self.options.limit_penalty).clear(
            case, baseline=False, sharing=sharing
        )


def _clear_alone(case: Case, options: dict[str, Any]) -> Result:
    return MarketOperator(**options).clear(case, baseline=False)
