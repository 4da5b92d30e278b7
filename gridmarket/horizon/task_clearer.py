"""Clears the windows of one task in turn, on the network and on the copper plate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmarket.accounts.money import count_money
from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import Decision
from gridmarket.clearing.discrete.pairing import Guide
from gridmarket.clearing.optimum import Goal
from gridmarket.errors import Caution, InfeasibleError, InputError
from gridmarket.horizon.cautions import span_cautions
from gridmarket.horizon.networks import always
from gridmarket.horizon.options import Options
from gridmarket.horizon.progress import ProgressLine
from gridmarket.horizon.records import WindowRecord, detached
from gridmarket.horizon.span import Compiler, Settled, SpanClearer, WarmStart
from gridmarket.horizon.tasks import Horizon, Task, Window
from gridmarket.market.plugin import Plugin
from gridmarket.solvers.continuous import Continuous
from gridmarket.tolerances import ZERO_PRICE
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.copper_plate import CopperPlate


@dataclass(frozen=True)
class Outcome:
    """Of one window: each kept span, with the same on the copper plate if that is known."""

    spans: list[tuple[Settled, Settled | None]]
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class HorizonRun:
    """All that any process needs to clear a task. `baseline` asks for the copper plate too."""

    book: OrderBook
    network: Callable[[range], Transmission]
    options: Options
    horizon: Horizon
    baseline: bool
    plugins: Sequence[Plugin]
    copper_plugins: Sequence[Plugin] | None = None
    """If they have been planned apart from those on the network."""
    totals_only: bool = False
    """Whether any optimum and any valid prices will do. They are audited all the same."""
    own_baseline: bool = False
    """Whether each answer stands for the copper plate's too, since that found none as good."""
    guide: Guide | None = None
    """A study's plug-in that steers each search, and adds nothing to the market."""

    def started(self, plugins: Sequence[Plugin], period: int) -> list[Plugin]:
        begun = (plugin.starting_at(self.book.case, period) for plugin in plugins)
        return [*filter(None, [self.guide]), *begun]

    def outcome(self, window: Window, record: WindowRecord) -> Outcome:
        """A record with its inputs, networks and money, which cost less to rebuild than to send."""
        book, plate, spans = self.book, CopperPlate(self.book.bus_count), []
        for on_network, copper in zip(record.spans, record.copper, strict=True):
            span, inputs = on_network.span, book.inputs(on_network.span)
            network = self.network(window.ahead if span == window.kept else span)
            if span == window.kept != window.ahead:
                network = network.during(range(len(span)))
            pairs = [
                (on_network, network),
                *([(copper, plate)] if isinstance(copper, ClearedSpan) else []),
            ]
            cleared = (replace(part, network=model) for part, model in pairs)
            both = [
                Settled(inputs, c, count_money(book, inputs, c, self.options.penalty))
                for c in cleared
            ]
            spans.append((both[0], both[-1] if copper else None))
        return Outcome(spans, record.warnings)


