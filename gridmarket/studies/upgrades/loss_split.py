"""Where the efficiency loss falls: on generation, or on demand."""

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import traded_mw
from gridmarket.accounts.result import Result
from gridmarket.case.order_book import BUY

PARTS = ("efficiency_loss", "dearer_generation", "demand_not_served", "losses", "unserved_mwh")


def split_loss(periods: pd.DataFrame, copper: pd.DataFrame | None) -> pd.DataFrame:
    """The loss against the copper plate in each period, in three parts that sum to it.

    Energy is valued at the copper-plate price λ. Demand not served is the benefit lost less λ × the
    MWh not bought, since these need not be made either. Losses are λ × the MWh lost on the way.
    Dearer generation is the rest: the extra cost, less λ × the extra MWh made. Both tables are
    those of `read_periods`.
    """
    table = pd.DataFrame(index=periods.index)
    if copper is None:
        return table.assign(**dict.fromkeys(PARTS, np.nan))
    price = copper["max_price"].to_numpy()

    def worth(mwh: np.ndarray) -> np.ndarray:
        return np.where(np.abs(mwh) < 1e-6, 0.0, price * mwh)

    lost = copper - periods
    unserved_mwh, spare_mwh = lost[["served_mwh", "spare_mwh"]].to_numpy().T
    demand, losses = lost["benefit"] - worth(unserved_mwh), -worth(spare_mwh)
    parts = (lost["welfare"], lost["welfare"] - demand - losses, demand, losses, unserved_mwh)
    return table.assign(**{n: np.round(p, 6) + 0.0 for n, p in zip(PARTS, parts, strict=True)})


def read_periods(result: Result) -> pd.DataFrame:
    """In each period: money, demand served, and all that is sold less all that is bought."""
    case = result.case
    assert case is not None
    positions, quantity_mw = traded_mw(result)
    storing = pd.Index(positions.participant).isin(case.table("storage")["participant"])
    weights = np.array([(positions.sign == BUY) & ~storing, positions.sign], dtype=float)
    served_mwh, spare_mwh = weights @ quantity_mw.T * case.calendar.counted_h
    money = result.periods[["welfare", "benefit", "max_price"]].reset_index(drop=True)
    return money.assign(served_mwh=served_mwh, spare_mwh=spare_mwh)
