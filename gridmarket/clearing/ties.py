"""Which dispatch to report where several are optimal.

In turn: storage and reserve do as little as they can; tied steps trade as much as they can, in
proportion to their size; links and phase shifters do as little as they can. Each is a small
least-squares problem over the optimal face, so the answer depends on neither solver nor row order.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.errors import SolverError
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.faces import is_point, primal_face
from gridmarket.solvers.program import Infeasible, Program, Solution, Unbounded
from gridmarket.solvers.projection import project
from gridmarket.tolerances import HAIR_SHARE, LEAST_STEP_MW

_MOST_ROWS, _MOST_ENTRIES = 6000, 100_000
"""On a larger face, the choice would cost more than the clearing."""
_MOST_ROUNDS = 12
"""Each adds the limits that the last choice passed. After so many, steps share only at a bus."""
_UNLIMITED_MW = 1e4
"""An unlimited step shares as one of this size."""


@dataclass(frozen=True)
class ChosenOptimum:
    """The chosen optimum. If one least-squares problem chose it, that problem and its solution."""

    optimum: Optimum
    tied: bool = False
    chooser: tuple[Program, Solution] | None = None


def break_ties(loop: LimitLoop, optimum: Optimum) -> ChosenOptimum:
    """`optimum` is the loop's last. The limits that the choice meets are added to both."""
    for _ in range(_MOST_ROUNDS):
        try:
            stages = _spread(loop, optimum)
        except _UNSETTLED:
            break
        if not stages:
            return ChosenOptimum(optimum, tied=stages is not None)
        x = stages[-1][1].x
        limits, share = loop.reached(x)
        if loop.form.entries(len(limits)) > _MOST_ENTRIES:
            break
        loop.add(limits)
        if not (share > HAIR_SHARE).any():
            only = stages[0] if len(stages) == 1 and not len(limits) else None
            return ChosenOptimum(loop.extended(replace(optimum, x=x)), tied=True, chooser=only)
        optimum = loop.extended(optimum)
    x = _pro_rata_at_buses(loop, optimum.x)
    return ChosenOptimum(replace(optimum, x=x, strict=False, only_duals=False), tied=True)


def tied_optimum(loop: LimitLoop) -> ChosenOptimum | None:
    """Solve and settle a tie under the limits known so far, and only then look at the flows.

    That spares a check where most periods are tied. None if there is no tie, or a limit is new.
    """
    try:
        stages = _spread(loop, optimum := loop.optimum())
    except _UNSETTLED:
        return None
    if not stages or len(stages) > 1 or len(loop.reached(x := stages[0][1].x)[0]):
        return None
    return ChosenOptimum(replace(optimum, x=x), tied=True, chooser=stages[0])


class _TooLarge(Exception):
    """The choice would cost more than the clearing."""


_UNSETTLED = (Infeasible, Unbounded, SolverError, _TooLarge)


def _spread(loop: LimitLoop, optimum: Optimum) -> list[tuple[Program, Solution]] | None:
    """The least-squares problems that settle the tie, in turn. None if there is no tie."""
    if optimum.strict:
        return None
    market, stages, x = loop.market, [], optimum.x
    face = loop.form.narrowed(primal_face(optimum.program, optimum), x)
    if is_point(face):
        return None
    column = np.arange(face.width)
    steps = column < len(market.steps)
    links = ~steps & (column < market.places.shifts.stop)
    idle = np.zeros(face.width, dtype=bool)
    idle[: len(market.prefer_zero)] = market.prefer_zero
    for chosen in (idle, steps, links):
        chosen = chosen & (face.lower < face.upper)
        if not chosen.any():
            continue
        size_mw = np.where(steps, _sizes_mw(face), 100.0)
        cost = np.where(chosen & steps & (face.upper > 0), -100.0, 0.0)
        stage = replace(face, cost=cost, quadratic=chosen * 100 / size_mw)
        stages.append((stage, _solve_free_part(stage, x)))
        x = stages[-1][1].x
        face = face.fixing(x, chosen)
        if not (face.lower < face.upper)[: market.program.width].any() or is_point(face):
            break
    return stages


def _sizes_mw(program: Program) -> np.ndarray:
    size_mw = np.where(program.upper > 0, program.upper, -program.lower)
    return np.where(np.isinf(size_mw), _UNLIMITED_MW, np.maximum(size_mw, LEAST_STEP_MW))


def _solve_free_part(program: Program, x: np.ndarray) -> Solution:
    if found := project(program, x):
        return found
    free = program.lower < program.upper
    rows = np.flatnonzero(np.diff(program.matrix[:, free].indptr))
    part = program.part(rows, free)
    if part.height > _MOST_ROWS or part.matrix.nnz > 3 * _MOST_ENTRIES:
        raise _TooLarge
    held = (program.matrix @ np.where(free, 0.0, x))[rows]
    part = replace(part, row_lower=part.row_lower - held, row_upper=part.row_upper - held)
    found = Continuous().solve(part)
    x, y = x.copy(), np.zeros(program.height)
    x[free], y[rows] = found.x, found.y
    return Solution(x, y)


def _pro_rata_at_buses(loop: LimitLoop, x: np.ndarray) -> np.ndarray:
    """For large faces: the solver's totals stand, and only steps tied at one bus share."""
    market, count = loop.market, len(loop.market.steps)
    steps, lower, upper = (
        market.steps,
        loop.market_part.lower[:count],
        loop.market_part.upper[:count],
    )
    bound = np.bincount(market.program.matrix.indices, minlength=count)[:count] > 0
    flat = loop.market_part.quadratic[:count] == 0
    if loop.network.control_count:
        bound[loop.network.controls(market)[:, :count].indices] = True
    sharing = np.flatnonzero(flat & ~bound & np.isfinite(upper - lower) & (lower < upper))
    keys = [
        steps.period,
        market.positions.bus[steps.position],
        steps.sign,
        loop.market_part.cost[:count],
    ]
    group = (
        pd.MultiIndex.from_arrays([key[sharing] for key in keys]).factorize()[0]
        if len(sharing)
        else sharing
    )
    room_mw, x = (upper - lower)[sharing], x.copy()
    share = np.bincount(group, x[sharing] - lower[sharing]) / np.bincount(group, room_mw)
    x[sharing] = lower[sharing] + share[group] * room_mw
    return x
