"""The DC network of the bare scripts, whose limits enter a program only once they are passed."""

from collections.abc import Mapping

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Tables = Mapping[str, pd.DataFrame]

_OVERLOAD = 1e-7
"""As a share of the rating. Less than this is the solver's rounding."""
_BRIDGE = 1e-6
"""A branch is a bridge if no more than this share of a transfer between its ends goes round it."""
_WEAK = 0.05
"""An outage at its own rating is weak for a branch if it moves at most this share of its rating."""
_LIMITS_A_ROUND = 30
"""The worst few also relieve most of the others, and every row is dense."""


def zone_scales(tables: Tables) -> pd.DataFrame:
    return tables["load_profile"].pivot(index="period", columns="zone", values="scale")


def available_mw(tables: Tables) -> np.ndarray:
    """Hours by steps."""
    orders = tables["orders"]
    factors = tables["availability"].pivot(index="period", columns="participant", values="factor")
    factors = factors.reindex(zone_scales(tables).index, columns=orders["participant"])
    return factors.fillna(1).to_numpy() * orders["quantity_mw"].to_numpy()


def solve(highs: highspy.Highs) -> np.ndarray:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus().name}.")
    return np.array(highs.getSolution().col_value)


def add_rows(highs: highspy.Highs, matrix: sp.sparray, low: np.ndarray, high: np.ndarray) -> None:
    rows = sp.csr_array(matrix)
    highs.addRows(rows.shape[0], low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


class Network:
    """Flows as a function of an hour's sources: each seller's MW, and then each zone's load scale.

    A limit is a pair of a branch and a contingency. Contingency 0 is the intact grid, and if
    `secure`, the others are the outages of all branches but the bridges.
    """

    def __init__(self, tables: Tables, seller_buses: pd.Series, secure: bool) -> None:
        buses, branches, loads = (
            tables["buses"].set_index("bus"),
            tables["branches"],
            tables["loads"],
        )

        def at(names: pd.Series) -> sp.csr_array:
            return sp.eye_array(len(buses), format="csr")[buses.index.get_indexer(names)]

        zones = (
            buses["zone"][loads["bus"]].to_numpy()[:, None] == zone_scales(tables).columns.values
        )
        zone_mw = at(loads["bus"]).T @ sp.csr_array(zones * loads[["demand_mw"]].to_numpy())
        injections = sp.hstack([at(seller_buses).T, -zone_mw], format="csr")
        self.balance = injections.sum(axis=0)
        self.rating_mw = branches["limit_mw"].to_numpy(float)
        # The first bus is the reference.
        self._injections = injections[1:]
        incidence = (at(branches["from_bus"]) - at(branches["to_bus"]))[:, 1:]
        reactance = (branches["x_pu"] * branches["tap"].replace(0, 1)).to_numpy()
        self._flow_map = sp.diags_array(1 / reactance) @ incidence
        self._factors = splu(sp.csc_array(incidence.T @ self._flow_map))
        self._lost, self._lodf = np.zeros(1, dtype=int), np.zeros((len(branches), 1))
        if secure:
            self._add_outages(incidence)
        weight = np.abs(self._lodf) * self.rating_mw[self._lost] / self.rating_mw[:, None]
        self._strong_branch, strong = np.nonzero(weight > _WEAK)
        self._strong_lost = self._lost[strong]
        self._strong_lodf = self._lodf[self._strong_branch, strong]

    def _add_outages(self, incidence: sp.csr_array) -> None:
        transfer = self._flow_map @ self._factors.solve(incidence.T.toarray())
        around = 1 - transfer.diagonal()
        lost = np.flatnonzero(np.abs(around) > _BRIDGE)
        lodf = transfer.take(lost, axis=1) / around[lost]
        lodf[lost, np.arange(len(lost))] = -1
        self._lost, self._lodf = np.append(self._lost, lost), np.hstack([self._lodf, lodf])

    def _suspects(self, flow_mw: np.ndarray) -> np.ndarray:
        """Every branch that some contingency may overload, found without trying the weak ones."""
        loading = np.abs(flow_mw) / self.rating_mw
        suspect = loading + _WEAK * loading.max() * (len(self._lost) > 1) > 1
        branch = self._strong_branch
        after_mw = flow_mw[branch] + self._strong_lodf * flow_mw[self._strong_lost]
        suspect[branch[np.abs(after_mw) > self.rating_mw[branch]]] = True
        return np.flatnonzero(suspect)

    def overloads(self, sources: np.ndarray, watched: np.ndarray) -> np.ndarray:
        """The worst limits that are passed and not yet watched, and at most one for a branch."""
        flow_mw = self._flow_map @ self._factors.solve(self._injections @ sources)
        branches = self._suspects(flow_mw)
        after_mw = flow_mw[branches, None] + self._lodf[branches] * flow_mw[self._lost]
        loading = np.abs(after_mw) / self.rating_mw[branches, None]
        known = watched[np.isin(watched[:, 0], branches)]
        loading[np.searchsorted(branches, known[:, 0]), known[:, 1]] = 0
        worst = loading.max(axis=1)
        chosen = np.argsort(-worst)[: min((worst > 1 + _OVERLOAD).sum(), _LIMITS_A_ROUND)]
        return np.column_stack([branches[chosen], loading[chosen].argmax(axis=1)])

    def add_limits(
        self, highs: highspy.Highs, columns: np.ndarray, limits: np.ndarray, penalty: float
    ) -> None:
        """A row for each limit on the sources in `columns`, and two columns for its overloads."""
        (branch, contingency), count = limits.T, len(limits)
        shares = sp.diags_array(self._lodf[branch, contingency])
        by_angle = self._flow_map[branch] + shares @ self._flow_map[self._lost[contingency]]
        factors = (self._injections.T @ self._factors.solve(by_angle.T.toarray())).T
        rows, rating_mw = highs.getNumRow() + np.arange(count), self.rating_mw[branch]
        starts, indices = len(columns) * np.arange(count), np.tile(columns, count)
        highs.addRows(count, -rating_mw, rating_mw, factors.size, starts, indices, factors.ravel())
        ones = np.ones(2 * count)
        entries = len(ones), np.arange(len(ones)), rows.repeat(2), np.tile([1.0, -1.0], count)
        highs.addCols(len(ones), penalty * ones, 0 * ones, np.inf * ones, *entries)
