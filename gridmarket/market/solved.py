"""A solved model, as a plug-in sees it."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from gridmarket.case.periods import period_column
from gridmarket.errors import InputError, one_of, suggestion
from gridmarket.market.compiled import CompiledMarket


class SolvedModel:
    """Values and duals. `prices` is periods × buses; `model` is the model that was built.

    `x` and `y` are the solver's own vectors.
    """

    def __init__(
        self, market: CompiledMarket, x: np.ndarray, y: np.ndarray, prices: np.ndarray
    ) -> None:
        self.model = market.model
        self.prices = prices
        self.x, self.y = x, y
        self._market = market

    def value(self, expression: Any) -> np.ndarray:
        """The value of a cvxpy expression, or of the plug-in variable of this name."""
        if isinstance(expression, str):
            one_of("a variable", expression, self.model.variables)
            expression = self.model.variables[expression]
        wanted = {variable.id for variable in expression.variables()}
        for variable, first in self._market.variables:
            if variable.id in wanted:
                entries = self.x[first : first + variable.size]
                variable.save_value(entries.reshape(variable.shape, order="F"))
        return np.array(expression.value, dtype=float) + 0.0

    def dual(self, name: str) -> np.ndarray:
        """Welfare gained per unit that a constraint is relaxed, in the constraint's shape.

        For `a == b` it is the gain per unit that b rises. A constraint in MW gives money per MW
        for one period: divide by `model.calendar.counted_h` for a price per MWh.
        """
        if name not in self._market.named:
            raise InputError(
                f"There is no constraint {name!r}.{suggestion(name, self._market.named)}"
            )
        named, rows = self._market.named[name]
        constraint: cp.Constraint = named.constraint
        gain = -self.y[rows] * self._market.unit_h + 0.0
        return gain.reshape(constraint.shape, order="F")

    def table(self, label: str, names: Any, **columns: np.ndarray) -> pd.DataFrame:
        """A long table from periods × names arrays: `period`, `label`, then `columns`."""
        return long_table(
            self.model.period_index, {label: np.asarray(names, dtype=object)}, columns
        )


def long_table(
    periods: Any, labels: dict[str, np.ndarray], columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """One row for each period and label. `columns` broadcast to periods × labels."""
    shape = (len(periods), len(next(iter(labels.values()))))
    data = {"period": period_column(periods).repeat(shape[1])}
    data |= {name: np.tile(values, shape[0]) for name, values in labels.items()}
    data |= {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
    return pd.DataFrame(data, copy=False)
