"""What the checks of one cleared span look at, and how near is near enough."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.accounts.money import Money
from gridmarket.audit.dispatch import Dispatch
from gridmarket.case import Case
from gridmarket.case.arrays import membership
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.case.table import among
from gridmarket.clearing.cleared import ClearedSpan, Workings
from gridmarket.market.edges import Edges
from gridmarket.transmission.limits import Penalty


@dataclass(frozen=True, kw_only=True)
class Evidence:
    book: OrderBook
    inputs: SpanInputs
    cleared: ClearedSpan
    money: Money
    penalty: Penalty | None

    @property
    def case(self) -> Case:
        return self.book.case

    @cached_property
    def dispatch(self) -> Dispatch:
        return Dispatch(self.book, self.inputs, self.cleared)

    @cached_property
    def workings(self) -> Workings:
        extras = self.cleared.extras
        return (extras and extras.workings) or Workings(Edges.free(len(self.case.table("units"))))

    @property
    def counted_h(self) -> np.ndarray:
        """A column with one row a period."""
        return self.money.counted_h[:, None]

    def touched(self, names: np.ndarray) -> np.ndarray:
        """Which of these a user's plug-in acts on, for reasons that the case does not give."""
        touched = self.workings.touched.names
        return among(names, touched) if touched else np.zeros(len(names), dtype=bool)

    def excused(self, participants: np.ndarray) -> np.ndarray:
        """Those who are `touched`, and units that are partly on, which a claim proves."""
        partly = self.dispatch.units["participant"][self.dispatch.partly_on.any(axis=0)]
        return self.touched(participants) | (len(partly) > 0 and among(participants, partly))

    @cached_property
    def volume_mw(self) -> float:
        """The most that is sold and bought in a period."""
        return float(np.abs(self.cleared.quantity_mw).sum(axis=1).max(initial=0))

    @cached_property
    def mw(self) -> float:
        """The tolerance on power: 10 W, and one part in 10⁸ of all that is traded in a period."""
        return 1e-5 + 1e-8 * self.volume_mw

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

    def deduct_paid(self, over_mw: np.ndarray, rows: range, first: int = 0) -> None:
        """From periods × monitors overloads, take what is paid for at the penalty.

        They are of these `rows` of the span, and of the monitors from the `first` on.
        """
        if self.penalty is not None:
            kept, priced = self.cleared.pricing.limits.during(rows)
            column = priced.monitor - first
            paid = (column >= 0) & (column < over_mw.shape[1])
            paid &= (priced.outage < 0) | self.penalty.worst
            cells = (priced.period[paid], column[paid])
            np.subtract.at(over_mw, cells, self.money.overload_mw[kept][paid])

    def faults(
        self,
        excess: np.ndarray,
        tolerance: float | np.ndarray,
        names: np.ndarray,
        text: str,
        first: int | None = 0,
    ) -> Iterator[str]:
        """The first cell of a periods × names array that is over its tolerance, or not a number.

        Its rows begin at the span's period `first`. With None, its one row is of the whole span.
        """
        sound = excess <= tolerance
        if not sound.all():
            period, column = np.argwhere(~sound)[0]
            fault = f"{text.format(names[column])} by {excess[period, column]:.3g}"
            if first is not None:
                fault += f" in period {self.case.periods[self.inputs.span[first + period]]}"
            yield fault
