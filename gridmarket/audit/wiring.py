"""The audit's own reading of the branches, so that a fault in the grid code cannot hide."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.case import Case

_PHYSICS = (("branches", "r_pu"), ("interfaces", "weight"))


def wirings(case: Case, span: range) -> Iterator[tuple[range, "Wiring"]]:
    """The runs of these periods, counted from the first, with one network each."""
    marks = [case.varying(table, column, span)[1] for table, column in _PHYSICS]
    if len(case.table("outages")):
        marks.append(case.share_left(case.table("branches")["branch"], span) == 0)
    changes = 1 + np.flatnonzero(np.any([(m[1:] != m[:-1]).any(axis=1) for m in marks], axis=0))
    for start, stop in pairwise([0, *changes.tolist(), len(span)]):
        yield range(start, stop), Wiring(case, span[start:stop])


class Wiring:
    """The branches over a `span` of periods in which none goes out or comes back."""

    def __init__(self, case: Case, span: range) -> None:
        table, self.bus_count = case.table("branches"), len(case.table("buses"))
        self.case, self.span = case, span
        self.start, self.end = (
            case.bus_of("branches", "from_bus"),
            case.bus_of("branches", "to_bus"),
        )
        r, x = case.values("branches", "r_pu", span[:1])[0], table["x_pu"]
        self.on = on = table["in_service"] & (case.share_left(table["branch"], span[:1])[0] > 0)
        self.series = series = case.settings.branch_model == "series"
        self.tie = on & (x == 0) & ((r == 0) | (not series))
        with np.errstate(divide="ignore", invalid="ignore"):
            susceptance = (
                x / (r * r + x * x)
                if series
                else 1 / x / np.where(table["tap"] > 0, table["tap"], 1)
            )
        self.mw_per_deg = np.where(on & (x != 0), susceptance, 0.0) * np.radians(100)
        self.live = self.tie | (self.mw_per_deg != 0)
        self.loss_per_mw2 = r * (self.live & (r > 0)) / 100
        self.ends, self.incidence = (
            self._differences(np.ones(len(x))),
            self._differences(1.0 * self.live),
        )

    def rating_mw(self, *, emergency: bool = False) -> np.ndarray:
        """Periods × branches, or one row if it holds for all. A branch that is out has none."""
        case = self.case
        span = self.span if case.varies("branches") or len(case.table("outages")) else self.span[:1]
        rating_mw = case.values("branches", "limit_mw", span)
        if emergency:
            stated_mw = case.values("branches", "emergency_limit_mw", span)
            rating_mw = np.where(np.isnan(stated_mw), rating_mw, stated_mw)
        left = case.share_left(case.table("branches")["branch"], span)
        return np.where(self.on, rating_mw * np.where(left > 0, left, 1.0), np.inf)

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
