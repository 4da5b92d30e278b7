"""Storage: what it could charge, discharge and hold, at the prices and at its stored value."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit import RULE_MW
from gridmarket.audit.budgets import budget_charge, worth_of_rest
from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice, Proof
from gridmarket.audit.reserves import Held
from gridmarket.audit.rules import Amount, Rule
from gridmarket.case import Case
from gridmarket.case.order_book import BUY, SELL

FLOWS = ("level_mwh", "charge_mw", "discharge_mw", "spill_mw")
_BELOW_ZERO, _IDLE = "{} is below zero", "{} ignores the price"


def unexplained_mwh(
    case: Case, span: range, flows: list[np.ndarray], before_mwh: np.ndarray | None = None
) -> np.ndarray:
    """level − (the last level, less its loss, + what flows in − what flows out).

    `flows` are periods × units of each of `FLOWS`. With no `before_mwh`, a group
    begins at its initial level, or if cyclic at its last.
    """

    def stated(column: str) -> np.ndarray:
        return case.values("storage", column, span)

    table, calendar = case.table("storage"), case.calendar[span]
    (level_mwh, charge_mw, discharge_mw, spill_mw), hours = flows, calendar.hours[:, None]
    if before_mwh is None:
        last_mwh = level_mwh[np.flatnonzero(calendar.closes)[np.cumsum(calendar.opens) - 1]]
        before_mwh = np.where(table["cyclic"], last_mwh, table["initial_mwh"])
    before_mwh = np.where(calendar.opens[:, None], before_mwh, np.roll(level_mwh, 1, axis=0))
    net_mw = charge_mw * stated("charge_efficiency") - discharge_mw / stated("discharge_efficiency")
    kept_mwh = before_mwh * (1 - stated("standing_loss_per_h")) ** hours
    return level_mwh - kept_mwh - hours * (net_mw + stated("inflow_mw") - spill_mw)


def choose_storage(seen: Evidence, proof: Proof, held: Held) -> None:
    done, case, table = seen.dispatch, seen.case, seen.case.table("storage")
    if not len(table):
        return

    def stated(column: str) -> np.ndarray:
        return done.stated("storage", column)

    def flow(column: str, most_mw: np.ndarray, gain: np.ndarray, *words: str) -> Amount:
        choice = Choice(
            names=names,
            amount=done.reported("storage", column),
            high=most_mw,
            gain=gain,
            counted_h=seen.counted_h,
            words=(_BELOW_ZERO, words[0], words[1], words[1]),
            excused=seen.excused(names),
            near=RULE_MW,
        )
        return proof.choose(choice)

    names, value = table["participant"], done.reported("storage", "stored_value")
    price = seen.cleared.pricing.prices[:, case.bus_of("storage")]
    left = case.share_left(names, done.span)
    power_mw = stated("power_mw") * left
    intake_mw = np.where(np.isnan(stated("charge_mw")), power_mw, stated("charge_mw") * left)
    may_charge, may_discharge = np.ones((2, *value.shape), dtype=bool)
    if table["exclusive"].any():
        charging = done.decided("charging")
        may_charge[:, table["exclusive"]] = True if charging is None else charging > 0.5
        may_discharge = ~(may_charge & table["exclusive"])
    filled, drawn = stated("charge_efficiency"), 1 / stated("discharge_efficiency")
    selling = price - stated("discharge_price") - value * drawn - budget_charge(seen, names)
    out_mw = flow(
        "discharge_mw", power_mw * may_discharge, selling, "{} discharges too fast", _IDLE
    )
    buying = value * filled - price
    in_mw = flow("charge_mw", intake_mw * may_charge, buying, "{} charges too fast", _IDLE)
    spilling = ("{} spills more than flows in", "{} spills against its value")
    flow("spill_mw", stated("inflow_mw"), -value, *spilling)
    level_mwh, hours = _choose_levels(seen, proof, value), done.calendar.hours[:, None]
    up_mw, down_mw = (held.by(names, up=up) for up in (True, False))
    backing_mwh, room_mwh = (
        up_mw * (hours * drawn) - level_mwh,
        down_mw * (hours * filled) + level_mwh,
    )
    for up, amount, most, words in (
        (True, out_mw - in_mw + up_mw, power_mw, "{} lacks the power for its up reserve"),
        (False, in_mw - out_mw + down_mw, intake_mw, "{} lacks the power for its down reserve"),
        (True, backing_mwh, -stated("min_mwh"), "{} lacks the energy for its reserve"),
        (False, room_mwh, stated("energy_mwh"), "{} lacks the room for its reserve"),
    ):
        if (offering := held.offering(names, up=up)).any():
            proof.require(Rule(amount, np.where(offering, most, np.inf), names, words))


def _choose_levels(seen: Evidence, proof: Proof, value: np.ndarray) -> Amount:
    """A MWh that is kept costs its stored value now, and earns that of the next period.

    After a group's last period it earns nothing, or if cyclic the value of the first. After a
    window that ends sooner, it earns what the window was told.
    """
    done, table = seen.dispatch, seen.case.table("storage")
    calendar, level_mwh = done.calendar, done.reported("storage", "level_mwh")
    weight, closes, kink = calendar.weight[:, None], calendar.closes[:, None], 0 * value
    kept = (1 - done.stated("storage", "standing_loss_per_h")) ** calendar.hours[:, None]
    after = np.arange(len(calendar)) + 1
    after[calendar.closes] = np.flatnonzero(calendar.opens)
    whole = _holds_whole_groups(done)
    later = (value * weight * kept)[after] * (~closes | (table["cyclic"] & whole))
    least_mwh = most_mwh = np.where(table["cyclic"], np.nan, table["final_mwh"])
    if not whole:
        stock = seen.workings.edges.stocks["storage"]
        least_mwh, most_mwh = stock.least, stock.most
        later[-1], kink[-1] = worth_of_rest(seen, stock, level_mwh[-1])
    choice = Choice(
        names=table["participant"],
        amount=level_mwh,
        low=np.fmax(done.stated("storage", "min_mwh"), np.where(closes, least_mwh, np.nan)),
        high=np.fmin(done.stated("storage", "energy_mwh"), np.where(closes, most_mwh, np.nan)),
        gain=later / weight - value,
        kink=kink / weight,
        counted_h=weight,
        words=(
            *("{} is below its least level", "{} is above its highest level"),
            *("{} holds energy against its value",) * 2,
        ),
        excused=seen.excused(table["participant"]),
        near=RULE_MW,
        leeway=np.maximum(weight[after] / weight, 1),
    )
    return proof.choose(choice)


def _holds_whole_groups(done: Dispatch) -> bool:
    calendar = done.case.calendar
    return bool(calendar.opens[done.span[0]] and calendar.closes[done.span[-1]])


def level_faults(seen: Evidence) -> Iterator[str]:
    done, names = seen.dispatch, seen.case.table("storage")["participant"]
    if len(names):
        before = None if _holds_whole_groups(done) else seen.workings.edges.stocks["storage"].before
        flows = [done.reported("storage", column) for column in FLOWS]
        error_mwh = np.abs(unexplained_mwh(seen.case, done.span, flows, before))
        yield from seen.faults(error_mwh, RULE_MW, names, "{} loses track of its level")


def stored_trades_mw(done: Dispatch) -> np.ndarray:
    """Periods × positions: what storage sells and buys."""
    traded_mw, positions = np.zeros(done.shape), done.cleared.positions
    names = done.case.table("storage")["participant"]
    for sign, column in ((SELL, "discharge_mw"), (BUY, "charge_mw")) if len(names) else ():
        side = np.flatnonzero(positions.sign == sign)
        place = dict(zip(positions.participant[side], side, strict=True))
        traded_mw[:, [place[name] for name in names]] = done.reported("storage", column)
    return traded_mw
