"""The screen of one clearing.

A long horizon is shown from its totals, so its large tables are never built or read.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case.names import traders
from gridmarket.errors import listing
from gridmarket.report import facts
from gridmarket.report.facts import has_fixed_load, priced
from gridmarket.report.terminal import limits, plugins
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends, largest
from gridmarket.report.words import audit_words, brief, count, decimals, fixed, known, percent

_TRADERS, _WEEK_H = 20, 168
_CELLS_TO_READ = 500_000

_ACCOUNTS = {
    "benefit": "benefit of bids",
    "cost": "cost of offers",
    "welfare": "welfare",
    "load_payment": "load payment",
    "producer_surplus": "producer surplus",
    "consumer_surplus": "consumer surplus",
    "congestion_rent": "congestion rent",
}
_RARE_ACCOUNTS = {
    "phase_shifter_rent": "  of phase shifters",
    "outage_rent": "  of lost links, units",
    "loss_surplus": "loss surplus",
    "penalty_cost": "penalties",
    "reserve_shortage_cost": "  for missing reserve",
}
_UPLIFT = {"make_whole": "make-whole", "lost_opportunity_cost": "lost opportunity"}


def show_clear(screen: Screen, result: Result) -> None:
    summary, binding = result.summary, limits.binding(result)
    timed = summary["periods"] > 1
    heading(screen, result, f"{summary['network']} market")
    if not priced(result):
        screen.say(f"{brief(summary['volume_mwh'])} MWh is served. With no costs, no price is set.")
    else:
        screen.say(
            *_totals(screen, result),
            *facts.shortfalls(result),
            *facts.supply(result),
            *congestion(screen, result, binding),
            price_range(screen, result),
            *plugins.findings(screen, result),
            *footnotes(result),
        )
    if timed and (technologies := facts.by_technology(result)) is not None:
        _generation(screen, technologies)
        limits.show_flows(screen, result, binding)
        long = summary.get("hours", summary["periods"] * summary["period_hours"]) > _WEEK_H
        _accounts(screen, result, spare=long)
        _prices(screen, result, spare=long)
    else:
        _accounts(screen, result)
        _prices(screen, result)
        limits.show_flows(screen, result, binding)
        _dispatch(screen, result)
    plugins.tables(screen, result)


def heading(screen: Screen, result: Result, what: str) -> None:
    summary, parts = result.summary, [what]
    if result.case is not None:
        parts.append(count(len(result.case.table("buses")), "bus", "buses"))
        periods, hours = len(result.case.periods), result.case.calendar.counted_h
        if (hours == result.case.period_hours).all():
            parts.append(f"{periods:,} periods of " * (periods > 1) + f"{hours[0]:.4g} h")
        else:
            parts.append(f"{count(periods, 'period')} for {brief(hours.sum())} h")
    if summary.get("status") == "feasible":
        parts.append("not proved optimal")
    if verdict := audit_words(summary):
        parts.append(verdict)
    screen.heading(summary.get("case") or "gridmarket", ", ".join(parts))


def account_names(result: Result) -> dict[str, str]:
    hidden = ["welfare", "consumer_surplus"] if has_fixed_load(result) else []
    hidden += [] if result.summary["benefit"] else ["benefit"]
    hidden += [] if len(result.bus_prices) > 1 else ["congestion_rent"]
    return {key: name for key, name in _ACCOUNTS.items() if key not in hidden}


def _totals(screen: Screen, result: Result) -> Iterator[str]:
    summary = result.summary
    volume, paid = f"{brief(summary['volume_mwh'])} MWh", summary["load_payment"]
    if facts.has_demand(result):
        pays = f", and load pays {screen.money(paid)}" if known(paid) else ""
        yield f"Serving {volume} costs {screen.money(summary['cost'])}{pays}."
    else:
        yield f"Welfare is {screen.money(summary['welfare'])}, with {volume} traded."
    if (objective := facts.matpower_objective(result)) is not None:
        yield f"MATPOWER's objective, cost less benefit, is {screen.money(objective)} an hour."


def congestion(screen: Screen, result: Result, binding: pd.DataFrame) -> Iterator[str]:
    summary = result.summary
    if len(result.bus_prices) == 1:
        return
    if summary["network"] == "copper-plate":
        yield from _overloads(screen, result)
        return
    loss = summary["efficiency_loss"]
    if known(loss) and abs(loss) >= 0.005:
        cause = "Congestion and losses cost" if summary["losses_mwh"] else "Congestion costs"
        if facts.has_demand(result):
            base, of = summary["cost"] - loss, "copper-plate cost"
            base = base if _serves_all_alike(result) else np.nan
        else:
            base, of = summary["copper_plate_welfare"], "copper-plate welfare"
        share = f", {percent(loss / base)} of the {of}" if base > 0 and loss > 0 else ""
        yield f"{cause} {screen.money(loss)}{share}."
    elif known(loss) and len(binding):
        yield "Congestion costs nothing."
    elif known(loss) and (why := facts.why_uncongested(result)):
        yield f"No limit binds, but {why}: congestion cannot show."
    elif known(loss) and summary["network"] == "nodal":
        yield "No limit binds: there is no congestion."
    elif known(loss):
        yield "No limit between zones binds."
    yield limits.sentence(screen, binding)
    if summary.get("overload_mwh"):
        penalty = screen.money(facts.overload_penalty(result))
        passed = brief(summary["overload_mwh"])
        yield f"Limits are passed by {passed} MWh, at a penalty of {penalty}."
    if summary["losses_mwh"]:
        yield f"Losses are {brief(summary['losses_mwh'])} MWh."


def _serves_all_alike(result: Result) -> bool:
    """Whether the copper plate has the same benefit, so that its cost is less by just the loss."""
    summary, case = result.summary, result.case
    if not summary["benefit"] or case is None:
        return not summary["benefit"]
    bids = any((case.table(name)["side"] == "buy").any() for name in ("orders", "blocks"))
    return not bids and not summary.get("unserved_mwh")


def _overloads(screen: Screen, result: Result) -> Iterator[str]:
    if result.summary["periods"] == 1:
        flows = result.flows
        if len(over := flows["branch"][flows["flow_mw"].abs() > flows["limit_mw"] + 1e-4]):
            names = listing(map(screen.titles.the_line, over), 3)
            yield f"On the real grid this schedule overloads {names}."


def price_range(screen: Screen, result: Result) -> str:
    summary, buses = result.summary, result.bus_prices
    low, high, mean = (summary[f"{key}_price"] for key in ("min", "max", "load_weighted"))
    if not known(low):
        return ""
    if high - low < 0.005:
        everywhere = " at every bus" * (len(buses) > 1 and bool(buses["min_price"].notna().all()))
        return f"The price is {fixed(low)} {screen.price_unit}{everywhere}."
    weighted = f"; load-weighted, {fixed(mean)}" if known(mean) else ""
    return f"Prices run from {fixed(low)} to {fixed(high)} {screen.price_unit}{weighted}."


def footnotes(result: Result) -> Iterator[str]:
    summary = result.summary
    if not known(summary["min_price"]):
        return
    if summary["unique_prices"] and summary["periods"] == 1 and _has_ranges(result):
        yield "Every price is unique."
    if summary["unique_prices"] is False and not summary.get("price_ranges"):
        yield "Other prices may be valid too: --price-ranges gives their bounds."


def _has_ranges(result: Result) -> bool:
    cells = result.summary["periods"] * len(result.bus_prices)
    return cells <= _CELLS_TO_READ and "price_low" in result.prices


def _generation(screen: Screen, table: pd.DataFrame) -> None:
    """The smallest technologies share a row, so that the column still adds up."""
    if len(table) > SOME + 1:
        rest = table.iloc[SOME:].sum(skipna=False).to_frame(f"{len(table) - SOME} others").T
        rest["capture_price"] = rest["revenue"] / rest["energy_mwh"].where(lambda mwh: mwh > 1e-6)
        table = pd.concat([table.head(SOME), rest])
    table = table.assign(technology=table.index, share=100 * table["share"])
    columns = {"technology": "generation", "energy_mwh": "MWh", "share": "%"}
    for key, name in (("curtailed_mwh", "curtailed MWh"), ("co2_t", "CO2 t")):
        columns |= {key: name} if table[key].any() else {}
    if table["capture_price"].notna().any():
        columns["capture_price"] = f"earns {screen.price_unit}"
    amounts = dict.fromkeys(
        ("energy_mwh", "curtailed_mwh", "co2_t"), decimals(*table["energy_mwh"])
    )
    screen.table("", table, columns, places=amounts | {"share": 1}, blank=["capture_price"])


def _accounts(screen: Screen, result: Result, *, spare: bool = False) -> None:
    if not priced(result):
        return
    summary = result.summary
    names = account_names(result) | {k: v for k, v in _RARE_ACCOUNTS.items() if summary.get(k)}
    names |= {key: name for key, name in _UPLIFT.items() if key in summary}
    places = decimals(*(summary[key] for key in names))
    rows = [(name, fixed(summary[key], places)) for key, name in names.items()]
    screen.rows(screen.money_title("Accounts"), None, rows, spare=spare)


def _prices(screen: Screen, result: Result, *, spare: bool = False) -> None:
    if not priced(result):
        return
    unit, zonal = screen.price_unit, "zones" in result.tables
    if result.summary["periods"] > 1:
        _prices_over_time(screen, result, spare=spare)
    elif zonal:
        columns = {"zone": "zone", "price": "price", "net_position_mw": "export MW"}
        if not result.zones["price_area"].is_unique:
            columns["price_area"] = "price area"
        screen.table(f"Zonal prices, {unit}", result.zones, columns, most=WHOLE)
    elif (prices := result.prices)["price"].round(2).nunique(dropna=False) > 1:
        columns = {"bus": "bus", "price": "price"}
        if parts := [name for name in ("congestion", "loss") if prices[name].abs().max() >= 0.005]:
            columns |= {name: name for name in ("energy", *parts)}
        shown = prices if len(prices) <= WHOLE else ends(prices, "price", FEW)
        title = "Prices (LMPs)" if shown is prices else "Highest and lowest LMPs"
        at = f"; energy at {_reference(screen, result)}" * bool(parts)
        screen.table(f"{title}, {unit}{at}", shown, columns, most=WHOLE)
    if result.summary["unique_prices"] is False and _has_ranges(result):
        prices = result.prices.assign(width=lambda p: p["price_high"] - p["price_low"])
        columns = {"period": "period"} if result.summary["periods"] > 1 else {}
        columns |= {"bus": "bus", "price": "price", "price_low": "lowest", "price_high": "highest"}
        widest = largest(prices[prices["width"] > 1e-6], "width")
        screen.table("Prices that are not unique", widest, columns, most=SOME)


def _reference(screen: Screen, result: Result) -> str:
    word, _, rest = result.summary["reference"].partition(" ")
    return f"{word} {screen.titles.bus(rest)}"


def _prices_over_time(screen: Screen, result: Result, *, spare: bool) -> None:
    periods, unit = result.periods, screen.price_unit
    if spread := bool((periods["max_price"] - periods["min_price"] >= 0.005).any()):
        place, table = (
            ("zone", _zones(result)) if "zones" in result.tables else ("bus", result.bus_prices)
        )
        columns = {place: place, "mean_price": "mean", "min_price": "min", "max_price": "max"}
        title = f"Prices by {place}, {unit}"
        if len(table) > SOME + 2:
            title, table = f"Dearest and cheapest, {unit}", ends(table, "mean_price", FEW)
        screen.table(title, table, columns | {"export_mw": "mean export MW"}, spare=spare)
    columns = {"load_weighted_price": "load-weighted", "min_price": "min", "max_price": "max"}
    columns = {"period": "period", **(columns if spread else {"max_price": "price"})}
    if not spread:
        columns["volume_mwh"] = "MWh"
    if len(periods) <= WHOLE:
        screen.table(f"Prices, {unit}", periods, columns, most=WHOLE, spare=spare)
    else:
        extremes = ends(periods, "load_weighted_price" if spread else "max_price", FEW)
        title = f"Dearest and cheapest periods, {unit}"
        screen.table(title, extremes, columns, spare=spare or spread)


def _zones(result: Result) -> pd.DataFrame:
    zones = result.zones
    hours = facts.counted_h(result, zones)
    figures = zones[["price", "net_position_mw"]].mul(hours, axis=0).assign(hours=hours)
    sums = figures.groupby(zones["zone"], sort=False).agg(lambda values: values.sum(skipna=False))
    prices = zones.groupby("zone", sort=False)["price"]
    columns = {
        "mean_price": sums["price"] / sums["hours"],
        "min_price": prices.min(),
        "max_price": prices.max(),
        "export_mw": sums["net_position_mw"] / sums["hours"],
    }
    return pd.DataFrame(columns).reset_index()


def _dispatch(screen: Screen, result: Result) -> None:
    """A fixed load has no surplus to speak of, and takes what the case says."""
    accounts = result.settlement
    surplus = {"surplus": screen.money_header("surplus")} if priced(result) else {}
    if result.summary["periods"] == 1:
        table = result.dispatch
        if result.case is not None and "unserved_mwh" not in result.summary:
            loads = table["participant"].isin(traders(result.case.table("loads")))
            bidders = table["participant"].isin(result.case.table("orders")["participant"])
            table = table[~loads | bidders]
        if len(table) <= _TRADERS:
            sells = (table["side"] == "sell").all()
            columns = {"participant": "name"} | ({} if sells else {"side": "side"})
            columns |= {"bus": "bus"} if len(result.bus_prices) > 1 else {}
            columns["quantity_mw"] = "MW"
            if table["participant"].is_unique:
                table, columns = (
                    table.merge(accounts[["participant", "surplus"]]),
                    columns | surplus,
                )
            large = len(result.bus_prices) > WHOLE
            screen.table("Dispatch", table, columns, most=_TRADERS, spare=large)
            return
    sellers = largest(accounts[accounts["sold_mwh"] > 0], "sold_mwh")
    columns = {"participant": "participant", "sold_mwh": "MWh", **surplus}
    screen.table("Largest sellers", sellers, columns, most=FEW, spare=True)
