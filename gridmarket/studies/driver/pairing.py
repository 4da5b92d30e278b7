"""Runs that are to be subtracted, cleared so that their difference is not a search's noise.

Each starts from its partner's schedules. Then partners take whichever schedule is better for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Guide, Holding, Schedules
from gridmarket.errors import InfeasibleError
from gridmarket.studies.driver.worker import ClearedVariant, Request, Variant
from gridmarket.studies.ratings import RatingChange, rating_change

_MOST_ROUNDS = 4


def figure(result: Result, key: str, absent: float = np.nan) -> float:
    """A number of the summary. Saving turns NaN into None."""
    value = result.summary.get(key, absent)
    return np.nan if value is None else float(value)


def objective(result: Result) -> float:
    """What a clearing maximises."""
    return figure(result, "welfare") - figure(result, "penalty_cost", 0.0)


def noise(result: Result) -> float:
    """Money that rounding alone could explain."""
    gross = sum(abs(figure(result, key, 0.0)) for key in ("cost", "benefit", "penalty_cost"))
    return 5e-6 + 1e-11 * gross


@dataclass(eq=False)
class Run:
    """A variant that cleared. `gap` is how much better its `result` could be."""

    request: Request
    cleared: ClearedVariant
    source: Request | None
    """What gave `cleared`, which may be a partner's request. None if it was cleared apart."""
    gap: float
    schedules: Schedules
    tried: list[Schedules] = field(default_factory=list)
    borrowed: bool = False
    """Whether `result` is a partner's with tighter limits, which did better."""

    @classmethod
    def from_request(cls, request: Request, cleared: ClearedVariant) -> "Run":
        result, schedules = cleared.result, cleared.schedules
        # An earlier release states its gap as a share, of no more than all the money traded.
        gross = abs(figure(result, "cost")) + abs(figure(result, "benefit"))
        gap = figure(result, "welfare_gap", figure(result, "mip_gap", 0.0) * gross)
        return cls(request, cleared, request, gap, schedules, [schedules])

    @classmethod
    def apart(cls, case: Case, result: Result) -> "Run":
        """Of a result that the driver did not clear."""
        run = cls.from_request(Request(Variant(case.name, case)), ClearedVariant(result))
        return replace(run, source=None)

    def take(self, other: "Run") -> None:
        """Make the other's answer this one's."""
        self.cleared, self.source = other.cleared, other.source
        self.gap, self.schedules = other.gap, other.schedules
        self.tried.append(other.schedules)

    @property
    def case(self) -> Case:
        case = self.request.variant.case
        assert isinstance(case, Case), "a variant that a worker makes cannot be paired"
        return case

    @property
    def result(self) -> Result:
        return self.cleared.result

    @property
    def kept(self) -> Any:
        return self.cleared.kept

    @property
    def searched(self) -> bool:
        return "mip_gap" in self.result.summary

    @property
    def rolled(self) -> bool:
        return "window" in self.result.summary

    @property
    def by_rule(self) -> bool:
        ruled = self.result.summary.get("block_rule", "welfare") != "welfare"
        return ruled or any(schedule.by_rule for schedule in self.schedules.values())


class Pairing:
    """`start` and `add` each run beside its partner, and `settle` them all before reading any.

    `again` clears a run's variant under another guide.
    """

    def __init__(self, again: Callable[[Run, Guide], Run]) -> None:
        self._again = again
        self._pairs: list[tuple[Run, Run]] = []
        self._twins: dict[Run, tuple[Run, RatingChange]] = {}
        """Runs that have a partner's very result, for as long as their change alters nothing."""

    def start(self, request: Request, partner: Run | None) -> Request | Run:
        """The request with its guide, or the finished run if the partner's answer serves."""
        if partner is None:
            return request if request.baseline else replace(request, guide=Guide())
        change = _rerating(partner, request.variant)
        if change is None or not _changes_nothing(partner, change):
            guide = Guide(partner.schedules or None, change.raised if change else None)
            return replace(request, guide=guide)
        twin = replace(partner, request=request, tried=[partner.schedules], borrowed=False)
        self._twins[twin] = partner, change
        return twin

    def add(self, run: Run, partner: Run | None) -> None:
        if partner is not None:
            if not run.rolled:
                run.tried.append(partner.schedules)
            self.pair(partner, run)

    def pair(self, one: Run, other: Run) -> None:
        self._pairs.append((one, other))

    def settle(self) -> None:
        ways = [way for pair in self._pairs for way in (pair, pair[::-1])]
        for _ in range(_MOST_ROUNDS):
            if not sum(self._improve(run, partner) for run, partner in ways):
                break
        looser = [(run, partner) for run, partner in ways if is_looser(run, partner)]
        while sum(_borrow(run, partner) for run, partner in looser):
            pass

    def _improve(self, run: Run, partner: Run) -> bool:
        twin, change = self._twins.get(run, (None, None))
        if twin is None or change is None or not _changes_nothing(twin, change):
            self._twins.pop(run, None)
            return self._try_schedules(run, partner.schedules)
        improved = partner is not twin and self._improve(twin, partner)
        stale = run.result is not twin.result
        run.take(twin)
        return improved or stale

    def _try_schedules(self, run: Run, offered: Schedules) -> bool:
        """Clear again with these, and return whether that did better."""
        if not offered or not run.schedules or run.by_rule:
            return False
        if any(_same_decisions(offered, tried) for tried in run.tried):
            return False
        run.tried.append(offered)
        try:
            # A window's answer rests on the state that earlier ones left, so those cannot be mixed.
            rival = self._again(run, Holding(offered, None if run.rolled else run.schedules))
        except InfeasibleError:
            return False
        if objective(rival.result) <= objective(run.result) + noise(run.result):
            return False
        run.take(rival)
        return True


def _rerating(partner: Run, variant: Variant) -> RatingChange | None:
    """How the variant's limits differ, if nothing else does and its monitors show all of that."""
    if variant.options is not partner.request.variant.options or not isinstance(variant.case, Case):
        return None
    change = rating_change(partner.case, variant.case)
    if change and (change.moves_links or partner.result.summary["network"] != "nodal"):
        return None if change.raised | change.lowered else change
    return change


def _changes_nothing(run: Run, change: RatingChange) -> bool:
    """Whether the run's answer, and its proof, hold after this change."""
    if change.lowered or not change.raised:
        return not change.lowered
    if run.schedules:
        return all(found.watched.isdisjoint(change.raised) for found in run.schedules.values())
    if run.searched or run.rolled or run.cleared.binding is None:
        return False
    return change.raised.isdisjoint(run.cleared.binding)


def _same_decisions(one: Schedules, other: Schedules) -> bool:
    return one is other or (
        one.keys() == other.keys()
        and all(one[span].decisions.equals(other[span].decisions) for span in one)
    )


def is_looser(run: Run, partner: Run) -> bool:
    """Whether the run has higher limits and no other difference, so that it could do the same."""
    network = run.result.summary["network"]
    derived = network == "flow-based" and not len(run.case.table("domain"))
    inexact = run.searched or run.rolled
    if not inexact or derived or run.by_rule or network != partner.result.summary["network"]:
        return False
    change = rating_change(partner.case, run.case)
    return change is not None and not change.lowered


def _borrow(run: Run, partner: Run) -> bool:
    shortfall = objective(partner.result) - objective(run.result)
    if shortfall <= noise(run.result):
        return False
    run.cleared, run.source = partner.cleared, partner.source
    run.gap, run.borrowed = max(run.gap - shortfall, 0.0), True
    return True
