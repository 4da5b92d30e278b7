"""Why a price is what it is: as a sum over binding limits, and as the orders that would respond."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.periods import link_prices
from gridmarket.accounts.result import Result, find_period
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, listing, suggestion
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import SHAPING
from gridmarket.plugins.builtin import plugins_for
from gridmarket.studies.common import announced
from gridmarket.studies.marginal import marginal_moves

_CARRYING = "link losses and cost"
_LISTED = 6


def explain(case: Any, bus: str | int, *, period: Any = None, **options: Any) -> Result:
    """Split the price at a bus into its causes.

    `terms` sums to the price: the energy price, and shadow price × shift factor for each binding
    limit. `marginal` lists who would move, and by how much, to serve one more MW there.
    `summary["explanation"]` says both in words.

    Args:
        case: A Case, or anything that `load` takes.
        bus: The bus.
        period: By default the period in which its price is highest.
        **options: As for `clear`.
    """
    operator = MarketOperator(**options)
    prepared, name = operator.prepare(case), as_label(bus)
    labels = prepared.table("buses")["bus"]
    if name not in labels:
        raise InputError(f"There is no bus {name!r}.{suggestion(name, labels)}")
    whole = None
    if period is None and len(prepared.periods) > 1:
        whole = operator.clear(prepared, baseline=False)
        prices = whole.prices
        period = prepared.periods[
            int(prices.loc[prices["bus"] == name, "price"].fillna(-np.inf).argmax())
        ]
    period = find_period(prepared, period)
    plugins = [*plugins_for(prepared, "welfare"), *operator.options.plugins]
    alone = len(prepared.periods) > 1 and not plugins and operator.options.network != "flow-based"
    options = {key: value for key, value in options.items() if key not in SHAPING}
    part = prepared.with_periods([period]) if alone else prepared
    result = None if alone else whole
    result = result or MarketOperator(**options).clear(part, baseline=False)
    assert isinstance(result, LiveResult)
    row = result.prices[(result.prices["bus"] == name) & (result.prices["period"] == period)].iloc[
        0
    ]
    if np.isnan(row["price"]):
        why = " ".join(result.warnings) or "It is out of service."
        raise InputError(f"Bus {name} has no price to explain. {why}")
    terms = _terms(result, int(np.argmax(labels == name)), period, row)
    marginal, note = marginal_moves(result, name, period, row["price"], options)
    summary = {
        **{
            key: result.summary[key]
            for key in ("status", "network", "currency", "reference", "unique_prices")
        },
        "case": prepared.name,
        "bus": name,
        "period": period,
        **{key: float(row[key]) for key in row.index[2:]},
        "warnings": [
            *prepared.warnings,
            *(text for text in result.warnings if text not in part.warnings),
        ],
    }
    limits = result.constraints[result.constraints["period"] == period]
    binding = list(dict.fromkeys(limits["kind"] + " " + limits["constraint"]))
    words = _words(summary, terms, marginal, binding, len(prepared.periods) > 1)
    summary["explanation"] = [*words, *note]
    return announced(
        Result("explain", summary, {"terms": terms, "marginal": marginal}, prepared), case
    )


def _terms(result: LiveResult, bus: int, period: Any, row: pd.Series) -> pd.DataFrame:
    """A shift factor is the extra flow, the way that binds, per MW more demand at the bus."""
    book = result.book
    place = book.case.periods.index(period)
    cleared = next(cleared for cleared in result.cleared_spans if place in cleared.span)
    now = place - cleared.span.start
    network, pricing = cleared.network.during(range(now, now + 1)), cleared.pricing
    market, weights = result.period_tables.reference_on(network)
    injection_mw = weights * (market == market[bus])
    injection_mw[bus] -= 1
    link_mw = _route(network.group, book.link_from, book.link_to, injection_mw, bus)
    np.add.at(injection_mw, book.link_from, -link_mw)
    np.add.at(injection_mw, book.link_to, link_mw)
    own = pricing.limits.period == now
    limits, shadow = pricing.limits.select(own).in_periods(0), pricing.shadow_prices[own]
    factor = (
        network.sensitivities(network.weights(limits).toarray()) @ injection_mw * np.sign(shadow)
    )
    lower, upper = network.bounds(limits)
    kinds, outages = (
        network.kinds_of(limits, np.where(shadow > 0, upper, lower)),
        np.append(network.outage_names, ""),
    )
    rows = list(
        zip(
            kinds,
            network.names[limits.monitor],
            outages[limits.outage],
            np.abs(shadow),
            factor,
            strict=True,
        )
    )
    spread = pricing.prices[now, book.link_to] - pricing.prices[now, book.link_from]
    gain = link_prices(book, cleared, cleared.link_mw).gain[now]
    for k in np.flatnonzero(link_mw):
        for kind, worth in (("link", gain[k]), (_CARRYING, spread[k] - gain[k])):
            rows.append((kind, book.link_names[k], "", abs(worth), link_mw[k] * np.sign(worth)))
    table = pd.DataFrame(
        rows, columns=["kind", "constraint", "outage", "shadow_price", "shift_factor"]
    )
    table["contribution"] = (table["shadow_price"] * table["shift_factor"]).astype(float)
    table = table[table["contribution"].abs() > 1e-7].sort_values(
        "contribution", key=np.abs, ascending=False
    )
    left = row["congestion"] - table["contribution"].sum()
    parts = [
        ("energy", row["energy"]),
        ("losses", row["loss"]),
        ("congestion through losses", left),
    ]
    others = [
        {"kind": k, "constraint": "", "outage": "", "contribution": v}
        for k, v in parts
        if k == "energy" or abs(v) > 1e-6
    ]
    return pd.DataFrame([others[0], *table.to_dict("records"), *others[1:]], columns=table.columns)


def _route(
    group: np.ndarray, start: np.ndarray, end: np.ndarray, injection_mw: np.ndarray, bus: int
) -> np.ndarray:
    """Link flows that carry each group's injection to the bus's group, over the fewest links."""
    way: dict[int, tuple[Any, int, int]] = {group[bus]: (-1, 0, -1)}
    queue = deque(way)
    while queue:
        here = queue.popleft()
        for sign, near, far in ((1, end, start), (-1, start, end)):
            for link in np.flatnonzero(group[near] == here):
                if group[far[link]] not in way:
                    way[group[far[link]]] = (link, sign, here)
                    queue.append(group[far[link]])
    surplus_mw, link_mw = np.bincount(group, injection_mw), np.zeros(len(start))
    for here, (link, sign, towards) in reversed(list(way.items())[1:]):
        link_mw[link] = sign * surplus_mw[here]
        surplus_mw[towards] += surplus_mw[here]
    return link_mw


def _words(
    summary: Mapping[str, Any],
    terms: pd.DataFrame,
    marginal: pd.DataFrame,
    binding: list[str],
    timed: bool,
) -> Iterator[str]:
    unit = f"{summary['currency']}/MWh" if summary["currency"] else "per MWh"
    when = f" in period {summary['period']}" if timed else ""
    yield f"The price at bus {summary['bus']}{when} is {summary['price']:,.2f} {unit}."
    if summary.get("price_high", 0) - summary.get("price_low", 0) > 1e-6:
        low, high = summary["price_low"], summary["price_high"]
        yield f"It is not unique: any price from {low:,.2f} to {high:,.2f} is valid here."
    yield f"Energy at the reference ({summary['reference']}) costs {summary['energy']:,.2f}."
    for term in terms.iloc[1 : 1 + _LISTED].itertuples():
        effect = f"{'adds' if term.contribution > 0 else 'takes off'} {abs(term.contribution):,.2f}"
        if not term.constraint:
            yield (
                f"Marginal {term.kind} {effect.replace('adds', 'add').replace('takes', 'take')}."
                if term.kind == "losses"
                else f"Congestion acting on the losses {effect}."
            )
            continue
        if term.kind == _CARRYING:
            yield f"Carrying power over link {term.constraint}, with its losses and cost, {effect}."
            continue
        after = f" after the outage of {term.outage}" if term.outage else ""
        way = "loads it by" if term.shift_factor > 0 else "relieves it by"
        yield (
            f"The limit on {term.kind} {term.constraint}{after} {effect}: one more MW here {way} "
            f"{abs(term.shift_factor):.3g} MW, and its shadow price is {term.shadow_price:,.2f}."
        )
    if len(rest := terms.iloc[1 + _LISTED :]):
        yield f"{len(rest):,} smaller terms come to {rest['contribution'].sum():,.2f}."
    if len(binding) and len(terms) == 1:
        yield (
            "No limit separates this bus from the reference, but these bind, and decide which "
            f"orders can serve it: {listing(binding)}."
        )
    elif len(terms) == 1:
        yield "No network limit binds."
    if len(marginal):
        yield "To serve one more MW here:"
    for move in marginal.head(_LISTED).itertuples():
        verb = (
            {"sell": "discharges", "buy": "charges"}[move.side]
            if move.held_by == "storage"
            else f"{move.side}s"
        )
        way = "more" if move.response_mw > 0 else "less"
        what = f"{move.participant} at bus {move.bus} {verb} {abs(move.response_mw):.3g} MW {way}"
        what += f" in period {move.period}" if move.period != summary["period"] else ""
        held = f" (bound by: {move.held_by})" if move.held_by else ""
        yield (
            f"  {what}." if move.held_by == "storage" else f"  {what}, at {move.price:,.2f}{held}."
        )
    if len(marginal) > _LISTED:
        yield f"  {len(marginal) - _LISTED:,} more orders move a little."
