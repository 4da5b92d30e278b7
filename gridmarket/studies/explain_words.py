"""The tables of `explain`, as sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gridmarket.case import Case
from gridmarket.case.titles import Titles, period_title
from gridmarket.errors import listing

CARRYING = "link losses and cost"
_LISTED = 6
_OTHERS = {
    "link": "Link {} carries",
    "reserve": "Reserve {} is",
    "reserve shortage": "The shortage of reserve {} is",
}
_PLAINLY = {"energy limit": "its energy budget", "CO2 emitted": "the CO2 limit"}


def in_words(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], binding: list[str], case: Case
) -> Iterator[str]:
    terms, marginal, others = (tables[name] for name in ("terms", "marginal", "other_moves"))
    share = dict(zip(tables["outages"]["name"], tables["outages"]["share"], strict=True))
    unit = f"{summary['currency']}/MWh" if summary["currency"] else "per MWh"
    when = f" in period {period_title(summary['period'])}" if len(case.periods) > 1 else ""
    titles = Titles(case)
    yield f"The price at bus {titles.bus(summary['bus'])}{when} is {summary['price']:,.2f} {unit}."
    if summary.get("price_high", 0) - summary.get("price_low", 0) > 1e-6:
        low, high = summary["price_low"], summary["price_high"]
        yield f"It is not unique: any price from {low:,.2f} to {high:,.2f} is valid here."
    if share:
        states = (f"{titles.the_line(name)} is {_left(own)}" for name, own in share.items())
        yield f"Planned outages: {listing(states)}."
    yield f"Energy at the reference ({summary['reference']}) costs {summary['energy']:,.2f}."
    for term in terms.iloc[1 : 1 + _LISTED].itertuples():
        yield _term(term, share, titles)
    if len(rest := terms.iloc[1 + _LISTED :]):
        yield f"{len(rest):,} smaller terms come to {rest['contribution'].sum():,.2f}."
    if len(binding) and len(terms) == 1:
        yield (
            "No limit separates this bus from the reference, but these bind, and decide which "
            f"orders can serve it: {listing(map(titles.the_line, binding))}."
        )
    elif len(terms) == 1:
        yield "No network limit binds."
    if len(marginal) or len(others):
        yield "To serve one more MW here:"
    for move in marginal.head(_LISTED).itertuples():
        yield f"  {_move(move, summary['period'], titles)}."
    if len(marginal) > _LISTED:
        yield f"  {len(marginal) - _LISTED:,} more orders move a little."
    costly = others[others["price"] != 0]
    for move in costly.head(_LISTED).itertuples():
        what = _OTHERS[move.kind].format(move.name)
        yield f"  {what} {_amount(move, summary['period'])}, at {move.price:,.2f}."
    if len(costly) > _LISTED:
        yield f"  {len(costly) - _LISTED:,} more amounts of reserve or links move a little."


def _left(share: float) -> str:
    return f"derated to {100 * share:.3g}%" if share else "out"


def _term(term: Any, share: Mapping[str, float], titles: Titles) -> str:
    effect = f"{'adds' if term.contribution > 0 else 'takes off'} {abs(term.contribution):,.2f}"
    if term.kind == "losses":
        return f"Marginal losses {effect.replace('adds', 'add').replace('takes', 'take')}."
    if not term.constraint:
        return f"Congestion acting on the losses {effect}."
    if term.kind == CARRYING:
        return f"Carrying power over link {term.constraint}, with its losses and cost, {effect}."
    kind = "line" if term.kind == "branch" else term.kind
    what = f"The limit on {kind} {titles.line(term.constraint)}"
    if term.kind == "plug-in":
        what = f"A plug-in's limit on {term.constraint}"
    elif term.constraint in share:
        what += f" ({_left(share[term.constraint])})"
    after = f" after the outage of {titles.line(term.outage)}" if term.outage else ""
    way = "loads it by" if term.shift_factor > 0 else "relieves it by"
    return (
        f"{what}{after} {effect}: one more MW here {way} "
        f"{abs(term.shift_factor):.3g} MW, and its shadow price is {term.shadow_price:,.2f}."
    )


def _amount(move: Any, period: Any) -> str:
    when = f" in period {period_title(move.period)}" if move.period != period else ""
    return f"{abs(move.response_mw):.3g} MW {'more' if move.response_mw > 0 else 'less'}{when}"


def _move(move: Any, period: Any, titles: Titles) -> str:
    who, amount = f"{move.participant} at bus {titles.bus(move.bus)}", _amount(move, period)
    if move.held_by == "storage":
        verb = "discharges" if move.side == "sell" else "charges"
        worth = f"as stored energy, each MWh is worth {move.opportunity_cost:,.2f}"
        return f"{who} {verb} {amount}; {worth}"
    text = f"{who} {move.side}s {amount}, at {move.price:,.2f}"
    burnt = {"fuel": move.fuel_cost, "carbon": move.carbon_cost}
    if parts := [f"{name} {cost:,.2f}" for name, cost in burnt.items() if cost]:
        text += f", with {' and '.join(parts)}"
    if move.held_by:
        names = ", ".join(_PLAINLY.get(name, name) for name in move.held_by.split(", "))
        worth = f", worth {move.opportunity_cost:+,.2f} on top" if move.opportunity_cost else ""
        text += f" (bound by: {names}{worth})"
    return text
