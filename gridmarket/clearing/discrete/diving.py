"""Good schedules from a tight relaxation, which often prove the gap with no branching at all."""

from collections.abc import Callable

import numpy as np

from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Infeasible, Program
from gridmarket.solvers.tangents import switches

_BATCH = 0.12
_MOST_ROUNDS = 200


def dive(
    program: Program, x: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """Round up the largest fractions and solve again, until every decision is whole.

    `solve` takes a value for each column of `program` to hold, or NaN. Binaries that switch output
    on go first, as the others tend to follow from them.
    """
    leading = np.isin(np.arange(program.width), switches(program))
    held = np.full(program.width, np.nan)
    for _ in range(_MOST_ROUNDS):
        x = x[: program.width]
        fraction = np.where(program.integer & (np.abs(x - np.rint(x)) > 1e-6), x % 1, 0.0)
        if not fraction.any():
            return x
        if (fraction * leading).any():
            fraction *= leading
        batch, largest = (
            np.flatnonzero(fraction > max(fraction.max() - _BATCH, 0)),
            [fraction.argmax()],
        )
        for columns, rounded in ((batch, np.ceil), (largest, np.ceil), (largest, np.floor)):
            trial = held.copy()
            trial[columns] = rounded(x[columns])
            try:
                x, held = solve(trial), trial
                break
            except Infeasible:
                continue
        else:
            break
    return None


def neighbourhood(
    market: CompiledMarket, relaxed: np.ndarray, x: np.ndarray, reach: int
) -> np.ndarray:
    """The decisions of `x`; NaN within `reach` periods of where their owner's relaxed differ."""
    whole = np.flatnonzero(market.program.integer)
    owner, period = market.owner[whole], market.period[whole]
    differs = np.abs(relaxed[whole] - x[whole]) > 1e-6
    free = np.zeros((len(market.positions) + 1, market.period_count), dtype=bool)
    for step in range(-reach, reach + 1):
        free[owner[differs], np.clip(period[differs] + step, 0, market.period_count - 1)] = True
    held = np.full(market.program.width, np.nan)
    held[whole] = np.where(free[owner, period], np.nan, np.rint(x[whole]))
    return held
