"""What the checks of one cleared span look at, and how near is near enough."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.accounts.money import Money
from gridmarket.case import Case
from gridmarket.case.arrays import membership
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.transmission.limits import Penalty


@dataclass(frozen=True, kw_only=True)
class Evidence:
    book: OrderBook
    inputs: SpanInputs
    cleared: ClearedSpan
    money: Money
    penalty: Penalty | None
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

    @cached_property
    def monitor_prices(self) -> sp.csr_array:
        """Periods × monitors: the shadow prices that bear on each monitored value."""
        pricing, network = self.cleared.pricing, self.cleared.network
        shape, flows = (
            (len(pricing.prices), len(network.names)),
            pricing.charges.select(pricing.charges.is_flow),
        )
        if not len(pricing.limits) and not len(flows.mw):
            return sp.csr_array(shape)
        by_period = membership(pricing.limits.period, shape[0], pricing.shadow_prices)
        prices = by_period @ network.weights(pricing.limits)
        if len(flows.mw):
            prices += sp.csr_array((flows.shadow_prices, (flows.period, flows.subject)), shape)
        return prices

    def risk_charge(self, names: np.ndarray, *, links: bool) -> np.ndarray | float:
        """Periods × links or sellers: what one more MW costs in limits that hold after its loss."""
        network = self.cleared.network
        watched = np.flatnonzero(network.kinds == "watched")
        watched = watched[np.isin(network.names[watched], self.book.link_names) == links]
        if not len(watched):
            return 0.0
        charge = np.pad(self.monitor_prices[:, watched].toarray(), ((0, 0), (0, 1)))
        return charge[:, pd.Index(network.names[watched]).get_indexer(names)]

    def budget_charge(self, names: np.ndarray) -> np.ndarray | float:
        """Periods × participants: what one more MWh costs in their energy limits."""
        extras, span = self.cleared.extras, self.inputs.span
        if (
            extras is None
            or not len(self.case.table("energy_limits"))
            or "energy_limits" not in extras.tables
        ):
            return 0.0
        table = extras.tables["energy_limits"]
        member, known = pd.factorize(table["participant"])
        period = self.case.period_index[span.start : span.stop].get_indexer(table["period"])
        charge = np.zeros((len(span), len(known) + 1))
        np.add.at(charge, (period, member), table["shadow_price"].to_numpy())
        return charge[:, known.get_indexer(names)] / self.case.calendar[span].weight[:, None]

    def faults(
        self,
        excess: np.ndarray,
        tolerance: float | np.ndarray,
        names: np.ndarray,
        text: str,
        first: int = 0,
    ) -> Iterator[str]:
        """The first cell of a periods × names array that is over its tolerance, or not a number.

        Its rows begin at the span's period `first`.
        """
        sound = excess <= tolerance
        if not sound.all():
            period, column = np.argwhere(~sound)[0]
            when = self.case.periods[self.inputs.span[first + period]]
            yield f"{text.format(names[column])} by {excess[period, column]:.3g} in period {when}"
