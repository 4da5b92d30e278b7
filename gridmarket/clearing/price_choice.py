"""Which prices to report where several support the dispatch.

A price is the welfare lost by serving one more MWh, so the valid set with the highest sum is taken.
Where one more MWh cannot be served, the price is that of the last one. Where any price would do,
it is unknown.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.errors import SolverError
from gridmarket.solvers.faces import DualFace
from gridmarket.solvers.program import Infeasible, Unbounded
from gridmarket.tolerances import ENDLESS_PRICE, PRICE_MOVE_DECIMALS, PRICE_MOVES, SAME_PRICE

_MOST_ROWS = 15_000
"""With more equations, the choice would cost more than the clearing."""
_FAR = 1e6
"""Beyond any real price, so duals that reach it show which prices have no bound."""
_MOST_TURNS = 8
"""Each turn gives up on some endless prices, and two settle any one of them."""
_CHUNK_CELLS = 2_000_000
"""Conditions are made dense this many cells at a time, to bound the memory."""

Conditions = tuple[sp.csr_array, np.ndarray]
"""volumes @ prices ≥ at least, with a column for each period and bus."""


@dataclass(frozen=True)
class PriceChoice:
    """The chosen duals, and periods × buses facts about their prices."""

    y: np.ndarray
    unknown: np.ndarray
    scarce: np.ndarray
    """No more can be served here."""
    unique: bool | None
    """None if the program was too large to tell."""
    ranges: tuple[np.ndarray, np.ndarray] | None = None


def supporting(loop: LimitLoop, optimum: Optimum, conditions: Conditions | None) -> DualFace | None:
    """The valid duals whose prices meet the conditions, or None if there are none."""
    face = DualFace(optimum.program, optimum)
    if conditions is None or not len(conditions[1]):
        return face
    volumes, at_least = conditions
    size, buses = max(_CHUNK_CELLS // volumes.shape[1], 1), loop.demand_mw.shape[1]
    weights = [
        sp.csr_array(loop.price_weights(volumes[k : k + size].toarray().reshape(-1, buses)))
        for k in range(0, len(at_least), size)
    ]
    return face if face.require(sp.vstack(weights, format="csr"), at_least) else None


def choose_prices(
    loop: LimitLoop,
    optimum: Optimum,
    conditions: Conditions | None = None,
    *,
    ranges: bool = False,
    quick: bool = False,
) -> PriceChoice:
    """`quick` keeps the solver's prices, unless there are conditions to meet."""
    program, dead = optimum.program, _without_orders(loop)
    nowhere = np.zeros_like(dead)
    unchosen = PriceChoice(optimum.y, dead, nowhere, unique=None)

    def only(y: np.ndarray) -> PriceChoice:
        return PriceChoice(y, dead, nowhere, True, (loop.prices(y),) * 2 if ranges else None)

    if conditions is None:
        equations = np.count_nonzero(program.row_lower == program.row_upper)
        if quick or (equations > _MOST_ROWS and not ranges):
            return unchosen
        if optimum.strict or optimum.only_duals:
            return only(optimum.y)
    face = supporting(loop, optimum, conditions)
    if face is None:
        raise SolverError("No prices meet the block rule at the chosen schedule.")
    if face.unique:
        return only(optimum.y)
    moves = loop.prices(face.some_direction()) * ~dead
    if not (moving := np.abs(moves) >= PRICE_MOVES).any():
        return only(face.evened())
    try:
        y, direction = _highest(loop, face, moving)
        unique = bool((direction[moving] > 0).all()) and _is_only(loop, face, y, direction, dead)
    except (Infeasible, SolverError):
        if conditions is not None:
            raise SolverError("The prices that meet the block rule could not be found.") from None
        return unchosen
    bounds = _ranges(loop, face, loop.prices(y), moves) if ranges else None
    return PriceChoice(y, dead | (moving & (direction == 0)), direction < 0, unique, bounds)


def _highest(loop: LimitLoop, face: DualFace, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The duals with the highest prices, and the way in which each price was pushed.

    One that could rise without end is pushed down (−1), and if that has no end either, left (0).
    """
    direction = moving.astype(float)
    for _ in range(_MOST_TURNS):
        weights = _weights(loop, face, direction)
        try:
            return face.maximise(weights), direction
        except Unbounded:
            near, far = (loop.prices(face.maximise(weights, k * _FAR)) for k in (1, 2))
            endless = (far - near) * direction > ENDLESS_PRICE
            direction[endless] = np.where(direction[endless] > 0, -1.0, 0.0)
    return face.y, direction


def _is_only(
    loop: LimitLoop, face: DualFace, y: np.ndarray, direction: np.ndarray, dead: np.ndarray
) -> bool:
    """Whether all valid duals give the prices of `y`."""

    def same(other: np.ndarray) -> bool:
        return bool(np.abs(loop.prices(y - other))[~dead].max() < SAME_PRICE)

    # Prices can differ and yet have one sum, so the test takes a direction at random.
    slant = direction * np.random.default_rng(0).uniform(0.5, 1.5, direction.shape)
    weights = _weights(loop, face, slant)
    try:
        return same(face.y) and all(same(face.maximise(sign * weights)) for sign in (-1, 1))
    except Unbounded:
        return False


def _weights(loop: LimitLoop, face: DualFace, volume_mw: np.ndarray) -> np.ndarray:
    weights = loop.price_weights(volume_mw)[0]
    return np.append(weights, np.zeros(len(face.y) - len(weights)))


def _without_orders(loop: LimitLoop) -> np.ndarray:
    """Buses whose balance no order or link can change: they have no price."""
    market, injection, bounded = loop.market, loop.market.injection, loop.market_part
    moves = np.append(
        0, np.cumsum((bounded.lower < bounded.upper)[injection.indices] & (injection.data != 0))
    )
    served = np.diff(moves[injection.indptr]).reshape(loop.demand_mw.shape)
    dead = np.empty(served.shape, dtype=bool)
    for span, model in loop.network.stretches(market.period_count):
        rows = slice(span.start, span.stop)
        dead[rows] = (model.balance @ served[rows].T == 0).T[:, model.group]
    return dead | ~market.book.case.table("buses")["in_service"]


def _ranges(
    loop: LimitLoop, face: DualFace, prices: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest valid price of each bus, taken alone."""
    bounds = prices.copy(), prices.copy()
    cells = np.flatnonzero(np.abs(moves) >= PRICE_MOVES)
    # Buses that move alike in a random direction move alike in every one.
    alike = moves.flat[cells].round(PRICE_MOVE_DECIMALS)
    _, first, group = np.unique(alike, return_index=True, return_inverse=True)
    for number, cell in enumerate(cells[first]):
        unit = np.zeros(prices.shape)
        unit.flat[cell] = 1.0
        weights = _weights(loop, face, unit)
        for sign, bound in zip((-1, 1), bounds, strict=True):
            try:
                change = weights @ face.maximise(sign * weights) - prices.flat[cell]
            except Unbounded:
                change = sign * np.inf
            bound.flat[cells[group == number]] += change
    return bounds
