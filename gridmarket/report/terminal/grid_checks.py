"""The screens of `headroom` and `ac-check`."""

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.report.terminal.clear import heading
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends


def show_headroom(screen: Screen, result: Result) -> None:
    heading(screen, result, "headroom")
    screen.say(*result.summary["findings"])
    for direction, table in result.headroom.groupby("direction", sort=False):
        shown = table if len(table) <= WHOLE else ends(table, "until_infeasible_mw", FEW)
        shown = shown.assign(
            **{word: _stops(screen, shown, word) for word in ("binding", "blocking")}
        )
        columns = {"bus": "bus", "until_binding_mw": "until one binds", "binding": "limit"}
        columns |= {"until_infeasible_mw": "with redispatch", "blocking": "limit"}
        columns |= {"blocking_period": "period"} if result.summary["periods"] > 1 else {}
        places = {"until_binding_mw": 1, "until_infeasible_mw": 1}
        screen.table(
            f"MW of new {direction}", shown, columns, most=WHOLE, of=len(table), places=places
        )


def _stops(screen: Screen, table: pd.DataFrame, word: str) -> list[str]:
    names = table[[f"{word}_limit", f"{word}_outage"]].fillna("").to_numpy()
    return [" after ".join(screen.titles.line(name) for name in pair if name) for pair in names]


def show_ac_check(screen: Screen, result: Result) -> None:
    heading(screen, result, "AC check")
    screen.say(*result.summary["findings"])
    when = {"period": "period"} if result.summary["periods"] > 1 else {}
    where = {**when, "branch": "line", "dc_mw": "DC MW"}
    columns = {**where, "mva": "AC MVA", "limit_mw": "limit", "loading_percent": "loading %"}
    screen.table("Overloads", result.overloads, columns, most=SOME)
    columns = {**when, "bus": "bus", "voltage_pu": "p.u.", "min_pu": "least", "max_pu": "most"}
    screen.table(
        "Voltages out of range", result.voltages, columns, most=SOME, places={"voltage_pu": 3}
    )
    if len(result.flows):
        flows = result.flows.dropna(subset="error_mw").sort_values(
            "error_mw", key=abs, ascending=False
        )
        columns = {**where, "ac_mw": "AC MW", "error_mw": "error MW"}
        screen.table("Largest errors of the DC flows", flows, columns, most=FEW, spare=True)
