"""Ramp limits of participants that are always on. Commitment states those of the others."""

from collections.abc import Sequence

import numpy as np

from gridmarket.case import Case, Table
from gridmarket.case.unit_checks import has_ramp
from gridmarket.market.model import MarketModel
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.base import BuiltIn, series_less
from gridmarket.plugins.reserves import reserve_of
from gridmarket.plugins.timing import flat, rows_at_most
from gridmarket.plugins.unit_data import RAMPS, SWITCHING_LIMITS, UnitData, starts_afresh


class Ramping(BuiltIn):
    """output_{t−1} − ramp_down × h ≤ output_t ≤ output_{t−1} + ramp_up × h − up reserve_t.

    h is period t's length in hours. The first period of a group ramps from `initial_mw`, if that is
    given. A ramp gives way just as far as a planned outage forces it to.
    """

    def __init__(self, carried_mw: np.ndarray | None = None) -> None:
        self._carried_mw = carried_mw

    def applies_to(self, case: Case) -> bool:
        return bool(len(_ramped(case)))

    def tied_periods(self, case: Case) -> Sequence[range]:
        return case.calendar.groups()

    def case_without(self, case: Case) -> Case:
        """Committable units lose their ramps and switching limits too."""
        units, free = (
            case.table("units"),
            dict.fromkeys(RAMPS, np.inf) | dict.fromkeys(SWITCHING_LIMITS),
        )
        series = series_less(case, "units", free, units["participant"])
        return case.keeping_horizon(units=units.replace(**free), **series)

    def starting_at(self, case: Case, period: int) -> "Ramping":
        """Inside a group, each unit begins at whatever output suits."""
        return Ramping(None if case.calendar.opens[period] else np.full(len(_ramped(case)), np.nan))

    def build(self, model: MarketModel) -> None:
        units = _ramped(model.case)
        if self._carried_mw is not None:
            units = units.replace(initial_mw=self._carried_mw)
        data = UnitData(model, units)
        time, ones, output_mw = data.time, data.ones, flat(model.output_mw(data.names))
        up_mw, down_mw = data.ramp_mw("up"), data.ramp_mw("down")
        if len(model.case.table("outages")):
            floor_mw = model.minimum_mw(data.names)
            up_mw = np.fmax(up_mw, floor_mw - data.highest_before_mw(floor_mw))
            down_mw = np.fmax(down_mw, data.lowest_before_mw(floor_mw) - data.most_mw)
        before_mw = np.where(time.opens, units["initial_mw"], 0.0)
        rise = time.lagged(ones) - time.lagged(ones, 1)
        ways = (("up", 1, up_mw, reserve_of(model, data.names)[0]), ("down", -1, down_mw, None))
        for way, sign, ramp_mw, reserve_mw in ways:
            most_mw = ramp_mw + sign * before_mw
            if (limited := np.isfinite(most_mw)).any():
                terms = [(sign * rise, output_mw), (time.lagged(ones), reserve_mw)]
                model.constrain(f"ramp {way}", rows_at_most(terms, most_mw, limited))
        data.keep_within_reach("ramp into the next window")

    def carry(self, solved: SolvedModel, kept: int) -> "Ramping":
        if starts_afresh(solved.model, kept):
            return Ramping()
        output_mw = solved.value(solved.model.output_mw(_ramped(solved.model.case)["participant"]))
        return Ramping(output_mw[kept - 1])


def _ramped(case: Case) -> Table:
    units = case.table("units")
    return units.select((has_ramp(units) | case.varied("units", *RAMPS)) & ~units["committable"])