class TaskClearer:
    """`clear` takes the task's windows in turn, and `follow` those that a checkpoint holds.

    Every window but the first starts from a fresh solver, so a resumed task goes on exactly as one
    that never stopped. `warm` is where the first starts, on the network and on the copper plate.
    """

    def __init__(
        self,
        run: HorizonRun,
        task: Task,
        control: RunControl,
        progress: ProgressLine | None = None,
        warm: tuple[WarmStart, WarmStart] | None = None,
    ) -> None:
        self._run, self._task, self._progress = run, task, progress or ProgressLine(None)
        options, warm = run.options, warm or cold_starts(run.options)
        regrets, plugins = not run.horizon.rolled, run.started(run.plugins, task.start)
        goal = Goal(options.pricing, options.mip_gap, options.price_ranges, regrets=regrets)
        self.main = SpanClearer(
            compiler=Compiler(run.book),
            network=run.network,
            plugins=plugins,
            ties=run.horizon.ties,
            options=options,
            goal=Goal(baseline=True, any_optimum=True) if run.totals_only else goal,
            control=control,
            warm=warm[0],
            count_solved=self._progress.count_solved,
        )
        self._copper = replace(
            self.main,
            network=always(CopperPlate(run.book.bus_count)),
            plugins=run.started(run.copper_plugins, task.start) if run.copper_plugins else plugins,
            goal=Goal(mip_gap=options.mip_gap, baseline=True),
            warm=warm[1],
            decisions={},
            count_solved=lambda _: None,
        )
        self._compares, self._parted = run.baseline, False
        self.decision: Decision | None = None
        """The last window's integer decisions."""

    def clear(
        self, window: Window, start: Decision | None = None, settled: Decision | None = None
    ) -> Outcome:
        """A search begins from the schedule `start`, and is skipped if one is `settled`."""
        main, warnings = self.main, list[str]()
        if window is not self._task.windows[0]:
            for clearer in (main, self._copper):
                clearer.warm.solver = Continuous(main.options.solver)
        self._progress.begin(0 if window.warm_up else len(window.kept))
        before, self._copper.handover = main.plugins, None
        main.decisions = {} if settled is None else {window.ahead: settled}
        spans: list[tuple[Settled, Settled | None]] = []
        for on_network in main.clear(self._run.book.inputs(window.kept), window.ahead, start):
            self.decision = main.decisions.get(window.ahead)
            if on_network.cleared.discrete is not None and not window.warm_up:
                self._progress.note_gap(on_network.cleared.discrete.mip_gap)
            copper = self._baseline(on_network, window, before, warnings)
            if not window.warm_up:
                warnings += span_cautions(on_network.cleared, copper.cleared if copper else None)
                spans.append((on_network, copper))
        return Outcome(spans, warnings)

    def _baseline(
        self, on_network: Settled, window: Window, before: list[Plugin], warnings: list[str]
    ) -> Settled | None:
        """The answer on the copper plate, if it is known or wanted. It may be the same."""
        rolled = self._run.horizon.rolled
        same = not (rolled and self._parted) and _is_copper_plate(on_network, rolled=rolled)
        if same or self._run.own_baseline:
            return on_network
        if not self._compares or self.main.control.interrupted:
            return None
        self._part(window, before)
        return self._on_copper_plate(on_network, window, warnings)

    def record(self, window: Window, outcome: Outcome) -> WindowRecord:
        """Of the window that was cleared last."""
        return WindowRecord(
            [detached(on_network.cleared) for on_network, _ in outcome.spans],
            [
                c is on_network or (c is not None and detached(c.cleared))
                for on_network, c in outcome.spans
            ],
            outcome.warnings,
            [self.main.handover, self._copper.handover]
            if window is not self._task.windows[-1]
            else [],
            self._compares,
        )

    def follow(self, window: Window, record: WindowRecord) -> None:
        (main, copper), self._compares = record.handovers, record.compares
        assert main is not None
        before = self.main.plugins
        self.main.take_over(main, window.kept, window.ahead)
        if copper is not None:
            self._part(window, before)
            self._copper.take_over(copper, window.kept, window.ahead)
        self._parted |= self._run.baseline and not self._compares

    def _part(self, window: Window, before: list[Plugin]) -> None:
        """A copper plate that has had the network's answers so far goes on from its state."""
        if not self._parted and window is not self._task.windows[0]:
            self._copper.plugins = before
        self._parted = True

    def _on_copper_plate(
        self, on_network: Settled, window: Window, warnings: list[str]
    ) -> Settled | None:
        """The same periods with no network, or None with a warning if that has no answer."""
        span, start = on_network.inputs.span, self.decision
        self._progress.on_copper_plate = True
        try:
            self._progress()
            return self._copper.clear(
                on_network.inputs, window.ahead if span == window.kept else span, start
            )[0]
        except (InfeasibleError, InputError) as error:
            kind = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
            text = f"The copper plate is {kind}, so the congestion cost is unknown."
            warnings.append(Caution("efficiency-loss-unknown", text))
            self._compares = False
            return None
        except KeyboardInterrupt:
            control = self._copper.control
            if control.interrupted or not control.has_schedule:
                raise
            control.interrupted = True  # the market's own schedule is worth keeping
            return None
        finally:
            self._progress.on_copper_plate = False
            self._copper.decisions.clear()


def cold_starts(options: Options) -> tuple[WarmStart, WarmStart]:
    return WarmStart(Continuous(options.solver)), WarmStart(Continuous(options.solver))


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
        not len(pricing.limits)
        and not read
        and bool((np.ptp(pricing.prices, axis=1) < ZERO_PRICE).all())
    )
