"""Budgets that run over many periods: of a participant's energy, and of everyone's CO2."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.fuels import co2_t_per_fuel
from gridmarket.case.order_book import OrderBook
from gridmarket.case.table import among
from gridmarket.case.totals import extreme
from gridmarket.market.model import MarketModel
from gridmarket.market.plan import Plan, Targets
from gridmarket.market.solved import SolvedModel
from gridmarket.market.step_bounds import step_bounds
from gridmarket.plugins.base import BuiltIn
from gridmarket.plugins.storage import StorageData
from gridmarket.plugins.timing import flat

_PERIODS_AT_ONCE = 500


class EnergyLimits(BuiltIn):
    """min_mwh ≤ used before + Σ hours × output over a limit's periods ≤ max_mwh.

    A window that ends before a limit does keeps both bounds within reach, and `targets` value the
    energy that it leaves, counted as minus what is used.
    """

    plans_ahead = True

    def __init__(self, targets: Targets | None = None, used_mwh: np.ndarray | None = None) -> None:
        self._targets, self._used_mwh = targets, used_mwh
        self._reach_mwh: np.ndarray | None = None

    def applies_to(self, case: Case) -> bool:
        return bool(len(case.table("energy_limits")))

    def tied_periods(self, case: Case) -> Sequence[range]:
        return [range(*ends) for ends in case.span_of("energy_limits").tolist()]

    def case_without(self, case: Case) -> Case:
        return case.keeping_horizon(energy_limits=None) if self.applies_to(case) else case

    def planned(self, plan: Plan) -> "EnergyLimits":
        table, count = plan.tables["energy_limits"], len(plan.case.table("energy_limits"))
        used_mwh, value = np.zeros((2, len(plan.case.periods), count))
        cells = (table["period"].to_numpy(), table["limit"].to_numpy() - 1)
        used_mwh[cells], value[cells] = table["energy_mwh"], table["shadow_price"]
        return EnergyLimits(plan.budget(used_mwh, value))

    def starting_at(self, case: Case, period: int) -> "EnergyLimits":
        """Each budget is used as far as its target says."""
        targets = self._targets
        return EnergyLimits(targets, -targets.left(period - 1) if targets and period else None)

    def build(self, model: MarketModel) -> None:
        table, span, count = model.case.table("energy_limits"), model.span, len(model.span)
        first, stop = model.case.span_of("energy_limits").T
        self._rows = rows = np.flatnonzero((first < span.stop) & (stop > span.start))
        if not len(rows):
            return
        member, names = pd.factorize(table["participant"][rows])
        period = np.array(span)[:, None]
        self._period, self._limit = np.nonzero((period >= first[rows]) & (period < stop[rows]))
        cells = (np.arange(len(self._period)), member[self._limit] * count + self._period)
        hours = sp.csr_array(
            (model.calendar.hours[self._period], cells), (len(cells[0]), count * len(names))
        )
        self._energy_mwh = hours @ flat(_output_mw(model, names))
        total_mwh = model.variable(
            "energy_used_mwh",
            table["participant"][rows],
            lower=-np.inf,
            periods=np.minimum(stop[rows], span.stop) - 1 - span.start,
        )
        sums = sp.csr_array((np.ones(len(cells[0])), (self._limit, cells[0])))
        model.constrain(
            "energy limit", sums @ self._energy_mwh + self._before_mwh(rows) == total_mwh
        )
        bounds_mwh = np.array([table["min_mwh"], table["max_mwh"]])
        stated_mwh, later_mwh = bounds_mwh[:, rows], self._later_mwh(model, rows)[::-1]
        bounds_mwh[:, rows] = stated_mwh - np.where(np.isinf(stated_mwh), 0.0, later_mwh)
        before_mwh = self._before_mwh(np.arange(len(table)))
        model.edges.note("energy_limits", -before_mwh, *-bounds_mwh[::-1])
        for name, sign, bound_mwh in zip(
            ("least energy", "most energy"), (-1, 1), bounds_mwh[:, rows], strict=True
        ):
            if len(finite := np.flatnonzero(np.isfinite(bound_mwh))):
                model.constrain(name, sign * total_mwh[finite] <= sign * bound_mwh[finite])
        if self._targets is not None and len(unfinished := np.flatnonzero(stop[rows] > span.stop)):
            self._targets.steer(model, "energy_limits", -total_mwh[unfinished], rows[unfinished])

    def _before_mwh(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows)) if self._used_mwh is None else self._used_mwh[rows]

    def _later_mwh(self, model: MarketModel, rows: np.ndarray) -> np.ndarray:
        """The least and most that each of these limits can still use after the model's periods."""
        case, stop = model.case, model.case.span_of("energy_limits")[rows, 1]
        later_mwh = np.zeros((2, len(rows)))
        if (stop > model.span.stop).any():
            member, names = pd.factorize(case.table("energy_limits")["participant"])
            if self._reach_mwh is None:
                self._reach_mwh = _reach_mwh(model, names)
            for k, row in enumerate(rows):
                later_mwh[:, k] = self._reach_mwh[:, model.span.stop : stop[k], member[row]].sum(
                    axis=1
                )
        return later_mwh

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        """`shadow_price` is the welfare gained per MWh that the participant may use beyond."""
        if not len(self._rows):
            return {}
        rows = self._rows[self._limit]
        columns = {
            "period": solved.model.period_index[self._period],
            "participant": solved.model.case.table("energy_limits")["participant"][rows],
            "limit": rows + 1,
            "energy_mwh": solved.value(self._energy_mwh),
            "shadow_price": solved.dual("energy limit")[self._limit],
        }
        return {"energy_limits": pd.DataFrame(columns)}

    def carry(self, solved: SolvedModel, kept: int) -> "EnergyLimits":
        count = len(solved.model.case.table("energy_limits"))
        used_mwh = self._before_mwh(np.arange(count))
        if len(self._rows):
            energy_mwh = solved.value(self._energy_mwh) * (self._period < kept)
            used_mwh = used_mwh + np.bincount(self._rows[self._limit], energy_mwh, count)
        carried = EnergyLimits(self._targets, used_mwh)
        vars(carried)["_reach_mwh"] = self._reach_mwh
        return carried


