"""Batteries, pumped hydro and reservoirs."""

from collections.abc import Iterable, Mapping, Sequence

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.table import among
from gridmarket.errors import Caution, listing
from gridmarket.market.model import MarketModel
from gridmarket.market.plan import Plan, Targets
from gridmarket.market.plugin import Tables
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.base import BuiltIn, series_less
from gridmarket.plugins.timing import Timeline, flat
from gridmarket.plugins.unit_data import starts_afresh

_FLOWING_MW = 1e-5
_LEAST_PULL = 0.05
"""Per MWh: enough to keep a level near its target where energy is worth nothing."""


class StorageData:
    """The storage table over a span, as periods × units arrays."""

    def __init__(self, case: Case, span: range) -> None:
        def stated(column: str) -> np.ndarray:
            return case.values("storage", column, span)

        self.names = case.table("storage")["participant"]
        hours, left = case.calendar[span].hours[:, None], case.share_left(self.names, span)
        self.power_mw = stated("power_mw") * left
        self.intake_mw = np.where(
            np.isnan(stated("charge_mw")), self.power_mw, stated("charge_mw") * left
        )
        self.least_mwh, self.most_mwh = stated("min_mwh"), stated("energy_mwh")
        self.gain_h = hours * stated("charge_efficiency")
        self.drain_h = hours / stated("discharge_efficiency")
        self.kept = (1 - stated("standing_loss_per_h")) ** hours
        self.inflow_mw, self.price = stated("inflow_mw"), stated("discharge_price")
        self.inflow_mwh = hours * self.inflow_mw


