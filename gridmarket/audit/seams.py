"""What the audit finds broken where stretches that were cleared apart meet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case


class Seams:
    """`periods` are the first of each stretch after another. A check that spans one notes its
    finding here, and any other is a fault.
    """

    def __init__(self, case: Case, periods: Sequence[int] = ()) -> None:
        self._case, self._periods = case, np.array(periods, dtype=int)
        self.inside = np.isin(case.span, self._periods) & ~case.calendar.opens
        """Marks the seams inside a group. Only budgets reach across the others."""
        self._rows: list[tuple[Any, ...]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def touch(self, first: int, last: int) -> bool:
        """Whether a seam inside a group lies at the start of any of these periods."""
        return bool(self.inside[first : last + 1].any())

    def split(self, start: int, stop: int) -> bool:
        """Whether these periods lie in more than one stretch."""
        return bool(((self._periods > start) & (self._periods < stop)).any())

    def note(self, period: int, participant: str, rule: str, amount: float, unit: str) -> None:
        self._rows.append((period, participant, rule, round(float(amount), 6), unit))

    def excused(
        self, amount: np.ndarray, names: np.ndarray, rule: str, unit: str, tolerance: float
    ) -> np.ndarray:
        """Note the periods × names misses at each seam, and return all the others."""
        for period, item in np.argwhere(self.inside[:, None] & (np.abs(amount) > tolerance)):
            self.note(period, names[item], rule, amount[period, item], unit)
        return np.where(self.inside[:, None], 0.0, amount)

    def table(self) -> pd.DataFrame:
        columns = {"period": int, "participant": object, "rule": object, "amount": float}
        table = pd.DataFrame(self._rows, columns=[*columns, "unit"]).astype(columns)
        table = table.sort_values("period", kind="stable", ignore_index=True)
        return table.assign(period=self._case.period_index[table["period"].to_numpy()])
