"""Clears scenarios, in whichever process it finds itself."""

from collections.abc import Sequence
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np

from gridmarket.case import Case
from gridmarket.errors import GridmarketError, InfeasibleError, InputError, SolverError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.studies.scenarios.records import Record
from gridmarket.studies.scenarios.variations import Row, vary

FIGURES = (
    "cost",
    "benefit",
    "welfare",
    "volume_mwh",
    "load_payment",
    "producer_surplus",
    "consumer_surplus",
    "congestion_rent",
    "load_weighted_price",
    "min_price",
    "max_price",
)
OCCASIONAL_FIGURES = (
    "unserved_mwh",
    "overload_mwh",
    "reserve_shortage_cost",
    "co2_t",
    "make_whole",
    "mip_gap",
)
LINE_COLUMNS = ("branch", "hours_binding", "rent", "value_per_mw")


class Worker:
    """Keeps one operator warm on the base case, and starts every scenario from there.

    Starting from the scenario before would let the answer depend on how the work was shared out:
    in its last digits, and by more where optima tie or a search stops at a gap.
    """

    def __init__(self, case: Case, options: dict[str, Any]) -> None:
        self._case, self._warm = case, MarketOperator(**options)
        # A horizon or a search warms itself, and would cost a whole scenario here.
        if len(case.periods) == 1 and not self._warm.options.may_search(case):
            with suppress(GridmarketError):
                self._warm.clear(case, baseline=False)

    def __call__(self, position: int, rows: Sequence[Row]) -> Record:
        try:
            result = self._warm.fork().clear(vary(self._case, rows), baseline=False)
        except (InfeasibleError, InputError, SolverError) as error:
            status = {InfeasibleError.exit_code: "infeasible", InputError.exit_code: "invalid"}
            unknown = np.full(len(self._case.table("buses")), nan)
            return Record(position, status.get(error.exit_code, "failed"), unknown, str(error))
        if any(text.code == "search-interrupted" for text in result.warnings):
            raise KeyboardInterrupt  # the search caught it, but it was meant for the whole run
        summary, lines = result.summary, result.lines
        prices = result.bus_prices.set_index("bus")["mean_price"]  # a project may add buses
        return Record(
            position,
            summary["status"],
            prices.reindex(self._case.table("buses")["bus"]).to_numpy(),
            figures={k: float(summary[k]) for k in (*FIGURES, *OCCASIONAL_FIGURES) if k in summary},
            lines=[
                list(row) for row in zip(*(lines[c].tolist() for c in LINE_COLUMNS), strict=True)
            ],
            warnings=[
                text
                for text in result.warnings
                if text not in self._case.warnings and text.code != "case-changed"
            ],
        )
