"""The tables of `impact` on a screen, under its findings."""

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends


def impact_tables(screen: Screen, result: Result) -> None:
    if "projects" in result.tables:
        _projects(
            screen,
            result.projects,
            result.summary["year_scale"],
            choosing="budget" in result.summary,
        )
    if len(zones := result.zones) > 1 and zones["gain"].any():
        columns = {"zone": "zone", "gain": "gain", "load_payment_saving": "load payment saved"}
        columns["adjusted_production_cost_saving"] = "adjusted production cost saved"
        screen.table(screen.money_title("Zones"), ends(zones, "gain", 8), columns, of=len(zones))
    moved = result.participants[result.participants["gain"].abs() >= 0.005]
    columns = {"participant": "participant", "side": "side", "gain": "gain"}
    title = screen.money_title("Who gains and loses")
    screen.table(title, ends(moved, "gain", FEW), columns, of=len(moved))
    limits = result.limits[result.limits["effect"] != "unchanged"]
    columns = {"branch": "limit", "effect": "effect"}
    if result.summary["periods"] > 1:
        columns |= {"hours_binding_before": "h before", "hours_binding_after": "h after"}
    shown = limits if len(limits) <= SOME else pd.concat([limits[:3], limits[-2:]])
    whole = {
        name: 0 for name in columns if name.startswith("hours") and not (shown[name] % 1).any()
    }
    screen.table("Binding limits", shown, columns, of=len(limits), places=whole, spare=True)


def _projects(screen: Screen, table: pd.DataFrame, year_scale: float, *, choosing: bool) -> None:
    columns = {"project": "project", "annual_gain": "gain alone"}
    columns["annual_gain_last_in"] = "as last in"
    if table["penalty_saving"].abs().max() > 0:
        table = table.assign(penalty_saving=table["penalty_saving"] * year_scale)
        columns["penalty_saving"] = "penalties saved"
    if table["annual_cost"].notna().any():
        columns |= {"annual_cost": "cost", "benefit_cost_ratio": "ratio"}
    columns |= {"chosen": "chosen"} if choosing else {}
    columns |= {} if (table["status"] == "cleared").all() else {"status": "status"}
    screen.table(screen.money_title("Projects") + " a year", table, columns, most=WHOLE)
