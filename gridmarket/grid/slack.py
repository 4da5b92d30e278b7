"""Where a MW is taken to be withdrawn: the slack of a PTDF, and the reference of a price."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.arrays import first_of
from gridmarket.case.series_rows import find_rows
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion

Slack = str | int | Mapping[Any, float] | None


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
    """MW of stated demand at each bus: fixed loads and finite bids, before any profile.

    What varies counts by its mean over the hours.
    """
    count, counted_h = len(case.table("buses")), case.calendar.counted_h
    weights, share = np.zeros(count), counted_h / counted_h.sum()
    for name, column in (("loads", "demand_mw"), ("orders", "quantity_mw")):
        table, when = case.table(name), case.period_of(name)
        mw = np.nan_to_num(table[column], posinf=0).clip(0) * np.where(when < 0, 1.0, share[when])
        rows, varying_mw = case.varying(name, column, case.span)
        mw[rows] = share @ np.nan_to_num(varying_mw, posinf=0).clip(0)
        if name == "orders":
            mw *= table["side"] == "buy"
        elif len(rows):  # one series stands for all the rows of a load together
            load = find_rows(case.parts["loads-demand_mw"], case.parts)[1]
            mw[rows] /= np.bincount(load)[load]
        weights += np.bincount(case.bus_of(name), mw, count)
    return weights