def _output_mw(model: MarketModel, names: np.ndarray) -> Any:
    """Of storage, what it discharges."""
    store = pd.Index(model.case.table("storage")["participant"]).get_indexer(names)
    parts = [model.output_mw(names[store < 0])] if (store < 0).any() else []
    if (store >= 0).any():
        parts.append(model.variables["discharge_mw"][:, store[store >= 0]])
    return cp.hstack(parts)[:, np.argsort(np.argsort(store >= 0, kind="stable"))]


def _reach_mwh(model: MarketModel, names: np.ndarray) -> np.ndarray:
    """(Least, most) × the case's periods × names: what orders and storage alone allow."""
    case, book = model.case, model.book
    reach_mw = np.zeros((2, len(case.periods), len(names) + 1))
    member = np.where(book.ordered, pd.Index(names).get_indexer(book.positions.participant), -1)
    for start in range(0, len(case.periods), _PERIODS_AT_ONCE):
        span = case.span[start : start + _PERIODS_AT_ONCE]
        steps = book.steps(span)
        reach = book.reach(steps, span)
        ends_mw = (np.where(reach.switchable, 0.0, reach.least_part_mw), reach.most_part_mw)
        for side, mw in enumerate(ends_mw):
            np.add.at(reach_mw[side], (start + steps.period, member[steps.position]), mw)
    stores = StorageData(case, case.span)
    reach_mw[1][:, pd.Index(names).get_indexer(stores.names)] = stores.power_mw
    return reach_mw[:, :, :-1] * case.calendar.hours[:, None]


class CarbonLimit(BuiltIn):
    """used before + Σ weight × tonnes that fuel gives off in each period ≤ `co2_limit_t`.

    A window leaves room for `least_t`, which units that must run give off in each later period.
    """

    plans_ahead = True

    def __init__(
        self, targets: Targets | None = None, used_t: float = 0.0, least_t: np.ndarray | None = None
    ) -> None:
        self._targets, self._used_t, self._least_t = targets, used_t, least_t

    def applies_to(self, case: Case) -> bool:
        return case.settings.co2_limit_t is not None

    def planned(self, plan: Plan) -> "CarbonLimit":
        used_t, value = (plan.column("co2_limit", name) for name in ("co2_t", "shadow_price"))
        return CarbonLimit(plan.budget(used_t, value))

    def starting_at(self, case: Case, period: int) -> "CarbonLimit":
        targets = self._targets
        return CarbonLimit(targets, -targets.left(period - 1)[0] if targets and period else 0.0)

    def build(self, model: MarketModel) -> None:
        _hold_totals(model)
        self._emitted_t = cp.multiply(model.calendar.weight, _co2_t(model))
        last = np.array([len(model.periods) - 1])
        total_t = model.variable("co2_t", np.array([-1]), lower=-np.inf, periods=last)
        model.limit("CO2 emitted", cp.sum(self._emitted_t) + self._used_t == total_t)
        if self._least_t is None and model.span.stop < len(model.case.periods):
            self._least_t = _least_co2_t(model.book)
        later_t = 0.0 if self._least_t is None else self._least_t[model.span.stop :].sum()
        most_t = (model.case.settings.co2_limit_t or 0.0) - later_t
        model.limit("CO2 limit", total_t <= most_t)
        model.edges.note("co2_limit", *np.array([[-self._used_t], [-most_t], [np.inf]]))
        if self._targets is not None and model.span.stop < len(model.case.periods):
            self._targets.steer(model, "co2_limit", -total_t, np.array([0]))

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        columns = {
            "period": solved.model.period_index,
            "co2_t": solved.value(self._emitted_t),
            "shadow_price": solved.dual("CO2 emitted").item(),
        }
        return {"co2_limit": pd.DataFrame(columns)}

    def carry(self, solved: SolvedModel, kept: int) -> "CarbonLimit":
        used_t = self._used_t + solved.value(self._emitted_t)[:kept].sum()
        return CarbonLimit(self._targets, used_t, self._least_t)


