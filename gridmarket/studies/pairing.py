"""Runs that are to be subtracted, cleared so that their difference is not a search's noise.

Each starts from its partner's schedules. Then partners take whichever schedule is better for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Guide, Holding, Schedules
from gridmarket.errors import Caution, InfeasibleError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.studies.ratings import RatingChange, rating_change
from gridmarket.studies.variants import CENT, money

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
    """`gap` is how much better its `result` could be. With no `operator`, it was cleared apart."""

    case: Case
    result: Result
    gap: float
    operator: MarketOperator | None = None
    schedules: Schedules = field(default_factory=dict)
    tried: list[Schedules] = field(default_factory=list)
    borrowed: bool = False
    """Whether `result` is a partner's with tighter limits, which did better."""

    @classmethod
    def of(cls, result: Result) -> "Run":
        assert result.case is not None
        # An earlier release states its gap as a share, of no more than all the money traded.
        gross = abs(figure(result, "cost")) + abs(figure(result, "benefit"))
        gap = figure(result, "welfare_gap", figure(result, "mip_gap", 0.0) * gross)
        return cls(result.case, result, gap)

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
    """`clear` each run beside its partner, and `settle` them all before reading any."""

    def __init__(self) -> None:
        self._pairs: list[tuple[Run, Run]] = []
        self._twins: dict[Run, tuple[Run, RatingChange]] = {}
        """Runs that have a partner's very result, for as long as their change alters nothing."""

    def clear(self, operator: MarketOperator, case: Case, partner: Run | None = None) -> Run:
        """`case` is prepared already."""
        alike = partner is not None and partner.operator is operator
        change = rating_change(partner.case, case) if partner and alike else None
        if change and (change.moves_links or operator.options.network != "nodal"):
            change = change if not change.raised | change.lowered else None
        if partner and change and _changes_nothing(partner, change):
            run = Run(case, partner.result, partner.gap, operator, partner.schedules)
            run.tried.append(partner.schedules)
            self._twins[run] = partner, change
        else:
            guide = Guide(
                (partner and partner.schedules) or None, change.raised if change else None
            )
            run = _cleared(operator, case, guide)
            if partner and not run.rolled:
                run.tried.append(partner.schedules)
        if partner:
            self.pair(partner, run)
        return run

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
            return _try_schedules(run, partner.schedules)
        improved = partner is not twin and self._improve(twin, partner)
        stale = run.result is not twin.result
        run.result, run.gap, run.schedules = twin.result, twin.gap, twin.schedules
        run.tried.append(twin.schedules)
        return improved or stale


def _cleared(operator: MarketOperator, case: Case, guide: Guide) -> Run:
    guided = guide if operator.options.may_search(case) else None
    run = Run.of(operator.clear_prepared(case, baseline=False, guide=guided))
    run.operator, run.schedules, run.tried = operator, guide.found, [guide.found]
    return run


def _changes_nothing(run: Run, change: RatingChange) -> bool:
    """Whether the run's answer, and its proof, hold after this change."""
    if change.lowered or not change.raised:
        return not change.lowered
    if run.schedules:
        return all(own.watched.isdisjoint(change.raised) for own in run.schedules.values())
    if run.searched or run.rolled:
        return False
    return change.raised.isdisjoint(run.result.lines["branch"])


def _try_schedules(run: Run, offered: Schedules) -> bool:
    """Clear again with these, and return whether that did better."""
    if not offered or not run.schedules or run.by_rule or run.operator is None:
        return False
    if any(_same_decisions(offered, tried) for tried in run.tried):
        return False
    run.tried.append(offered)
    try:
        # A window's answer rests on the state that earlier ones left, so those cannot be mixed.
        rival = _cleared(
            run.operator, run.case, Holding(offered, None if run.rolled else run.schedules)
        )
    except InfeasibleError:
        return False
    if objective(rival.result) <= objective(run.result) + noise(run.result):
        return False
    run.result, run.gap, run.schedules = rival.result, rival.gap, rival.schedules
    run.tried.append(rival.schedules)
    return True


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
    run.result, run.gap, run.borrowed = partner.result, max(run.gap - shortfall, 0.0), True
    return True


def gain_range(
    before: Run, after: Run, gain: float, *, looser: bool = False
) -> tuple[float, float]:
    """The least and the most that the bounds allow, with penalties as they were found.

    `looser` says that `after` could do whatever `before` does, where its limits do not show that.
    """
    whole = objective(after.result) - objective(before.result)
    down = min(before.gap, whole) if looser or is_looser(after, before) else before.gap
    up = min(after.gap, -whole) if is_looser(before, after) else after.gap
    # Runs that were cleared apart may lose where they could not, and then the range moves up.
    low, high = gain - down, gain + up
    low, high = (low, max(low, high)) if whole < 0 else (min(low, high), high)
    return _tidy(low, before.result), _tidy(high, before.result)


def _tidy(amount: float, result: Result) -> float:
    return round(amount, 5) if abs(amount) > noise(result) else 0.0


def range_words(what: str, low: float, high: float, run: Run) -> Iterator[str]:
    """What the bounds say of a difference, such as "the gain", and what they cover."""
    summary = run.result.summary
    if high - low > CENT:
        ends = (money(end, summary["currency"]) for end in (low, high))
        yield "The searches' bounds put {} between {} and {}.".format(what, *ends)
        if low < -CENT and high > CENT:
            yield "Its sign is not certain. A smaller --mip-gap narrows the range."
        elif abs(low) <= CENT or abs(high) <= CENT:
            yield "It may be nothing. A smaller --mip-gap narrows the range."
        if summary.get("penalty_cost"):
            yield "The bounds are on welfare less penalties; the range takes penalties as found."
    if run.rolled:
        yield (
            "On a rolling horizon, bounds cover each window and its lookahead from the state that "
            "it began in. They do not cover what a longer view would save."
        )


def borrowed_caution(name: str) -> Caution:
    return Caution(
        "schedule-kept",
        f"Though it has more room, {name} found nothing as good as the schedule under tighter "
        "limits, as when one window leaves a worse state to the next. That schedule still fits, so "
        "it is kept, with its prices.",
    )
