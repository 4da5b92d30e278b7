"""What the checks of one outcome look at, and how near is near enough."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmarket.accounts.money import Money
from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan


@dataclass(frozen=True)
class Evidence:
    book: OrderBook
    inputs: SpanInputs
    cleared: ClearedSpan
    money: Money
    penalty: float | None
    supported: bool
    """Whether the prices claim to support the dispatch, as all but relaxed and hull prices do."""
    customised: np.ndarray
    """The positions that a user's plug-in acts on, for reasons that the audit cannot know."""
    extended: bool
    """Whether there is any plug-in of the user's."""

    @property
    def case(self) -> Case:
        return self.book.case

    @cached_property
    def mw(self) -> float:
        """The tolerance on power: 10 W, and one part in 10⁸ of all that is traded in a period."""
        return 1e-5 + 1e-8 * float(np.abs(self.cleared.quantity_mw).sum(axis=1).max(initial=0))

    @cached_property
    def price(self) -> float:
        """The tolerance on a price."""
        prices = self.cleared.pricing.prices
        return 2e-4 + 1e-7 * max(prices.max(initial=0), -prices.min(initial=0))

    def faults(
        self, excess: np.ndarray, tolerance: float | np.ndarray, names: np.ndarray, text: str
    ) -> Iterator[str]:
        """The first cell of a periods × names array that is over its tolerance, or not a number."""
        sound = excess <= tolerance
        if not sound.all():
            period, column = np.argwhere(~sound)[0]
            when = self.case.periods[self.inputs.span[period]]
            yield f"{text.format(names[column])} by {excess[period, column]:.3g} in period {when}"
