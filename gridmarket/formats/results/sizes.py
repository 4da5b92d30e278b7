"""How many rows a result's tables must have, as far as its case alone tells."""

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.order_book import BUY, SELL, OrderBook, Positions

_TABLES_OF = {
    "redispatch": ("dispatch",),
    "pricing": ("prices", "dispatch", "commitment"),
}
"""Of the studies that pass on some tables of a clearing."""


def least_rows(case: Case, kind: str, network: str | None) -> dict[str, int]:
    """For those tables of this kind of result that grow with the case. Most have just so many.

    They may have more for the limits, borders and traders that options and plug-ins add.
    """
    if kind not in ("clear", "compare", *_TABLES_OF):
        return {}
    book, count = OrderBook(case), len(case.periods)
    when, units = case.period_of("orders"), case.table("units")
    stores, everyone = case.table("storage"), book.positions + book.loads
    for sign in (SELL, BUY):
        everyone += Positions(
            stores["participant"], case.bus_of("storage"), np.full(len(stores), sign)
        )
    in_each = {
        "periods": 1,
        "prices": book.bus_count,
        "steps": int((when < 0).sum()) + len(book.loads) * (book.load_bid is not None),
        # Where orders come and go, the idle may be left out.
        "dispatch": len(everyone.distinct()[0]) * book.same_steps,
        "commitment": int(units["committable"].sum()),
        "storage": len(stores),
        "flows": len(book.link_names),
    }
    if network in ("nodal", "copper-plate"):
        in_each["flows"] += len(case.table("branches"))
    if network == "nodal":
        in_each["flows"] += len(pd.unique(case.table("interfaces")["interface"]))
    rows = {name: count * each for name, each in in_each.items()}
    rows["steps"] += int((when >= 0).sum())
    rows |= {
        "price_duration": count,
        "bus_prices": book.bus_count,
        "settlement": len(pd.unique(everyone.participant)),
    }
    if kind == "compare":
        rows["model_prices"] = rows["prices"]
    return {name: rows[name] for name in _TABLES_OF.get(kind, rows)}
