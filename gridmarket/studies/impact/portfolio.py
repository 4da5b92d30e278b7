"""What any set of projects gains on one case, with as little clearing as gives the true figure."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gridmarket.case import Case
from gridmarket.case.limits import limited
from gridmarket.case.project import Project
from gridmarket.case.table import among
from gridmarket.errors import GridmarketError
from gridmarket.horizon.options import Options
from gridmarket.horizon.setup import Setup
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.pairing import Run, figure, noise
from gridmarket.studies.driver.reuse import FIGURES, branch_ratings_mw
from gridmarket.studies.driver.worker import Failure, Variant
from gridmarket.studies.impact.likeness import require_like_cases
from gridmarket.studies.ratings import branches_rerated, same_part

Chosen = frozenset[int]
"""Places in the list of projects."""
NONE: Chosen = frozenset()
_RATINGS = ("limit_mw", "emergency_limit_mw")


class Portfolio:
    """`clear` the sets, and let the driver settle before asking for any `change`."""

    def __init__(self, setup: Setup, projects: Sequence[Project], driver: Driver) -> None:
        self._case = case = setup.unshaped
        self.projects, self.driver, self._prepare = projects, driver, setup.prepare
        self._alone = [case.with_changes(project) for project in projects]
        rerated = (branches_rerated(case, alone) for alone in self._alone)
        self._rated = {k: names for k, names in enumerate(rerated) if names}
        self._mergeable = self._find_mergeable()
        self.cases = [setup.prepare(alone) for alone in self._alone]
        prepared, options = setup.case, Options.of(**setup.keywords)
        for changed in self.cases:
            require_like_cases(prepared, changed)
        self.paired = options.window is not None or any(
            options.may_search(made) for made in (prepared, *self.cases)
        )
        if not self.paired:
            driver.reuse_periods(sorted(set().union(*self._rated.values())))
        self.base = driver.whole(Variant("the case as it stands", prepared))
        self.runs: dict[Chosen, Run] = {NONE: self.base}
        self.failures: dict[Chosen, Failure] = {}
        self.warnings: dict[Chosen, Sequence[str]] = {}

    @property
    def tried(self) -> set[Chosen]:
        return {*self.runs, *self.failures}

    def label(self, chosen: Chosen) -> str:
        return " + ".join(self.projects[k].name for k in sorted(chosen))

    def clear(self, sets: Iterable[Chosen], beside: Chosen = NONE) -> None:
        """A set goes to `runs`, perhaps with its totals alone, or to `failures`."""
        partner, variants = self.runs.get(beside, self.base), {}
        for chosen in sets:
            if chosen not in self.tried:
                with self._noting_failure(chosen):
                    variants[chosen] = Variant(self.label(chosen), self._made(chosen))
            elif self.paired and chosen != beside and {chosen, beside} <= self.runs.keys():
                self.driver.pair(partner, self.runs[chosen])
        outcomes = self.driver.totals(list(variants.values()), beside=partner)
        for chosen, outcome in zip(variants, outcomes, strict=True):
            self._note(chosen, outcome)
            if self.paired and isinstance(outcome, Run) and partner is not self.base:
                self.driver.pair(self.base, outcome)

    def clear_whole(self, chosen: Chosen) -> None:
        """With all its tables, and its periods for later sets to reuse."""
        with self._noting_failure(chosen):
            variant = Variant(f"all {len(chosen):,} projects", self._made(chosen))
            self._note(chosen, self.driver.whole(variant, beside=self.base))

    @contextmanager
    def _noting_failure(self, chosen: Chosen) -> Iterator[None]:
        try:
            yield
        except GridmarketError as error:
            self._note(chosen, Failure(error))

    def _note(self, chosen: Chosen, outcome: Run | Failure) -> None:
        if isinstance(outcome, Failure):
            self.failures[chosen], self.warnings[chosen] = outcome, [outcome.caution]
        else:
            self.runs[chosen], known = outcome, outcome.case.warnings
            self.warnings[chosen] = [text for text in outcome.result.warnings if text not in known]

    def change(self, chosen: Chosen, without: Chosen = NONE) -> np.ndarray:
        """The rise in each of `FIGURES` from one set to another, or NaN."""
        rise = self._figures(chosen) - self._figures(without)
        return np.where(np.abs(rise) <= [noise(self.base.result)] * 2 + [1e-6], 0.0, rise)

    def merit(self, chosen: Chosen, without: Chosen = NONE) -> float:
        """The gain in welfare and the saving in penalties together: what the market maximises."""
        welfare, penalty_cost, _ = self.change(chosen, without)
        return float(welfare - penalty_cost)

    def _figures(self, chosen: Chosen) -> np.ndarray:
        if chosen not in self.runs:
            return np.full(len(FIGURES), np.nan)
        return np.array([figure(self.runs[chosen].result, key, 0.0) for key in FIGURES])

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
            after, rows = changed.table("branches"), project.parts.get("branches")
            # To state a rating that the case has already may still undo another project's.
            named = {*project.limits_mw, *(rows["branch"] if rows else ())}
            touched[k] = among(table["branch"], named)
            if not named <= limited(changed.parts) or not project.parts.keys().isdisjoint(series):
                return {}
            if len(after) < len(table) or not all(
                same_part(case.parts.get(name), changed.parts.get(name)) for name in series
            ):
                return {}
            for column in (*_RATINGS, "branch", "in_service"):
                old, new = table[column], after[column][: len(table)]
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
                alone, rows = self._alone[k], self._mergeable[k]
                for name, values in columns.items():
                    values[rows] = alone.table("branches")[name][rows]
                notes += alone.notes[len(case.notes) :]
                made.append(alone.projects[-1])
            case = case.replace(
                branches=table.replace(**columns),
                notes=[*case.notes, *notes],
                projects=[*case.projects, *made],
            )
        rest = [self.projects[k] for k in sorted(chosen - self._mergeable.keys())]
        return self._prepare(case.with_changes(rest))
