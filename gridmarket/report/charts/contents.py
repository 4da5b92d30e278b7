"""Which findings and charts a result gets, and in what order."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from gridmarket.report.charts import studies
from gridmarket.report.charts.chart import Chart
from gridmarket.report.charts.congestion import Congestion
from gridmarket.report.charts.curves import Curves
from gridmarket.report.charts.network_map import NetworkMap
from gridmarket.report.charts.timeline import Timeline
from gridmarket.report.charts.view import View
from gridmarket.report.words import heading, number

_HEADLINE_FIGURES = (
    "efficiency_loss",
    "congestion_rent",
    "cost",
    "load_payment",
    "welfare",
    "load_weighted_price",
)


class Contents:
    def __init__(self, view: View) -> None:
        self.view = view
        self.has_periods = view.is_clearing and not view.too_long
        self.curves = Curves(view) if self.has_periods and view.priced else None
        self._congestion = Congestion(view) if view.is_clearing else None

    def findings(self) -> list[str]:
        return self._congestion.findings() if self._congestion else studies.findings(self.view)

    def key_figures(self) -> Iterator[tuple[str, str, str]]:
        """Name, value and unit."""
        view = self.view
        for key in _HEADLINE_FIGURES if view.is_clearing else ():
            # With fixed demand alone, welfare is only the cost with a minus sign.
            hidden = key == ("cost" if view.figure("benefit") else "welfare")
            if not hidden and np.isfinite(value := view.figure(key)):
                unit = view.price_unit if key.endswith("price") else view.currency
                yield heading(key), number(value), unit

    def leading(self) -> dict[str, list[Chart]]:
        """The sections before the period selector."""
        if self._congestion is None:
            return _sections({"At a glance": studies.charts(self.view)})
        return _sections({"Which lines, and who pays": self._congestion.causes_and_payers()})

    def map_in(self, place: int) -> Chart | None:
        return self._map.in_period(place) if self._map else None

    def trailing(self) -> dict[str, list[Chart]]:
        """The sections after it."""
        if self._congestion is None:
            return {}
        view, over_time = self.view, []
        if len(view.periods) > 1:
            if self._map and (view.too_long or view.table("lines") is not None):
                over_time.append(self._map.over_horizon())
            over_time += filter(None, Timeline(view).charts())
        against = self._congestion.against_copper_plate() if view.priced else ()
        return _sections({"Copper plate against constrained": against, "Over time": over_time})

    @cached_property
    def _map(self) -> NetworkMap | None:
        case = self.view.case
        wired = case.table("branches")["in_service"].any() or len(case.table("links"))
        return NetworkMap(self.view) if wired else None


def _sections(sections: dict[str, Iterable[Chart | None]]) -> dict[str, list[Chart]]:
    drawn = {title: [c for c in charts if c and c.marks] for title, charts in sections.items()}
    return {title: charts for title, charts in drawn.items() if charts}
