"""Gathers audited outcomes into a result, in memory or streamed to Parquet."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.ledger import Baseline, Ledger
from gridmarket.accounts.money import Money
from gridmarket.accounts.periods import PeriodTables
from gridmarket.accounts.result import Result, TableMaker, open_result
from gridmarket.audit import require_sound
from gridmarket.audit.schedules import Schedules
from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.case.table import among
from gridmarket.clearing.cleared import ClearedSpan, all_unique
from gridmarket.errors import InputError, listing
from gridmarket.horizon.cautions import price_cautions, run_cautions, schedule_cautions
from gridmarket.horizon.networks import NetworkPlan
from gridmarket.horizon.options import Options


class LiveResult(Result):
    """A clearing that is still in memory, with the arrays that studies go on from."""

    def __init__(
        self, *parts: Any, book: OrderBook, spans: list[ClearedSpan], reference: Callable[[], Any]
    ) -> None:
        super().__init__(*parts)
        self._book, self.cleared_spans, self._reference = book, spans, reference

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.kind, self._summary, dict(self.tables), self.case)


class Collector:
    def __init__(self, case: Case, book: OrderBook, plan: NetworkPlan, options: Options) -> None:
        self._case, self._book, self._plan, self._options = case, book, plan, options
        self._ledger = Ledger(book, options.limit_penalty)
        self._tables = PeriodTables(book, options.network, options.reference, plan.zones)
        if options.reference is not None:
            _ = self._tables.reference  # a bad reference is refused before any solve
        self.warnings = [*case.warnings, *plan.warnings]
        self.rolled = False
        self.sink: Callable[[str, pd.DataFrame], None] | None = None
        self.folder: str | PathLike[str] | None = None
        self.cleared_spans: list[ClearedSpan] = []
        self._plugin_tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._units: list[np.ndarray] = []
        self._unknown, self._scarce = np.zeros((2, book.bus_count), dtype=bool)
        self._unique: set[bool | None] = set()
        self.summary: dict[str, Any] = {}
        self.small_tables: dict[str, TableMaker] = {}

    def add(
        self, inputs: SpanInputs, cleared: ClearedSpan, money: Money, baseline: Baseline
    ) -> None:
        self._ledger.add(inputs, cleared, money, baseline)
        self._unknown |= cleared.pricing.unknown.any(axis=0)
        self._scarce |= cleared.pricing.scarce.any(axis=0)
        self._unique.add(cleared.pricing.unique)
        self.warnings += run_cautions(
            self._book, inputs, cleared, baseline[0] if baseline else None
        )
        if cleared.extras is not None:
            self.warnings += cleared.extras.warnings
            for name, table in cleared.extras.tables.items():
                self._plugin_tables[name].append(table)
            self._keep_units(inputs, cleared)
        if self.sink is None:
            self.cleared_spans.append(cleared)
        else:
            for name, make in self._tables.makers.items():
                self.sink(name, make(cleared))

    def _keep_units(self, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        """Output, capacity and plug-in cost of each unit, for the audit of the whole horizon."""
        assert cleared.extras is not None
        capacity_mw = np.zeros(cleared.quantity_mw.shape)
        output_mw = capacity_mw.copy()
        cells = (inputs.steps.period, inputs.steps.position)
        np.add.at(capacity_mw, cells, inputs.steps.quantity_mw)
        np.add.at(output_mw, cells, cleared.accepted_mw)
        capped, factor = self._book.availability(inputs.span)
        capacity_mw[:, capped] *= np.where(np.isinf(capacity_mw[:, capped]), 1.0, factor)
        place = self._book.positions.find(self._case.table("units")["participant"])
        self._units.append(np.array([output_mw, capacity_mw, cleared.extras.cost])[:, :, place])

    def _audit_units(self, tables: dict[str, pd.DataFrame]) -> None:
        case = self._case
        output_mw, capacity_mw, cost = np.concatenate(self._units, axis=1)
        # A user's plug-in, or a unit's own blocks, may add costs that the case does not state.
        unstated = among(case.table("units")["participant"], case.table("blocks")["participant"])
        cost = np.where(unstated | bool(self._options.plugins), np.nan, cost.sum(axis=0))
        require_sound(Schedules(case, tables, output_mw, capacity_mw, cost).faults())

    def finish(self) -> None:
        """Audit what spans the horizon, and draw up the summary."""
        ledger, options, case = self._ledger, self._options, self._case
        own = {
            name: pd.concat(parts, ignore_index=True) for name, parts in self._plugin_tables.items()
        }
        if self._units:
            self._audit_units(own)
        self.small_tables = {**ledger.tables(), **self._plan.tables}
        if options.network == "zonal" and self._plan.zones is not None:
            self.small_tables["borders"] = partial(ledger.borders, self._plan.zones)
        for name in own.keys() & {*self.small_tables, *self._tables.makers}:
            raise InputError(
                f"A plug-in reports a table named {name}, which the result has already."
            )
        self.small_tables |= own
        totals = ledger.totals()
        parts = ("producer_surplus", "consumer_surplus", "congestion_rent", "loss_surplus")
        gap = abs(totals["welfare"] - sum(totals[name] for name in parts))
        if gap > 1e-3 + 1e-8 * sum(abs(totals[name]) for name in parts):
            require_sound([f"surpluses and rent miss welfare by {gap:.3g}"])
        proved = all(part.proved for part in ledger.discrete) and not self.rolled
        self.summary = {
            "status": "optimal" if proved else "feasible",
            "case": case.name,
            "network": options.network,
            "currency": case.currency,
            "periods": len(case.periods),
            "period_hours": case.period_hours,
            **totals,
            **({"pricing": options.pricing} if ledger.discrete else {}),
            **({"block_rule": options.block_rule} if len(case.table("blocks")) else {}),
            **({"window": options.window} if self.rolled else {}),
            **self._plan.facts,
            "reference": self._reference_words(),
            "unique_prices": all_unique(self._unique),
            **({"price_ranges": True} if options.price_ranges else {}),
            "audit": "passed",
        }
        stops = {part.stopped_by for part in ledger.discrete if part.stopped_by}
        self.warnings += price_cautions(case, self.summary, self._unknown, self._scarce)
        self.warnings += schedule_cautions(case, self.summary, min(stops, default=None))
        self.summary["warnings"] = list(dict.fromkeys(self.warnings))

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
        spans, tables = self.cleared_spans, self._tables

        def joined(make: Callable[[ClearedSpan], pd.DataFrame]) -> pd.DataFrame:
            parts = [make(cleared) for cleared in spans]
            return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)

        makers = {name: partial(joined, make) for name, make in tables.makers.items()}
        return LiveResult(
            "clear",
            self.summary,
            {**makers, **self.small_tables},
            self._case,
            book=self._book,
            spans=spans,
            reference=lambda: tables.reference,
        )


@contextmanager
def collecting(
    case: Case,
    book: OrderBook,
    plan: NetworkPlan,
    options: Options,
    stream: str | PathLike[str] | None,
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
        writer.summary = collector.summary