class Storage(BuiltIn):
    """level_t = level_{t−1} × (1 − loss)^h + h × (η charge − discharge / η + inflow − spill).

    Before a group's first period the level is `initial_mwh`, or if `cyclic` that after its last.
    Where `exclusive`, a binary lets a unit either charge or discharge in each period. On a rolling
    horizon, `targets` value what a window leaves, and give a cyclic level its start.
    """

    plans_ahead = True

    def __init__(
        self,
        targets: Targets | None = None,
        carried_mwh: np.ndarray | None = None,
        cycle_mwh: np.ndarray | None = None,
    ) -> None:
        """`cycle_mwh` is the level that a window which saw its whole group chose to begin at."""
        self._targets, self._carried_mwh, self._cycle_mwh = targets, carried_mwh, cycle_mwh

    def applies_to(self, case: Case) -> bool:
        return bool(len(case.table("storage")))

    def tied_periods(self, case: Case) -> Sequence[range]:
        return case.calendar.groups()

    def decision_count(self, case: Case) -> int:
        return int(case.table("storage")["exclusive"].sum())

    def case_without(self, case: Case) -> Case:
        """Its reserve offers, budgets and outages go with it."""
        if not len(gone := case.table("storage")["participant"]):
            return case
        keys = {"reserve_offers": "participant", "energy_limits": "participant", "outages": "name"}
        rest = {
            t: case.table(t).select(~among(case.table(t)[key], gone)) for t, key in keys.items()
        }
        series = series_less(case, "reserve_offers", ("quantity_mw", "price"), gone)
        return case.keeping_horizon(storage=None, **rest, **series)

    def case_relaxed(self, case: Case) -> Case:
        return case.replace(storage=case.table("storage").replace(exclusive=False))

    def planned(self, plan: Plan) -> "Storage":
        table, calendar = plan.case.table("storage"), plan.case.calendar
        level_mwh, value = (plan.column("storage", name) for name in ("level_mwh", "stored_value"))
        last_mwh = level_mwh[np.flatnonzero(calendar.closes)[calendar.group]]
        first_mwh = np.where(table["cyclic"], last_mwh, table["initial_mwh"])
        before_mwh = np.where(calendar.opens[:, None], first_mwh, np.roll(level_mwh, 1, axis=0))
        value = value * calendar.weight[:, None] * StorageData(plan.case, plan.case.span).kept
        return Storage(plan.targets(before_mwh, level_mwh, value, _LEAST_PULL))

    def starting_at(self, case: Case, period: int) -> "Storage":
        """Inside a group, it is at its target."""
        if self._targets is None or case.calendar.opens[period]:
            return Storage(self._targets)
        return Storage(self._targets, self._targets.left(period - 1))

    def build(self, model: MarketModel) -> None:
        table, data = model.case.table("storage"), StorageData(model.case, model.span)
        names, time = data.names, Timeline(model.calendar)
        selling = model.join(names, table["bus"], ["sell"] * len(names))
        buying = model.join(names, table["bus"], ["buy"] * len(names))
        discharge_mw = model.variable(
            "discharge_mw", selling, upper=data.power_mw, prefer_zero=True
        )
        charge_mw = model.variable("charge_mw", buying, upper=data.intake_mw, prefer_zero=True)
        level_mwh = model.variable("level_mwh", selling, lower=data.least_mwh, upper=data.most_mwh)
        model.trade(selling, discharge_mw)
        model.trade(buying, charge_mw)
        stored_mwh = cp.multiply(data.gain_h, charge_mw) - cp.multiply(data.drain_h, discharge_mw)
        if data.inflow_mw.any():
            spill_mw = model.variable("spill_mw", selling, upper=data.inflow_mw, prefer_zero=True)
            stored_mwh -= cp.multiply(time.hours * np.ones(len(names)), spill_mw)
        before_mwh, final_mwh = self._ends_mwh(model)
        change = time.lagged(np.ones(data.kept.shape)) - time.lagged(data.kept, 1)
        period, unit = np.nonzero(time.opens & np.isnan(before_mwh))
        cells = (unit * time.count + period, unit * time.count + time.last[period])
        change -= sp.csr_array((data.kept[period, unit], cells), change.shape)
        given_mwh = data.inflow_mwh + time.opens * data.kept * np.nan_to_num(before_mwh)
        model.constrain(
            "storage level", change @ flat(level_mwh) - flat(stored_mwh) == flat(given_mwh)
        )
        self._end_well(model, level_mwh, before_mwh, final_mwh)
        if len(exclusive := np.flatnonzero(table["exclusive"])):
            charging = model.variable("charging", selling[exclusive], upper=1, integer=True)
            most_in_mw = cp.multiply(charging, data.intake_mw[:, exclusive])
            most_out_mw = cp.multiply(1 - charging, data.power_mw[:, exclusive])
            model.constrain("charging only", charge_mw[:, exclusive] <= most_in_mw)
            model.constrain("discharging only", discharge_mw[:, exclusive] <= most_out_mw)
        if data.price.any():
            model.add_cost(cp.multiply(discharge_mw, data.price * time.hours))

    def _ends_mwh(self, model: MarketModel) -> tuple[np.ndarray, np.ndarray]:
        """The level before a group's first period here, and after its last. NaN leaves it free."""
        table, span = model.case.table("storage"), model.span
        group = _group_of(model.case, span.stop - 1)
        cycle_mwh = np.full(len(table), np.nan)
        if self._cycle_mwh is not None:
            cycle_mwh = self._cycle_mwh
        elif span.start > group.start or span.stop < group.stop:
            cycle_mwh = StorageData(model.case, group[-1:]).least_mwh[0]
            if self._targets is not None:
                cycle_mwh = self._targets.left(group[-1])
        before_mwh = np.where(table["cyclic"], cycle_mwh, table["initial_mwh"])
        final_mwh = np.where(table["cyclic"], cycle_mwh, table["final_mwh"])
        return before_mwh if self._carried_mwh is None else self._carried_mwh, final_mwh

    def _end_well(
        self,
        model: MarketModel,
        level_mwh: cp.Variable,
        before_mwh: np.ndarray,
        final_mwh: np.ndarray,
    ) -> None:
        """Meet the final level. A window that ends early leaves it and all bounds within reach."""
        later = range(model.span.stop, _group_of(model.case, model.span.stop - 1).stop)
        least_mwh, most_mwh = _within_reach(model.case, later, final_mwh)
        model.edges.note("storage", before_mwh, least_mwh, most_mwh)
        closes = np.flatnonzero(model.calendar.closes)
        for name, sign, bound_mwh in (("at least", -1, least_mwh), ("at most", 1, most_mwh)):
            if len(finite := np.flatnonzero(np.isfinite(bound_mwh))):
                bounds_mwh = np.tile(bound_mwh[finite], (len(closes), 1))
                model.constrain(
                    f"final level, {name}", sign * level_mwh[closes][:, finite] <= sign * bounds_mwh
                )
        if later and self._targets is not None:
            self._targets.steer(model, "storage", level_mwh[-1], np.arange(len(final_mwh)))

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        model = solved.model
        columns = {name: solved.value(name) for name in ("charge_mw", "discharge_mw", "level_mwh")}
        shape = columns["level_mwh"].shape
        value = (
            solved.dual("storage level").reshape(shape, order="F") / model.calendar.weight[:, None]
        )
        spill_mw = solved.value("spill_mw") if "spill_mw" in model.variables else np.zeros(shape)
        table = solved.table(
            "participant",
            model.case.table("storage")["participant"],
            **columns,
            stored_value=value,
            simultaneous=_both(solved),
            spill_mw=spill_mw,
        )
        return {"storage": table}

    def warnings(self, solved: SolvedModel) -> Iterable[str]:
        names = solved.model.case.table("storage")["participant"][_both(solved).any(axis=0)]
        if names.size:
            yield Caution(
                "storage-burns-energy",
                f"Storage charges and discharges at once, to burn energy: {listing(names)}. "
                "The storage table marks those periods. Set exclusive to true to forbid it.",
            )

    def decisions_in(self, case: Case, tables: Tables) -> Mapping[str, np.ndarray]:
        charge_mw = tables["storage"]["charge_mw"].to_numpy(float).reshape(len(case.periods), -1)
        return {"charging": 1.0 * (charge_mw[:, case.table("storage")["exclusive"]] > 0)}

    def carry(self, solved: SolvedModel, kept: int) -> "Storage":
        if starts_afresh(solved.model, kept):
            return Storage(self._targets)
        level_mwh, span = solved.value("level_mwh"), solved.model.span
        whole = span == _group_of(solved.model.case, span.start)
        return Storage(
            self._targets, level_mwh[kept - 1], level_mwh[-1] if whole else self._cycle_mwh
        )


