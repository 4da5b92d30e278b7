"""Concentration, pivotal suppliers and residual supply, overall and behind each binding limit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.periods import link_prices
from gridmarket.accounts.result import Result
from gridmarket.case import Case, TableSpec
from gridmarket.case.arrays import first_of, membership
from gridmarket.case.names import traders
from gridmarket.case.order_book import SELL, OrderBook, Positions, signs
from gridmarket.case.periods import EVERY
from gridmarket.case.schema import label
from gridmarket.case.titles import Titles
from gridmarket.clearing.cleared import ClearedSpan, Pricing
from gridmarket.errors import Caution, listing
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid.topology import components
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.studies.common import live_result
from gridmarket.studies.priced_limits import lost_seller_factors, priced_limits
from gridmarket.studies.variants import heading
from gridmarket.transmission.base import Transmission

OWNERS = TableSpec(
    "owners",
    "The firm behind each participant.",
    (label("participant", "who trades"), label("owner", "the firm")),
    key=("participant",),
)
SYSTEM = "system"

_PIVOTAL = 1 - 1e-6
_LEAST_MW = 1e-3
_CHUNK_CELLS = 2_000_000
_AREA = ["area", "outage", "direction"]
_INDICES = ["hhi", "hhi_sales", "required_mw", "capacity_mw", "rsi", "rsi_3"]

Area = tuple[str, str, str]
_Weighted = tuple[int, Area, np.ndarray, bool]
"""A period and an area, each seller's weight in it, and whether these are shift factors."""


@dataclass
class _Supply:
    """Periods × sellers. A seller is a participant at one bus."""

    position: np.ndarray
    bus: np.ndarray
    firm: np.ndarray
    capacity_mw: np.ndarray
    sold_mw: np.ndarray


def market_power(case: Any, *, owners: Any = None, **keywords: Unpack[ClearOptions]) -> Result:
    """Find the suppliers that the market, or a binding limit, cannot do without.

    RSI = what all other firms can supply / what is required. Below 1, the firm is pivotal.
    `areas` has the system and each binding limit, `suppliers` each firm in each of them, and
    `periods` the indices period by period.

    Args:
        case: A case or a result, as for `clear`.
        owners: A mapping from participant to firm, or a table with these two columns:
            `participant`, `owner`. It adds to the `owner` column of the case's units.
        **keywords: As for `clear`.
    """
    setup = set_up(case, given_options(**keywords), needs_costs=True)
    prepared = setup.case
    notes: list[str] = []
    owner_of = _owners(prepared, owners, notes)
    result = live_result(setup)
    positions = result.cleared_spans[0].positions
    selling = np.flatnonzero(positions.sign == SELL)
    firm, firms = pd.factorize(
        np.array([owner_of.get(name, name) for name in positions.participant[selling]], object)
    )
    tally = _Tally(prepared, firms)
    for cleared in result.cleared_spans:
        sold_mw = cleared.quantity_mw[:, selling]
        capacity_mw = np.maximum(_capacity_mw(result.book, cleared)[:, selling], sold_mw)
        if (endless := np.isinf(capacity_mw)).any():
            capacity_mw = np.where(endless, np.maximum(sold_mw, 0).sum(1)[:, None], capacity_mw)
            notes.append(
                Caution(
                    "offers-unlimited",
                    "These offers have no limit, so each counts as large as the whole market: "
                    f"{listing(positions.participant[selling][endless.any(axis=0)])}.",
                )
            )
        supply = _Supply(selling, positions.bus[selling], firm, np.maximum(capacity_mw, 0), sold_mw)
        for period, area, weight, relief in _areas(result.book, cleared, supply):
            tally.add(cleared.span[period], area, supply, period, weight, relief)
    tables = tally.tables()
    whole = tables["areas"][tables["areas"]["area"] == SYSTEM]
    pivotal = tables["suppliers"][tables["suppliers"]["hours_pivotal"] > 0]
    summary = {
        "status": result.summary["status"],
        **heading(result),
        "firms": len(firms),
        **{name: float(whole[name].mean()) for name in ("hhi", "hhi_sales", "rsi")},
        "pivotal": list(dict.fromkeys(pivotal["owner"])),
        "findings": list(_findings(tables["areas"], pivotal, prepared)),
        "warnings": [*result.warnings, *notes],
    }
    return setup.conclude(Result("market-power", summary, tables, prepared))


