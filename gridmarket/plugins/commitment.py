"""Unit commitment. `fleet.py` has its equations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table
from gridmarket.case.unit_checks import initially_on
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Tables
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.base import BuiltIn, series_less
from gridmarket.plugins.fleet import Fleet, State
from gridmarket.plugins.free_units import running_freely
from gridmarket.plugins.reserves import reserve_of
from gridmarket.plugins.unit_data import RAMPS, SWITCHING_LIMITS, starts_afresh

_SWITCHING_COSTS = ("startup_cost", "shutdown_cost", "startup_fuel")
_TIMES = ("min_up_h", "min_down_h")
_WHILE_ON = ("min_mw", "no_load_cost_per_h", "no_load_fuel_per_h")


class Commitment(BuiltIn):
    def __init__(self, state: State | None = None) -> None:
        self._state = state

    def applies_to(self, case: Case) -> bool:
        return self.decision_count(case) > 0

    def tied_periods(self, case: Case) -> Sequence[range]:
        """None, unless something makes a unit's state in one period matter to the next."""
        units, limits = _committable(case), (*RAMPS, *SWITCHING_LIMITS)
        longest_h = np.maximum(units["min_up_h"], units["min_down_h"])
        shortest_h = np.fmin(case.calendar.hours.min(), np.abs(units["initial_status_h"]))
        ties = (
            len(case.table("startups"))
            or case.varies("units", *_SWITCHING_COSTS, *limits, *_TIMES)
            or any(units[column].any() for column in _SWITCHING_COSTS)
            or any(np.isfinite(units[column]).any() for column in limits)
            or (longest_h > shortest_h).any()
        )
        return case.calendar.groups() if ties else []

    def decision_count(self, case: Case) -> int:
        return int(case.table("units")["committable"].sum())

    def case_without(self, case: Case) -> Case:
        """A committable unit then runs freely from 0 MW, with no fixed costs."""
        units, columns = case.table("units"), (*_WHILE_ON, *_SWITCHING_COSTS, *_TIMES)
        kept = {column: units[column] * ~units["committable"] for column in columns}
        series = series_less(case, "units", [*kept, "on"], _committable(case)["participant"])
        free = units.replace(committable=False, **kept)
        return case.keeping_horizon(units=free, startups=None, **series)

    def case_relaxed(self, case: Case) -> Case:
        return running_freely(case, self.case_without(case))

    def starting_at(self, case: Case, period: int) -> "Commitment":
        """Inside a group, every unit has long been on, at whatever output suits."""
        midway = not case.calendar.opens[period] and self.tied_periods(case)
        return Commitment(State.free(_committable(case)) if midway else None)

    def build(self, model: MarketModel) -> None:
        units = _committable(model.case)
        fleet = Fleet(model, units, self._state or State.initial(units))
        fleet.add_logic()
        fleet.add_steps()
        fleet.add_capacity()
        fleet.add_ramps()
        fleet.add_costs()
        if self.tied_periods(model.case):
            fleet.keep_within_reach("unit ramp into the next window", fleet.u, fleet.r)

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        names = _committable(solved.model.case)["participant"]
        states = {name: solved.value(name) > 0.5 for name in ("on", "start", "stop")}
        output_mw = solved.value(solved.model.output_mw(names))
        return {"commitment": solved.table("participant", names, **states, output_mw=output_mw)}

    def joined_report(self, case: Case, tables: Tables) -> Mapping[str, pd.DataFrame]:
        """Spans that were cleared apart do not know their true starts and stops."""
        on, initial = self.decisions_in(case, tables)["on"] > 0, initially_on(_committable(case))
        before = np.where(case.calendar.opens[:, None], initial, np.roll(on, 1, axis=0))
        switches = {"start": (on & ~before).ravel(), "stop": (before & ~on).ravel()}
        return {"commitment": tables["commitment"].assign(**switches)}

    def decisions_in(self, case: Case, tables: Tables) -> Mapping[str, np.ndarray]:
        return {"on": tables["commitment"]["on"].to_numpy(float).reshape(len(case.periods), -1)}

    def carry(self, solved: SolvedModel, kept: int) -> "Commitment":
        model, units = solved.model, _committable(solved.model.case)
        if starts_afresh(model, kept) or not self.tied_periods(model.case):
            return Commitment()
        names, status_h = units["participant"], (self._state or State.initial(units)).status_h
        for on, hours in zip(solved.value("on")[:kept] > 0.5, model.calendar.hours, strict=False):
            status_h = np.where(on, status_h.clip(0) + hours, status_h.clip(max=0) - hours)
        output_mw, held_mw = solved.value(model.output_mw(names)), reserve_of(model, names)[0]
        held_mw = 0 * output_mw if held_mw is None else solved.value(held_mw)
        held_mw = held_mw.reshape(output_mw.shape, order="F")
        return Commitment(State(status_h, output_mw[kept - 1] * (status_h > 0), held_mw[kept - 1]))


def _committable(case: Case) -> Table:
    units = case.table("units")
    return units.select(units["committable"])
