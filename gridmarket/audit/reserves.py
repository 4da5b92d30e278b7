"""Reserve prices support what is held, and what is missing is paid for."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit.evidence import Evidence


def reserve_price_faults(seen: Evidence) -> Iterator[str]:
    """The schedules' audit checks that the reserve is there."""
    extras, span = seen.cleared.extras, seen.inputs.span
    if (
        extras is None
        or "reserve_prices" not in extras.tables
        or not len(seen.case.table("reserves"))
    ):
        return
    needs, offers = seen.book.requirements(span), seen.book.reserve_offers(span)

    def column(table: str, name: str) -> np.ndarray:
        return extras.tables[table][name].to_numpy(float).reshape(len(span), -1)

    names = "reserve " + needs.product + " " + needs.zone
    price, short_mw, held_mw = (
        column("reserve_prices", c) for c in ("price", "shortage_mw", "held_mw")
    )
    yield from seen.faults(-short_mw, seen.mw, names, "the shortage of {} is below zero")
    owed = (short_mw * np.nan_to_num(needs.shortage_price)).sum(axis=1) * seen.money.counted_h
    paid = 0.0 if extras.penalty_cost is None else extras.penalty_cost.sum()
    if not seen.extended and not abs(paid - owed.sum()) <= 1e-3 + 1e-7 * owed.sum():
        yield f"missing reserve costs {owed.sum():,.2f}, not {paid:,.2f}"
    if not seen.supported or seen.extended:
        return
    spare = held_mw + short_mw > needs.required_mw + 10 * seen.mw
    below = np.nan_to_num(needs.shortage_price - price) * (needs.required_mw > 0)
    for excess, text in (
        (-price, "the price of {} is below zero"),
        (price * spare, "{} has a price with MW to spare"),
        (-below, "the price of {} is above its shortage price"),
        (below * (short_mw > 10 * seen.mw), "{} is short below its shortage price"),
    ):
        yield from seen.faults(excess, seen.price, names, text)
    if len(offers.participant):
        loss = (offers.price - column("reserves", "price")) * (
            column("reserves", "reserve_mw") > 10 * seen.mw
        )
        yield from seen.faults(
            loss, seen.price, offers.participant, "{} holds reserve below its offer"
        )
