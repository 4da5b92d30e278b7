"""What each order and link could do, and what it would gain by doing more."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit.budgets import order_charge
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice, Proof, SteppedChoice
from gridmarket.audit.rules import Amount

_OUT_OF_BOUNDS = "an order of {} is out of bounds"


def choose_orders(seen: Evidence, proof: Proof) -> Amount:
    """Returns each position's total. A step earns its bus's price, less its own price and what a
    MWh uses up of budgets and of security.
    """
    done, positions = seen.dispatch, seen.cleared.positions
    steps, mw, names = done.steps, seen.cleared.accepted_mw, positions.participant
    paid = seen.cleared.pricing.prices.take(positions.bus, axis=1)
    paid -= seen.risk_charge(names, links=False)
    gain = steps.sign * (paid.ravel()[done.cell] - steps.price - steps.slope * mw)
    low_mw, least_mw, most_mw = done.low_mw, done.least_mw, done.most_mw
    if done.units["committable"].any():
        owing = done.by_position(done.on & ~done.partly_on, True)
        low_mw = np.where(owing.ravel()[done.cell], low_mw, 0.0)
        least_mw = np.where(owing, least_mw, -np.inf)
        most_mw = np.where(done.by_position(done.on, True), most_mw, 0.0)
    words = ("{} is rejected in the money", "{} is accepted out of the money")
    choice = SteppedChoice(
        names=names,
        amount=mw,
        low=low_mw,
        high=done.high_mw,
        gain=gain - order_charge(seen),
        slope=np.abs(steps.slope),
        counted_h=seen.counted_h,
        words=(_OUT_OF_BOUNDS, _OUT_OF_BOUNDS, *words),
        excused=seen.excused(names),
        cell=done.cell,
        output=done.output_mw,
        least=least_mw,
        most=most_mw,
    )
    return proof.choose(choice)


def total_faults(seen: Evidence, also_mw: np.ndarray) -> Iterator[str]:
    """Each position's total against its limits, and against what it is paid for.

    `also_mw` is what it trades beyond its orders, as storage or in blocks.
    """
    done, names = seen.dispatch, seen.cleared.positions.participant
    error_mw = np.abs(done.output_mw + also_mw - seen.cleared.quantity_mw)
    error_mw[:, seen.touched(names)] = 0.0
    yield from seen.faults(
        error_mw, seen.mw, names, "{} differs from its steps, storage and blocks"
    )
    above_mw = done.output_mw - done.most_mw
    yield from seen.faults(above_mw, seen.mw, names, "{} is above its availability")
    mw, units = done.output_mw[:, done.place], done.units["participant"]
    below_mw = np.where(done.on & ~done.partly_on, done.least_mw[:, done.place] - mw, 0.0)
    yield from seen.faults(below_mw, seen.mw, units, "{} is below its minimum")
    yield from seen.faults(np.abs(mw) * ~done.on, seen.mw, units, "{} runs while off")


def choose_links(seen: Evidence, proof: Proof) -> None:
    """A link that loses power either way chooses what it sends forward and back, each apart."""
    book, links, cleared, mw = seen.book, seen.inputs.links, seen.cleared, seen.cleared.link_mw
    if not mw.size or not cleared.network.carries_links:
        return
    at_from, at_to = (cleared.pricing.prices[:, bus] for bus in (book.link_from, book.link_to))
    arrives = 1 - links.loss_fraction - links.two_way_loss_fraction
    risk, two_way = seen.risk_charge(book.link_names, links=True), book.two_way
    barred = np.zeros((2, *mw.shape), dtype=bool)
    if two_way.any() and (held := seen.dispatch.decided("link_forward")) is not None:
        forward = held.reshape(-1, len(mw)).T > 0.5
        barred[:, :, two_way] = ~forward, forward
    forward_mw = np.array([mw, links.min_mw, links.max_mw])
    back_mw = np.where(two_way, -forward_mw[[0, 2, 1]], 0.0).clip(0)
    ways = (
        (np.where(two_way, forward_mw.clip(0), forward_mw), at_to * arrives - at_from - risk),
        (back_mw, at_from * arrives - at_to + risk),
    )
    beyond, idle = "link {} is beyond its limit", "link {} ignores a price gap"
    for ((sent_mw, low_mw, high_mw), earned), shut in zip(ways, barred, strict=True):
        choice = Choice(
            names=book.link_names,
            amount=sent_mw,
            low=low_mw,
            high=np.where(shut, 0.0, high_mw),
            gain=earned - links.price - links.price_slope * sent_mw,
            slope=links.price_slope,
            counted_h=seen.counted_h,
            words=(beyond, beyond, idle, idle),
            excused=seen.touched(book.link_names),
        )
        proof.choose(choice)
