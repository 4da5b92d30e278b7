"""The findings and charts of each study."""

from collections.abc import Callable, Iterator

from gridmarket.report import chart as c
from gridmarket.report.congestion import redispatch_chart
from gridmarket.report.view import View
from gridmarket.report.words import count, heading, number

Charts = Iterator[c.Chart | None]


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
            f"{worst['branch']}, by {number(worst['overload_mw'])} MW."
        )
    return [*words, f"The repair moves {number(up)} MWh up and {number(down)} MWh down."]


def _redispatch(view: View) -> Charts:
    if (table := view.table("overloads")) is not None:
        worst = table.groupby("branch")["overload_mw"].max().sort_values(ascending=False)
        title = "The largest overload of each line, before the repair"
        yield c.bar_chart("overloads", title, worst.to_frame("Overload"), "MW", colours=[c.RED])
    yield redispatch_chart(view, "the market's schedule")


def _explain(view: View) -> Charts:
    if (terms := view.table("terms")) is not None:
        names = [
            f"{heading(term.kind)} {term.constraint}".strip()
            + f" without {term.outage}" * bool(term.outage)
            for term in terms.itertuples()
        ]
        parts = terms["contribution"].set_axis(names).to_frame("Contribution")
        title = f"What makes up the price at bus {view.summary['bus']}"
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


_CHARTS: dict[str, Callable[[View], Charts]] = {"redispatch": _redispatch, "explain": _explain}
