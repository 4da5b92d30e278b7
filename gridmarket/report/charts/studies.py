"""The findings and charts of each study."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from gridmarket.report.charts import chart as c
from gridmarket.report.charts import scenarios
from gridmarket.report.charts.common import by_bus, table_bars
from gridmarket.report.charts.congestion import redispatch_chart
from gridmarket.report.charts.grid_checks import ac_check_charts, headroom_charts
from gridmarket.report.charts.impact import impact_charts
from gridmarket.report.charts.timeline import PRICE_SPREAD, TimeAxis
from gridmarket.report.charts.view import View
from gridmarket.report.words import count, heading, number, plain

Charts = Iterator[c.Chart | None]

_MOST_POINTS = 2000
_SWEPT_CHANGES = {"own_gain": "Own gain", "rent_change": "Rent", "welfare_change": "Welfare"}
_SWEPT_LOSSES = {
    "efficiency_loss_true": "At true cost",
    "efficiency_loss_offered": "At offered prices",
}
_FIGURES = {
    "ac-check": {
        "overloads": "Overloads",
        "voltages": "Voltages out of range",
        "max_error_mw": "Largest error of a DC flow",
    },
    "impact": {
        "annual_gain": "Gain a year",
        "annual_cost": "Cost a year",
        "benefit_cost_ratio": "Benefit-cost ratio",
        "load_payment_saving": "Load payment saved",
        "curtailment_change_mwh": "Change in curtailment",
        "co2_change_t": "Change in CO2",
        "rent_change": "Change in congestion rent",
    },
    "redispatch": {
        "redispatch_cost": "Redispatch cost",
        "redispatch_up_mwh": "Moved up",
        "overload_mwh": "Overload before the repair",
    },
    "transmission-rights": {
        "congestion_rent": "Congestion rent",
        "payout": "Owed to rights",
        "shortfall": "Unfunded",
    },
    "upgrades": {
        "efficiency_loss": "Congestion cost",
        "dearer_generation": "In dearer generation",
        "gain_together": "Gain from all upgrades tried",
    },
}


def findings(view: View) -> list[str]:
    """A study's own sentences. The first is the headline."""
    summary = view.summary
    if view.kind == "redispatch" and "findings" not in summary:
        return _repair_words(view)
    lines: list[str] = []
    for line in map(str, summary.get("findings") or summary.get("explanation") or ()):
        if lines and line.startswith(" "):  # an indented line continues the one above
            lines[-1] += " " + line.strip()
        else:
            lines.append(line)
    return lines or [f"Results of {view.kind}."]


def charts(view: View) -> Charts:
    if view.kind in _CHARTS:
        yield from _CHARTS[view.kind](view)


def key_figures(view: View) -> Iterator[tuple[str, float, str]]:
    """Name, value and unit."""
    for key, name in _FIGURES.get(view.kind, {}).items():
        unit = {"price": view.price_unit, "mwh": "MWh", "mw": "MW", "t": "t"}
        unit |= dict.fromkeys(("ratio", "overloads", "voltages"), "")
        value = view.figure(key)
        if view.kind == "impact" and not key.startswith(("annual", "benefit")):
            if value == 0:
                continue
            if view.figure("year_scale") != 1:  # it stands beside figures for a year
                name += f" in {count(view.hours, 'hour')}"
        yield name, value, unit.get(key.split("_")[-1], view.currency)


def _repair_words(view: View) -> list[str]:
    schedule = f"the {view.summary['network']} schedule"
    up, down = (view.figure(f"redispatch_{way}_mwh") for way in ("up", "down"))
    overloads = view.table("overloads")
    if overloads is None and up + down < 1e-6:
        return [f"The grid can deliver {schedule} as it is."]
    cost = (
        f"costs {view.money(view.figure('redispatch_cost'))}" if view.priced else "takes redispatch"
    )
    words = [f"Repairing {schedule} {cost}."]
    if overloads is not None:
        worst = overloads.loc[overloads["overload_mw"].idxmax()]
        words.append(
            f"It overloads {count(overloads['branch'].nunique(), 'line')}. The worst is "
            f"{view.titles.the_line(worst['branch'])}, by {number(worst['overload_mw'])} MW."
        )
    return [*words, f"The repair moves {number(up)} MWh up and {number(down)} MWh down."]


def _redispatch(view: View) -> Charts:
    yield _overloads(view, "branch", "The largest overload of each line, before the repair")
    yield redispatch_chart(view, "the market's schedule")