def _group_of(case: Case, period: int) -> range:
    group = case.calendar.group
    return range(*(int(np.searchsorted(group, group[period], side)) for side in ("left", "right")))


def _within_reach(case: Case, later: range, final_mwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels from which these periods can keep their bounds, and end at the final level."""
    free = np.isnan(final_mwh)
    least_mwh, most_mwh = np.where(free, -np.inf, final_mwh), np.where(free, np.inf, final_mwh)
    data = StorageData(case, later)
    if free.all() and not data.least_mwh.any() and not case.varies("storage", "energy_mwh"):
        return least_mwh, most_mwh
    rise_mwh, fall_mwh = (
        data.gain_h * data.intake_mw + data.inflow_mwh,
        data.drain_h * data.power_mw,
    )
    for t in reversed(range(len(later))):
        kept = np.maximum(data.kept[t], 1e-9)
        least_mwh = (np.maximum(least_mwh, data.least_mwh[t]) - rise_mwh[t]) / kept
        most_mwh = (np.minimum(most_mwh, data.most_mwh[t]) + fall_mwh[t]) / kept
    return least_mwh, most_mwh


def _both(solved: SolvedModel) -> np.ndarray:
    return np.minimum(solved.value("charge_mw"), solved.value("discharge_mw")) > _FLOWING_MW
