"""Labelled PTDF and LODF tables, islands and bridges, for users."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.arrays import first_of
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.formats.loader import as_case
from gridmarket.grid.grid import Grid
from gridmarket.grid.outages import Outages, find_branches

MAX_CELLS = 400_000_000

Slack = str | int | Mapping[Any, float] | None


def ptdf(case: Any, *, slack: Slack = None, branches: Sequence[str] | None = None) -> pd.DataFrame:
    """MW on each branch (rows), from → to, per MW injected at each bus (columns).

    The MW is withdrawn at the `slack` of the bus's island: its reference bus by default, or a bus,
    a mapping of buses to weights, "load" (by demand) or "equal".
    """
    case = as_case(case)
    grid, buses = Grid(case), case.table("buses")["bus"]
    rows = _rows(case, branches, len(buses))
    factors = grid.sensitivities(grid.flow_map[rows].toarray())
    weights = slack_weights(case, grid.island, slack)
    own = grid.island[grid.start[rows], None] == grid.island
    factors -= (factors @ weights)[:, None] * own
    index = pd.Index(case.table("branches")["branch"][rows], name="branch")
    return pd.DataFrame(factors + 0.0, index, pd.Index(buses, name="bus"))


def lodf(case: Any, *, outages: Sequence[str] | None = None) -> pd.DataFrame:
    """MW that each branch (rows) gains per MW that a lost branch (columns) carried before.

    A column is empty (NaN) if that branch is out of service, or is a bridge (see `bridges`).
    """
    case = as_case(case)
    labels = case.table("branches")["branch"]
    wanted = np.unique(_rows(case, outages, len(labels)))
    lost = Outages(Grid(case), None if outages is None else {n: [n] for n in labels[wanted]})
    table = np.full((len(labels), len(wanted)), np.nan)
    for _, branch, factors in lost.factors(np.arange(len(lost))):
        table[:, np.searchsorted(wanted, branch)] = factors.T
    return pd.DataFrame(
        table, pd.Index(labels, name="branch"), pd.Index(labels[wanted], name="outage")
    )


def islands(case: Any) -> list[list[str]]:
    """The buses of each AC island in service, largest first. Links do not join islands."""
    case = as_case(case)
    buses = case.table("buses")
    live = buses["in_service"]
    groups = pd.Series(buses["bus"][live]).groupby(Grid(case).island[live])
    return sorted((list(group) for _, group in groups), key=len, reverse=True)


def bridges(case: Any) -> list[str]:
    """The branches whose loss would split an island."""
    return list(Outages(Grid(as_case(case))).islanding)


def slack_weights(case: Case, group: np.ndarray, slack: Slack) -> np.ndarray:
    """Weights that sum to 1 in each group of buses. One that `slack` misses uses its reference."""
    buses = case.table("buses")
    weights = np.zeros(len(buses))
    if slack is not None and not isinstance(slack, Mapping) and as_label(slack) in buses["bus"]:
        slack = {slack: 1.0}
    if isinstance(slack, Mapping):
        place = pd.Index(buses["bus"]).get_indexer([as_label(bus) for bus in slack])
        for (bus, weight), where in zip(slack.items(), place, strict=True):
            if where < 0 or not buses["in_service"][where] or not 0 <= weight < np.inf:
                raise InputError(f"{bus!r} must be a bus in service, with a weight of at least 0.")
            weights[where] = weight
    elif slack == "equal":
        weights = buses["in_service"].astype(float)
    elif slack == "load":
        weights = demand_weights(case)
    elif slack is not None:
        raise InputError(
            f"The slack or reference must be a bus, load or equal, not {slack!r}."
            + suggestion(slack, [*buses["bus"], "load", "equal"])
        )
    preferred = np.lexsort((~buses["reference"], ~buses["in_service"]))
    default = preferred[first_of(group[preferred])]
    weights[default] += np.bincount(group, weights) == 0
    return weights / np.bincount(group, weights)[group]


def demand_weights(case: Case) -> np.ndarray:
    """MW of stated demand at each bus: fixed loads and finite bids, before any profile."""
    count, orders = len(case.table("buses")), case.table("orders")
    weights = np.zeros(count)
    bids = np.where(
        (orders["side"] == "buy") & (orders["quantity_mw"] < np.inf), orders["quantity_mw"], 0
    )
    for name, mw in (("loads", case.table("loads")["demand_mw"]), ("orders", bids)):
        share = np.where(case.period_of(name) < 0, 1.0, 1 / len(case.periods))
        weights += np.bincount(case.bus_of(name), np.maximum(mw, 0) * share, count)
    return weights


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