def _explain(view: View) -> Charts:
    if (terms := view.table("terms")) is not None:
        kinds, line = {"branch": "Line"}, view.titles.line
        names = [
            f"{kinds.get(term.kind, heading(term.kind))} {line(term.constraint)}".strip()
            + f" without {line(term.outage)}" * bool(term.outage)
            for term in terms.itertuples()
        ]
        parts = terms["contribution"].set_axis(names).to_frame("Contribution")
        title = f"What makes up the price at bus {view.titles.bus(view.summary['bus'])}"
        note = f"The terms add up to {view.price(view.figure('price'))}."
        yield c.bar_chart("terms", title, parts, view.price_unit, note=note, signed=True)
    if (moves := view.table("marginal")) is not None:
        timed = moves["period"].nunique() > 1
        names = [
            f"{move.participant} {move.side}s" + f", {move.period}" * timed
            for move in moves.itertuples()
        ]
        response = moves["response_mw"].set_axis(names).to_frame("Response")
        yield c.bar_chart("marginal", "Who serves one more MW", response, "MW more", signed=True)


def _pricing(view: View) -> Charts:
    uplift = {"make_whole": "Make-whole", "lost_opportunity_cost": "Lost opportunity cost"}
    yield table_bars(view, "uplift", "Uplift under each pricing rule", "rules", "pricing", uplift)
    paid = {"load_payment": "Load payment"}
    yield table_bars(view, "payment", "What buyers pay under each rule", "rules", "pricing", paid)
    if len(view.periods) > 1 and (prices := view.table("prices", "period", "bus")) is not None:
        means = prices.drop(columns=["period", "bus"]).groupby(view.period_of(prices)).mean()
        series = {heading(rule): values for rule, values in means.items()}
        note = "The mean over the buses. Where rules agree, one line hides the others."
        yield TimeAxis(view).lines("prices", "Prices by rule", series, view.price_unit, note)


def _sweep(view: View) -> Charts:
    if (table := view.table("sweep", "value")) is None:
        return
    table, unit = table.set_index("value").sort_index(), view.summary.get("unit", "")
    axis = c.Axis(f"{heading(plain(view.summary.get('subject', 'value'), 90))} ({unit})")
    note = "Lines join the values tried; what lies between was not cleared."
    if failed := int(table["volume_mwh"].isna().sum()):
        note += f" At {count(failed, 'value')} the market does not clear."
    if len(table) > _MOST_POINTS:
        note += f" {_MOST_POINTS:,} of {len(table):,} values are drawn."
        table = table.iloc[np.linspace(0, len(table) - 1, _MOST_POINTS).astype(int)]
    names = [f"At {value:,.6g} {unit}" for value in table.index]
    for name, title, y, columns in (
        ("changes", "What changes, at true cost", view.money_unit, _SWEPT_CHANGES),
        (
            "efficiency_loss",
            "The congestion cost at each value tried",
            view.money_unit,
            _SWEPT_LOSSES,
        ),
        ("prices", "Prices at each value tried", view.price_unit, PRICE_SPREAD),
    ):
        series = table.reindex(columns=list(columns)).rename(columns=columns)
        yield c.line_chart(name, title, series, names, axis, y, note)
    title = f"Who gains and who loses at {number(view.figure('roles_at'))} {unit}"
    signed = {"colours": (c.GREEN, c.RED), "signed": True}
    yield table_bars(
        view, "gains", title, "participants", "participant", {"gain": "Gain"}, **signed
    )


def _market_power(view: View) -> Charts:
    if (areas := view.table("areas", "area", "outage", "direction", "hhi", "rsi")) is not None:
        twice = areas.duplicated(["area", "outage"], keep=False)
        names = [
            (f"Behind {view.titles.the_line(area.area)}" if area.direction else "Whole system")
            + f" without {view.titles.line(area.outage)}" * bool(area.outage)
            + f", {area.direction}" * both_ways
            for area, both_ways in zip(areas.itertuples(), twice, strict=True)
        ]
        areas = areas.set_axis(names)
        note = "Below 1, demand cannot be met without the largest firm."
        if len(areas) > c.MOST_BARS:
            note += f" The {c.MOST_BARS} lowest of {len(areas):,} are shown."
        lowest = areas["rsi"].nsmallest(c.MOST_BARS).to_frame("RSI")
        yield c.bar_chart("rsi", "Lowest residual supply index", lowest, "RSI", note=note)
        note = "The sum of squared shares in percent: 10,000 is a single firm."
        hhi = areas[["hhi"]].rename(columns=heading)
        yield c.bar_chart("hhi", "Concentration of capacity", hhi, "HHI", note=note)
    if (firms := view.table("suppliers", "direction", "owner", "share", "sales_share")) is not None:
        shares = firms[firms["direction"] == ""].set_index("owner")[["share", "sales_share"]]
        shares = 100 * shares.set_axis(["Capacity", "Sales"], axis=1)
        yield c.bar_chart("shares", "Each firm's share of the whole system", shares, "%")


