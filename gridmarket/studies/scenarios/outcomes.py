"""What is kept of each scenario."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.studies.driver.pairing import Run
from gridmarket.studies.driver.worker import Failure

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


def read_tables(buses: np.ndarray, result: Result) -> dict[str, Any]:
    """The mean prices at these buses, to which a project may have added, and the binding lines."""
    return {
        "prices": result.bus_prices.set_index("bus")["mean_price"].reindex(buses).to_numpy(),
        "lines": list(zip(*(result.lines[name].tolist() for name in LINE_COLUMNS), strict=True)),
    }


@dataclass(frozen=True)
class ScenarioOutcome:
    position: int
    status: str
    prices: np.ndarray = field(default_factory=lambda: np.zeros(0))
    lines: list[tuple[Any, ...]] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    message: str = ""

    @classmethod
    def of(cls, case: Case, position: int, run: Run | Failure) -> "ScenarioOutcome":
        if isinstance(run, Failure):
            return cls(position, run.status, message=str(run.error))
        summary, said = run.result.summary, run.result.warnings
        return cls(
            position,
            summary["status"],
            **run.kept,
            figures={k: float(summary[k]) for k in (*FIGURES, *OCCASIONAL_FIGURES) if k in summary},
            warnings=[w for w in said if w not in case.warnings and w.code != "case-changed"],
        )
