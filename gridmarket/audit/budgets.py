"""Energy limits and the CO2 limit: what is used of each, and what its shadow price charges."""

import numpy as np
import pandas as pd

from gridmarket.audit import RULE_MW
from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice, Proof
from gridmarket.audit.units import state_before, was_on
from gridmarket.case import Case
from gridmarket.case.arrays import total_by
from gridmarket.market.edges import Stock


def used_mwh(done: Dispatch) -> np.ndarray:
    """Of each energy limit, in this span. Of storage it counts what is discharged."""
    names = done.case.table("energy_limits")["participant"]
    counted_mw = np.pad(done.output_mw, ((0, 0), (0, 1)))[:, done.book.positions.find(names)]
    store = pd.Index(done.case.table("storage")["participant"]).get_indexer(names)
    if (store >= 0).any():
        counted_mw[:, store >= 0] = done.reported("storage", "discharge_mw")[:, store[store >= 0]]
    return done.calendar.hours @ (counted_mw * _running(done))


def emitted_t(done: Dispatch, before: np.ndarray) -> float:
    """In this span, with each period's weight. `before` is the units' state before it."""
    case, units, calendar, steps = done.case, done.units, done.calendar, done.steps
    on = 1.0 * done.on * (case.share_left(units["participant"], done.span) > 0)
    starts = 1.0 * (done.on & ~was_on(done, before))
    if done.partly_on.any():
        on[:, units["committable"]] = done.decided("on")
        starts[:, units["committable"]] = done.decided("start")
    fuel = on * done.stated("units", "no_load_fuel_per_h") * calendar.hours[:, None]
    fuel += starts * done.stated("units", "startup_fuel")
    of_steps_t = _t_per_mwh(done) * done.cleared.accepted_mw * calendar.counted_h[steps.period]
    return float(calendar.weight @ (fuel * _t_per_fuel(done)).sum(axis=1) + of_steps_t.sum())


def tolerance_mwh(case: Case) -> np.ndarray:
    """For each energy limit: rounding adds up over its hours."""
    clock_h = np.append(0, np.cumsum(case.calendar.hours))
    start, stop = case.span_of("energy_limits").T
    return RULE_MW * (1 + (clock_h[stop] - clock_h[start]) / 100)


def tolerance_t(case: Case) -> float:
    limit_t = case.settings.co2_limit_t or 0.0
    return float(RULE_MW * (1 + case.calendar.counted_h.sum() / 100) + 1e-8 * abs(limit_t))


def budget_charge(seen: Evidence, names: np.ndarray) -> np.ndarray | float:
    """Periods × participants: what one more MWh that counts costs in their energy limits."""
    done, table = seen.dispatch, seen.case.table("energy_limits")
    if not len(table):
        return 0.0
    member, known = pd.factorize(table["participant"])
    charge = total_by(_running(done) * _shadow_prices(done), member, len(known) + 1)
    return charge[:, pd.Index(known).get_indexer(names)] / done.calendar.weight[:, None]


def order_charge(seen: Evidence) -> np.ndarray | float:
    """For each step: what one more MWh costs in energy limits and the CO2 limit."""
    done = seen.dispatch
    charge: np.ndarray | float = 0.0
    if len(seen.case.table("energy_limits")):
        charge = np.ravel(budget_charge(seen, seen.cleared.positions.participant))[done.cell]
    if seen.case.settings.co2_limit_t is not None:
        charge = charge + done.reported("co2_limit", "shadow_price")[0] * _t_per_mwh(done)
    return charge


def choose_energy_limits(seen: Evidence, proof: Proof) -> None:
    """What is left of a budget is minus what is used. To leave more forgoes its shadow price."""
    done, case, table = seen.dispatch, seen.case, seen.case.table("energy_limits")
    if not len(table) or not (running := _running(done).any(axis=0)).any():
        return
    stock = Stock(np.zeros(len(table)), -table["max_mwh"], -table["min_mwh"])
    start, stop = case.span_of("energy_limits")[running].T
    if start.min() < done.span.start or stop.max() > done.span.stop:
        stock = seen.workings.edges.stocks["energy_limits"]
    left_mwh, names = stock.before - used_mwh(done), table["participant"][running]
    (worth, kink), weight = worth_of_rest(seen, stock, left_mwh), case.calendar.weight.max()
    missed = "{} misses its energy limit"
    idle = "the energy limit of {} has a price, but does not bind"
    choice = Choice(
        names=names,
        amount=left_mwh[None, running],
        low=stock.least[running],
        high=stock.most[running],
        gain=(worth - _shadow_prices(done))[None, running] / weight,
        kink=kink[running] / weight,
        counted_h=np.array(weight),
        words=(missed, missed, idle, idle),
        excused=seen.excused(names),
        near=tolerance_mwh(case)[running].max(),
    )
    proof.choose(choice)


def choose_carbon_limit(seen: Evidence, proof: Proof) -> None:
    done, edges = seen.dispatch, seen.workings.edges
    if (limit_t := seen.case.settings.co2_limit_t) is None:
        return
    stock = Stock(np.zeros(1), np.array([-limit_t]), np.array([np.inf]))
    if done.span != seen.case.span:
        stock = edges.stocks["co2_limit"]
    left_t = stock.before - emitted_t(done, state_before(done, edges))
    worth, kink = worth_of_rest(seen, stock, left_t)
    idle = "the {} has a price, but does not bind"
    choice = Choice(
        names=np.array(["CO2 limit"]),
        amount=left_t[None],
        low=stock.least,
        gain=worth - done.reported("co2_limit", "shadow_price")[:1],
        kink=kink,
        counted_h=np.array(1.0),
        words=("the {} is passed", "", idle, idle),
        excused=seen.touched(np.array(["co2_t"])),
        near=tolerance_t(seen.case),
    )
    proof.choose(choice)


def worth_of_rest(seen: Evidence, stock: Stock, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a window earns for leaving one unit more, and how much more the last unit earned."""
    near = 10 * seen.mw
    more = np.where(left < stock.target - near, stock.worth_below, stock.worth_above)
    last = np.where(left > stock.target + near, stock.worth_above, stock.worth_below)
    return more, last - more


def _running(done: Dispatch) -> np.ndarray:
    """Periods × energy limits."""
    (start, stop), period = done.case.span_of("energy_limits").T, np.array(done.span)[:, None]
    return (period >= start) & (period < stop)


def _shadow_prices(done: Dispatch) -> np.ndarray:
    """For each energy limit: 0 if it lies outside the span."""
    price = np.zeros(len(done.case.table("energy_limits")))
    if _running(done).any():
        table = done.table("energy_limits")
        price[table["limit"].to_numpy() - 1] = table["shadow_price"]
    return price


def _t_per_fuel(done: Dispatch) -> np.ndarray:
    """Periods × units."""
    fuel = pd.Index(done.case.table("fuels")["fuel"]).get_indexer(done.units["fuel"])
    return np.pad(done.stated("fuels", "co2_t"), ((0, 0), (0, 1)))[:, fuel]


def _t_per_mwh(done: Dispatch) -> np.ndarray:
    """For each step."""
    rates, steps = np.pad(done.stated("orders", "heat_rate"), ((0, 0), (0, 1))), done.steps
    per_fuel = np.zeros(done.shape)
    per_fuel[:, done.place] = _t_per_fuel(done)
    heat_rate = rates[steps.period, np.minimum(steps.order, rates.shape[1] - 1)]
    return heat_rate * per_fuel.ravel()[done.cell]
