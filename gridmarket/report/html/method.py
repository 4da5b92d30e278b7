"""What a reader needs to judge a result and to repeat it."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

from gridmarket.case import Case
from gridmarket.errors import listing
from gridmarket.report.charts.view import View
from gridmarket.report.words import count, known, number, percent, plain
from gridmarket.version import __version__

_NETWORKS = {
    "nodal": "Each bus has its own price, the locational marginal price (LMP): the cost of serving "
    "one more MWh there within every line's limit.",
    "zonal": "Each zone has one price. The market sees the limits between zones, and no others.",
    "flow-based": "Each zone has one price. The market sees the critical branches, and no others.",
    "copper-plate": "The market ignores the network, so every bus has the same price.",
}
_TERMS = (
    "Congestion cost is the welfare lost against a copper plate, the same market with no network "
    "limits. With fixed demand it is the extra cost of supply. Saved results call it "
    "efficiency_loss.",
    "Congestion rent is what buyers pay beyond what sellers receive. It is a transfer to the "
    "network, and not a loss.",
    "A limit binds when it holds the market back. Its shadow price is what one more MW of it "
    "would gain in an hour.",
)


def assumptions(view: View) -> Iterator[str]:
    summary = view.summary
    if (network := summary.get("network")) in _NETWORKS:
        yield f"The market accepts the orders that give most welfare. {_NETWORKS[network]}"
    left_out = "losses on lines, " * (summary.get("losses_mwh") == 0)
    yield f"Flows follow the DC model, which omits {left_out}voltage, reactive power and stability."
    if view.kind == "ac-check":
        yield "The market's schedule was then put through an AC power flow."
    if isinstance(outages := summary.get("outages"), int):
        yield f"Limits also hold after each of {count(outages, 'outage')}, one at a time."
    elif "contingencies" in summary.get("options", ()):
        yield "Limits also hold after each listed outage, one at a time."
    elif network == "nodal" and (view.is_clearing or "options" in summary):
        yield "No unplanned outage is allowed for: this is not an N-1 result."
    if view.periods and (view.case.calendar.weight != 1).any():
        yield f"Totals weight each period, so that they stand for {count(view.hours, 'hour')}."
    if summary.get("audit") == "passed":
        yield "An independent audit checked the balance, every limit and the accounts."
    if "optimality_gap" in summary:
        yield from _proof(summary)
    if view.kind == "impact":
        yield (
            "The gain is welfare after the change less welfare before it, over the same periods. "
            "With the same fixed demand it is the saving in the cost of supply."
        )
        yield from _TERMS[1:]
    elif view.is_clearing and view.priced:
        yield from _TERMS


def _proof(summary: Mapping[str, Any]) -> Iterator[str]:
    scope = " in each window" * ("window" in summary)
    held = ", with the on/off decisions as they are" * ("mip_gap" in summary)
    others = " other" * bool(summary["unproved"])
    if summary["unproved"]:
        names = listing(summary["unproved"], most=20)
        yield f"A plug-in acts on {names}, so the audit could not prove their dispatch the best."
    elif "plugins" in summary:
        yield "The audit took the plug-ins' own limits as they stated them."
    yield (
        f"It proved the dispatch of every{others} participant optimal{scope}{held}: all of them "
        f"together could gain at most {summary['optimality_gap']:,.2f} by choosing otherwise."
    )


def record(view: View, command: str) -> Iterator[tuple[str, str]]:
    """Named facts of the run. Input files go by their names alone, as a page is handed on."""
    summary, case = view.summary, view.result.case
    ran = summary["version"]
    yield "Version", f"gridmarket {ran}" + f"; this page by {__version__}" * (ran != __version__)
    if command:
        yield "Command", command
    if isinstance(options := summary.get("options"), dict):
        given = [f"{name} = {value}" for name, value in options.items()]
        yield "Market options", "; ".join(given) or "the defaults"
    if known(gap := summary.get("mip_gap")):
        yield "Search", f"ended within {percent(gap)} of the optimum"
    if view.is_clearing and "reference" in summary:
        yield "Reference for prices", summary["reference"]
    if case is None:
        return
    yield "Case", ": ".join(filter(None, (case.name, case.settings.description)))
    if case.sources:
        yield "Read from", listing(dict.fromkeys(path.name for path in case.sources), 20)
    yield from (("Edit", text) for text in view.result.warnings if text.code == "case-changed")
    yield "Settings", "; ".join(_settings(case)) or "the defaults"
    first, last = (plain(period) for period in (case.periods[0], case.periods[-1]))
    span = f", {first} to {last}" if len(case.periods) > 1 else ""
    yield "Horizon", f"{count(len(case.periods), 'period')} for {count(view.hours, 'hour')}{span}"
    yield "Inputs", ", ".join(_sizes(case))
    yield (
        "To repeat it",
        "--out saves the case, with every edit, and the options. Give those results as the CASE.",
    )


def _settings(case: Case) -> Iterator[str]:
    for field in fields(case.settings):
        value = getattr(case.settings, field.name)
        if field.name not in ("name", "description") and value not in (field.default, MISSING):
            yield f"{field.name} = {value}"


def _sizes(case: Case) -> Iterator[str]:
    for name, part in case.parts.items():
        if "-" in name:
            yield f"{name} ({number(len(part.names))} series)"
        elif len(part):
            yield f"{name} ({count(len(part), 'row')})"
