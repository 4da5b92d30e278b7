"""Turns the cost curves of gencost and dclinecost into steps that start from 0 MW."""

from typing import NamedTuple

import numpy as np

from gridmarket.case.table import LARGEST_NUMBER
from gridmarket.formats.matpower.columns import COST, COST_MODELS
from gridmarket.formats.matpower.tables import Rows

# Rounded breakpoints can make a straight curve dip. A dip this small, per MWh, is levelled.
_CONVEXITY_TOLERANCE = 1e-3


class CostSteps(NamedTuple):
    """Steps in order of `owner`, then of price. An owner's output is the sum of its steps."""

    owner: np.ndarray
    low_mw: np.ndarray
    high_mw: np.ndarray
    price: np.ndarray
    slope: np.ndarray
    constant_per_h: np.ndarray
    """The cost at 0 MW: one for each owner, not for each step."""


def cost_steps(
    costs: Rows | None, names: np.ndarray, low: np.ndarray, high: np.ndarray
) -> CostSteps:
    """The steps that span each owner's range from `low` to `high` MW. No costs: all are free."""
    count = len(names)
    if costs is None or not count:
        return CostSteps(
            np.arange(count), low, high, np.zeros(count), np.zeros(count), np.zeros(count)
        )
    piecewise, terms, data = _parameters(costs)
    constant, price, slope = _polynomials(costs, names, np.where(piecewise, 0, terms), data)
    owner, start, end, rate, intercept = _segments(
        costs, names, np.where(piecewise, terms, 0), data, fixed=low == high
    )
    at_zero = (start <= 0) & (end > 0)
    constant[owner[at_zero]] = intercept[at_zero]

    # A polynomial is one endless segment. Each segment's step is its share of the way from 0 MW.
    smooth = np.flatnonzero(~piecewise)
    endless = np.full(len(smooth), np.inf)
    owner, start, end = np.r_[smooth, owner], np.r_[-endless, start], np.r_[endless, end]
    zero = np.clip(0.0, start, end)
    low_mw, high_mw = (
        np.clip(low[owner], start, end) - zero,
        np.clip(high[owner], start, end) - zero,
    )
    idle = (low == 0) & (high == 0)
    keep = np.flatnonzero((low_mw != 0) | (high_mw != 0) | (idle[owner] & (start <= 0) & (end > 0)))
    keep = keep[np.argsort(owner[keep], kind="stable")]
    price = np.r_[price[smooth], rate]
    return CostSteps(
        owner[keep], low_mw[keep], high_mw[keep], price[keep], slope[owner[keep]], constant
    )


def modified_costs(costs: np.ndarray, by: np.ndarray, axis: str, *, shift: bool) -> np.ndarray:
    """Cost rows after MATPOWER's `modcost`, which shifts or scales the cost (F) or the MW (X)."""
    first, by = COST["COST"] - 1, by[..., np.newaxis]
    data, place = costs[..., first:], np.arange(costs.shape[-1] - first)
    moved = place % 2 == (axis == "F")
    points = np.where(moved, data + by if shift else data * by, data)
    power = costs[..., [COST["NCOST"] - 1]] - 1 - place
    if axis == "F":
        terms = data + by * (power == 0) if shift else data * by
    elif shift:  # a cubic term stays, and is refused later
        c1, c2 = (np.where(power == k, data, 0).sum(axis=-1, keepdims=True) for k in (1, 2))
        terms = data - (power == 1) * 2 * c2 * by + (power == 0) * (c2 * by - c1) * by
    else:
        terms = data / by ** power.clip(0)
    piecewise = costs[..., [COST["MODEL"] - 1]] == COST_MODELS["PW_LINEAR"]
    return np.concatenate([costs[..., :first], np.where(piecewise, points, terms)], axis=-1)


def _parameters(costs: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each curve is piecewise, its NCOST, and its numbers with the padding zeroed."""
    model, terms = costs.integers("MODEL"), costs.integers("NCOST")
    costs.refuse(
        ~np.isin(model, list(COST_MODELS.values())),
        "MODEL is {}, but must be 1 (piecewise linear) or 2 (polynomial).",
        model,
    )
    piecewise = model == COST_MODELS["PW_LINEAR"]
    data = costs.values[:, COST["COST"] - 1 :]
    used = np.where(piecewise, 2 * terms, terms)
    costs.refuse(terms < piecewise, "NCOST is {}, which is too few.", terms)
    costs.refuse(
        used > data.shape[1],
        f"NCOST is {{}}, which needs {{}} numbers after it, but there are {data.shape[1]}.",
        terms,
        used,
    )
    data = np.where(np.arange(data.shape[1]) < used[:, None], data, 0.0)
    costs.refuse(~(np.abs(data) <= LARGEST_NUMBER).all(axis=1), "a cost is NaN or too large.")
    return piecewise, terms, data


def _polynomials(
    costs: Rows, names: np.ndarray, terms: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cost at 0 MW, the price there, and the rise of the price per MW."""
    power = terms[:, None] - 1 - np.arange(data.shape[1])
    costs.refuse(
        ((power > 2) & (data != 0)).any(axis=1),
        "the cost of {} is cubic or higher. Give it a quadratic or a piecewise linear cost.",
        names,
    )
    c0, c1, c2 = (np.where(power == order, data, 0.0).sum(axis=1) for order in range(3))
    costs.refuse(c2 < 0, "the cost of {} is not convex: its square term is {:g}.", names, c2)
    return c0, c1, 2 * c2


def _segments(
    costs: Rows, names: np.ndarray, points: np.ndarray, data: np.ndarray, fixed: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each segment's owner, first and last MW, price, and cost at 0 MW. The ends run on."""
    if not points.any():
        return np.zeros(0, dtype=int), *np.zeros((4, 0))
    data = np.pad(data, [(0, 0), (0, 4 + data.shape[1] % 2)])
    mw, cost = data[:, 0::2], data[:, 1::2]
    width, rise = np.diff(mw), np.diff(cost)
    stated = np.arange(width.shape[1]) < points[:, None] - 1
    costs.refuse(
        (stated & ((width < 0) | ((width == 0) & (rise != 0)))).any(axis=1),
        "the MW values in the cost of {} must rise from point to point.",
        names,
    )
    stated &= width > 0
    rate = np.divide(rise, width, out=np.zeros_like(rise), where=stated)
    costs.refuse((np.abs(rate) > LARGEST_NUMBER).any(axis=1), "the cost of {} is too steep.", names)
    single = (points > 0) & ~stated.any(axis=1)
    costs.refuse(single & ~fixed, "the cost of {} needs two different points.", names)
    stated[single, 0] = True
    levelled = np.maximum.accumulate(np.where(stated, rate, -np.inf), axis=1)
    dip = np.where(stated, levelled - rate, 0.0)
    costs.refuse(
        dip.max(axis=1) > _CONVEXITY_TOLERANCE,
        "the cost of {} is not convex: its price falls by {:g} per MWh at {:g} MW.",
        names,
        dip.max(axis=1),
        mw[np.arange(len(mw)), dip.argmax(axis=1)],
    )
    owner, place = np.nonzero(stated)
    first, last = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
    start, price = mw[owner, place], levelled[owner, place]
    return (
        owner,
        np.where(first, -np.inf, start),
        np.where(last, np.inf, mw[owner, place + 1]),
        price,
        cost[owner, place] - price * start,
    )
