"""Clears scenarios, in whichever process it finds itself."""

import threading
import time
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import nan
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from gridmarket import __version__
from gridmarket.case import Case
from gridmarket.errors import GridmarketError, InfeasibleError, InputError, SolverError
from gridmarket.horizon.operator import MarketOperator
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
OCCASIONAL_FIGURES = ("unserved_mwh", "overload_mwh", "make_whole", "mip_gap")
LINE_COLUMNS = ("branch", "hours_binding", "rent", "value_per_mw")

Batch = Sequence[tuple[int, Sequence[Row]]]
"""Scenarios to clear: the position of each, and its variations."""


@dataclass(frozen=True)
class Record:
    """All that is kept of one scenario. `prices` are each bus's mean over the periods."""

    position: int
    status: str
    prices: np.ndarray
    message: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    lines: list[list[Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Job:
    """A case and its options, packed to travel to each worker once."""

    key: str
    version: str
    packed: bytes

    @classmethod
    def of(cls, case: Case, options: dict[str, Any]) -> "Job":
        try:
            packed = cloudpickle.dumps((case, options))
        except Exception as error:  # a user's plug-in can hold anything
            raise InputError(f"The options cannot be sent to a worker: {error}.") from error
        return cls(uuid.uuid4().hex, __version__, zlib.compress(packed, 1))


def has_decisions(case: Case, options: dict[str, Any]) -> bool:
    """Whether clearing may be a mixed-integer search."""
    return bool(
        case.table("units")["committable"].any()
        or case.table("storage")["exclusive"].any()
        or len(case.table("blocks"))
        or options.get("plugins")
    )


class Worker:
    """Keeps one operator warm on the base case, and starts every scenario from there.

    Starting from the scenario before would let the answer depend on how the work was shared out:
    in its last digits, and by more where optima tie or a search stops at a gap.
    """

    def __init__(self, job: Job) -> None:
        if job.version != __version__:
            raise InputError(
                f"A worker runs gridmarket {__version__}, not {job.version}. Install one version "
                "everywhere."
            )
        self.key = job.key
        self._case, self._options = cloudpickle.loads(zlib.decompress(job.packed))
        self._warm = MarketOperator(**self._options)
        self._blas = ThreadpoolController()
        # A horizon or a search warms itself, and would cost a whole scenario here.
        if len(self._case.periods) == 1 and not has_decisions(self._case, self._options):
            with self._blas.limit(limits=1), suppress(GridmarketError):
                self._warm.clear(self._case, baseline=False)

    def run(self, batch: Batch) -> tuple[list[Record], float]:
        """The records, and the seconds that they took."""
        start = time.perf_counter()
        with self._blas.limit(limits=1):
            records = [self._record(position, rows) for position, rows in batch]
        return records, time.perf_counter() - start

    def _record(self, position: int, rows: Sequence[Row]) -> Record:
        try:
            result = self._warm.fork().clear(vary(self._case, rows), baseline=False)
        except (InfeasibleError, InputError, SolverError) as error:
            status = {InfeasibleError.exit_code: "infeasible", InputError.exit_code: "invalid"}
            unknown = np.full(len(self._case.table("buses")), nan)
            return Record(position, status.get(error.exit_code, "failed"), unknown, str(error))
        if any(text.code == "search-interrupted" for text in result.warnings):
            raise KeyboardInterrupt  # the search caught it, but it was meant for the whole run
        summary, lines = result.summary, result.lines
        return Record(
            position,
            summary["status"],
            result.bus_prices["mean_price"].to_numpy(),
            figures={k: float(summary[k]) for k in (*FIGURES, *OCCASIONAL_FIGURES) if k in summary},
            lines=[
                list(row) for row in zip(*(lines[c].tolist() for c in LINE_COLUMNS), strict=True)
            ],
            warnings=[text for text in result.warnings if text not in self._case.warnings],
        )


_kept = threading.local()


def run_batch(job: Job, batch: Batch) -> tuple[list[Record], float]:
    """Each thread of a worker keeps its operator for as long as the job stays the same."""
    if not hasattr(_kept, "worker") or _kept.worker.key != job.key:
        _kept.worker = Worker(job)
    return _kept.worker.run(batch)
