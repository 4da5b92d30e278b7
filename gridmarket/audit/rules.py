"""Rules that tie one amount to another, such as a ramp, and what they are worth where they bind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

_ROUNDING = 1e-9
"""A gain per MWh this small needs no rule to explain it."""


@dataclass(frozen=True)
class Amount:
    """Periods × items: a weighted sum of things that were chosen, plus a constant."""

    value: np.ndarray
    terms: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    """For each term and cell: the number of the chosen thing, and its weight."""

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(self.value + other.value, self.terms + other.terms)

    def __sub__(self, other: "Amount") -> "Amount":
        return self + other * -1.0

    def __mul__(self, factor: np.ndarray | float) -> "Amount":
        return Amount(self.value * factor, tuple((k, w * factor) for k, w in self.terms))

    def of(self, items: np.ndarray) -> "Amount":
        """These items, where −1 stands for nothing."""
        if not self.value.shape[1]:
            return Amount(np.zeros((len(self.value), len(items))))
        terms = tuple((k[:, items], w[:, items]) for k, w in self.terms)
        return Amount(self.value[:, items], terms) * (items >= 0)

    def total(self, group: np.ndarray, count: int) -> "Amount":
        """The items summed by their group. Those of group −1 are left out."""
        total, rest = Amount(np.zeros((len(self.value), count))), np.flatnonzero(group >= 0)
        while len(rest):
            first, pick = ~pd.Index(group[rest]).duplicated(), np.full(count, -1)
            pick[group[rest[first]]] = rest[first]
            total, rest = total + self.of(pick), rest[~first]
        return total

    def before(self, opens: np.ndarray, initial: np.ndarray) -> "Amount":
        """Of the period before each, which is `initial` where a period `opens`."""
        terms = tuple(
            (np.roll(k, 1, axis=0), np.roll(w, 1, axis=0) * ~opens) for k, w in self.terms
        )
        return Amount(np.where(opens, initial, np.roll(self.value, 1, axis=0)), terms)


@dataclass(frozen=True)
class Rule:
    """`amount` ≤ `most`. `words` say how it is broken, with {} for one of `names`."""

    amount: Amount
    most: np.ndarray | float
    names: np.ndarray
    words: str

    @property
    def excess(self) -> np.ndarray:
        return np.where(self.most == np.inf, -np.inf, self.amount.value - self.most)

    def rows(self, cells: np.ndarray, width: int) -> sp.csr_array:
        """The weights of the chosen things in the cells that a mask marks."""
        count, terms = int(cells.sum()), self.amount.terms
        columns, weights = (np.stack([term[k][cells] for term in terms], axis=1) for k in (0, 1))
        starts = np.arange(count + 1) * len(terms)
        return sp.csr_array((weights.ravel(), columns.ravel(), starts), (count, width))


def multipliers(rows: sp.csr_array, rising: np.ndarray, falling: np.ndarray) -> np.ndarray:
    """A price y ≥ 0 for each binding row, such that rising ≤ y @ rows ≤ −falling if that can be.

    `rising` and `falling` are what one more and one less of each column would gain, or −inf where
    it has no room. Any y gives a valid bound, so nothing rests on how well they are found.
    """
    rows.eliminate_zeros()
    used, column = np.unique(rows.indices, return_inverse=True)
    rows = sp.csr_array((rows.data, column, rows.indptr), (rows.shape[0], len(used)))
    rising, falling = (
        np.where(gain < np.inf, gain, -np.inf) for gain in (rising[used], falling[used])
    )
    # Most rules bind alone, and are then worth the most that any of their columns would gain.
    row, y = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), np.zeros(rows.shape[0])
    gain = np.where(rows.data > 0, rising[column], falling[column])
    np.maximum.at(y, row, gain / np.abs(rows.data))
    wedge = y @ rows
    unexplained = np.maximum(rising - wedge, falling + wedge) > _ROUNDING
    if not unexplained.any():
        return y
    graph = sp.coo_array((rows.data, (row, len(y) + column)), (len(y) + len(used),) * 2)
    group = connected_components(graph, directed=False)[1]
    tangled = np.isin(group, group[len(y) :][unexplained])
    tangled_rows, columns = tangled[: len(y)], tangled[len(y) :]
    y[tangled_rows] = _by_best_move(
        rows[tangled_rows][:, columns], rising[columns], falling[columns]
    )
    return y


def _by_best_move(rows: sp.csr_array, rising: np.ndarray, falling: np.ndarray) -> np.ndarray:
    """The duals of the most gainful small move that keeps these rows."""
    from scipy.optimize import linprog

    gain = np.append(rising, falling)
    free = np.flatnonzero(gain > -np.inf)
    moves = sp.hstack([rows, -rows], format="csc")[:, free]
    found = linprog(-gain[free], moves, np.zeros(rows.shape[0]), bounds=(0, 1))
    return np.maximum(-found.ineqlin.marginals, 0) if found.success else np.zeros(rows.shape[0])
