"""Lays a market's schedule on the real grid, and finds the cheapest repair."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import by_label, in_blocks, parts_of, traded_mw
from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.arrays import total_by
from gridmarket.case.order_book import SELL, Links, OrderBook, Positions
from gridmarket.errors import Caution, one_of
from gridmarket.grid.schedule import schedule_flows
from gridmarket.grid.states import GridStates
from gridmarket.horizon.networks import NodalModels, list_outages
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import NetworkName, OptionsButNetwork, given_options
from gridmarket.horizon.setup import Setup, set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.horizon.ties import ties_of
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.block_book import BlockBook
from gridmarket.plugins.blocks import Blocks
from gridmarket.studies.common import (
    HeldDecisions,
    hours_of,
    lazy_tables,
    options_for,
)
from gridmarket.studies.variants import heading
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import NO_OUTAGE

MOVABLE = ("all", "sellers")
_OVERLOAD_MW = 1e-4
_SHORTAGE = "reserve_shortage_cost"
_BESIDE_THE_POINT = ("schedule-undeliverable", "price-scarce", "price-unknown", "plugin-flows-free")
"""Warnings that a repair answers, or that concern prices, which it does not report."""


def redispatch(
    case: Any,
    *,
    network: NetworkName | None = None,
    movable: Literal["all", "sellers"] = "all",
    **keywords: Unpack[OptionsButNetwork],
) -> Result:
    """List the overloads of a zonal or copper-plate schedule, and repair it at the least cost.

    Moves are valued at the orders' own prices. Accepted blocks stay, and so does a period that
    overloads nothing, unless ramps or the like tie it to others.

    Args:
        case: A case to clear, or a result, saved or not, whose schedule to repair.
        network: The model to clear it on: a result's own, or zonal if the case has zones, or else
            copper-plate.
        movable: "all", or "sellers" to leave accepted bids as they are.
        **keywords: As for `clear`. Those of a nodal network, such as `contingencies`, apply to the
            repair.
    """
    options = given_options(**keywords) | ({"network": network} if network else {})
    setup = set_up(case, options, several_networks=True)
    if (market := _schedule_at_hand(setup)) is None:
        chosen = network or _usual_network(setup)
        setup = setup.on(chosen)
        operator = MarketOperator(**options_for(chosen, setup.options))
        market = operator.clear(setup.case, baseline=False)
    setup.require(options_for("nodal", setup.unsaved))
    return setup.conclude(repair(market, movable, setup.known))


def _schedule_at_hand(setup: Setup) -> Result | None:
    """A change to an option that the repair takes is for the repair, and leaves the market be."""
    origin, for_repair = setup.origin, options_for("nodal", dict.fromkeys(setup.changed))
    kept = "network" not in setup.changed and setup.changed <= for_repair.keys()
    return origin if origin and origin.kind == "clear" and kept else None


def _usual_network(setup: Setup) -> str:
    if setup.origin and setup.origin.kind == "clear":
        return str(setup.origin.summary["network"])
    zoned = len(set(setup.case.table("buses")["zone"])) > 1
    return str(setup.known.get("network", "zonal" if zoned else "copper-plate"))


def repair(
    market: Result, movable: str, options: Mapping[str, Any], sharing: Sharing | None = None
) -> Result:
    one_of("movable", movable, MOVABLE)
    case, nodal = market.case, options_for("nodal", options)
    assert case is not None
    operator = MarketOperator(**nodal)
    overloads, broken = _overloads(operator.prepare(case), market, nodal.get("contingencies"))
    crossing = []
    if broken.sum() > overloads["period"].nunique():
        crossing.append(
            Caution(
                "trade-between-islands",
                "The schedule trades between islands, beyond what links carry for free.",
            )
        )
    plugins = list(operator.options.plugins)
    if nodal.get("losses") or any(text.code == "plugin-flows-free" for text in market.warnings):
        broken[:] = True
    broken = ties_of(case, operator.options).spread(broken)
    after = market
    if broken.any():
        nodal |= {"block_rule": "welfare", "pricing": "fixed"}
        nodal["plugins"] = [
            *plugins,
            HeldDecisions(market, [Blocks("welfare")]),
            _Schedule(market, broken, movable),
        ]
        after = MarketOperator(**nodal).clear(case, baseline=False, sharing=sharing)
    moves, before, summary = _moves(case, market, after), market.summary, after.summary
    totals = {
        **heading(market),
        "status": summary["status"],
        "overloads": len(overloads),
        "overload_mwh": float(overloads["overload_mw"].to_numpy() @ hours_of(case, overloads)),
        "market_welfare": before["welfare"],
        "redispatch_up_mwh": float(moves["up_mwh"].sum()),
        "redispatch_down_mwh": float(moves["down_mwh"].sum()),
        "redispatch_cost": round(before["welfare"] - summary["welfare"], 6),
        "welfare": summary["welfare"],
        "warnings": [
            text
            for text in (*market.warnings, *crossing, *after.warnings)
            if text.code not in _BESIDE_THE_POINT
        ],
    }
    if added := round(summary.get(_SHORTAGE, 0.0) - before.get(_SHORTAGE, 0.0), 6):
        text = (
            f"The repair changes the cost of short reserve by {added:,.2f}, which is no part of "
            "the redispatch cost."
        )
        totals["warnings"].append(Caution("repair-moves-shortage", text))
    tables = {
        "overloads": overloads,
        "redispatch": moves,
        "dispatch": lazy_tables(after)["dispatch"],
    }
    return Result("redispatch", totals, tables, case)


def _overloads(case: Case, market: Result, contingencies: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The limits that the schedule passes, and the periods in which it cannot be delivered."""
    book, states = OrderBook(case), GridStates(case)
    listed = None if contingencies is None else list_outages(states.base, contingencies)
    models, (positions, quantity_mw) = NodalModels(states, listed), traded_mw(market)
    sent_mw = None
    if len(book.link_names) and market.summary["network"] != "copper-plate":
        sent_mw = by_label(market, "flows", "branch", book.link_names, lambda rows: rows["flow_mw"])
    found, undelivered = [], np.zeros(len(case.periods), dtype=bool)
    for span in in_blocks(case.span):
        own, network, links = slice(span.start, span.stop), models(span), book.links(span)
        schedule = positions, quantity_mw[own], None if sent_mw is None else sent_mw[own]
        values, link_mw, undelivered[own] = _on_the_grid(book, network, span, links, *schedule)
        for period, *rest in _passed(network, links, values, link_mw):
            found.append((period + span.start, *rest))
    period, column, outage, flow_mw, bound_mw = map(np.concatenate, zip(*found, strict=True))
    columns = {
        "period": case.period_index[period],
        "branch": np.append(network.names, book.link_names)[column],
        "outage": np.append(network.outage_names, "")[outage],
        "flow_mw": flow_mw,
        "limit_mw": np.abs(bound_mw),
        "overload_mw": np.abs(flow_mw - bound_mw),
    }
    undelivered[period] = True
    table = pd.DataFrame(columns).sort_values(
        "overload_mw", ascending=False, kind="stable", ignore_index=True
    )
    return table, undelivered


