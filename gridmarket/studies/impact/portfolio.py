"""What any set of projects gains on one case, with as little clearing as gives the true figure."""

from collections.abc import Sequence

import numpy as np

from gridmarket.case import Case
from gridmarket.case.limits import limited
from gridmarket.case.project import Project
from gridmarket.case.table import among
from gridmarket.clearing.control import Progress
from gridmarket.errors import Caution, GridmarketError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.studies.impact.likeness import require_like_cases
from gridmarket.studies.impact.reuse import (
    FIGURES,
    PeriodPool,
    branch_ratings_mw,
    clears_by_period,
    has_branches,
)
from gridmarket.studies.pairing import Pairing, Run, figure, noise
from gridmarket.studies.ratings import branches_rerated, same_part
from gridmarket.studies.variants import failure

Chosen = frozenset[int]
"""Places in the list of projects."""
NONE: Chosen = frozenset()
_RATINGS = ("limit_mw", "emergency_limit_mw")


class Portfolio:
    """Call `clear` for each set, and then `change`. Paired runs may improve until `settle`."""

    def __init__(
        self, case: Case, projects: Sequence[Project], operator: MarketOperator, progress: Progress
    ) -> None:
        self.projects, self._case, self._operator = projects, case, operator
        self._progress, self._pairing = progress, Pairing()
        self._alone = [case.with_changes(project) for project in projects]
        self._rated = {
            k: own for k, alone in enumerate(self._alone) if (own := branches_rerated(case, alone))
        }
        self._names = sorted(set().union(*self._rated.values()))
        self._mergeable = self._find_mergeable()
        self.cases = [operator.prepare(own) for own in self._alone]
        prepared = operator.prepare(case)
        for changed in self.cases:
            require_like_cases(prepared, changed)
        self.paired = operator.options.window is not None or any(
            operator.options.may_search(own) for own in (prepared, *self.cases)
        )
        progress("Clearing the case as it stands", None)
        self.base = self._pairing.clear(operator, prepared)
        self.runs: dict[Chosen, Run] = {NONE: self.base}
        self.failures: dict[Chosen, tuple[str, str]] = {}
        self.warnings: dict[Chosen, Sequence[str]] = {}
        self._totals: dict[Chosen, np.ndarray] = {}
        self._pools: dict[Chosen, PeriodPool] = {}
        self._cleared_periods = len(case.periods)
        if pool := self._pool(NONE, prepared):
            pool.add_whole(prepared, self.base.result)

    @property
    def tried(self) -> set[Chosen]:
        return {*self.runs, *self._totals, *self.failures}

    @property
    def cleared_periods(self) -> int:
        return self._cleared_periods + sum(pool.cleared_periods for pool in self._pools.values())

    def clear(self, chosen: Chosen, partner: Chosen = NONE, *, whole: bool = False) -> None:
        """`whole` keeps the full result in `runs`. A set that fails goes to `failures`."""
        if chosen not in self.failures and chosen not in self.runs:
            if whole or chosen not in self._totals:
                self._progress(f"Clearing set {len(self.tried):,} of projects", None)
                try:
                    self._clear(chosen, self.runs.get(partner, self.base), whole=whole)
                except GridmarketError as error:
                    self.failures[chosen] = status, reason = failure(error)
                    text = f"Not cleared ({status}). {reason}"
                    self.warnings[chosen] = [Caution("not-cleared", text)]
        elif self.paired and chosen != partner and {chosen, partner} <= self.runs.keys():
            self._pairing.pair(self.runs[partner], self.runs[chosen])

    def _clear(self, chosen: Chosen, partner: Run, *, whole: bool) -> None:
        case = self._made(chosen)
        pool = self._pool(chosen, case)
        if pool and not whole:
            self._totals[chosen], self.warnings[chosen] = pool.totals(case)
            return
        run = (self._pairing if self.paired else Pairing()).clear(self._operator, case, partner)
        self.warnings[chosen] = [w for w in run.result.warnings if w not in case.warnings]
        if run.result is not partner.result:
            self._cleared_periods += len(case.periods)
            if pool:
                pool.add_whole(case, run.result)
        if self.paired and partner is not self.base:
            self._pairing.pair(self.base, run)
        if whole or self.paired:
            self.runs[chosen] = run
        else:
            self._totals[chosen] = _totals_of(run)

    def settle(self) -> None:
        self._progress("Trying each run with the others' schedules", None)
        self._pairing.settle()

    def change(self, chosen: Chosen, without: Chosen = NONE) -> np.ndarray:
        """The rise in each of `FIGURES` from one set to another, or NaN."""
        rise = self._figures(chosen) - self._figures(without)
        return np.where(np.abs(rise) <= [noise(self.base.result)] * 2 + [1e-6], 0.0, rise)

    def merit(self, chosen: Chosen, without: Chosen = NONE) -> float:
        """The gain in welfare and the saving in penalties together: what the market maximises."""
        welfare, penalty_cost, _ = self.change(chosen, without)
        return float(welfare - penalty_cost)

    def _figures(self, chosen: Chosen) -> np.ndarray:
        if chosen in self.runs:
            return _totals_of(self.runs[chosen])
        return self._totals.get(chosen, np.full(len(FIGURES), np.nan))

    def most_gain(self, project: int) -> float:
        """Σ shadow price × the rise in rating, which no set of raised ratings can pass; or NaN."""
        base, names = self.base, sorted(self._rated.get(project, ()))
        if not names or base.searched or base.rolled or base.result.summary["network"] != "nodal":
            return np.nan
        old, new = (branch_ratings_mw(case, names) for case in (base.case, self.cases[project]))
        rise_mw = np.subtract(new, old, out=np.zeros(new.shape), where=new > old).max(axis=(0, 2))
        worth = base.result.lines.set_index("branch")["value_per_mw"].reindex(names, fill_value=0)
        return float(worth.to_numpy()[worth > 0] @ rise_mw[worth > 0])

    def _find_mergeable(self) -> dict[int, np.ndarray]:
        """The rows of each project that sets constant ratings which no other project touches."""
        case, table = self._case, self._case.table("branches")
        series = [f"branches-{column}" for column in _RATINGS]
        touched = np.zeros((len(self._alone), len(table)), dtype=bool)
        for k, (project, changed) in enumerate(zip(self.projects, self._alone, strict=True)):
            own, rows = changed.table("branches"), project.parts.get("branches")
            # To state a rating that the case has already may still undo another project's.
            named = {*project.limits_mw, *(rows["branch"] if rows else ())}
            touched[k] = among(table["branch"], named)
            if not named <= limited(changed.parts) or not project.parts.keys().isdisjoint(series):
                return {}
            if len(own) < len(table) or not all(
                same_part(case.parts.get(name), changed.parts.get(name)) for name in series
            ):
                return {}
            for column in (*_RATINGS, "branch", "in_service"):
                old, new = table[column], own[column][: len(table)]
                touched[k] |= (old != new) & ((old == old) | (new == new))
        shared = touched.sum(axis=0) > 1
        return {k: np.flatnonzero(touched[k]) for k in self._rated if not shared[touched[k]].any()}

    def _made(self, chosen: Chosen) -> Case:
        """The prepared case. Plain ratings go in at once, since each edit checks the whole case."""
        if len(chosen) == 1:
            return self.cases[min(chosen)]
        case, table = self._case, self._case.table("branches")
        if merged := sorted(chosen & self._mergeable.keys()):
            columns, notes, made = {c: table[c].copy() for c in _RATINGS}, list[str](), []
            for k in merged:
                own, rows = self._alone[k], self._mergeable[k]
                for name, values in columns.items():
                    values[rows] = own.table("branches")[name][rows]
                notes += own.notes[len(case.notes) :]
                made.append(own.projects[-1])
            case = case.replace(
                branches=table.replace(**columns),
                notes=[*case.notes, *notes],
                projects=[*case.projects, *made],
            )
        rest = [self.projects[k] for k in sorted(chosen - self._mergeable.keys())]
        return self._operator.prepare(case.with_changes(rest))

    def _pool(self, chosen: Chosen, case: Case) -> PeriodPool | None:
        """That of the sets which have the same projects, ratings aside."""
        others = chosen.difference(self._rated)
        if others not in self._pools:
            usable = self._names and not self.paired and has_branches(case, self._names)
            if not usable or not clears_by_period(case, self._operator):
                return None
            self._pools[others] = PeriodPool(self._operator, case, self._names)
        return self._pools[others] if self._pools[others].serves(case) else None


def _totals_of(run: Run) -> np.ndarray:
    return np.array([figure(run.result, key, 0.0) for key in FIGURES])
