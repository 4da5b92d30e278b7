"""The warnings that go with a result: whatever could make its figures mislead."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.errors import Caution, listing
from gridmarket.horizon.options import Options
from gridmarket.horizon.tasks import Horizon, period_cells

_LONG_PERIODS = 72
_MANY_CELLS, _MANY_DECISIONS = 250_000, 2_000
_BYTES_A_CELL, _BYTES_A_DECISION = 2_000, 40_000
"""As measured on three weeks of RTS-GMLC, before its search had begun to grow."""


def size_cautions(book: OrderBook, horizon: Horizon, options: Options) -> Iterator[str]:
    """To be said before a long coupled horizon is stated as one problem."""
    case = book.case
    count = max(len(window.ahead) for task in horizon.tasks for window in task.windows)
    plugins, cells = options.plugins_for(case), count * period_cells(book)
    decisions = count * sum(plugin.decision_count(case) or 0 for plugin in plugins)
    long = count > _LONG_PERIODS and (cells > _MANY_CELLS or decisions > _MANY_DECISIONS)
    if not (horizon.ties.coupled and long) or horizon.rolled or not all(p.rolls for p in plugins):
        return
    day = max(round(24 / case.calendar.hours.mean()), 1)
    day = day if 4 * day <= count else 24
    size = f"{cells:,} quantities" + (f" and {decisions:,} on/off decisions" if decisions else "")
    gigabytes = 0.2 + (cells * _BYTES_A_CELL + decisions * _BYTES_A_DECISION) / 1e9
    hint = " --time-limit stops a search early." if decisions and not options.time_limit else ""
    yield Caution(
        "long-horizon",
        f"{count:,} periods are coupled, so they are cleared as one problem of {size}. That takes "
        f"roughly {gigabytes:,.1f} GB of memory or more, and may take "
        f"{'hours' if decisions or cells > 10 * _MANY_CELLS else 'minutes'}. To roll the "
        f"horizon instead, give --window {day} --lookahead {day}, and to share that among cores, "
        f"--stretch {14 * day} --workers N.{hint}",
    )


def seam_cautions(seams: int, breaks: pd.DataFrame, *, extended: bool) -> Iterator[str]:
    text = f"The horizon was cleared in {seams + 1:,} stretches, each after a warm-up of its own. "
    unchecked = " What your plug-ins carry across a seam is not checked." if extended else ""
    if not len(breaks):
        yield Caution("seams", f"{text}Their seams break nothing.{unchecked}")
        return
    kinds = [f"{rule} ({count:,})" for rule, count in breaks["rule"].value_counts().items()]
    yield Caution(
        "seams-broken",
        f"{text}Their seams break these rules, as the table seams lists: {', '.join(kinds)}. No "
        f"figure is corrected for that. A longer --warm-up may break fewer.{unchecked}",
    )


def span_cautions(cleared: ClearedSpan, copper: ClearedSpan | None) -> Iterator[str]:
    yield from cleared.network.cautions()
    search = None if copper is None or copper is cleared else copper.discrete
    if search is not None and not search.proved:
        yield Caution(
            "copper-plate-gap",
            f"The copper plate is only within {search.mip_gap:.3%} of its optimum, so the "
            "congestion cost may be understated.",
        )


class LinkCautions:
    """Finds the links that make power, burn it in a circle, or earn their price backwards."""

    def __init__(self, book: OrderBook) -> None:
        self._book = book
        self._backwards, self._circling, self._earning = np.zeros(
            (3, len(book.link_names)), dtype=bool
        )

    def add(self, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        book, links, mw = self._book, inputs.links, cleared.link_mw
        self._backwards |= (links.loss_fraction * mw < -1e-6).any(axis=0)
        self._earning |= ((links.price > 0) & (mw < -1e-6)).any(axis=0) & ~book.two_way
        losing = (links.delivered < 1) & (np.abs(mw) > 1e-6)
        # Losing power pays only where it has no value: elsewhere a circle serves some limit.
        losing &= (
            np.minimum(*(cleared.pricing.prices[:, b] for b in (book.link_from, book.link_to)))
            < 1e-6
        )
        for span, model in cleared.network.stretches(len(mw)) if losing.any() else ():
            for period in span.start + np.flatnonzero(losing[span.start : span.stop].any(axis=1)):
                ends = model.group[[book.link_from, book.link_to]]
                start, end = np.where(mw[period] < 0, ends[::-1], ends)
                used, size = np.abs(mw[period]) > 1e-6, model.group.max() + 1
                graph = sp.coo_array((np.ones(used.sum()), (start[used], end[used])), (size, size))
                circle = connected_components(graph, connection="strong")[1]
                self._circling |= losing[period] & (circle[start] == circle[end])

    def cautions(self) -> Iterator[str]:
        names = self._book.link_names
        if self._backwards.any():
            yield Caution(
                "lossy-link-backwards",
                "These lossy links run backwards, where the loss formula makes power instead of "
                f"losing it: {listing(names[self._backwards])}. Give each a two_way_loss_fraction "
                "instead.",
            )
        if self._earning.any():
            yield Caution(
                "link-price-earned-backwards",
                "These links run backwards, where each MWh earns their price instead of paying "
                f"it: {listing(names[self._earning])}. That lowers cost, and may send power from "
                "a dear bus to a cheap one. For a toll either way, state two links with min_mw 0.",
            )
        if self._circling.any():
            yield Caution(
                "links-burn-power",
                "At a price of 0 or less, these lossy links carry power in a circle, where losing "
                f"it counts as a gain: {listing(names[self._circling])}. If two of them are one "
                "cable, state it as one link with a two_way_loss_fraction.",
            )


def price_cautions(
    case: Case, summary: Mapping[str, Any], unknown: np.ndarray, scarce: np.ndarray
) -> Iterator[str]:
    """`unknown` and `scarce` mark the buses that are so in any period."""
    buses, settings, pricing = case.table("buses"), case.settings, summary.get("pricing")
    if not settings.has_costs:
        return
    if (names := buses["bus"][unknown & buses["in_service"]]).size:
        hint = " --pricing convex-hull may set one." if pricing == "fixed" else ""
        yield Caution(
            "price-unknown",
            f"No order sets a price at these buses, so it is left empty: {listing(names)}.{hint}",
        )
    if scarce.any():
        yield Caution(
            "price-scarce",
            "One more MWh could not be served at these buses, so the price is that of the last "
            f"MWh, and any higher one is valid too: {listing(buses['bus'][scarce])}.",
        )
    if summary.get("hull_gap", 0) > 0.005 + 1e-6 * abs(summary["cost"]):
        yield Caution(
            "hull-gap",
            "The convex-hull prices are not exact: lost opportunity cost could be up to "
            f"{summary['hull_gap']:,.2f} lower.",
        )
    if (rule := summary.get("block_rule")) in ("no-loss", "no-reject") and pricing != "fixed":
        yield Caution(
            "block-rule-pricing",
            f"The rule {rule} holds at fixed prices, and may not at {pricing} prices.",
        )
    if summary["losses_mwh"] > 0 and summary["min_price"] < 0:
        yield Caution(
            "losses-negative-price",
            "At a negative price, losing power counts as a gain. The losses are those of real "
            "flows, but the dispatch may favour long paths, and is only a local optimum.",
        )
    floor, cap = settings.price_floor, settings.price_cap
    below = floor is not None and summary["min_price"] < floor - 1e-6
    if below or (cap is not None and summary["max_price"] > cap + 1e-6):
        yield Caution(
            "price-beyond-bounds",
            "Some prices lie beyond the floor or cap. These bound orders, and not what limits add "
            "to a price.",
        )


def schedule_cautions(
    case: Case,
    summary: Mapping[str, Any],
    stopped_by: str | None,
    tables: Mapping[str, pd.DataFrame],
) -> Iterator[str]:
    if "window" in summary:
        yield Caution(
            "rolling-horizon",
            f"The horizon was rolled in windows of {summary['window']} period(s). Each is cleared "
            "on its own, so the whole may be dearer than its optimum, with other prices.",
        )
    if stopped_by == "interrupt" and (
        summary["status"] == "optimal" or summary.get("block_rule") == "sequential"
    ):
        yield Caution(
            "search-interrupted", "The run was interrupted, so some of its work was window short."
        )
    if summary["status"] != "optimal" and summary.get("block_rule") == "sequential":
        lost = summary["welfare_given_away"]
        yield Caution(
            "sequential-heuristic",
            f"The sequential rule is a heuristic: it gives away {lost:,.2f} of welfare.",
        )
    elif summary["status"] != "optimal" and (stopped_by or "window" not in summary):
        how = f"was stopped by the {stopped_by}" if stopped_by else "ended"
        more = "A longer --time-limit" if stopped_by else "A generous --time-limit"
        yield Caution(
            "search-interrupted" if stopped_by == "interrupt" else "mip-gap",
            f"The search {how} with a gap of {summary['mip_gap']:.4%}: this is the best schedule "
            f"found, not a proven optimum. {more} may improve it.",
        )
    loss, left_open = summary["efficiency_loss"], summary.get("welfare_gap", 0.0)
    if left_open > abs(loss) / 4 > 0.005:
        yield Caution(
            "efficiency-loss-within-gap",
            f"The congestion cost of {loss:,.0f} is uncertain, since the search's gap leaves "
            f"{left_open:,.0f} of welfare open. A smaller --mip-gap narrows that.",
        )
    if summary.get("overload_mwh", 0) > 0:
        stacked = " Each outage counts, and is charged, apart." if "outages" in summary else ""
        if summary.get("penalty_rule") == "worst":
            stacked = " Each branch counts once a period, by its worst overload."
        yield Caution(
            "overload",
            f"Limits are passed by {summary['overload_mwh']:,.6g} MWh in all, so the penalty sets "
            f"some prices.{stacked} The penalty is no part of cost or congestion cost. The "
            "table overloads lists each such limit, and says which no dispatch could have met.",
        )
    if (
        "reserve_shortage_cost" in summary
        and (tables["reserve_prices"]["shortage_mw"] > 1e-6).any()
    ):
        short = tables["reserve_prices"].query("shortage_mw > 1e-6")
        yield Caution(
            "reserve-shortage",
            f"Reserve falls short in {short['period'].nunique():,} period(s), first in "
            f"{short['period'].iloc[0]}, so a shortage price sets some prices: "
            f"{listing(short['product'].unique())}. What that costs is in penalty_cost, and is no "
            "part of cost.",
        )
    if summary.get("unserved_mwh", 0) > 1e-6:
        yield Caution(
            "unserved-demand", f"{summary['unserved_mwh']:,.6g} MWh of fixed demand is not served."
        )
    network = summary["network"]
    if network in ("zonal", "flow-based") and case.table("branches")["in_service"].any():
        yield Caution(
            "schedule-undeliverable",
            f"This {network} schedule may overload the real grid, so its welfare may not be "
            "deliverable. `gridmarket redispatch` finds the repair.",
        )


def short_run_cautions(units: list[str]) -> Iterator[str]:
    if units:
        yield Caution(
            "outage-ends-minimum-time",
            "A planned outage stops these units before their minimum up time has passed, which "
            f"the market allows: {listing(list(dict.fromkeys(units)))}. To forbid such a start, "
            "fix them off in the series units-on.",
        )
