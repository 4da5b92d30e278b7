"""The relaxation that gives a search its first bound, and the point that it rounds."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.diving import LONG_PERIODS
from gridmarket.clearing.discrete.priming import prime
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.clearing.discrete.sifting import sift
from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers import highs
from gridmarket.solvers.program import Basis, Infeasible, Unbounded
from gridmarket.timing import timed
from gridmarket.tolerances import ROUGH_GAP

_log = logging.getLogger(__name__)

PRIMED_ROWS = 40_000
"""With more, a cold solve takes so many pivots that a primed or sifted one is quicker."""

_SMALL_GAP, _USUAL_GAP, _WINDOW_GAP, _LONG_GAP = 1e-7, 1e-3, 5e-3, 1e-2
"""What a search can prove in good time: with few binaries, with many, for each window of a rolling
horizon, and for many days at once."""
_MANY_SLOPES, _HUGE_ROWS = 10_000, 120_000
"""An exact relaxation of more curved costs, or of a whole exchange's rows, is not worth its time:
the search needs only a bound and a place to start."""
_NEAR_LIMIT = 0.1
"""Limits within this share are learnt with the relaxation, as whole schedules tend to meet them."""


@dataclass(frozen=True)
class Relaxation:
    optimum: Optimum
    bound: float
    exact: bool = True
    basis: Basis | None = None
    """At the optimum, if the program was solved reduced."""
    held: np.ndarray | None = None
    """What sifting left held, and NaN for the other columns."""
    plain_basis: Basis | None = None
    """The optimum before sifting, which is the better start for a market with few limits."""


def wanted_gap(market: CompiledMarket, mip_gap: float | None, *, window: bool = False) -> float:
    """The gap asked for, or else one that a problem of this size can be expected to prove."""
    if mip_gap is not None:
        return mip_gap
    if np.count_nonzero(market.program.integer) <= highs.MANY_BINARIES:
        return _SMALL_GAP
    if market.period_count > LONG_PERIODS:
        return _LONG_GAP
    return _WINDOW_GAP if window else _USUAL_GAP


def with_loose_lookahead(market: CompiledMarket, kept: int, gap: float) -> CompiledMarket:
    """In a large window that need not be exact, units may be partly on after the `kept` periods.

    The next period stays whole too, since a stop in it bounds each step of the last one kept.
    """
    whole = market.program.integer.copy()
    if kept == market.period_count or gap < _USUAL_GAP or whole.sum() <= highs.MANY_BINARIES:
        return market
    for declared in market.statement.declared:
        if declared.relaxable:
            whole[market.columns_of(declared.variable).ravel("F")[declared.period > kept]] = False
    return replace(market, program=replace(market.program, integer=whole))


def relax(
    loop: LimitLoop, control: RunControl, responses: Responses, gap: float, start: Basis | None
) -> Relaxation:
    """`start` is the basis of a like market's relaxation."""
    program, solver = loop.program, loop.solver
    if reduced := solver.reduces(program):
        solver.reducing.start_from(start)
        large = program.height > PRIMED_ROWS and not loop.network.losses
        if large and start is None:
            with timed(_log, "Prime %d rows", program.height):
                prime(program, solver.reducing, responses)
        if large and (sifted := _sifted(loop, control, responses, gap)):
            return sifted
    huge = program.height > _HUGE_ROWS or int(np.count_nonzero(program.quadratic)) > _MANY_SLOPES
    rough = huge and not reduced and not loop.network.losses
    early = _in_time(loop, control) if reduced and control.limited else None
    optimum = early or loop.solve(near=_NEAR_LIMIT, rough=rough)
    bound = loop.cost(optimum.x)
    bound -= rough * 5 * ROUGH_GAP * abs(bound)
    basis = solver.reducing.basis if reduced else None
    return Relaxation(optimum, bound, not rough and early is None, basis)


def _sifted(
    loop: LimitLoop, control: RunControl, responses: Responses, gap: float
) -> Relaxation | None:
    """Under outages, if it need not be exact. None if the units that are held leave no solution."""
    if len(loop.network.outage_names) and (gap >= _USUAL_GAP or control.limited):
        with suppress(Infeasible, Unbounded), timed(_log, "Sift"):
            first, plain = loop.optimum(), loop.solver.reducing.basis
            optimum, bound, held = sift(loop, control, responses, first, gap / 3)
            return Relaxation(optimum, bound, False, loop.solver.reducing.basis, held, plain)
    return None


def _in_time(loop: LimitLoop, control: RunControl) -> Optimum | None:
    """Look for limits for half the time left. If too short, the optimum without the rest."""
    if loop.network.losses:
        return None
    half_s = control.seconds_left / 2
    with suppress(Unbounded):
        optimum = loop.optimum()
        while control.seconds_left > max(half_s, 0):
            if not loop.learn(*loop.reached(optimum.x, _NEAR_LIMIT)):
                return None
            optimum = loop.optimum()
        return optimum
    return None