def _owners(case: Case, source: Any, notes: list[str]) -> dict[str, str]:
    units = case.table("units")
    stated = {u: o for u, o in zip(units["participant"], units["owner"], strict=True) if o}
    if source is None:
        return stated
    if isinstance(source, Mapping | pd.Series):
        pairs = dict(source.items())
        if not any(pd.api.types.is_list_like(owner) for owner in pairs.values()):
            source = {"participant": list(pairs), "owner": list(pairs.values())}
    table = read_table(source, OWNERS, currency=case.currency, notes=notes)
    known = [traders(case.table(name)) for name in ("orders", "blocks", "storage")]
    table.refuse(
        ~pd.Index(table["participant"]).isin(np.concatenate(known)),
        "there is no participant {participant} with orders, blocks or storage.",
    )
    return stated | dict(zip(table["participant"], table["owner"], strict=True))


def _capacity_mw(book: OrderBook, cleared: ClearedSpan) -> np.ndarray:
    """Periods × positions: what is available of steps, blocks and storage power."""
    case, span, positions = book.case, cleared.span, cleared.positions
    steps, capacity_mw = book.steps(span), np.zeros(cleared.quantity_mw.shape)
    np.add.at(capacity_mw, (steps.period, steps.position), book.reach(steps, span).most_part_mw)
    fixed, states = case.varying("units", "on", span)
    held = book.positions.find(case.table("units")["participant"][fixed])
    capacity_mw[:, held] = np.where(states == 0, 0.0, capacity_mw[:, held])
    blocks, storage = case.table("blocks"), case.table("storage")
    others = Positions(traders(blocks), case.bus_of("blocks"), signs(blocks)) + Positions(
        storage["participant"], case.bus_of("storage"), np.full(len(storage), SELL)
    )
    place = (positions + others).distinct()[1][len(positions) :]
    when = np.append(case.period_of("blocks"), np.full(len(storage), EVERY))
    size_mw = np.hstack(
        [case.values("blocks", "quantity_mw", span), case.values("storage", "power_mw", span)]
    ) * case.share_left(others.participant, span)
    for row, period in enumerate(span if len(place) else ()):
        now = ((when == EVERY) | (when == period)) & (place < len(positions))
        np.add.at(capacity_mw[row], place[now], size_mw[row, now])
    return capacity_mw


def _areas(book: OrderBook, cleared: ClearedSpan, supply: _Supply) -> Iterator[_Weighted]:
    """Islands and pockets behind links, then the areas behind the grid's own limits."""
    labels, links = book.case.table("buses")["bus"], book.links(cleared.span)
    gain = link_prices(book, cleared, cleared.link_mw).gain
    slack = (gain == 0) & (links.max_mw > links.min_mw)
    for span, network in cleared.network.stretches(len(cleared.span)):
        group, count = network.group, network.group.max() + 1
        start, end = group[book.link_from], group[book.link_to]
        market = components(count, start, end)[group]
        trading = np.unique(market[supply.bus])
        for period in span:
            yield period, (SYSTEM, "", ""), np.ones(len(supply.bus)), False
            for own in trading if len(trading) > 1 else ():
                name = f"island of bus {labels[first_of(market)[own]]}"
                yield period, (name, "", ""), 1.0 * (market[supply.bus] == own), False
            if gain[period].any():
                pocket = components(count, start[slack[period]], end[slack[period]])
                for link in np.flatnonzero((gain[period] != 0) & (pocket[start] != pocket[end])):
                    forward = gain[period, link] > 0
                    inside = pocket[group[supply.bus]] == pocket[(end if forward else start)[link]]
                    way = "forward" if forward else "reverse"
                    yield period, (book.link_names[link], "", way), 1.0 * inside, False
        for period, *rest in _behind_limits(network, cleared.pricing.during(span), supply):
            yield span[period], *rest


