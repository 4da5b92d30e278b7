"""The grid over time. Planned outages, and series of its physics, give it several states."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from gridmarket.case import Case
from gridmarket.case.table import among
from gridmarket.grid.grid import Grid

_PHYSICS = (
    *(("branches", name) for name in ("r_pu", "shift_deg", "min_angle_deg", "max_angle_deg")),
    ("buses", "angle_deg"),
    ("interfaces", "weight"),
)

Built = TypeVar("Built")


class GridStates:
    """`base` is the grid as its tables state it, and `state` numbers each period's grid."""

    def __init__(self, case: Case, like: Grid | None = None) -> None:
        self.case, self.base = case, Grid(case, like)
        marks = np.hstack([case.varying(*name, case.span)[1] for name in _PHYSICS])
        self._as_stated = not marks.shape[1]
        if len(outages := case.table("outages")):
            names = case.table("branches")["branch"][self.base.in_service]
            names = names[among(names, outages["name"][outages["share"] == 0])]
            marks = np.hstack([marks, case.share_left(names, case.span) == 0])
        self.state = np.zeros(len(marks), dtype=int)
        self._intact = np.asarray(~marks.any(axis=1) & self._as_stated)
        if marks.shape[1]:
            numbers: dict[bytes, int] = {}
            self.state[:] = [numbers.setdefault(row.tobytes(), len(numbers)) for row in marks]
        self._grids = Recent[Grid]()

    def stretches(self, span: range) -> Iterator[tuple[range, Grid]]:
        """The runs of these periods in which the grid stays the same."""
        changes = span.start + 1 + np.flatnonzero(np.diff(self.state[span.start : span.stop]))
        for start, stop in pairwise([span.start, *changes.tolist(), span.stop]):
            yield range(start, stop), self.during(start)

    def during(self, period: int) -> Grid:
        if self._intact[period]:
            return self.base
        return self._grids.get(
            self.state[period], lambda: Grid(self.case, self.base, period=period)
        )


class Recent(Generic[Built]):
    """Keeps the last few things built, so that memory does not grow with the number of states."""

    def __init__(self, most: int = 32) -> None:
        self._most, self._kept = most, dict[object, Built]()

    def get(self, key: object, build: Callable[[], Built]) -> Built:
        self._kept[key] = self._kept.pop(key) if key in self._kept else build()
        if len(self._kept) > self._most:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._most,)
