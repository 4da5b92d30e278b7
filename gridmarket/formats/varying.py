"""Numbers that another tool states by period, as a case's constants, series and outages."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Series


def varies(values: np.ndarray) -> np.ndarray:
    """Which columns of periods × items change."""
    return ~((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=0)


class Varying:
    """Gathers what changes over `periods`. Arrays are periods × items, or one row for all."""

    def __init__(self, origin: str, periods: Sequence[Any]) -> None:
        self.origin, self.periods = origin, list(periods)
        self._columns: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)

    def constants(
        self, table: str, names: np.ndarray, **columns: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The first period's values, for the table. Those that change become series as well."""
        for column, values in columns.items():
            if len(values) > 1 and (timed := varies(values)).any():
                self._columns[f"{table}-{column}"].append((names[timed], values[:, timed]))
        return {column: values[0] for column, values in columns.items()}

    def series(self) -> dict[str, Series]:
        found = {}
        for name, pairs in self._columns.items():
            names, values = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
            found[name] = Series(name, self.periods, names, values, f"{self.origin}, {name}")
        return found

    def outages(self, names: np.ndarray, out: np.ndarray) -> pd.DataFrame:
        """One row of `outages` for each run of periods in which an item is out."""
        edges = np.diff(out.T.astype(np.int8), prepend=0, append=0)
        (item, first), (_, stop) = np.nonzero(edges > 0), np.nonzero(edges < 0)
        periods = np.array(self.periods, dtype=object)
        columns = {"name": names[item], "start": periods[first], "end": periods[stop - 1]}
        return pd.DataFrame(columns, dtype=object)
