"""Flows after branch outages, from outage factors worked out a chunk at a time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.grid.grid import Grid, differences
from gridmarket.grid.topology import splitting

_CHUNK_CELLS = 500_000


class Outages:
    """Named sets of branches that may fail. Those that split an island are set apart."""

    def __init__(self, grid: Grid, wanted: Mapping[str, Sequence[str]] | None = None) -> None:
        """With no `wanted`, each branch in service fails alone."""
        self.grid = grid
        labels = grid.case.table("branches")["branch"]
        if wanted is None:
            names, sets = labels[grid.live], list(np.flatnonzero(grid.live)[:, None])
        else:
            names = np.array(list(wanted), dtype=object)
            sets = [np.unique(find_branches(grid.case, group)) for group in wanted.values()]
            sets = [branches[grid.live[branches]] for branches in sets]
        split = splitting(grid.start, grid.end, grid.live, sets)
        empty = np.array([not len(branches) for branches in sets], dtype=bool)
        self.islanding: np.ndarray = names[split]
        self.already_out: np.ndarray = names[empty]
        self.names: np.ndarray = names[~split & ~empty]
        self.branches = [sets[k] for k in np.flatnonzero(~split & ~empty)]

    def __len__(self) -> int:
        return len(self.names)

    def factors(self, outages: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield chunks of (outage, lost branch, factors), with one row a lost branch.

        After an outage, flows = flows before + Σ over its rows of factors × that branch's flow.
        """
        grid = self.grid
        size = max(_CHUNK_CELLS // max(len(grid.live), 1), 16)
        for begin in range(0, len(outages), size):
            chunk = outages[begin : begin + size]
            sizes = np.array([len(self.branches[k]) for k in chunk])
            lost = np.concatenate([self.branches[k] for k in chunk])
            ends = differences(grid.start[lost], grid.end[lost], grid.bus_count).toarray()
            factors = np.ascontiguousarray(grid.transfer_flows(ends))
            rows, stops = np.arange(len(lost)), np.cumsum(sizes)
            elsewhere = 1 - factors[rows, lost]
            simple = np.repeat(sizes == 1, sizes) & (np.abs(elsewhere) > 1e-6)
            factors /= np.where(simple, elsewhere, 1.0)[:, None]
            factors[rows[simple], lost[simple]] = -1.0
            for k in np.flatnonzero(~simple[stops - 1]):
                own = slice(stops[k] - sizes[k], stops[k])
                factors[own] = self._joint(lost[own], factors[own], ends[own])
            yield np.repeat(chunk, sizes), lost, factors

    def _joint(self, lost: np.ndarray, transfers: np.ndarray, ends: np.ndarray) -> np.ndarray:
        elsewhere = np.eye(len(lost)) - transfers[:, lost]
        if np.linalg.svd(elsewhere, compute_uv=False).min() > 1e-6:
            factors = np.linalg.solve(elsewhere, transfers)
        else:
            # A tie takes the whole of a transfer between its ends, so the formula is 0 / 0.
            case = self.grid.case
            opened = case.with_outage(*case.table("branches")["branch"][lost])
            factors = Grid(opened).transfer_flows(ends)
        factors[:, lost] = -np.eye(len(lost))
        return factors

    def combinations(self, branch: np.ndarray, outage: np.ndarray, width: int) -> sp.csr_array:
        """For each (branch, outage) pair, the weights of the lost branches' flows in its flow."""
        rows, columns, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for owner, lost, factors in self.factors(np.unique(outage[outage >= 0])):
            pairs = np.flatnonzero(np.isin(outage, owner))
            pair, row = np.nonzero(outage[pairs, None] == owner)
            rows.append(pairs[pair])
            columns.append(lost[row])
            weights.append(factors[row, branch[pairs[pair]]])
        cells = (np.concatenate(rows), np.concatenate(columns))
        return sp.csr_array((np.concatenate(weights), cells), shape=(len(branch), width))


def emergency_limits_mw(case: Case) -> np.ndarray:
    """Each branch's limit after an outage."""
    table = case.table("branches")
    return np.where(
        np.isnan(table["emergency_limit_mw"]), table["limit_mw"], table["emergency_limit_mw"]
    )


def find_branches(case: Case, names: Sequence[str]) -> np.ndarray:
    """The rows of these branches."""
    labels = case.table("branches")["branch"]
    place = pd.Index(labels).get_indexer([as_label(name) for name in names])
    for k in np.flatnonzero(place < 0)[:1]:
        raise InputError(f"There is no branch {names[k]!r}.{suggestion(names[k], labels)}")
    return place
