"""The screen of one clearing.

A long horizon is shown from its totals, so its large tables are never built or read.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.errors import listing
from gridmarket.report.terminal import plugins
from gridmarket.report.terminal.screen import Screen
from gridmarket.report.words import brief, count, decimals, fixed, known, percent

WHOLE = 12
"""A table of this many rows is shown whole."""
SOME, FEW = 6, 4
_TRADERS = 20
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
    "loss_surplus": "loss surplus",
    "penalty_cost": "overload penalty",
}
_UPLIFT = {"make_whole": "make-whole", "lost_opportunity_cost": "lost opportunity"}


def show_clear(screen: Screen, result: Result) -> None:
    summary = result.summary
    heading(screen, result, f"{summary['network']} market")
    if not priced(result):
        screen.say(f"{brief(summary['volume_mwh'])} MWh is served. With no costs, no price is set.")
    else:
        screen.say(
            _totals(screen, result),
            *congestion(screen, result),
            price_range(screen, result),
            *plugins.findings(screen, result),
        )
        _accounts(screen, result)
        _prices(screen, result)
    _dispatch(screen, result)
    _flows(screen, result)
    plugins.tables(screen, result)
    screen.say(*footnotes(result), style="dim")


def heading(screen: Screen, result: Result, what: str) -> None:
    summary, parts = result.summary, [what]
    if result.case is not None:
        parts.append(count(len(result.case.table("buses")), "bus", "buses"))
        periods, hours = len(result.case.periods), result.case.period_hours
        parts.append(f"{periods:,} periods of " * (periods > 1) + f"{hours:.4g} h")
    if summary.get("status") == "feasible":
        parts.append("not proved optimal")
    if summary.get("audit") == "passed":
        parts.append("audit passed")
    screen.heading(summary.get("case") or "gridmarket", ", ".join(parts))


def priced(result: Result) -> bool:
    return result.case is None or result.case.settings.has_costs


def has_fixed_load(result: Result) -> bool:
    """Fixed demand states no value, so only differences of welfare then mean anything."""
    case = result.case
    if case is None or case.settings.voll is not None:
        return False
    return bool((case.table("loads")["demand_mw"] > 0).any())


def account_names(result: Result) -> dict[str, str]:
    hidden = ["welfare", "consumer_surplus"] if has_fixed_load(result) else []
    hidden += [] if result.summary["benefit"] else ["benefit"]
    hidden += [] if len(result.bus_prices) > 1 else ["congestion_rent"]
    return {key: name for key, name in _ACCOUNTS.items() if key not in hidden}


def _totals(screen: Screen, result: Result) -> str:
    summary = result.summary
    volume, paid = f"{brief(summary['volume_mwh'])} MWh", summary["load_payment"]
    if has_fixed_load(result):
        pays = f", and load pays {screen.money(paid)}" if known(paid) else ""
        return f"Serving {volume} costs {screen.money(summary['cost'])}{pays}."
    return f"Welfare is {screen.money(summary['welfare'])}, with {volume} traded."


def congestion(screen: Screen, result: Result) -> Iterator[str]:
    summary, lines = result.summary, result.lines
    if len(result.bus_prices) == 1:
        return
    if summary["network"] == "copper-plate":
        yield from _overloads(result)
        return
    loss = summary["efficiency_loss"]
    if known(loss) and abs(loss) >= 0.005:
        cause = "Congestion and losses cost" if summary["losses_mwh"] else "Congestion costs"
        if has_fixed_load(result):
            base, of = summary["cost"] - loss, "copper-plate cost"
            base = np.nan if summary["benefit"] else base
        else:
            base, of = summary["copper_plate_welfare"], "copper-plate welfare"
        share = f", {percent(loss / base)} of the {of}" if base > 0 and loss > 0 else ""
        yield f"{cause} {screen.money(loss)}{share}."
    elif known(loss) and len(lines):
        yield "Congestion costs nothing."
    elif known(loss) and summary["network"] == "nodal":
        yield "No limit binds: there is no congestion."
    elif known(loss):
        yield "No limit between zones binds."
    if len(lines):
        binds = "1 limit binds" if len(lines) == 1 else f"{len(lines):,} limits bind"
        names = (f"branch {name}" if name.isdigit() else name for name in lines["branch"])
        yield f"{binds}: {listing(names, 4 if len(lines) == 4 else 3)}."
    if summary["losses_mwh"]:
        yield f"Losses are {brief(summary['losses_mwh'])} MWh."


def _overloads(result: Result) -> Iterator[str]:
    if result.summary["periods"] == 1:
        flows = result.flows
        if len(over := flows["branch"][flows["flow_mw"].abs() > flows["limit_mw"] + 1e-4]):
            yield f"On the real grid this schedule overloads {listing(over, 3)}."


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
    if len(result.bus_prices) > 1:
        yield f"The energy part of each price is taken at {summary['reference']}."
    if summary["unique_prices"] and summary["periods"] == 1 and _has_ranges(result):
        yield "Every price is unique."
    if summary["unique_prices"] is False and not summary.get("price_ranges"):
        yield "Other prices may be valid too. --price-ranges adds their bounds to the prices table."


def _has_ranges(result: Result) -> bool:
    cells = result.summary["periods"] * len(result.bus_prices)
    return cells <= _CELLS_TO_READ and "price_low" in result.prices


def largest(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.sort_values(column, ascending=False, kind="stable")


def ends(frame: pd.DataFrame, column: str, most: int = SOME) -> pd.DataFrame:
    """The rows with the highest and the lowest values, highest first."""
    ranked = largest(frame.dropna(subset=column), column)
    if len(ranked) <= most:
        return ranked
    return pd.concat([ranked.head(most - most // 2), ranked.tail(most // 2)])


def _accounts(screen: Screen, result: Result) -> None:
    summary = result.summary
    names = account_names(result) | {k: v for k, v in _RARE_ACCOUNTS.items() if summary.get(k)}
    names |= {key: name for key, name in _UPLIFT.items() if key in summary}
    places = decimals(*(summary[key] for key in names))
    rows = [(name, fixed(summary[key], places)) for key, name in names.items()]
    screen.rows(screen.money_title("Accounts"), None, rows)


def _prices(screen: Screen, result: Result) -> None:
    unit, zonal = screen.price_unit, "zones" in result.tables
    if result.summary["periods"] > 1:
        _prices_over_time(screen, result)
    elif zonal:
        columns = {"zone": "zone", "price": "price", "net_position_mw": "export MW"}
        if not result.zones["price_area"].is_unique:
            columns["price_area"] = "price area"
        screen.table(f"Zonal prices, {unit}", result.zones, columns, most=WHOLE)
    elif (prices := result.prices)["price"].round(2).nunique(dropna=False) > 1:
        columns = {"bus": "bus", "price": "price"}
        if parts := [name for name in ("congestion", "loss") if prices[name].abs().max() >= 0.005]:
            columns |= {name: name for name in ("energy", *parts)}
        if len(prices) <= WHOLE:
            screen.table(f"Prices, {unit}", prices, columns, most=WHOLE)
        else:
            screen.table(f"Highest and lowest prices, {unit}", ends(prices, "price"), columns)
    if result.summary["unique_prices"] is False and _has_ranges(result):
        prices = result.prices.assign(width=lambda p: p["price_high"] - p["price_low"])
        columns = {"period": "period"} if result.summary["periods"] > 1 else {}
        columns |= {"bus": "bus", "price": "price", "price_low": "lowest", "price_high": "highest"}
        widest = largest(prices[prices["width"] > 1e-6], "width")
        screen.table("Prices that are not unique", widest, columns, most=SOME)


def _prices_over_time(screen: Screen, result: Result) -> None:
    periods, buses, unit = result.periods, result.bus_prices, screen.price_unit
    spread = bool((periods["max_price"] - periods["min_price"] >= 0.005).any())
    columns = {"load_weighted_price": "load-weighted", "min_price": "min", "max_price": "max"}
    columns = {"period": "period", **(columns if spread else {"max_price": "price"})}
    if not spread:
        columns["volume_mwh"] = "MWh"
    if len(periods) <= WHOLE:
        screen.table(f"Prices, {unit}", periods, columns, most=WHOLE)
    else:
        extremes = ends(periods, "load_weighted_price" if spread else "max_price", FEW)
        screen.table(f"Dearest and cheapest periods, {unit}", extremes, columns)
    if not spread:
        return
    if "zones" in result.tables:
        zones = result.zones.groupby("zone", sort=False, as_index=False).agg(
            mean_price=("price", "mean"),
            min_price=("price", "min"),
            max_price=("price", "max"),
            export_mw=("net_position_mw", "mean"),
        )
        place, table = "zone", zones
    else:
        place, table = "bus", buses
    columns = {place: place, "mean_price": "mean", "min_price": "min", "max_price": "max"}
    title = f"By {place}, {unit}"
    if len(table) > SOME + 2:
        plural = "zones" if place == "zone" else "buses"
        title, table = f"Dearest and cheapest {plural}", ends(table, "mean_price", FEW)
    screen.table(title, table, columns | {"export_mw": "mean export MW"})


def _dispatch(screen: Screen, result: Result) -> None:
    accounts = result.settlement
    surplus = {"surplus": screen.money_header("surplus")} if priced(result) else {}
    if result.summary["periods"] == 1 and result.dispatch["side"].value_counts().max() <= _TRADERS:
        table, columns = result.dispatch, {"participant": "name"}
        columns |= {"bus": "bus"} if len(result.bus_prices) > 1 else {}
        columns["quantity_mw"] = "MW"
        if table["participant"].is_unique:
            table, columns = table.merge(accounts[["participant", "surplus"]]), columns | surplus
        for side, title in (("sell", "Sellers"), ("buy", "Buyers")):
            screen.table(title, table[table["side"] == side], columns, most=_TRADERS)
        return
    sellers = accounts[accounts["sold_mwh"] > 0]
    columns = {"participant": "participant", "sold_mwh": "MWh", **surplus}
    screen.table("Largest sellers", largest(sellers, "sold_mwh"), columns, most=FEW)


def _flows(screen: Screen, result: Result) -> None:
    summary = result.summary
    if summary["periods"] > 1 or len(flows := result.flows) > WHOLE or "outages" in summary:
        binding_limits(screen, result)
    if summary["periods"] > 1:
        return
    columns = {"branch": "branch", "from_bus": "from", "to_bus": "to", "flow_mw": "flow MW"}
    columns["limit_mw"] = "limit MW"
    if summary["network"] == "zonal":
        # A border ends at a zone, whichever of its buses stands for it.
        zones = result.bus_prices.query("zone != ''").set_index("bus")["zone"].to_dict()
        ends_at = {
            end: [zones.get(bus, bus) for bus in flows[end]] for end in ("from_bus", "to_bus")
        }
        flows = flows.assign(**ends_at)
    if len(flows) <= WHOLE:
        if (flows["shadow_price"] > 0).any():
            columns["shadow_price"] = f"shadow {screen.price_unit}"
        screen.table("Flows", flows, columns, most=WHOLE, blank=["limit_mw"])
    elif not len(result.lines):
        loading = 100 * flows["flow_mw"].abs() / flows["limit_mw"].where(flows["limit_mw"] > 0)
        ranked = flows.assign(loading=loading).dropna(subset="loading").nlargest(3, "loading")
        screen.table("Most loaded branches", ranked, columns | {"loading": "% of limit"})


def binding_limits(screen: Screen, result: Result) -> None:
    """Under contingencies each row is a pair of a limit and an outage."""
    summary = result.summary
    if not len(result.lines):
        return
    shadow, rent = f"shadow {screen.price_unit}", screen.money_header("rent")
    columns = {"branch": "limit", "from_bus": "from", "to_bus": "to"}
    if summary["periods"] == 1:
        table = result.constraints.rename(columns={"constraint": "branch"})
        if not table["kind"].isin(("branch", "link")).all():
            columns["kind"] = "kind"
        columns |= {"outage": "after outage of", "flow_mw": "flow MW"}
        if table["overload_mw"].any():
            columns["overload_mw"] = "over MW"
        columns |= {"shadow_price": shadow, "rent": rent}
    else:
        table = result.lines
        if "outages" in summary:
            pairs = result.constraints.rename(columns={"constraint": "branch"})
            table = pairs.groupby(["branch", "outage"], as_index=False).agg(
                hours_binding=("rent", "size"),
                mean_shadow_price=("shadow_price", "mean"),
                rent=("rent", "sum"),
            )
            table["hours_binding"] *= summary["period_hours"]
            table = largest(table, "rent")
        columns |= {"outage": "after outage of", "hours_binding": "hours"}
        columns |= {"mean_shadow_price": f"mean {shadow}", "rent": rent}
    if result.case is not None:
        wires = [result.case.branches, result.case.links.rename(columns={"link": "branch"})]
        places = pd.concat(
            [wire[["branch", "from_bus", "to_bus"]].astype(object) for wire in wires]
        )
        table = table.merge(places.drop_duplicates("branch"), how="left", on="branch")
    whole = {"hours_binding": 0} if summary["period_hours"] % 1 == 0 else {}
    screen.table("Binding limits", table, columns, most=FEW + 1, places=whole)
