"""The audit's own reading of the branches, so that a fault in the grid code cannot hide."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.case import Case


class Wiring:
    def __init__(self, case: Case) -> None:
        table, self.bus_count = case.table("branches"), len(case.table("buses"))
        self.start, self.end = (
            case.bus_of("branches", "from_bus"),
            case.bus_of("branches", "to_bus"),
        )
        r, x, on = table["r_pu"], table["x_pu"], table["in_service"]
        series = case.settings.branch_model == "series"
        self.tie = on & (x == 0) & ((r == 0) | (not series))
        with np.errstate(divide="ignore", invalid="ignore"):
            susceptance = (
                x / (r * r + x * x)
                if series
                else 1 / x / np.where(table["tap"] > 0, table["tap"], 1)
            )
        self.mw_per_deg = np.where(on & (x != 0), susceptance, 0.0) * np.radians(100)
        self.shift_deg = table["shift_deg"] * (not series)
        self.live = self.tie | (self.mw_per_deg != 0)
        self.loss_per_mw2 = r * (self.live & (r > 0)) / 100
        self.ends, self.incidence = (
            self._differences(np.ones(len(x))),
            self._differences(1.0 * self.live),
        )

    def _differences(self, weight: np.ndarray) -> sp.csr_array:
        data, buses = np.column_stack([weight, -weight]), np.column_stack([self.start, self.end])
        return sp.csr_array(
            (data.ravel(), buses.ravel(), 2 * np.arange(len(weight) + 1)),
            (len(weight), self.bus_count),
        )

    @cached_property
    def island(self) -> np.ndarray:
        edges = (np.ones(self.live.sum()), (self.start[self.live], self.end[self.live]))
        return connected_components(sp.coo_array(edges, (self.bus_count,) * 2), directed=False)[1]
