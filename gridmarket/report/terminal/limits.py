"""The limits that bind in a clearing, and its flows."""

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.report import facts
from gridmarket.report.terminal.screen import FEW, WHOLE, Screen, largest
from gridmarket.report.words import count, joined


def binding(result: Result) -> pd.DataFrame:
    """A row for each limit. Under contingencies that is a pair of a line and an outage."""
    summary = result.summary
    if summary["periods"] > 1 and "outages" not in summary:
        return result.lines
    table = result.constraints.rename(columns={"constraint": "branch"})
    if summary["periods"] == 1:
        return table
    hours, pair = facts.counted_h(result, table), ["branch", "outage"]
    table = table.assign(
        hours_binding=hours * ~table.duplicated(["period", *pair]),
        value_per_mw=hours * table["shadow_price"],
    )
    sums = table.groupby(pair, as_index=False)[["hours_binding", "value_per_mw", "rent"]].sum()
    sums["mean_shadow_price"] = sums["value_per_mw"] / sums["hours_binding"]
    return largest(sums, "rent")


def sentence(screen: Screen, limits: pd.DataFrame) -> str:
    """Its count is that of the rows of `show_binding`."""
    if not len(limits):
        return ""
    lead = count(len(limits), "limit binds", "limits bind")
    names = [screen.titles.the_line(name) for name in limits["branch"].unique()]
    whole = f"{lead}{':' if len(names) == len(limits) else ', on'} {joined(names[:FEW])}."
    if len(names) == 1 or (len(names) <= FEW and len(whole) <= screen.width):
        return whole
    return f"{lead}, led by {names[0]}."


def show_binding(screen: Screen, result: Result, limits: pd.DataFrame) -> None:
    columns, timed = {"branch": "limit"}, result.summary["periods"] > 1
    if not timed and not limits["kind"].isin(("branch", "link")).all():
        columns["kind"] = "kind"
    columns["outage"] = "after outage of"
    if timed:
        columns |= {
            "hours_binding": "hours",
            "mean_shadow_price": f"mean shadow {screen.price_unit}",
        }
    else:
        columns["flow_mw"] = "flow MW"
        columns |= {"overload_mw": "over MW"} if limits["overload_mw"].any() else {}
        columns["shadow_price"] = f"shadow {screen.price_unit}"
    columns["rent"] = screen.money_header("rent")
    whole = {"hours_binding": 0} if timed and not (limits["hours_binding"] % 1).any() else {}
    title = "Limits that cost most, by rent" if timed else "Binding limits"
    screen.table(title, limits, columns, most=FEW, places=whole)


def show_flows(screen: Screen, result: Result, limits: pd.DataFrame) -> None:
    """A small network whole, or else the limits that bind or come nearest to it."""
    summary = result.summary
    if summary["periods"] > 1:
        show_binding(screen, result, limits)
        return
    flows, columns = result.flows, {"branch": "line", "flow_mw": "flow", "limit_mw": "limit"}
    if summary["network"] == "zonal":
        flows = _between_zones(result, flows)
    simple = limits["kind"].isin(("branch", "link")) & (limits["outage"] == "")
    if not (told := len(flows) <= WHOLE and simple.all()):
        show_binding(screen, result, limits)
    if len(flows) <= WHOLE:
        if (flows["shadow_price"] > 0).any():
            columns["shadow_price"] = f"shadow {screen.price_unit}"
        screen.table("Flows, MW", flows, columns, most=WHOLE, blank=["limit_mw"], spare=not told)
    elif not len(limits):
        loading = 100 * flows["flow_mw"].abs() / flows["limit_mw"].where(flows["limit_mw"] > 0)
        ranked = flows.assign(loading=loading).dropna(subset="loading").nlargest(3, "loading")
        screen.table("Most loaded lines, MW", ranked, columns | {"loading": "% of limit"})


def _between_zones(result: Result, flows: pd.DataFrame) -> pd.DataFrame:
    """A border ends at a zone, whichever of its buses stands for it."""
    zone = result.bus_prices.query("zone != ''").set_index("bus")["zone"].to_dict()
    ends = zip(flows["branch"], flows["from_bus"], flows["to_bus"], strict=True)
    names = [
        name
        if "→" in name or not start
        else f"{zone.get(start, start)} → {zone.get(end, end)} ({name})"
        for name, start, end in ends
    ]
    return flows.assign(branch=names)
