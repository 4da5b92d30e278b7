"""What a coarse pass over the whole horizon tells a rolling window about the time after it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.market.model import MarketModel

_PULL = 0.2
"""Below its target, energy is worth this share more than the coarse pass says; above it, less."""


@dataclass(frozen=True)
class Targets:
    """Blocks of periods × items: what is left before and after each, and a unit's worth."""

    before: np.ndarray
    after: np.ndarray
    value: np.ndarray
    block: np.ndarray
    """Each period's block."""
    done: np.ndarray
    """The share of its block that has passed when each period ends."""
    least_pull: float = 0.0
    """Keeps it near its target even where it is worth nothing, and may move prices by as much."""

    def left(self, period: int) -> np.ndarray:
        block = self.block[period]
        return self.before[block] + self.done[period] * (self.after[block] - self.before[block])

    def steer(self, model: MarketModel, table: str, left: Any, items: np.ndarray) -> None:
        """left + below − above = target, where below costs more than above earns.

        `left` is what these items of the table hold after the model's last period.
        """
        last, name = model.span.stop - 1, f"{table} target"
        value, target = self.value[self.block[last + 1]], self.left(last)
        pull = _PULL * np.abs(value) + self.least_pull
        prices = np.append((value + pull)[items], (pull - value)[items]) / model.calendar.weight[-1]
        periods = np.full(2 * len(items), len(model.periods) - 1)
        off = model.shortfall(name, periods, prices, reported=False)
        model.constrain(name, left + off[: len(items)] - off[len(items) :] == target[items])
        if stock := model.edges.stocks.get(table):
            below, above = np.array([value + pull, value - pull]) * np.isin(
                range(len(value)), items
            )
            model.edges.stocks[table] = replace(
                stock, target=target, worth_below=below, worth_above=above
            )


@dataclass(frozen=True)
class Plan:
    """The coarse pass: its `case`, whose periods are blocks of the true ones, and its `tables`.

    `block` and `done` are as in `Targets`.
    """

    case: Case
    tables: Mapping[str, pd.DataFrame]
    block: np.ndarray
    done: np.ndarray

    def column(self, table: str, name: str) -> np.ndarray:
        """Blocks × items."""
        return self.tables[table][name].to_numpy(float).reshape(len(self.case.periods), -1)

    def targets(
        self, before: np.ndarray, after: np.ndarray, value: np.ndarray, least_pull: float = 0.0
    ) -> Targets:
        return Targets(before, after, value, self.block, self.done, least_pull)

    def budget(self, used: np.ndarray, value: np.ndarray) -> Targets:
        """What is left of a budget is minus what is used."""
        after = -np.cumsum(used, axis=0)
        return self.targets(after + used, after, value)
