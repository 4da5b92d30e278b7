"""Good schedules from a tight relaxation, which often prove the gap with no branching at all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.presolve import Reducing, Reduction, implied
from gridmarket.solvers.program import Infeasible, Program, resized
from gridmarket.solvers.tangents import switches
from gridmarket.tolerances import WHOLE

LONG_PERIODS = 72
"""A longer horizon is improved a day at a time."""

DAY_PERIODS = 24

_OVERLAP = 12
"""Periods of the next day that are freed too, so that a run across midnight can change."""
_STAGES, _MOST_CHOICES = 7, 40
"""After so many LPs of a quick dive, or choices of a full one, all that is left is rounded up."""
_MOST_ROUNDS = 200
"""A dive that is not whole by then is given up for the MILP."""
_ALIKE = 0.2
"""Units within this share of one size can take over each other's fractions."""


@dataclass(frozen=True)
class _Point:
    cost: float
    x: np.ndarray
    held: np.ndarray


class Dive:
    """Rounds the relaxation of a linear program, one choice at a time or all at once.

    Binaries that switch output on go first, as the others tend to follow from them.
    """

    def __init__(
        self, program: Program, owner: np.ndarray, period: np.ndarray, solver: Reducing
    ) -> None:
        self._program, self._solver = program, solver
        self._owner, self._period = (resized(of, program.width, -1) for of in (owner, period))
        self._leading = program.integer & np.isin(np.arange(program.width), switches(program))
        self._size = switched_mw(program)

    def run(
        self, slight: float, hurried: Callable[[], bool], *, quick: bool = False
    ) -> np.ndarray | None:
        """A point with whole decisions, or None. Choices under `slight` are not weighed.

        If `quick`, the larger fractions are rounded up in a few stages, and then all the rest.
        """
        point = self._solved(np.full(self._program.width, np.nan))
        for turn in range(_MOST_ROUNDS):
            if point is None:
                break
            x = point.x
            fraction = np.where(self._program.integer & (np.abs(x - np.rint(x)) > WHOLE), x % 1, 0)
            if not fraction.any():
                return x
            if (fraction * self._leading).any():
                fraction *= self._leading
            found = None
            if turn >= _MOST_CHOICES or hurried() or (quick and turn >= _STAGES):
                found = self._all_up(point, fraction)
            elif quick:
                up = fraction >= min(0.5, np.median(fraction[fraction > 0]))
                found = self._solved(np.where(up, np.ceil(x), point.held))
            point = found or self._chosen(point, fraction, slight)
        return None

    def _all_up(self, point: _Point, fraction: np.ndarray) -> _Point | None:
        """Whatever runs at all runs, or failing that the largest fractions. What is on stays on."""
        on = self._leading & (point.x > 1 - WHOLE)
        for least in np.unique(np.quantile(fraction[fraction > 0], [0, 0.5, 0.85])):
            up = on | (fraction >= least)
            if found := self._solved(np.where(up, np.ceil(point.x - WHOLE), point.held)):
                return found
        return None

    def _chosen(self, point: _Point, fraction: np.ndarray, slight: float) -> _Point | None:
        """Settle the largest unit that is partly on, over the periods in which it is equally so.

        Units of its size that are already as it will be stay so. Else one of them would take over
        the fraction, and nothing would be settled.
        """
        x, size = point.x, self._size
        pick = (np.minimum(fraction, 1 - fraction) ** 0.3 * size).argmax()
        run = (self._owner == self._owner[pick]) & (np.abs(fraction - fraction[pick]) < WHOLE / 2)
        alike = self._leading & (np.abs(size - size[pick]) < _ALIKE * size[pick])
        alike &= np.isin(self._period, self._period[run])
        alone = np.arange(len(x)) == pick
        for decided, others in ((run, alike), (run, run), (alone, alone)):
            best = None
            for up in (fraction[pick] > 0.4, fraction[pick] <= 0.4):
                held = np.where(others & (np.abs(x - up) < WHOLE), float(up), point.held)
                found = self._solved(np.where(decided, np.floor(x) + up, held))
                if found and (best is None or found.cost < best.cost):
                    best = found
                if best and best.cost - point.cost <= slight:
                    break
            if best:
                return best
        return None

    def _solved(self, held: np.ndarray) -> _Point | None:
        try:
            x = self._solver.solve(self._program.holding(held)).x
        except Infeasible:
            return None
        return _Point(self._program.objective(x), x, held)


def switched_mw(program: Program) -> np.ndarray:
    """Each column's largest entry, and at least 1. For a unit's state, that is about its size."""
    size = np.ones(program.width)
    np.maximum.at(size, program.matrix.indices, np.abs(program.matrix.data))
    return size


def by_days(
    market: CompiledMarket, program: Program, x: np.ndarray, slight: float, stop: Callable[[], bool]
) -> np.ndarray:
    """Improve a schedule by diving in one stretch after another, with all else as it stands."""
    owner, period = (resized(of, program.width, -1) for of in (market.owner, market.period))
    count = market.period_count
    x = resized(x[: market.program.width], program.width, np.nan)
    for first in range(0, count - _OVERLAP, DAY_PERIODS):
        if stop():
            break
        outside = (period >= 0) & ((period < first) | (period >= first + DAY_PERIODS + _OVERLAP))
        try:
            narrow = program.fixing(x, outside)
            reduction = Reduction(narrow := narrow.holding(implied(narrow)))
            small, columns, solver = reduction.reduced(narrow), reduction.columns, Reducing()
            found = Dive(small, owner[columns], period[columns], solver).run(
                slight * DAY_PERIODS / count, stop
            )
            before = solver.solve(small.fixing(np.rint(x[columns]), small.integer)).x
        except Infeasible:
            continue
        if found is not None and small.objective(found) < small.objective(before):
            x = reduction.point(found)
    return x


def neighbourhood(
    market: CompiledMarket, relaxed: np.ndarray, x: np.ndarray, reach: int
) -> np.ndarray:
    """The decisions of `x`; NaN within `reach` periods of where their owner's relaxed differ."""
    whole = np.flatnonzero(market.program.integer)
    owner, period = market.owner[whole], market.period[whole]
    differs = np.abs(relaxed[whole] - x[whole]) > WHOLE
    free = np.zeros((len(market.positions) + 1, market.period_count), dtype=bool)
    for step in range(-reach, reach + 1):
        free[owner[differs], np.clip(period[differs] + step, 0, market.period_count - 1)] = True
    held = np.full(market.program.width, np.nan)
    held[whole] = np.where(free[owner, period], np.nan, np.rint(x[whole]))
    return held