def _least_co2_t(book: OrderBook) -> np.ndarray:
    """In each of the case's periods, with its weight: what the units that must run give off."""
    case, units = book.case, book.case.table("units")
    place, least_t = book.positions.find(units["participant"]), np.zeros(len(case.periods))
    if (extreme(case, "fuels", "co2_t", np.minimum) < 0).any():
        return least_t
    for start in range(0, len(case.periods), _PERIODS_AT_ONCE):
        span = case.span[start : start + _PERIODS_AT_ONCE]
        steps, fixed = book.steps(span), case.values("units", "on", span)
        left = case.share_left(units["participant"], span)
        held_on = (left == 1) & ((fixed == 1) | (units["must_run"] & (fixed != 0)))
        on = np.zeros((len(span), len(book.positions)))
        on[:, place] = np.where(units["committable"], held_on, left > 0)
        least_mw = (
            step_bounds(book, steps, span).least_mw.clip(0) * on[steps.period, steps.position]
        )
        running_t = co2_t_per_fuel(case, span) * case.values("units", "no_load_fuel_per_h", span)
        least_t[span.start : span.stop] = (running_t * on[:, place]).sum(axis=1) + np.bincount(
            steps.period, least_mw * book.co2_t_per_mwh(steps, span), len(span)
        )
    return least_t * case.calendar.counted_h


def _hold_totals(model: MarketModel) -> None:
    """minimum × on ≤ output ≤ capacity × on, where CO2's price may change the order of steps."""
    units = model.case.table("units")
    committable = pd.Index(units["participant"][units["committable"]])
    for name in model.unordered():
        on = model.variables["on"][:, committable.get_loc(name)] if name in committable else 1.0
        output_mw = model.output_mw([name])[:, 0]
        for words, sign, bound_mw in (
            ("minimum output", -1, model.minimum_mw([name])[:, 0]),
            ("capacity", 1, model.capacity_mw([name])[:, 0]),
        ):
            if len(finite := np.flatnonzero(np.isfinite(bound_mw))):
                beyond_mw = output_mw - cp.multiply(np.nan_to_num(bound_mw, posinf=0, neginf=0), on)
                model.constrain(f"{words} of {name}", sign * beyond_mw[finite] <= 0)


def _co2_t(model: MarketModel) -> Any:
    """In each period: from output at its heat rate, and from running and starting."""
    case, span, hours = model.case, model.span, model.calendar.hours
    units, every = case.table("units"), model.book.steps(span)
    burning = units["participant"][units["fuel"] != ""]
    burns = (among(model.book.positions.participant, burning) & model.book.ordered)[every.position]
    t_per_mw = (model.book.co2_t_per_mwh(every, span) * hours[every.period])[burns]
    by_period = sp.csr_array(
        (t_per_mw, (every.period[burns], np.arange(burns.sum()))), (len(span), burns.sum())
    )
    co2_t = by_period @ model.steps(burning).accepted_mw if burns.any() else cp.Constant(0 * hours)
    per_fuel, committable = co2_t_per_fuel(case, span), units["committable"]
    running_t = per_fuel * case.values("units", "no_load_fuel_per_h", span) * hours[:, None]
    co2_t += (running_t * (case.share_left(units["participant"], span) > 0))[:, ~committable].sum(
        axis=1
    )
    starting_t = per_fuel * case.values("units", "startup_fuel", span)
    for name, tonnes in (("on", running_t), ("start", starting_t)) if committable.any() else ():
        co2_t += cp.sum(cp.multiply(tonnes[:, committable], model.variables[name]), axis=1)
    return co2_t
