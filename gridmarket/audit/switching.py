"""When committable units are on over the whole horizon, and what that costs them."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.reserves import Held
from gridmarket.audit.seams import Seams
from gridmarket.audit.units import initial_state, out_of_action, unable_to_run
from gridmarket.case import Case
from gridmarket.case.arrays import total_by
from gridmarket.case.table import among

_ROUNDING_H = 1e-6


class Switch(NamedTuple):
    """A start or stop. The state that it ends had lasted `held_h` hours."""

    unit: int
    period: int
    starts: bool
    since: int
    """The period in which that state began, or else its group."""
    held_h: float
    follows: bool
    """Whether that state began with a switch, and is not the initial one."""


class Switching:
    """`add` takes each span in turn. Its arrays are periods × the committable units."""

    def __init__(self, case: Case) -> None:
        self._case, self._committable = case, case.table("units")["committable"]
        self._units = case.table("units").select(self._committable)
        self._marks: list[np.ndarray] = []
        self._charged: list[np.ndarray] = []
        self.follows_any = bool(self._committable.any())
        self.cut_short: list[str] = []
        """The units that chose to start, and that an outage stopped within their minimum time."""

    def add(self, done: Dispatch, held: Held) -> None:
        if not self.follows_any:
            return
        assert done.cleared.extras is not None
        marks = (done.on, out_of_action(done), unable_to_run(done))
        self._marks.append(np.array(marks)[:, :, self._committable])
        count = len(self._units)
        member = pd.Index(self._units["participant"]).get_indexer(held.offers.participant)
        per_h = total_by(held.mw.value * held.offers.price, member % (count + 1), count + 1)[:, :-1]
        charged = done.cleared.extras.cost[:, done.place[self._committable]]
        self._charged.append(charged - per_h * done.calendar.counted_h[:, None])

    def faults(self, seams: Seams, touched: Collection[str]) -> Iterator[str]:
        """The user's plug-ins may add to the costs of those whom they have `touched`."""
        if not self.follows_any:
            return
        case, names = self._case, self._units["participant"]
        (on, out, unable), fixed = np.concatenate(self._marks, axis=1), self._stated("on")
        held_off = (fixed == 0) | out
        held_on = ((fixed == 1) | self._units["must_run"]) & ~held_off
        for wrong, words in (
            (~on & held_on, "is off though it must run"),
            (on & held_off, "is on though it must be off"),
        ):
            for t, unit in np.argwhere(wrong)[:1]:
                yield f"{names[unit]} {words} in period {case.periods[t]}"
        switches, free = list(self._switches(on)), ~(held_off | held_on | unable)
        least_h = {False: self._stated("min_up_h"), True: self._stated("min_down_h")}
        for unit, t, starts, since, held_h, follows in switches:
            if (short_h := least_h[starts][since, unit] - held_h) <= _ROUNDING_H:
                continue
            # A forced state ends a minimum time, unless the unit had freely chosen to begin it.
            chosen = follows and free[since:t, unit].all()
            if (held_on if starts else held_off)[t, unit] and not chosen:
                continue
            if out[t, unit]:
                self.cut_short.append(names[unit])
            elif seams.touch(since, t):
                rule = "minimum down time" if starts else "minimum up time"
                seams.note(t, names[unit], rule, short_h, "h")
            else:
                yield f"{names[unit]} switches after only {held_h:g} h in period {case.periods[t]}"
        # A unit's own blocks also add costs that its row does not state.
        checked = ~among(names, {*case.table("blocks")["participant"], *touched})
        yield from self._cost_faults(on, switches, checked, seams)

    def _switches(self, on: np.ndarray) -> Iterator[Switch]:
        calendar, initial = self._case.calendar, initial_state(self._case)[0, self._committable] > 0
        clock_h = np.cumsum(calendar.hours) - calendar.hours
        opening = np.flatnonzero(calendar.opens)[calendar.group]
        initial_h = np.nan_to_num(
            np.abs(self._units["initial_status_h"]), nan=np.inf, posinf=np.inf
        )
        before, last = np.where(calendar.opens[:, None], initial, np.roll(on, 1, axis=0)), (-1, -1)
        for unit, t in np.argwhere((on != before).T).tolist():
            follows = last >= (unit, opening[t])
            since = last[1] if follows else opening[t]
            held_h = clock_h[t] - clock_h[since] + (0.0 if follows else initial_h[unit])
            yield Switch(unit, t, bool(on[t, unit]), since, held_h, bool(follows))
            last = unit, t

    def _cost_faults(
        self, on: np.ndarray, switches: list[Switch], checked: np.ndarray, seams: Seams
    ) -> Iterator[str]:
        case, names, fuel_cost = self._case, self._units["participant"], self._fuel_cost()
        per_h = self._stated("no_load_cost_per_h") + self._stated("no_load_fuel_per_h") * fuel_cost
        costs, weight = on * per_h * case.calendar.counted_h[:, None], case.calendar.weight
        stated = {False: self._stated("shutdown_cost"), True: self._stated("startup_cost")}
        start_fuel, table = self._stated("startup_fuel") * fuel_cost, case.table("startups")
        by_category, hottest_first = (
            case.values("startups", "cost", case.span),
            np.argsort(table["offline_h"]),
        )
        rows_of = [hottest_first[table["participant"][hottest_first] == name] for name in names]
        # What a start costs is doubtful where it depends on the other side of a seam.
        doubtful = np.tile(seams.inside[:, None], len(names))
        for unit, t, starts, since, held_h, _ in switches:
            cost = stated[starts][t, unit]
            if starts and len(rows := rows_of[unit]):
                reached = int((table["offline_h"][rows] <= held_h + _ROUNDING_H).sum())
                cost = by_category[t, rows[max(reached - 1, 0)]]
            costs[t, unit] += (cost + starts * start_fuel[t, unit]) * weight[t]
            doubtful[t, unit] |= starts and seams.touch(since, t)
        missing = (costs - np.concatenate(self._charged)) * checked
        for unit, t in np.argwhere((doubtful & (np.abs(missing) > 0.005)).T).tolist():
            seams.note(t, names[unit], "start or stop cost", missing[t, unit], "money")
        due, unpaid = ((money * ~doubtful).sum(axis=0) for money in (costs, missing))
        for unit in np.flatnonzero(~(np.abs(unpaid) <= 1e-4 + 1e-7 * np.abs(due))).tolist():
            paid = due[unit] - unpaid[unit]
            yield f"{names[unit]} has fixed costs of {due[unit]:,.2f}, not {paid:,.2f}"

    def _stated(self, column: str) -> np.ndarray:
        return self._case.values("units", column, self._case.span)[:, self._committable]

    def _fuel_cost(self) -> np.ndarray:
        case = self._case
        price, co2_t = (case.values("fuels", column, case.span) for column in ("price", "co2_t"))
        fuel = pd.Index(case.table("fuels")["fuel"]).get_indexer(self._units["fuel"])
        return np.pad(price + (case.settings.carbon_price or 0) * co2_t, ((0, 0), (0, 1)))[:, fuel]
