"""What a rolling window is told of the periods before and after it, which its case does not say.

The proof of the window takes this as given. The audit of the horizon checks that the windows join.
"""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Stock:
    """For each store or budget: what is left `before` a window, and its bounds after it.

    Each unit left earns `worth_below` up to the `target`, and `worth_above` beyond it.
    """

    before: np.ndarray
    least: np.ndarray
    most: np.ndarray
    target: np.ndarray | float = 0.0
    worth_below: np.ndarray | float = 0.0
    worth_above: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Edges:
    units: np.ndarray
    """(On, output, up reserve) × the case's units, just before the window."""
    closing_mw: np.ndarray
    """(Least output, most output, most with up reserve) × units, in its last period."""
    stocks: dict[str, Stock] = field(default_factory=dict)
    """By the table that they stand in. What is left of a budget is minus what is used."""

    def note(self, table: str, before: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
        self.stocks[table] = Stock(before, least, most)

    @classmethod
    def free(cls, unit_count: int) -> "Edges":
        """With every unit on at an unknown output, and free to end anywhere."""
        units, closing_mw = [[1.0], [np.nan], [0.0]], [[-np.inf], [np.inf], [np.inf]]
        return cls(np.tile(units, unit_count), np.tile(closing_mw, unit_count))
