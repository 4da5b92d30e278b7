"""Reserve: who holds it, the room that it takes from output, and what is short or to spare."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.audit import RULE_MW
from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice, Proof
from gridmarket.audit.rules import Amount, Rule
from gridmarket.case import Case
from gridmarket.case.order_book import Requirements, ReserveOffers
from gridmarket.case.schema import split_zones
from gridmarket.case.table import among
from gridmarket.case.zones import reserve_zones


@dataclass(frozen=True)
class Held:
    """The reserve that stands on each of the `offers`."""

    offers: ReserveOffers
    mw: Amount

    @classmethod
    def read(cls, done: Dispatch) -> "Held":
        offers = done.book.reserve_offers(done.span)
        wanted = wants_reserve(done.case) and len(offers.participant)
        mw = done.reported("reserves", "reserve_mw") if wanted else np.zeros(offers.price.shape)
        return cls(offers, Amount(mw))

    def by(self, names: np.ndarray, *, up: bool) -> Amount:
        """Periods × these participants."""
        member = pd.Index(names).get_indexer(self.offers.participant)
        return self.mw.total(np.where(self.offers.up == up, member, -1), len(names))

    def offering(self, names: np.ndarray, *, up: bool) -> np.ndarray:
        return among(names, self.offers.participant[self.offers.up == up])


def wants_reserve(case: Case) -> bool:
    required = case.table("reserves")["requirement_mw"].any()
    return bool(required or case.varies("reserves", "requirement_mw"))


def choose_reserves(seen: Evidence, proof: Proof, output_mw: Amount) -> Held:
    """An offer earns the price of every requirement that it serves. None is held for nothing."""
    done, held = seen.dispatch, Held.read(seen.dispatch)
    if not wants_reserve(seen.case):
        return held
    offers, needs = held.offers, seen.book.requirements(done.span)
    serves, price = _serves(done, offers, needs), done.reported("reserve_prices", "price")
    _choose_shortage(seen, proof, needs, held.mw.value @ serves)
    left = seen.case.share_left(offers.participant, done.span)
    choice = Choice(
        names=offers.participant,
        amount=held.mw.value,
        high=np.where((needs.required_mw @ serves.T > 0) & (left > 0), offers.quantity_mw, 0.0),
        gain=price @ serves.T - offers.price,
        counted_h=seen.counted_h,
        words=(
            *("the reserve of {} is below zero", "{} holds more reserve than it offers"),
            *("{} withholds reserve in the money", "{} holds reserve out of the money"),
        ),
        excused=seen.excused(offers.participant),
        near=RULE_MW,
    )
    held = Held(offers, proof.choose(choice))
    proof.require(*_room_rules(done, held, output_mw))
    return held


def _choose_shortage(
    seen: Evidence, proof: Proof, needs: Requirements, held_mw: np.ndarray
) -> None:
    names = np.array(
        [f"reserve {p} {z}".strip() for p, z in zip(needs.product, needs.zone, strict=True)]
    )
    price, short_mw = (
        seen.dispatch.reported("reserve_prices", c) for c in ("price", "shortage_mw")
    )
    spare = Choice(
        names=names,
        amount=held_mw + short_mw - needs.required_mw,
        gain=-price,
        counted_h=seen.counted_h,
        words=(
            *("{} falls short", ""),
            *("the price of {} is below zero", "{} has a price with MW to spare"),
        ),
        excused=np.zeros(len(names), dtype=bool),
        near=RULE_MW,
    )
    short = Choice(
        names=names,
        amount=short_mw,
        high=np.where(np.isnan(needs.shortage_price) | (needs.required_mw == 0), 0.0, np.inf),
        gain=price - np.nan_to_num(needs.shortage_price),
        counted_h=seen.counted_h,
        words=(
            *("the shortage of {} is below zero", "{} is short with no shortage price"),
            *(
                "the price of {} is above its shortage price",
                "{} is short below its shortage price",
            ),
        ),
        excused=seen.touched(np.full(len(names), "reserve_shortage_mw")),
    )
    proof.choose(spare)
    proof.choose(short)


def _serves(done: Dispatch, offers: ReserveOffers, needs: Requirements) -> np.ndarray:
    """Offers × requirements."""
    case, positions = done.case, done.book.positions
    bus_of = dict(zip(positions.participant, positions.bus, strict=True))
    bus_of |= dict(zip(case.table("storage")["participant"], case.bus_of("storage"), strict=True))
    zone = reserve_zones(case.table("buses"))[[bus_of[name] for name in offers.participant]]
    zones = [split_zones(told) or {home} for told, home in zip(offers.zones, zone, strict=True)]
    inside = [[wanted in {"", *served} for wanted in needs.zone] for served in zones]
    same_product = offers.product[:, None] == needs.product
    return 1.0 * same_product * np.reshape(inside, same_product.shape)


def _room_rules(done: Dispatch, held: Held, output_mw: Amount) -> Iterator[Rule]:
    """Output + up reserve ≤ capacity, and output − down reserve ≥ minimum. Both are 0 while off."""
    names = pd.unique(held.offers.participant)
    names = names[~among(names, done.case.table("storage")["participant"])]
    place = done.book.positions.find(names)
    on, owing = (done.by_position(m, True)[:, place] for m in (done.on, done.on & ~done.partly_on))
    for up, sign, bound_mw, words in (
        (True, 1.0, np.where(on, done.capacity_mw[:, place], 0.0), "up"),
        (False, -1.0, np.where(owing, done.floor_mw[:, place], 0.0), "down"),
    ):
        most_mw = np.where(held.offering(names, up=up), sign * bound_mw, np.inf)
        amount = output_mw.of(place) * sign + held.by(names, up=up)
        yield Rule(amount, most_mw, names, f"{{}} has no room for its {words} reserve")


def reserve_payment_faults(seen: Evidence) -> Iterator[str]:
    """Each offer is paid the prices of its requirements, and what is short is paid for."""
    done, extras = seen.dispatch, seen.cleared.extras
    if extras is None or not wants_reserve(seen.case):
        return
    needs, offers = seen.book.requirements(done.span), seen.book.reserve_offers(done.span)
    price, short_mw = (done.reported("reserve_prices", c) for c in ("price", "shortage_mw"))
    if len(offers.participant):
        error = np.abs(done.reported("reserves", "price") - price @ _serves(done, offers, needs).T)
        words = "the reserve of {} is paid another price than its requirements'"
        yield from seen.faults(error, seen.price, offers.participant, words)
    owed = float((short_mw * np.nan_to_num(needs.shortage_price) * seen.counted_h).sum())
    paid = 0.0 if extras.penalty_cost is None else extras.penalty_cost.sum()
    if not seen.workings.touched.adds_costs and not abs(paid - owed) <= 1e-3 + 1e-7 * owed:
        yield f"missing reserve costs {owed:,.2f}, not {paid:,.2f}"
