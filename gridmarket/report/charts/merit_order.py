"""The arithmetic of one side's curve in one period and area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

TINY_MW = 1e-6
_SAME_PRICE = 1e-3


@dataclass(frozen=True)
class Curve:
    """Vertices in merit order. `money` adds up MW × the price at each order's own bus."""

    mw: np.ndarray
    price: np.ndarray
    money: np.ndarray


@dataclass(frozen=True)
class Side:
    """`held_mw` trades whatever the price. `withheld_mw` would gain from trading, but cannot."""

    accepted: Curve
    rejected: Curve
    held_mw: float
    withheld_mw: float


def split_steps(steps: pd.DataFrame, sign: int, reach_mw: float) -> Side:
    """Sellers (`sign` 1) or buyers (−1), from `steps` with a `slope` and a `bus_price` added.

    Commitment, ramps, reserves and wind hold some steps away from what their price alone would
    give. Those MW leave the curve, which would otherwise not pass through the clearing point.
    An unlimited step is cut `reach_mw` past its accepted part.
    """
    low, high, taken, price, slope, marginal, bus_price = (
        steps[name].to_numpy(dtype=float) for name in _COLUMNS
    )
    low = np.where(np.isinf(low), np.minimum(taken, 0), low)
    high = np.where(np.isinf(high), taken + reach_mw, high)
    gain = sign * (bus_price - marginal)
    low = np.where(gain < -_SAME_PRICE, taken, low)
    top = np.where(gain > _SAME_PRICE, taken, high)

    def curve(start: np.ndarray, stop: np.ndarray) -> Curve:
        own = stop - start > TINY_MW
        first, last = (sign * (price + slope * mw)[own] for mw in (start, stop))
        rising = _merged((stop - start)[own], first, last, np.nan_to_num(bus_price[own]))
        return Curve(rising.mw, sign * rising.price, rising.money)

    return Side(curve(low, taken), curve(taken, top), float(low.sum()), float((high - top).sum()))


_COLUMNS = ("min_mw", "quantity_mw", "accepted_mw", "price", "slope", "marginal_price", "bus_price")


def _merged(mw: np.ndarray, first: np.ndarray, last: np.ndarray, worth: np.ndarray) -> Curve:
    """Add steps sideways. Each price gets two vertices: before and after its flat steps."""
    sloped = last - first > 1e-6
    last = np.where(sloped, last, first)
    prices = np.unique(np.append(first, last))
    start, stop, size = prices.searchsorted(first), prices.searchsorted(last), len(prices)

    def running(amount: np.ndarray) -> np.ndarray:
        rate = amount * sloped / np.where(sloped, last - first, 1)
        rate = np.cumsum(np.bincount(start, rate, size) - np.bincount(stop, rate, size))
        gains = np.zeros((size, 2))
        gains[1:, 0] = rate[:-1] * np.diff(prices)
        gains[:, 1] = np.bincount(start, amount * ~sloped, size)
        return gains.cumsum()

    return Curve(running(mw), prices.repeat(2), running(mw * worth))


def thinned(curve: Curve, mw_per_px: float, price_per_px: float) -> Curve:
    """Drop the vertices that lie within a pixel of both their neighbours."""
    if len(curve.mw) < 200:
        return curve
    moves = (np.diff(curve.mw // mw_per_px) != 0) | (np.diff(curve.price // price_per_px) != 0)
    keep = np.append(True, moves) | np.append(moves, True)
    return Curve(curve.mw[keep], curve.price[keep], curve.money[keep])