def _passed(
    network: Transmission, links: Links, values: np.ndarray, link_mw: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Periods, columns, outages, flows and bounds: on the intact grid, then after outages."""
    flows_mw = np.hstack([values, link_mw])
    lower = np.hstack([np.broadcast_to(network.lower, values.shape), links.min_mw])
    upper = np.hstack([np.broadcast_to(network.upper, values.shape), links.max_mw])
    period, column = np.nonzero(np.maximum(flows_mw - upper, lower - flows_mw) > _OVERLOAD_MW)
    flow_mw = flows_mw[period, column]
    bound_mw = np.clip(flow_mw, lower[period, column], upper[period, column])
    yield period, column, np.full(len(period), NO_OUTAGE), flow_mw, bound_mw
    if len(network.outage_names):
        pairs = network.worst_outages(np.nan_to_num(values))
        flow_mw = network.limit_values(pairs, values)
        bound_mw = np.clip(flow_mw, *network.bounds(pairs))
        yield pairs.period, pairs.monitor, pairs.outage, flow_mw, bound_mw


def _on_the_grid(
    book: OrderBook,
    network: Transmission,
    periods: range,
    links: Links,
    positions: Positions,
    quantity_mw: np.ndarray,
    sent_mw: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The schedule's monitored values and link flows, and the periods that they cannot balance.

    `sent_mw` is what its links carry, or None on a copper plate.
    """
    injection_mw = total_by(quantity_mw * positions.sign, positions.bus, book.bus_count)
    link_mw, on_plate = np.zeros(links.min_mw.shape), sent_mw is None
    if sent_mw is not None:
        link_mw = sent_mw
        injection_mw += book.link_injection_mw(links, link_mw)
    parts = []
    for span, model in network.stretches(len(injection_mw)):
        assert model.monitors is not None
        own_mw = injection_mw[span.start : span.stop]
        unbalanced = np.abs(own_mw @ model.balance.T).max(axis=1) > 1e-3
        own = periods[span.start : span.stop]
        parts.append((*schedule_flows(book, model.monitors, own_mw, own), unbalanced))
    values, more_mw, stranded = map(np.concatenate, zip(*parts, strict=True))
    if len(network.outage_names):
        listed = network.contingencies
        seller = pd.Index(book.positions.participant[listed.sellers])
        column = seller.get_indexer(positions.participant)
        sold_mw = np.zeros((len(periods), len(seller)))
        sold_mw[:, column[column >= 0]] = quantity_mw[:, column >= 0]
        values = np.hstack([values, (link_mw + more_mw)[:, listed.links], sold_mw])
    # Links that lose power or cost money cannot be moved for free to balance an island.
    dear = (links.delivered != 1) | (links.price != 0) | (links.price_slope != 0)
    unpaid = (dear & (np.abs(more_mw) > _OVERLOAD_MW)) | (
        on_plate & ((links.loss_mw != 0) | (links.cost_per_h != 0))
    )
    unknown = np.isnan(more_mw).any(axis=1) | np.isnan(values).any(axis=1)
    return values, link_mw + more_mw, unpaid.any(axis=1) | unknown | (stranded & (not link_mw.size))


class _Schedule(Plugin):
    """move = accepted − scheduled. Among equally cheap repairs, the smallest moves are taken."""

    couples_periods = False

    def __init__(self, market: Result, broken: np.ndarray, movable: str) -> None:
        assert market.case is not None
        self._broken, self._movable = broken, movable
        self._blocks = market.tables.get("blocks")
        counts, accepted_mw = np.zeros(len(broken), dtype=int), [np.zeros(0)]
        for period, steps in parts_of(market, "steps"):
            counts += np.bincount(period, minlength=len(counts))
            accepted_mw.append(steps["accepted_mw"].to_numpy(copy=True))
        self._accepted_mw, self._first = np.concatenate(accepted_mw), np.append(0, counts.cumsum())
        """The steps of all periods, and where each period's begin."""

    def build(self, model: MarketModel) -> None:
        if self._movable == "sellers" and "block_ratio" in model.variables:
            self._hold_buying_blocks(model)
        book, span = model.book, model.span
        if not len(steps := book.steps(span)):
            return
        free = self._broken[span.start + steps.period] & (
            (steps.sign == SELL) | (self._movable == "all")
        )
        reach_mw, owners = np.where(free, np.inf, 0.0), book.positions.participant[steps.position]
        move_mw = model.variable(
            "move_mw",
            owners,
            lower=-reach_mw,
            upper=reach_mw,
            periods=steps.period,
            prefer_zero=True,
        )
        accepted_mw = model.steps(list(dict.fromkeys(owners)), loads=True).accepted_mw
        scheduled_mw = self._accepted_mw[self._first[span.start] : self._first[span.stop]]
        model.constrain("market schedule", accepted_mw - move_mw == scheduled_mw)

    def _hold_buying_blocks(self, model: MarketModel) -> None:
        """Σ ratio over its options = the ratio scheduled, for each bid that may be curtailed."""
        assert self._blocks is not None
        book = BlockBook(model.case)
        partial = book.heads["min_ratio"] < 1
        if len(held := np.flatnonzero(partial & (book.heads["side"] == "buy"))):
            options = book.of_block[held][:, np.flatnonzero(partial[book.block])]
            model.constrain(
                "held buying blocks",
                options @ model.variables["block_ratio"] == self._blocks["ratio"].to_numpy()[held],
            )


def _moves(case: Case, market: Result, after: Result) -> pd.DataFrame:
    """For each participant. Up is more injection: more sold, or less bought."""
    (was, old_mw), (now, new_mw) = traded_mw(market), traded_mw(after)
    positions, column = (was + now).distinct()
    up_mwh, down_mwh = np.zeros((2, len(positions)))
    for span in in_blocks(case.span):
        own, hours = slice(span.start, span.stop), case.calendar[span].counted_h
        change_mw = total_by(np.hstack([-old_mw[own], new_mw[own]]), column, len(positions))
        change_mw *= positions.sign
        up_mwh += hours @ change_mw.clip(0)
        down_mwh += hours @ (-change_mw).clip(0)
    table = pd.DataFrame({"up_mwh": up_mwh, "down_mwh": down_mwh})
    table = table.groupby(positions.participant, sort=False).sum()
    old, new = (result.settlement.set_index("participant") for result in (market, after))
    cost = (new["cost"] - new["benefit"]).sub(old["cost"] - old["benefit"], fill_value=0.0)
    table = table.reindex(cost.index, fill_value=0.0).assign(cost=cost).round(6) + 0.0
    table.insert(0, "side", new["side"].combine_first(old["side"]))
    moved_any = (table["up_mwh"] + table["down_mwh"] > 1e-5) | (table["cost"].abs() > 1e-4)
    return table[moved_any].reset_index()
