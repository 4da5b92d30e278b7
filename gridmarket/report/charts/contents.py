"""Which findings and charts a result gets, and in what order."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from gridmarket.report import facts
from gridmarket.report.charts import studies, supply
from gridmarket.report.charts.calendar import DayGrid
from gridmarket.report.charts.chart import Chart
from gridmarket.report.charts.congestion import Congestion
from gridmarket.report.charts.curves import SupplyCurves
from gridmarket.report.charts.network_map import NetworkMap
from gridmarket.report.charts.timeline import TimeAxis
from gridmarket.report.charts.view import View
from gridmarket.report.words import rounded

_MOST_FIGURES = 4


class PageContents:
    def __init__(self, view: View) -> None:
        self.view = view
        self.curves = SupplyCurves(view) if view.has_periods and view.priced else None
        self._congestion = Congestion(view) if view.is_clearing else None

    def findings(self) -> list[str]:
        return self._congestion.findings() if self._congestion else studies.findings(self.view)

    def key_figures(self) -> list[tuple[str, str, str]]:
        """Name, value and unit of the few that a manager reads."""
        view = self.view
        wanted = self._of_clearing() if view.is_clearing else studies.key_figures(view)
        figures = [
            (name, rounded(value), unit) for name, value, unit in wanted if np.isfinite(value)
        ]
        return figures[:_MOST_FIGURES]

    def _of_clearing(self) -> Iterator[tuple[str, float, str]]:
        view, money = self.view, self.view.currency
        if facts.has_demand(view.result):
            yield "Cost of supply", view.figure("cost"), money
        else:
            yield "Welfare", view.figure("welfare"), money
        yield "Load-weighted price", view.figure("load_weighted_price"), view.price_unit
        if view.figure("unserved_mwh") > 0:
            yield "Demand not served", view.figure("unserved_mwh"), "MWh"
        if view.figure("curtailment_mwh") > 0:
            yield "Curtailment", view.figure("curtailment_mwh"), "MWh"
        yield "CO2", view.figure("co2_t"), "t"
        if abs(view.figure("congestion_rent")) > 0:
            yield "Congestion rent", view.figure("congestion_rent"), money
        yield "Load payment", view.figure("load_payment"), money
        yield "Energy served", view.figure("volume_mwh"), "MWh"

    def leading(self) -> dict[str, list[Chart]]:
        """The sections before the period selector. The first chart of all opens the page."""
        view = self.view
        if self._congestion is None:
            return _sections({"In detail": studies.charts(view)})
        timed = len(view.periods) > 1
        mean_map = self._map.over_horizon() if self._map and timed and self._mapped else None
        made = [supply.generation(view), supply.curtailment(view)] if view.priced else []
        sections: dict[str, Iterable[Chart | None]] = {
            "Congestion": [self._congestion.causes(), mean_map],
            "Generation": made,
            "By day and hour": DayGrid(view).charts() if timed else (),
            "Who pays": self._congestion.payers(),
        }
        return _sections(sections)

    @property
    def _mapped(self) -> bool:
        return not self.view.has_periods or self.view.table("lines") is not None

    def map_in(self, place: int) -> Chart | None:
        return self._map.in_period(place) if self._map else None

    def trailing(self) -> dict[str, list[Chart]]:
        """The sections after it."""
        if self._congestion is None:
            return {}
        view = self.view
        over_time = TimeAxis(view).charts() if len(view.periods) > 1 else ()
        against = self._congestion.against_copper_plate() if view.priced else ()
        return _sections({"Over time": over_time, "Copper plate against constrained": against})

    @cached_property
    def _map(self) -> NetworkMap | None:
        case = self.view.case
        wired = case.table("branches")["in_service"].any() or len(case.table("links"))
        return NetworkMap(self.view) if wired else None


def _sections(sections: dict[str, Iterable[Chart | None]]) -> dict[str, list[Chart]]:
    drawn = {title: [c for c in charts if c and c.marks] for title, charts in sections.items()}
    return {title: charts for title, charts in drawn.items() if charts}
