"""What a dispatch really costs, when it was offered at other prices."""

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.filling import Merit, filled
from gridmarket.case.order_book import OrderBook, Steps
from gridmarket.horizon.collector import LiveResult


def prices_co2(result: Result) -> bool:
    """Whether a CO2 limit binds."""
    return "co2_limit" in result.tables and bool(
        result.co2_limit["shadow_price"].abs().max() > 1e-9
    )


def overstatement(result: Result, truth: Case, rows: np.ndarray, *, keep_co2: bool) -> pd.DataFrame:
    """Offered cost less true cost, by `participant` and `sign`. A shaded bid counts alike.

    Whichever of its steps the market accepted, a seller makes its total at a bus in the cheapest
    way; with `keep_co2`, a step stands in only for one that gives off as much. `truth` has the
    order rows of the cleared case, and `rows` are those repriced.
    """
    assert isinstance(result, LiveResult)
    book, positions = OrderBook(truth), result.book.positions
    amount = np.zeros(len(positions))
    for cleared in result.cleared_spans if len(rows) else ():
        span, true = cleared.span, book.steps(cleared.span)
        repriced = np.isin(true.position, true.position[np.isin(true.order, rows)])
        reach, offered = book.reach(true, span), result.book.steps(span).select(repriced)
        true, mw = true.select(repriced), cleared.accepted_mw[repriced]
        kinds = [true.period, true.position, book.co2_t_per_mwh(true, span) * keep_co2]
        cell = np.unique(kinds, axis=1, return_inverse=True)[1].ravel()
        merit = Merit(cell, true.sign * true.price, np.abs(true.slope))
        least_mw = np.minimum(reach.least_mw[repriced], mw)  # a unit that is off owes nothing
        best_mw = filled(
            merit, np.arange(len(mw)), least_mw, reach.most_mw[repriced], np.bincount(cell, mw)
        )
        per_h = _cost_per_h(offered, mw) - _cost_per_h(true, best_mw)
        np.add.at(amount, true.position, per_h * truth.calendar[span].counted_h[true.period])
    columns = {"participant": positions.participant, "sign": positions.sign, "amount": amount}
    return pd.DataFrame(columns)


def _cost_per_h(steps: Steps, mw: np.ndarray) -> np.ndarray:
    return steps.sign * (steps.price + steps.slope * mw / 2) * mw
