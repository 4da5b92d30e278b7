"""The audit of a whole horizon: what runs across its spans, and the verdict on all of them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridmarket.audit import require_sound
from gridmarket.audit.schedules import Schedules
from gridmarket.audit.seams import Seams
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan

_SHARES_OF_WELFARE = ("producer_surplus", "consumer_surplus", "congestion_rent", "loss_surplus")


class HorizonAudit:
    """`add` takes each cleared span in turn, and `conclude` gives the summary's entries."""

    def __init__(self, book: OrderBook) -> None:
        self._schedules = Schedules(book)

    def add(self, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        self._schedules.add(inputs, cleared)

    def conclude(
        self,
        tables: Mapping[str, pd.DataFrame],
        totals: Mapping[str, float],
        seams: Seams,
        *,
        extended: bool,
        supported: bool,
        rolled: bool,
    ) -> dict[str, Any]:
        """Raises AuditError unless the plug-ins' `tables` and the ledger's `totals` are sound."""
        require_sound(
            self._schedules.faults(
                tables, seams, extended=extended, supported=supported, rolled=rolled
            )
        )
        shares = [totals[name] for name in _SHARES_OF_WELFARE]
        missing = abs(totals["welfare"] - sum(shares))
        if missing > 1e-3 + 1e-8 * sum(map(abs, shares)):
            require_sound([f"surpluses and rent miss welfare by {missing:.3g}"])
        return {"audit": "passed"}
