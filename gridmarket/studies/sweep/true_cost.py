"""What a dispatch really costs, when it was offered at other prices."""

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.arrays import first_of
from gridmarket.case.order_book import signs
from gridmarket.studies.common import hours_of
from gridmarket.studies.offer_edits import slopes


def overstatement(result: Result, truth: Case, rows: np.ndarray) -> pd.DataFrame:
    """Offered cost less true cost, by `participant` and `side`. A shaded bid counts alike.

    Whichever of its steps the market accepted, a seller makes its total at a bus in the cheapest
    way. `truth` has the order rows of the cleared case, and `rows` are those repriced.
    """
    if not len(rows):
        return pd.DataFrame({"participant": [], "side": [], "amount": np.zeros(0)})
    assert result.case is not None
    offered, orders, steps = result.case.table("orders"), truth.table("orders"), result.steps
    steps = steps[steps["participant"].isin(orders["participant"][rows]) & (steps["order"] >= 0)]
    row, mw = steps["order"].to_numpy(), steps["accepted_mw"].to_numpy()
    groups = steps.groupby(["period", "participant", "bus", "side"], sort=False)
    group, sign = groups.ngroup().to_numpy(), signs(orders)[row]
    asked = steps["price"].to_numpy()
    stated = sign * (asked + slopes(offered)[row] * mw / 2) * mw
    # No step can usefully move further than this, so steps without limit become finite.
    ends = np.array([orders["min_mw"][row], orders["quantity_mw"][row]])
    reach = np.bincount(group, np.abs(mw) + np.abs(np.where(np.isinf(ends), 0, ends)).sum(axis=0))
    low, high = np.clip(ends, -reach[group], reach[group])
    price = sign * (asked - offered["price"][row] + orders["price"][row])
    slope = sign * slopes(orders)[row]
    least = _least_cost(group, np.bincount(group, mw), low, high, price, slope)
    first = first_of(group)
    amount = (np.bincount(group, stated) - least) * hours_of(truth, steps)[first]
    return steps.iloc[first][["participant", "side"]].assign(amount=amount)


def _least_cost(
    group: np.ndarray,
    total: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    price: np.ndarray,
    slope: np.ndarray,
) -> np.ndarray:
    """In each group, min Σ (price q + slope q² / 2) with Σ q = total, by bisection on its dual."""
    below = np.full(len(total), (price + slope * low).min() - 1)
    above = np.full(len(total), (price + slope * high).max() + 1)
    for _ in range(70):
        level = (below + above) / 2
        margin = level[group] - price
        best = np.divide(margin, slope, out=np.where(margin > 0, high, low), where=slope > 0)
        best = np.clip(best, low, high)
        enough = np.bincount(group, best) >= total
        below, above = np.where(enough, below, level), np.where(enough, level, above)
    return level * total + np.bincount(group, (slope * best / 2 - margin) * best)