def _upgrades(view: View) -> Charts:
    gains = {"gain": "Gain, cleared again", "estimate": "Estimate from the shadow price"}
    title, colours = "Welfare gained by raising each limit", (c.GREEN, c.PALE)
    yield table_bars(view, "upgrades", title, "upgrades", "branch", gains, colours=colours)
    title, signed = "Welfare gained by each project", {"colours": (c.GREEN, c.RED), "signed": True}
    yield table_bars(view, "projects", title, "candidates", "project", {"gain": "Gain"}, **signed)
    keys = ("dearer_generation", "demand_not_served", "losses")
    parts = pd.DataFrame({"Loss": {heading(key): view.figure(key) for key in keys}})
    yield c.bar_chart("efficiency_loss", "Where the welfare is lost", parts, view.money_unit)


def _rights(view: View) -> Charts:
    sums = {"Congestion rent": view.figure("congestion_rent"), "Owed": view.figure("payout")}
    title = "The rent, against what the rights are owed"
    yield c.bar_chart("adequacy", title, pd.DataFrame({"Total": sums}), view.money_unit)
    paid = {"payout": "Owed", "funded": "Funded"}
    yield table_bars(view, "holders", "What each holder gets", "holders", "holder", paid)
    yield _overloads(view, "constraint", "The largest overloads if the rights were flows")
    periods = view.table("periods", "congestion_rent", "payout")
    if periods is not None and len(periods) == len(view.periods) > 1:
        series = {"Congestion rent": periods["congestion_rent"], "Owed": periods["payout"]}
        yield TimeAxis(view).money("periods", "Rent and payout over time", series)


def _forecast(view: View) -> Charts:
    unit = view.price_unit
    if (table := view.table("forecast", "period", "price")) is not None:
        if len(view.periods) > 1:
            spread = table["price"].groupby(view.period_of(table)).agg(["max", "mean", "min"])
            series = dict(spread.set_axis(list(PRICE_SPREAD.values()), axis=1).items())
            yield TimeAxis(view).lines("forecast", "Predicted prices", series, unit)
        else:
            prices = table.set_index("bus")[["price"]].set_axis(["Predicted"], axis=1)
            yield by_bus(view, "forecast", "Predicted prices", prices)
    title, errors = "Mean error on held-out prices", {"mae": "Mean absolute error"}
    yield table_bars(view, "errors", title, "scores", "method", errors, unit=unit)
    if (table := view.table("held_out", "bus", "price", "predicted")) is None:
        return
    table, note = (
        table.dropna(subset=["price", "predicted"]),
        "A perfect forecast lies on the line.",
    )
    if len(table) > _MOST_POINTS:
        note += f" A random {_MOST_POINTS:,} of {len(table):,} prices are drawn."
        table = table.sample(_MOST_POINTS, random_state=0)
    x, y = table["price"], table["predicted"]
    hover, ends = (
        c.Hover("Bus " + table["bus"].map(view.titles.bus), {"Cleared": x, "Predicted": y}),
        [x.min(), x.max()],
    )
    marks: list[c.Mark] = [
        c.Line("", ends, ends, c.GREY),
        c.Points("", x, y, c.BLUE, 4, hover=hover),
    ]
    axes = c.Axis(f"Cleared price, {unit}"), c.Axis(f"Predicted, {unit}")
    yield c.Chart("held_out", "Predicted against cleared prices", marks, *axes, note)


def _overloads(view: View, key: str, title: str) -> c.Chart | None:
    if (table := view.table("overloads", key, "overload_mw")) is None:
        return None
    worst = table.groupby(key)["overload_mw"].max().sort_values(ascending=False)
    worst = worst.rename(view.titles.the_line)
    return c.bar_chart("overloads", title, worst.to_frame("Overload"), "MW", colours=[c.RED])


_CHARTS: dict[str, Callable[[View], Charts]] = {
    "ac-check": ac_check_charts,
    "headroom": headroom_charts,
    "redispatch": _redispatch,
    "explain": _explain,
    "pricing": _pricing,
    "sweep": _sweep,
    "market-power": _market_power,
    "upgrades": _upgrades,
    "impact": impact_charts,
    "transmission-rights": _rights,
    "forecast": _forecast,
    "scenarios": scenarios.charts,
}
