"""What a coarse pass over the whole horizon tells a rolling window about the time after it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmarket.market.model import MarketModel

_PULL = 0.2
"""Below its target, energy is worth this share more than the coarse pass says; above it, less."""
_LEAST_STORAGE_PULL = 0.05
"""Keeps storage near its target where energy is worth nothing. A budget that is worth nothing has
room to spare, and must move no price.
"""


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

    def left(self, period: int) -> np.ndarray:
        block = self.block[period]
        return self.before[block] + self.done[period] * (self.after[block] - self.before[block])

    def steer(self, model: MarketModel, table: str, left: Any, items: np.ndarray) -> None:
        """left + below − above = target, where below costs more than above earns.

        `left` is what these items of the table hold after the model's last period.
        """
        last, name = model.span.stop - 1, f"{table} target"
        value, target = self.value[self.block[last + 1]], self.left(last)
        pull = _PULL * np.abs(value) + _LEAST_STORAGE_PULL * (table == "storage")
        prices = np.append((value + pull)[items], (pull - value)[items]) / model.calendar.weight[-1]
        periods = np.full(2 * len(items), len(model.periods) - 1)
        off = model.shortfall(name, periods, prices, reported=False)
        model.constrain(name, left + off[: len(items)] - off[len(items) :] == target[items])
        steered = np.isin(np.arange(len(value)), items)
        model.edges.stocks[table] = replace(
            model.edges.stocks[table],
            target=target,
            worth_below=(value + pull) * steered,
            worth_above=(value - pull) * steered,
        )
