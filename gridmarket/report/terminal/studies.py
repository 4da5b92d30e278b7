"""The screens of the studies that state their own findings: those, and then a few tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.report.terminal.clear import heading
from gridmarket.report.terminal.impact import impact_tables
from gridmarket.report.terminal.scenarios import show_scenarios
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends
from gridmarket.report.words import fixed, known


def show_study(screen: Screen, result: Result) -> None:
    heading(screen, result, result.kind.replace("-", " "))
    screen.say(*result.summary.get("findings", ()))
    if result.kind in _TABLES:
        _TABLES[result.kind](screen, result)


def _unless_all(table: pd.DataFrame, column: str, *usual: str) -> dict[str, str]:
    """A column that is shown only if some row is unusual."""
    return {} if table[column].isin(usual).all() else {column: column}


def _sweep(screen: Screen, result: Result) -> None:
    summary, table = result.summary, result.sweep
    spaced = np.linspace(0, len(table) - 1, WHOLE - 1).round().astype(int)
    kept = table.index.isin(table.index[spaced]) | (table["value"] == summary["best_value"])
    shown = table if len(table) <= WHOLE else table[kept]
    columns = {"value": summary["unit"], **_unless_all(shown, "status", "optimal")}
    columns |= {"load_weighted_price": "mean price", "own_gain": "own gain"}
    columns |= {"welfare_change": "welfare change", "congestion_rent": "rent"}
    columns["efficiency_loss_true"] = "congestion cost"
    digits = next((k for k in range(6) if (shown["value"].round(k) == shown["value"]).all()), 6)
    title = screen.money_title("At true cost")
    screen.table(title, shown, columns, most=WHOLE, of=len(table), places={"value": digits})
    roles = result.participants[result.participants["gain"].abs() >= 0.005]
    columns = {"participant": "participant", "side": "side", "role": "role", "gain": "gain"}
    title = screen.money_title(f"Gains at {summary['roles_at']:,.6g}")
    screen.table(title, ends(roles, "gain"), columns, of=len(roles), spare=True)


def _market_power(screen: Screen, result: Result) -> None:
    where = {"area": "area", "outage": "after outage of"}
    timed = {"hours": "hours"} if result.summary["periods"] > 1 else {}
    columns = {**where, **timed, "hhi": "HHI", "required_mw": "required MW"}
    columns |= {"capacity_mw": "capacity MW", "rsi": "lowest RSI"}
    areas, suppliers = (
        table.assign(area=screen.titles.of_column("branch", table["area"].tolist()))
        for table in (result.areas, result.suppliers)
    )
    screen.table("Areas, behind each limit", areas, columns, most=FEW + 1, places={"hhi": 0})
    firms = suppliers.dropna(subset="rsi").sort_values("rsi", kind="stable")
    columns = {"owner": "firm", **where, "capacity_mw": "capacity MW", "rsi": "RSI"}
    columns |= {"hours_pivotal": "hours pivotal"} if timed else {}
    screen.table("Firms hardest to do without", firms, columns, most=FEW)
    screen.say("RSI is what the other firms can supply / what is required.", style="dim")


def _upgrades(screen: Screen, result: Result) -> None:
    table = result.upgrades
    columns = {"branch": "limit", "limit_mw": "MW now"}
    columns |= {"hours_binding": "hours"} if result.summary["periods"] > 1 else {}
    columns |= {"estimate": "estimate", "gain": "gain", "next_limit": "then binds"}
    columns |= _unless_all(table, "status", "optimal", "not tried")
    title = screen.money_title(f"Welfare from {result.summary['added_mw']:,.6g} MW more")
    screen.table(title, table, columns, most=10)
    if "candidates" in result.tables:
        table = result.candidates
        columns = {"project": "project", "gain": "gain"}
        columns |= {"cost": "cost", "net_gain": "net gain"} if table["cost"].notna().any() else {}
        columns |= {"producer_gain": "to sellers", "consumer_gain": "to buyers"}
        columns |= _unless_all(table, "status", "optimal")
        screen.table(screen.money_title("New lines"), table, columns)


def _rights(screen: Screen, result: Result) -> None:
    rights, timed = result.rights, result.summary["periods"] > 1
    columns = {"right": "right", "holder": "holder", "from_bus": "from", "to_bus": "to"}
    columns |= {"quantity_mw": "MW", "payout": "payout"}
    columns |= {"funded": "funded"} if result.summary["shortfall"] else {}
    columns |= {"profit": "profit"} if rights["price"].any() else {}
    shown = rights if len(rights) <= WHOLE else ends(rights, "payout")
    screen.table(screen.money_title("Rights"), shown, columns, most=WHOLE, of=len(rights))
    columns = {"period": "period"} if timed else {}
    columns |= {"constraint": "limit", "outage": "after outage of", "flow_mw": "flow MW"}
    columns |= {"limit_mw": "limit MW", "overload_mw": "over MW"}
    screen.table("Limits that the portfolio passes", result.overloads, columns, most=SOME)


def _forecast(screen: Screen, result: Result) -> None:
    if "scores" in result.tables:
        columns = {"method": "method", "mae": "MAE", "mape_percent": "MAPE %", "max_error": "worst"}
        screen.table(f"Held-out errors, {screen.price_unit}", result.scores, columns)
    if "forecast" in result.tables:
        table = result.forecast
        shown = table if len(table) <= WHOLE else ends(table, "price")
        columns = {"period": "period", "bus": "bus", "price": "price"}
        columns |= {} if table["in_range"].all() else {"in_range": "in training range"}
        screen.table(f"Predicted, {screen.price_unit}", shown, columns, most=WHOLE, of=len(table))


def _conformance(screen: Screen, result: Result) -> None:
    table = result.conformance
    odd = table[table["verdict"] != "agreed"]
    columns = {"case": "case", "buses": "buses", "published": "published"}
    columns |= {"found": "found", "verdict": "verdict", "seconds": "s"}
    if len(table) > WHOLE:
        title = "Cases that differ" if len(odd) else "Slowest cases"
        table = odd if len(odd) else table.nlargest(SOME, "seconds")
    else:
        title = "Cases"
    for side in ("published", "found"):
        figures = zip(table[f"{side}_objective"], table[f"{side}_status"], strict=True)
        table = table.assign(**{side: [fixed(v) if known(v) else word for v, word in figures]})
    screen.table(title, table, columns, most=WHOLE)
    screen.say("Passed." if result.summary["passed"] else "Failed.", style="bold")


_TABLES: dict[str, Callable[[Screen, Result], None]] = {
    "conformance": _conformance,
    "forecast": _forecast,
    "impact": impact_tables,
    "market-power": _market_power,
    "scenarios": show_scenarios,
    "sweep": _sweep,
    "transmission-rights": _rights,
    "upgrades": _upgrades,
}