def _behind_limits(network: Transmission, pricing: Pricing, supply: _Supply) -> Iterator[Any]:
    """A seller whose own loss is the outage loads the limit by that too."""
    (limits, shadow), group = priced_limits(pricing), network.group
    side, outages = np.sign(shadow), np.append(network.outage_names, "")
    code = limits.monitor * len(outages) + limits.outage + 1
    _, first, kind = np.unique(code, return_index=True, return_inverse=True)
    size = max(_CHUNK_CELLS // (len(group) + len(network.names)), 1)
    for begin in range(0, len(first), size):
        weights = network.weights(limits.select(first[begin : begin + size]))
        factors = network.sensitivities(weights.toarray())
        own = factors[:, supply.bus]
        lost, per_mw = lost_seller_factors(network, weights)
        own[:, np.searchsorted(supply.position, lost)] += per_mw
        for k in np.flatnonzero((kind >= begin) & (kind < begin + size) & (side != 0)):
            # Sellers that only a link reaches cannot stand in for those on this grid.
            reached = np.isin(group[supply.bus], group[np.abs(factors[kind[k] - begin]) > 1e-9])
            way = "forward" if side[k] > 0 else "reverse"
            area = (network.names[limits.monitor[k]], outages[limits.outage[k]], way)
            row = np.where(reached, own[kind[k] - begin] * side[k], np.nan)
            yield limits.period[k], area, row, True


def _residual_relief(
    factor: np.ndarray, firm: np.ndarray, count: int, capacity_mw: np.ndarray, sold_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each firm's RSI on one limit, and each seller's weight and the need where it is tightest.

    Against a seller with shift factor τ, seller i relieves the limit by (τ − a_i) per MW. The limit
    holds without a firm only if Σ_others (τ − a_i)⁺ capacity_i ≥ Σ_all (τ − a_i) sold_i for each τ.
    That is the dual of serving the same demand with the least flow, so no slack bus enters.
    """
    reached = ~np.isnan(factor)
    levels, level = np.unique(factor[reached].round(9), return_inverse=True)
    need_mw = levels * sold_mw[reached].sum() - levels[level] @ sold_mw[reached]
    needed, rsi = need_mw > _LEAST_MW, np.full(count, np.nan)
    if not needed.any():
        return rsi, np.zeros(len(factor)), 0.0

    def relief_mw(at_level_mw: np.ndarray) -> np.ndarray:
        below = np.cumsum(at_level_mw, -1) * levels - np.cumsum(at_level_mw * levels, -1)
        return below[..., needed]

    at_level = (
        membership(firm[reached], count, capacity_mw[reached]) @ membership(level, len(levels)).T
    ).tocsr()
    everyone_mw, tightest = relief_mw(at_level.sum(axis=0)), np.zeros(count, dtype=int)
    size = max(_CHUNK_CELLS // len(levels), 1)
    for own in (slice(begin, begin + size) for begin in range(0, count, size)):
        ratio = ((everyone_mw - relief_mw(at_level[own].toarray())) / need_mw[needed]).round(9)
        rsi[own], tightest[own] = ratio.min(axis=1), ratio.argmin(axis=1)
    worst = np.flatnonzero(needed)[tightest[rsi.argmin()]]
    return rsi, np.nan_to_num(np.maximum(levels[worst] - factor.round(9), 0)), need_mw[worst]


class _Tally:
    """Keeps one row an area and period, but only sums for each firm."""

    def __init__(self, case: Case, firms: np.ndarray) -> None:
        self._case, self._firms, self._hours = case, firms, case.calendar.counted_h
        self._rows: list[tuple[Any, ...]] = []
        self._sums: dict[Area, np.ndarray] = {}
        self._lowest: dict[Area, np.ndarray] = {}

    def add(
        self, place: int, area: Area, supply: _Supply, now: int, weight: np.ndarray, relief: bool
    ) -> None:
        count, firm = len(self._firms), supply.firm
        capacity_mw, sold_mw = supply.capacity_mw[now], supply.sold_mw[now]
        if relief:
            rsi, weight, need_mw = _residual_relief(weight, firm, count, capacity_mw, sold_mw)
        own_mw = np.bincount(firm, weight * capacity_mw, count)
        if not relief:
            need_mw = weight @ sold_mw
            rsi = (own_mw.sum() - own_mw) / (need_mw if need_mw > _LEAST_MW else np.nan)
        share = _shares(own_mw)
        sales = _shares(np.bincount(firm, weight * np.maximum(sold_mw, 0), count))
        known, pivotal = need_mw > _LEAST_MW, rsi < _PIVOTAL
        self._rows.append(
            (
                *(place, *area),
                *(1e4 * (part @ part) if part.any() else np.nan for part in (share, sales)),
                *(need_mw, own_mw.sum()),
                max(rsi.min(), 0) if known else np.nan,
                np.sort(own_mw)[:-3].sum() / need_mw if known else np.nan,
                self._firms[rsi.argmin()] if known else "",
                int(pivotal.sum()),
            )
        )
        sums = self._sums.setdefault(area, np.zeros((5, count)))
        sums += self._hours[place] * np.array([own_mw, share, sales, pivotal, np.ones(count)])
        self._lowest[area] = np.fmin(self._lowest.get(area, np.nan), np.maximum(rsi, 0))

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = ["period", *_AREA, *_INDICES, "largest", "pivotal_suppliers"]
        periods = pd.DataFrame(self._rows, columns=columns).sort_values("period", kind="stable")
        hours = self._hours[periods["period"].to_numpy()]
        periods["period"] = self._case.period_index[periods["period"].to_numpy()]
        parts, named = [], {}
        for area, (capacity_mw, share, sales, pivotal, count) in self._sums.items():
            part = {
                **dict(zip(_AREA, area, strict=True)),
                "owner": self._firms,
                "capacity_mw": capacity_mw / count,
                "share": share / count,
                "sales_share": sales / count,
                "rsi": self._lowest[area],
                "hours_pivotal": pivotal,
            }
            table = pd.DataFrame(part)[(capacity_mw > 1e-6) | (pivotal > 0)]
            parts.append(table := table.sort_values("rsi", kind="stable"))
            named[area] = listing(table.loc[table["hours_pivotal"] > 0, "owner"])
        means = [name for name in _INDICES if not name.startswith("rsi")]
        known_h = periods[means].notna().mul(hours, axis=0).where(periods[means].notna())
        known_h = known_h / known_h.groupby([periods[key] for key in _AREA]).transform("mean")
        areas = (
            periods.assign(**periods[means] * known_h.fillna(1.0))
            .assign(hours=hours, hours_pivotal=(periods["pivotal_suppliers"] > 0) * hours)
            .groupby(_AREA, as_index=False, sort=False)
            .agg(
                {"hours": "sum"}
                | {name: "min" if name.startswith("rsi") else "mean" for name in _INDICES}
                | {"hours_pivotal": "sum"}
            )
        )
        areas["pivotal"] = [named[tuple(area)] for area in areas[_AREA].to_numpy()]
        areas = areas.iloc[np.lexsort((areas["rsi"], areas["area"] != SYSTEM))]
        tables = {"areas": areas, "suppliers": pd.concat(parts), "periods": periods}
        rounding = dict.fromkeys([*_INDICES, "share", "sales_share"], 6)
        return {name: t.round(rounding).reset_index(drop=True) for name, t in tables.items()}


def _shares(mw: np.ndarray) -> np.ndarray:
    return mw / mw.sum() if mw.sum() > 1e-9 else 0.0 * mw


def _findings(areas: pd.DataFrame, pivotal: pd.DataFrame, case: Case) -> Iterator[str]:
    timed, line = len(case.periods) > 1, Titles(case).the_line
    whole, local = areas.iloc[0], areas.iloc[1:]
    if np.isnan(whole["rsi"]):
        yield "Nothing is sold, so no supplier is needed."
        return

    def verdict(area: pd.Series) -> str:
        when = f" in {area['hours_pivotal']:,g} of {area['hours']:,g} h" * timed
        who = f"Pivotal{when}: {area['pivotal']}." if area["pivotal"] else "No firm is pivotal."
        return f"the HHI is {area['hhi']:,.0f} and the lowest RSI {area['rsi']:.2f}. {who}"

    yield f"Over the whole system, {verdict(whole)}"
    tight = local[local["hours_pivotal"] > 0]
    for _, area in tight.head(3).iterrows():
        after = f" after the outage of {line(area['outage'])}" if area["outage"] else ""
        place = "Behind the limit on" if area["direction"] else "In the"
        yield f"{place} {line(area['area'])}{after}, {verdict(area)}"
    if len(tight) > 3:
        yield f"{len(tight) - 3:,} more areas have a pivotal supplier."
    overall = set(pivotal.loc[pivotal["area"] == SYSTEM, "owner"])
    if only := [name for name in dict.fromkeys(pivotal["owner"]) if name not in overall]:
        yield f"Pivotal only because of the network: {listing(only)}."
    if not len(tight):
        yield "No binding limit has a pivotal supplier." if len(local) else "No limit binds."
