"""Gathers audited spans into a result, in memory or streamed to Parquet."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.generation import Generation
from gridmarket.accounts.kept_spans import KeptSpans
from gridmarket.accounts.ledger import Ledger
from gridmarket.accounts.overloads import Overloads
from gridmarket.accounts.periods import PeriodTables
from gridmarket.accounts.result import Result, TableMaker, open_result
from gridmarket.accounts.run_options import as_record, without_plugins
from gridmarket.audit.horizon import HorizonAudit
from gridmarket.audit.seams import Seams
from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.cleared import all_unique
from gridmarket.errors import InputError, listing
from gridmarket.horizon.cautions import (
    LinkCautions,
    price_cautions,
    schedule_cautions,
    seam_cautions,
    short_run_cautions,
)
from gridmarket.horizon.fingerprint import held_options, recorded_options
from gridmarket.horizon.networks import NetworkPlan
from gridmarket.horizon.options import Options
from gridmarket.horizon.span import Settled
from gridmarket.horizon.task_clearer import Outcome
from gridmarket.horizon.tasks import Horizon, period_cells
from gridmarket.horizon.ties import Ties
from gridmarket.version import __version__


class LiveResult(Result):
    """A clearing that was just made, with the arrays that studies go on from."""

    def __init__(
        self, *parts: Any, book: OrderBook, spans: KeptSpans, period_tables: PeriodTables
    ) -> None:
        super().__init__(*parts)
        self.book, self.cleared_spans, self.period_tables = book, spans, period_tables

    def __reduce__(self) -> tuple[Any, ...]:
        options = without_plugins(self.options or {})
        return Result, (self.kind, self._summary, dict(self.tables), self.case, options)


class Collector:
    def __init__(self, case: Case, book: OrderBook, plan: NetworkPlan, options: Options) -> None:
        self._case, self._book, self._plan, self._options = case, book, plan, options
        self._ledger, self._generation = Ledger(book, options.penalty), Generation(book)
        self._spans = KeptSpans(len(case.periods) * period_cells(book))
        self._audit, self._overloads = HorizonAudit(book), Overloads(book, self._spans)
        self._tables = PeriodTables(book, options.network, options.reference, plan.zones)
        if options.reference is not None:
            _ = self._tables.reference  # a bad reference is refused before any solve
        self.warnings = [*case.warnings, *plan.warnings]
        self.horizon, self.interrupted = Horizon((), Ties((), (), False)), False
        self.sink: Callable[[str, pd.DataFrame], None] | None = None
        self.folder: str | PathLike[str] | None = None
        self._plugin_tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._unknown, self._scarce = np.zeros((2, book.bus_count), dtype=bool)
        self._unique: set[bool | None] = set()
        self._links = LinkCautions(book)
        self.summary: dict[str, Any] = {}
        self.held_options = held_options(vars(options), case)
        self.small_tables: dict[str, TableMaker] = {}

    def add(self, outcome: Outcome) -> None:
        """Take the next window."""
        self.warnings += outcome.warnings
        for settled, copper in outcome.spans:
            self._add_span(settled, copper)

    def _add_span(self, settled: Settled, copper: Settled | None) -> None:
        inputs, cleared, money = settled.inputs, settled.cleared, settled.money
        self._ledger.add(inputs, cleared, money, (copper.cleared, copper.money) if copper else None)
        self._generation.add(inputs, cleared, money)
        self._audit.add(inputs, cleared)
        self._links.add(inputs, cleared)
        self._unknown |= cleared.pricing.unknown.any(axis=0)
        self._scarce |= cleared.pricing.scarce.any(axis=0)
        self._unique.add(cleared.pricing.unique)
        if cleared.extras is not None:
            self.warnings += cleared.extras.warnings
            for name, table in cleared.extras.tables.items():
                self._plugin_tables[name].append(table)
        if self.sink is None:
            self._spans.append(cleared)
        else:
            for name, make in self._tables.makers.items():
                self.sink(name, make(cleared))
        if self._options.penalty is not None:
            self._overloads.add(cleared, money.overload_mw)

    def finish(self) -> None:
        """Audit what spans the horizon, and draw up the summary."""
        ledger, options, case = self._ledger, self._options, self._case
        own = {
            name: pd.concat(parts, ignore_index=True) for name, parts in self._plugin_tables.items()
        }
        rolled, seams = self.horizon.rolled, self.horizon.seams
        for plugin in options.plugins_for(case):
            own |= plugin.joined_report(case, own)
        breaks, extended, totals = Seams(case, seams), bool(options.plugins), ledger.totals()
        verdict = self._audit.conclude(own, totals, breaks)
        self._gather_tables(own)
        if options.penalty is not None:
            self.small_tables.setdefault("overloads", self._overloads.table)
        if seams:
            self.small_tables.setdefault("seams", table := breaks.table())
            self.warnings += seam_cautions(len(seams), table, extended=extended)
        proved = all(part.proved for part in ledger.discrete) and not rolled
        calendar = case.calendar
        uneven = np.ptp(calendar.hours) or (calendar.weight != 1).any()
        self.summary = {
            "status": "optimal" if proved else "feasible",
            "case": case.name,
            "network": options.network,
            "currency": case.currency,
            "periods": len(case.periods),
            "period_hours": case.period_hours,
            **({"hours": float(calendar.counted_h.sum())} if uneven else {}),
            **totals,
            **self._generation.totals(),
            **({"pricing": options.pricing} if ledger.discrete else {}),
            **({"block_rule": options.block_rule} if len(case.table("blocks")) else {}),
            **({"window": options.window} if rolled else {}),
            **({"stretch": options.stretch, "seam_breaks": len(breaks)} if seams else {}),
            **({"penalty_rule": options.penalty_rule} if options.penalty_rule else {}),
            **self._plan.facts,
            "reference": self._reference_words(),
            "unique_prices": all_unique(self._unique),
            **({"price_ranges": True} if options.price_ranges else {}),
            "options": recorded_options(options, case),
            **({"projects": [list(made) for made in case.projects]} if case.projects else {}),
            **({"plugins": [own.name for own in options.plugins]} if options.plugins else {}),
            "version": __version__,
            **verdict,
        }
        stops = {part.stopped_by for part in ledger.discrete if part.stopped_by}
        stopped_by = "interrupt" if self.interrupted else min(stops, default=None)
        self.warnings += self._links.cautions()
        self.warnings += price_cautions(case, self.summary, self._unknown, self._scarce)
        self.warnings += schedule_cautions(case, self.summary, stopped_by, own)
        self.warnings += short_run_cautions(self._audit.cut_short)
        self.summary["warnings"] = list(dict.fromkeys(self.warnings))

    def _gather_tables(self, of_plugins: dict[str, pd.DataFrame]) -> None:
        ledger, zones = self._ledger, self._plan.zones
        tables: dict[str, TableMaker] = {**ledger.tables(), **self._plan.tables}
        if self._options.network == "zonal" and zones is not None:
            tables["borders"] = partial(ledger.borders, zones)
        for name in of_plugins.keys() & {*tables, *self._tables.makers} - {"monthly"}:
            raise InputError(
                f"A plug-in reports a table named {name}, which the result has already."
            )
        # A plug-in may have had one of the generation tables' names before they did.
        self.small_tables = {**tables, **self._generation.tables(), **of_plugins}

    def _reference_words(self) -> str:
        reference, grid = self._options.reference, self._plan.grid
        if (
            isinstance(reference, str)
            and reference in ("load", "equal")
            and reference not in self._case.table("buses")["bus"]
        ):
            return "the load-weighted mean" if reference == "load" else "the mean of all buses"
        buses = self._case.table("buses")
        island = grid.island if grid is not None and self._options.network == "nodal" else None
        chosen = (self._tables.reference_weights(island) > 0) & buses["in_service"]
        return ("bus " if chosen.sum() == 1 else "buses ") + listing(buses["bus"][chosen])

    def result(self) -> Result:
        if self.folder is not None:
            return open_result(self.folder)
        spans, tables = self._spans, self._tables
        makers = {name: tables.over(name, spans) for name in tables.makers}
        return LiveResult(
            "clear",
            self.summary,
            {**makers, **self.small_tables},
            self._case,
            self.held_options,
            book=self._book,
            spans=spans,
            period_tables=tables,
        )


@contextmanager
def collecting(
    case: Case,
    book: OrderBook,
    plan: NetworkPlan,
    options: Options,
    stream: str | PathLike[str] | None,
    *,
    overwrite: bool,
) -> Iterator[Collector]:
    """A streamed folder appears only once the whole horizon has cleared and passed its audit."""
    collector = Collector(case, book, plan, options)
    if stream is None:
        yield collector
        collector.finish()
        return
    from gridmarket.formats.results.parquet import streaming

    with streaming(stream, case, overwrite=overwrite) as writer:
        collector.sink, collector.folder = writer.append, stream
        yield collector
        collector.finish()
        for name, table in Result("clear", {}, collector.small_tables).tables.items():
            writer.append(name, table)
        writer.summary, writer.options = collector.summary, as_record(collector.held_options)
