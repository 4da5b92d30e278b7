"""Why a price is what it is: as a sum over binding limits, and as the orders that would respond."""

from collections import deque
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.periods import charge_names, link_prices
from gridmarket.accounts.result import Result, find_period
from gridmarket.case import Case
from gridmarket.case.table import as_label
from gridmarket.errors import Caution, InputError, suggestion
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.horizon.ties import cut_to
from gridmarket.studies.explain_words import CARRYING, in_words
from gridmarket.studies.marginal import marginal_moves
from gridmarket.studies.priced_limits import priced_limits
from gridmarket.studies.variants import CENT


def explain(
    case: Any, bus: str | int, *, period: Any = None, **keywords: Unpack[ClearOptions]
) -> Result:
    """Split the price at a bus into its causes.

    `terms` sums to the price: the energy price, and shadow price × shift factor for each binding
    limit. `marginal` lists who would move, and by how much, to serve one more MW there, and
    `other_moves` the reserve and priced links that would. `outages` is what is out or derated then.
    `summary["explanation"]` says all this in words.

    Args:
        case: A case or a result, as for `clear`.
        bus: The bus.
        period: By default the period in which its price is highest.
        **keywords: As for `clear`.
    """
    setup = set_up(case, given_options(**keywords))
    prepared, options, name = setup.case, setup.options, as_label(bus)
    operator, whole = MarketOperator(**options), setup.result
    labels = prepared.table("buses")["bus"]
    if name not in labels:
        raise InputError(f"There is no bus {name!r}.{suggestion(name, labels)}")
    if period is None and len(prepared.periods) > 1:
        whole = whole or operator.clear(prepared, baseline=False)
        prices = whole.lookup("prices", bus=name)["price"]
        period = prepared.periods[int(prices.fillna(-np.inf).argmax())]
    period = find_period(prepared, period)
    part = cut_to(prepared, [period], operator.options)
    at_hand = part is prepared and isinstance(whole, LiveResult)
    result = whole if at_hand else MarketOperator(**options).clear(part, baseline=False)
    assert isinstance(result, LiveResult)
    row = result.lookup("prices", bus=name, period=period).iloc[0]
    if np.isnan(row["price"]):
        why = " ".join(result.warnings) or "It is out of service."
        raise InputError(f"Bus {name} has no price to explain. {why}")
    terms = _terms(result, int(np.argmax(labels == name)), period, row)
    marginal, others, note = marginal_moves(result, name, period, row["price"], options)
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
            *_another_price(setup.result, name, period, row["price"]),
        ],
    }
    limits = result.constraints[result.constraints["period"] == period]
    binding = list(dict.fromkeys(limits["kind"] + " " + limits["constraint"]))
    tables = {"terms": terms, "marginal": marginal, "other_moves": others}
    tables["outages"] = _outages(prepared, period)
    summary["explanation"] = [*in_words(summary, tables, binding, prepared), *note]
    return setup.conclude(Result("explain", summary, tables, prepared))


def _another_price(given: Result | None, bus: str, period: Any, price: float) -> Iterator[str]:
    """A search may end elsewhere the second time, and a price may not be unique."""
    if given is None:
        return
    stated = given.lookup("prices", bus=bus, period=period)["price"].iloc[0]
    if not abs(stated - price) < CENT:
        yield Caution(
            "price-not-repeated",
            f"The result's price here is {stated:,.2f}, but clearing again gave {price:,.2f}, and "
            "that is the one explained.",
        )


def _outages(case: Case, period: Any) -> pd.DataFrame:
    names, place = pd.unique(case.table("outages")["name"]), case.periods.index(period)
    share = case.share_left(names, range(place, place + 1))[0]
    return pd.DataFrame({"name": names[share < 1], "share": share[share < 1]})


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
    present = pricing.during(range(now, now + 1))
    limits, shadow = priced_limits(present)
    factor = (
        network.sensitivities(network.weights(limits).toarray()) @ injection_mw * np.sign(shadow)
    )
    lower, upper = network.bounds(limits)
    kinds, outages = (
        network.kinds_of(limits, np.where(shadow > 0, upper, lower)),
        np.append(network.outage_names, ""),
    )
    kinds[len(present.limits) :] = "plug-in"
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
    charges = present.charges.select(~present.charges.is_flow)
    for name, subject, worth in zip(
        charge_names(book.case, charges), charges.subject, charges.shadow_prices, strict=True
    ):
        rows.append(("plug-in", name, "", abs(worth), injection_mw[subject] * np.sign(worth)))
    spread = pricing.prices[now, book.link_to] - pricing.prices[now, book.link_from]
    gain = link_prices(book, cleared, cleared.link_mw).gain[now]
    for k in np.flatnonzero(link_mw):
        read = cleared.extras is not None and cleared.extras.read_links[k]
        for kind, worth in (
            ("link", gain[k]),
            ("plug-in" if read else CARRYING, spread[k] - gain[k]),
        ):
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
