"""Labelled PTDF and LODF tables, islands and bridges, for users."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import case_of, find_period
from gridmarket.case import Case
from gridmarket.errors import InputError
from gridmarket.grid.contingencies import Contingencies, find_branches
from gridmarket.grid.grid import Grid
from gridmarket.grid.outages import Outages
from gridmarket.grid.slack import Slack, slack_weights

MAX_CELLS = 400_000_000


def ptdf(
    case: Any, *, slack: Slack = None, branches: Sequence[str] | None = None, period: Any = None
) -> pd.DataFrame:
    """MW on each branch (rows), from → to, per MW injected at each bus (columns).

    The MW is withdrawn at the `slack` of the bus's island: its reference bus by default, or a bus,
    a mapping of buses to weights, "load" (by demand) or "equal". With a `period`, the branches that
    a planned outage opens then are left out.
    """
    case = case_of(case)
    grid, buses = _grid(case, period), case.table("buses")["bus"]
    rows = _rows(case, branches, len(buses))
    factors = grid.sensitivities(grid.flow_map[rows].toarray())
    weights = slack_weights(case, grid.island, slack)
    own = grid.island[grid.start[rows], None] == grid.island
    factors -= (factors @ weights)[:, None] * own
    index = pd.Index(case.table("branches")["branch"][rows], name="branch")
    return pd.DataFrame(factors + 0.0, index, pd.Index(buses, name="bus"))


def lodf(case: Any, *, outages: Sequence[str] | None = None, period: Any = None) -> pd.DataFrame:
    """MW that each branch (rows) gains per MW that a lost branch (columns) carried before.

    A column is empty (NaN) if that branch is out of service, or is a bridge (see `bridges`). A row
    of several circuits loses one of them. `period` is as for `ptdf`.
    """
    case = case_of(case)
    labels = case.table("branches")["branch"]
    wanted = np.unique(_rows(case, outages, len(labels)))
    grid = _grid(case, period)
    lost = Contingencies(grid, None if outages is None else {n: [n] for n in labels[wanted]})
    table = np.full((len(labels), len(wanted)), np.nan)
    for factors in Outages(grid, lost).factors(np.arange(len(lost))):
        branch = lost.item[factors.places]
        circuits = case.table("branches")["circuits"][branch]
        own = (np.arange(len(branch)), branch)
        factors.values[own] = np.where(
            circuits > 1, (1 + factors.values[own]) * (1 - 1 / circuits) - 1, -1
        )
        table[:, np.searchsorted(wanted, branch)] = factors.values.T
    return pd.DataFrame(
        table, pd.Index(labels, name="branch"), pd.Index(labels[wanted], name="outage")
    )


def islands(case: Any) -> list[list[str]]:
    """The buses of each AC island in service, largest first. Links do not join islands."""
    case = case_of(case)
    buses = case.table("buses")
    live = buses["in_service"]
    groups = pd.Series(buses["bus"][live]).groupby(Grid(case).island[live])
    return sorted((list(group) for _, group in groups), key=len, reverse=True)


def bridges(case: Any) -> list[str]:
    """The branches whose loss would split an island."""
    return list(Contingencies(Grid(case_of(case))).islanding)


def _grid(case: Case, period: Any) -> Grid:
    if period is None:
        return Grid(case)
    return Grid(case, period=case.periods.index(find_period(case, period)))


def _rows(case: Case, names: Sequence[str] | None, other_side: int) -> np.ndarray:
    count = len(case.table("branches"))
    if not count:
        raise InputError(f"{case.name} has no branches, so it has no shift factors.")
    rows = np.arange(count) if names is None else find_branches(case, list(names))
    if len(rows) * other_side > MAX_CELLS:
        raise InputError(
            f"A table of {len(rows):,} × {other_side:,} factors is over the limit of "
            f"{MAX_CELLS:,} cells. Name the branches that you need."
        )
    return rows
