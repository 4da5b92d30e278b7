"""One period of a result, with the network as it stood then: what a power flow needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.grid.monitors import ratings_mw


class Snapshot:
    """`rows` gives a table's rows for the period, or None if the result has no such table.

    `branches` has the period's series, outages and phase shifts. `link_ends` lists what links take
    and bring, like `dispatch`. `flows` leaves out the links that are out.
    """

    def __init__(self, case: Case, period: Any, rows: Callable[[str], Any]) -> None:
        self.case, self.period, place = case, period, case.periods.index(period)
        self.dispatch, self.prices, flows = map(rows, ("dispatch", "prices", "flows"))
        book, span = OrderBook(case), case.span[place : place + 1]
        self.branches = _branches(book, span, rows("phase_shifts"))
        working = case.share_left(book.link_names, span)[0] > 0
        self.flows = flows[~flows["branch"].isin(book.link_names[~working])]
        sent_mw = flows.set_index("branch")["flow_mw"].reindex(book.link_names).to_numpy(float)
        ends = np.append(book.link_from, book.link_to)
        self.link_ends = pd.DataFrame(
            {
                "participant": np.tile(book.link_names, 2),
                "bus": case.table("buses")["bus"][ends],
                "side": "sell",
                "quantity_mw": np.hstack(book.link_ends_mw(book.links(span), sent_mw[None]))[0],
            }
        )
        names = pd.unique(np.append(book.positions.participant, self.dispatch["participant"]))
        self.running = set(names[case.share_left(names, span)[0] > 0])
        """The participants that are neither out nor switched off."""
        if (states := rows("commitment")) is not None:
            self.running -= set(states.loc[states["on"] == 0, "participant"])

    def for_pandapower(self) -> tuple[pd.DataFrame, ...]:
        """The tables of `write_back`. A link that is no dcline becomes what it takes and brings."""
        ends = self.link_ends[~self.link_ends["participant"].astype(str).str.startswith("dcline:")]
        dispatch = pd.concat([self.dispatch, ends]) if len(ends) else self.dispatch
        return dispatch, self.flows, self.prices, self.branches


def _branches(book: OrderBook, span: range, shifts: pd.DataFrame | None) -> pd.DataFrame:
    case = book.case
    table = case.table("branches")
    r_pu, shift_deg, least_deg, most_deg = (
        case.values("branches", column, span)[0].copy()
        for column in ("r_pu", "shift_deg", "shift_min_deg", "shift_max_deg")
    )
    resting_deg = np.clip(0.0, least_deg, most_deg)[book.shifters]
    shift_deg[book.shifters] = resting_deg if shifts is None else shifts["shift_deg"]
    columns = {
        **{name: table[name] for name in ("branch", "from_bus", "to_bus", "x_pu")},
        "r_pu": r_pu,
        "tap": np.where(table["tap"] == 0, 1.0, table["tap"]),
        "shift_deg": shift_deg,
        "limit_mw": ratings_mw(case, span)[0],
        "in_service": table["in_service"] & (case.share_left(table["branch"], span)[0] > 0),
    }
    return pd.DataFrame(columns)
