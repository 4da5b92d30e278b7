"""The screen of scenarios: named ones side by side, and random draws as percentiles."""

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.report import facts
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends
from gridmarket.report.words import decimals, fixed

_SIDE_BY_SIDE = 4
_LEVELS = {"mean": "mean", "p5": "5%", "p50": "median", "p95": "95%"}
_STATUS = {"status": "status"}
_OCCASIONAL = {"unserved_mwh": "unserved MWh", "overload_mwh": "overload MWh"}


def show_scenarios(screen: Screen, result: Result) -> None:
    lead = "cost" if facts.has_demand(result) else "welfare"
    names = {lead: lead, "load_payment": "load payment", "congestion_rent": "congestion rent"}
    names |= {"load_weighted_price": "load-weighted price"}
    if "seed" in result.summary:
        _drawn(screen, result, names)
        return
    table = result.scenarios
    names |= {key: name for key, name in _OCCASIONAL.items() if key in table and table[key].any()}
    if len(table) <= _SIDE_BY_SIDE:
        _side_by_side(screen, result, names)
        return
    columns = {"scenario": "scenario"} | ({} if table["status"].eq("optimal").all() else _STATUS)
    shown = table if len(table) <= WHOLE else ends(table, lead, WHOLE)
    title = screen.money_title("Scenarios" if shown is table else f"Highest and lowest {lead}")
    screen.table(title, shown, columns | names, most=WHOLE, of=len(table))
    columns = {"branch": "limit", "scenarios_binding": "scenarios"}
    screen.table("Binding limits", result.lines, columns, most=FEW)


def _side_by_side(screen: Screen, result: Result, names: dict[str, str]) -> None:
    table = result.scenarios.set_index("scenario")
    screen.side_by_side(table, ({} if table["status"].eq("optimal").all() else _STATUS) | names)
    cleared = list(result.prices["scenario"].unique())

    def wide(rows: pd.DataFrame, key: str, value: str) -> tuple[pd.DataFrame, dict[str, str]]:
        """A scenario may be called `bus`, so its column is known by its place."""
        cells = rows.pivot(index=key, columns="scenario", values=value)
        cells = cells.reindex(index=rows[key].unique(), columns=cleared)
        headers = {str(place): name for place, name in enumerate(cleared)}
        return cells.set_axis(list(headers), axis=1), headers

    prices, headers = wide(result.prices, "bus", "price")
    title = "Mean prices" if result.summary["periods"] > 1 else "Prices"
    if len(prices) > SOME:
        moves = (prices.max(axis=1) - prices.min(axis=1)).round(6)
        prices, title = prices.loc[moves.nlargest(FEW - 1).index], f"{title} that differ most"
    screen.table(f"{title}, {screen.price_unit}", prices.reset_index(), {"bus": "bus", **headers})
    rents = wide(result.binding, "branch", "rent")[0].fillna(0.0)
    rents = rents.loc[rents.max(axis=1).sort_values(ascending=False, kind="stable").index]
    title = screen.money_title("Rent of binding limits")
    screen.table(title, rents.reset_index(), {"branch": "limit", **headers}, most=FEW - 1)


def _drawn(screen: Screen, result: Result, names: dict[str, str]) -> None:
    table = result.statistics.set_index("figure").reindex(list(names))[list(_LEVELS)]
    table = table.drop("load_weighted_price").dropna(how="all")
    places = decimals(*table.to_numpy().ravel())
    rows = [[names[key], *(fixed(v, places) for v in row)] for key, row in table.iterrows()]
    screen.rows("", [screen.currency, *_LEVELS.values()], rows)
    buses = result.bus_prices.dropna(subset="mean")
    whole = len(buses) <= SOME
    title = f"{'Prices' if whole else 'Dearest and cheapest buses'}, {screen.price_unit}"
    screen.table(title, buses if whole else ends(buses, "mean", FEW), {"bus": "bus", **_LEVELS})
    lines = result.lines.assign(share=100 * result.lines["share_of_scenarios"])
    columns = {"branch": "limit", "share": "% binding", "mean_rent": "mean rent"}
    screen.table("Binding limits", lines, columns, most=FEW, places={"share": 1})
