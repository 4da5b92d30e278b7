"""What a coarse pass over the whole horizon tells a rolling window about the time after it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmarket.market.model import MarketModel

_PULL = 0.2
"""Below its target, energy is worth this share more than the coarse pass says; above it, less."""
_LEAST_PULL = 0.05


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

    def steer(self, model: MarketModel, name: str, left: Any, items: np.ndarray) -> None:
        """left + below − above = target, where below costs more than above earns.

        `left` is what these items hold after the model's last period.
        """
        last = model.span.stop - 1
        value = self.value[self.block[last + 1], items] / model.calendar.weight[-1]
        pull = _PULL * np.abs(value) + _LEAST_PULL / model.calendar.weight[-1]
        periods = np.full(2 * len(items), len(model.periods) - 1)
        off = model.shortfall(name, periods, np.append(value + pull, pull - value), reported=False)
        model.constrain(
            name, left + off[: len(items)] - off[len(items) :] == self.left(last)[items]
        )
