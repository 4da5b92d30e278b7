"""Sets apart what projects add to the grid's own loads, since it draws no reactive power."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.case.project_loads import ADDS_DEMAND, FLAT_PAYER, own_demand
from gridmarket.errors import Caution


def with_added_demand_apart(
    case: Case, period: Any, dispatch: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """One period's dispatch, in which `added_load:BUS` buys what a project added to a load."""
    if case.own_shares is None and not any(ADDS_DEMAND in note for note in case.notes):
        return dispatch
    if case.own_shares is None and case.varies("loads"):
        text = (
            "A saved case does not show what a project added to a series of demand, so any such "
            "MW draw reactive power like the rest. Give the case and its project instead."
        )
        notes.append(Caution("ac-added-demand", text))
    bare = case.keeping_horizon(**own_demand(case.parts, period, case.own_shares or {}))
    own_mw, total_mw = (_demand_mw(own, period) for own in (bare, case))
    rows = pd.MultiIndex.from_frame(dispatch[["participant", "bus"]])
    buying = (dispatch["side"] == "buy").to_numpy()
    own_mw, total_mw = (mw.reindex(rows, fill_value=0.0) * buying for mw in (own_mw, total_mw))
    bought_mw = dispatch["quantity_mw"].to_numpy()
    served = np.divide(bought_mw, total_mw, out=np.ones(len(rows)), where=total_mw != 0)
    added_mw = np.asarray((total_mw - own_mw) * np.minimum(served, 1.0))
    added = dispatch.assign(participant=FLAT_PAYER + dispatch["bus"], quantity_mw=added_mw)
    own = dispatch.assign(quantity_mw=bought_mw - added_mw)
    return pd.concat([own, added[added_mw != 0]], ignore_index=True)


def _demand_mw(case: Case, period: Any) -> pd.Series:
    """By payer and bus."""
    book, place = OrderBook(case), case.periods.index(period)
    names = [book.loads.participant, case.table("buses")["bus"][book.loads.bus]]
    return pd.Series(book.stated_mw(range(place, place + 1))[0], pd.MultiIndex.from_arrays(names))
