"""Clears one variant, in whichever process it finds itself."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Guide, Schedules
from gridmarket.errors import Caution, GridmarketError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.variants import failure

Keep = Callable[[Result], Any]
"""Takes what a study needs of a result's tables, as numbers, text, arrays and DataFrames."""


@dataclass(frozen=True)
class Variant:
    label: str
    case: Case | Callable[[Case], Case]
    """Prepared already. Or a function of the study's case, which a worker calls and prepares."""
    options: Mapping[str, Any] | None = None
    """In place of the study's, as for another network."""


@dataclass(frozen=True)
class Request:
    """How to clear a variant. The last four are keywords of `MarketOperator.clear_prepared`."""

    variant: Variant
    keep: Keep | None = None
    whole: bool = False
    """Whether the result keeps its tables."""
    detail: Any = None
    """Whatever else `keep` depends on, so that a checkpoint can tell requests apart."""
    baseline: bool = False
    own_baseline: bool = False
    totals_only: bool = False
    guide: Guide | None = None


@dataclass(frozen=True)
class ClearedVariant:
    result: Result
    """Its summary alone, unless it was asked for whole."""
    kept: Any = None
    binding: frozenset[str] | None = None
    """The limits that have a shadow price, if it was cleared so as to be paired."""
    schedules: Schedules = field(default_factory=dict)


@dataclass(frozen=True)
class Failure:
    """Of a variant that did not clear."""

    error: GridmarketError

    @property
    def status(self) -> str:
        return failure(self.error)[0]

    @property
    def reason(self) -> str:
        return failure(self.error)[1]

    @property
    def caution(self) -> Caution:
        return Caution("not-cleared", f"Not cleared ({self.status}). {self.reason}")


class Worker:
    """Keeps one operator warm on the study's case, and starts every variant from there.

    Starting from the variant before would let the answer depend on how the work was shared out:
    in its last digits, and by more where optima tie or a search stops at a gap.
    """

    def __init__(self, case: Case, options: Mapping[str, Any]) -> None:
        self._case, self._warm, self._warmed = case, MarketOperator(**options), False
        # A horizon or a search warms itself, and would cost a whole variant here.
        self._one_solve = len(case.periods) == 1 and not self._warm.options.may_search(case)

    def __call__(self, position: int, request: Request) -> ClearedVariant | Failure:
        return self.attempt(request, Sharing())

    def attempt(self, request: Request, sharing: Sharing) -> ClearedVariant | Failure:
        try:
            return self.clear(request, sharing)
        except GridmarketError as error:
            return Failure(error.with_traceback(None))  # whose frames hold the whole problem

    def clear(self, request: Request, sharing: Sharing) -> ClearedVariant:
        operator, case = self._operator(request.variant), self.case_of(request.variant)
        guide = request.guide if operator.options.may_search(case) else None
        starts_warm = self._one_solve and request.variant.options is None  # so only here
        result = operator.clear_prepared(
            case,
            baseline=request.baseline,
            own_baseline=request.own_baseline,
            totals_only=request.totals_only,
            guide=guide,
            sharing=Sharing() if starts_warm else sharing,
        )
        if not request.whole and "search-interrupted" in result.summary["warning_codes"]:
            raise KeyboardInterrupt  # the search caught it, but it was meant for the whole study
        return ClearedVariant(
            result if request.whole else Result("clear", result.summary, {}),
            request.keep(result) if request.keep else None,
            frozenset(result.lines["branch"]) if request.guide else None,
            guide.found if guide else {},
        )

    def case_of(self, variant: Variant) -> Case:
        if isinstance(variant.case, Case):
            return variant.case
        operator = self._warm if variant.options is None else MarketOperator(**variant.options)
        return operator.prepare(variant.case(self._case))

    def _operator(self, variant: Variant) -> MarketOperator:
        if variant.options is not None:
            return MarketOperator(**variant.options)
        first, self._warmed = not self._warmed, True
        if first and self._one_solve and variant.case is self._case:
            return self._warm
        with suppress(GridmarketError):
            if first and self._one_solve:
                self._warm.clear_prepared(self._case, baseline=False)
            elif first and self._warm.options.network == "nodal":
                self._warm.plan(self._case)  # for the factorisation
        return self._warm.fork()
