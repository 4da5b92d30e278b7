"""Ranks projects, each alone and each as the last one in, and picks the best set for a budget."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.errors import Caution, listing
from gridmarket.studies.impact.difference import demand_change_mwh
from gridmarket.studies.impact.findings import year_scale
from gridmarket.studies.impact.portfolio import NONE, Chosen, Portfolio
from gridmarket.studies.ranges import borrowed_caution, gain_range
from gridmarket.studies.variants import CENT, money, new_warnings, rounded

MOST_SETS = 256
"""Up to this many affordable sets are all tried, and a search tries no more than this."""
_INTERACTION = 0.01
"""A project is independent of the others if they move its gain by less than this share."""


class Ranking:
    """`table` has a row a project. `runs` are the case as it stands and with the `chosen` set."""

    def __init__(self, portfolio: Portfolio, budget: float | None) -> None:
        self._portfolio, self._budget = portfolio, budget
        projects, base = portfolio.projects, portfolio.base
        self._names = np.array([project.name for project in projects], dtype=object)
        self._costs = np.array([project.annual_cost for project in projects], dtype=float)
        self._scale = year_scale(float(base.case.calendar.counted_h.sum()))
        self._most = np.array([portfolio.most_gain(k) for k in range(len(projects))])
        self._all = everything = frozenset(range(len(projects)))
        if budget is None:
            portfolio.clear_whole(everything)
        else:
            portfolio.clear([everything])
        portfolio.clear(frozenset([k]) for k in sorted(everything))
        portfolio.clear((everything - {k} for k in sorted(everything)), everything)
        self.facts: dict[str, Any] = {}
        if budget is not None:
            self.facts = {"budget": float(budget), "search": self._search()}
        portfolio.driver.settle()
        self.chosen = self._choose()
        self.runs = [portfolio.driver.with_tables(portfolio.runs[s]) for s in (NONE, self.chosen)]
        self.sources = [path for case in portfolio.cases for path in case.sources]
        self.table = self._table()
        self.facts |= {
            "chosen": list(self._names[sorted(self.chosen)]),
            "gain_together": float(portfolio.change(everything)[0]),
            "sets_tried": len(portfolio.tried) - 1,
            "periods_cleared": portfolio.driver.cleared_periods,
        }

    @property
    def name(self) -> str:
        if len(self.chosen) == 1:
            return str(self._names[min(self.chosen)])
        return f"the set of {len(self.chosen):,} projects" if self.chosen else "building nothing"

    @property
    def annual_cost(self) -> float:
        return self._cost(self.chosen)

    def _cost(self, chosen: Chosen) -> float:
        return float(self._costs[sorted(chosen)].sum())

    def _net(self, chosen: Chosen) -> float:
        """What a choice goes by: the merit a year of a set that was tried, less its cost."""
        net = self._portfolio.merit(chosen) * self._scale - self._cost(chosen)
        return -np.inf if np.isnan(net) else float(net)

    def _fits(self, chosen: Chosen) -> bool:
        return self._budget is None or self._cost(chosen) <= self._budget * (1 + 1e-12)

    def _best(self, sets: Iterable[Chosen]) -> Chosen:
        """Of equal sets, the smallest."""
        ordered = sorted(sets, key=lambda chosen: (len(chosen), sorted(chosen)))
        return max(ordered, key=lambda chosen: round(self._net(chosen), 3))

    def _choose(self) -> Chosen:
        portfolio = self._portfolio
        if self._budget is not None:
            chosen = self._best(filter(self._fits, portfolio.tried))
        elif self._all in portfolio.failures:
            gains = {k: portfolio.merit(frozenset([k])) for k in self._all}
            cleared = [k for k, gain in gains.items() if not np.isnan(gain)]
            chosen = frozenset([max(cleared, key=gains.__getitem__)]) if cleared else NONE
        else:
            chosen = self._all
        return chosen

    def _search(self) -> str:
        """Try the sets that could be best, and say how they were found."""
        order = np.argsort(self._costs, kind="stable").tolist()
        sets = list(islice(self._affordable(NONE, order), MOST_SETS + 1))
        if len(sets) <= MOST_SETS:
            self._try(sets, NONE)
            return "exact"
        tried = len(self._portfolio.tried)
        best = self._try(self._greedy_sets(), NONE)
        while (left := MOST_SETS + tried - len(self._portfolio.tried)) > 0:
            better = self._try(self._neighbours(best), best, most=left, first=True)
            if better == best:
                break
            best = better
        return "local"

    def _affordable(self, chosen: Chosen, rest: Sequence[int]) -> Iterator[Chosen]:
        """`rest` are the projects that may still join, the cheapest first."""
        yield chosen
        for place, k in enumerate(rest):
            if not self._fits(chosen | {k}):
                break
            yield from self._affordable(chosen | {k}, rest[place + 1 :])

    def _try(
        self, sets: Iterable[Chosen], best: Chosen, *, most: int = MOST_SETS, first: bool = False
    ) -> Chosen:
        """The best of them, or with `first` the first better one. Shadow prices rule some out."""
        portfolio, start = self._portfolio, best
        for chosen in sets:
            ceiling = self._most[sorted(chosen)].sum() * self._scale - self._cost(chosen)
            if ceiling < self._net(best) - CENT:
                continue
            most -= chosen not in portfolio.tried
            if most < 0 or (first and best != start):
                break
            portfolio.clear([chosen])
            best = self._best([best, chosen])
        return best

    def _alone_and_last_in(self, measure: Callable[[Chosen, Chosen], float]) -> np.ndarray:
        """Projects × (alone, last in)."""
        everything = self._all
        return np.array(
            [
                (measure(frozenset([k]), NONE), measure(everything, everything - {k}))
                for k in range(len(self._names))
            ]
        )

    def _merits(self) -> np.ndarray:
        return self._alone_and_last_in(self._portfolio.merit)

    def _greedy_sets(self) -> Iterator[Chosen]:
        """Fill the budget by net benefit, and by that for its cost; alone, and as the last in."""
        for net in self._merits().T * self._scale - self._costs:
            for key in (net, net / np.maximum(self._costs, CENT)):
                chosen = NONE
                for k in np.argsort(-key, kind="stable").tolist():
                    if net[k] > 0 and self._fits(chosen | {k}):
                        chosen |= {k}
                yield chosen

    def _neighbours(self, chosen: Chosen) -> Iterator[Chosen]:
        """With one project added, dropped or swapped, the most promising first."""
        net = np.nan_to_num(np.fmax.reduce(self._merits(), axis=1)) * self._scale - self._costs
        near = {chosen ^ {k} for k in self._all}
        near |= {chosen ^ {k, other} for k in chosen for other in self._all - chosen}
        ordered = sorted(near, key=lambda other: (-net[sorted(other)].sum(), sorted(other)))
        return filter(self._fits, ordered)

    def _table(self) -> pd.DataFrame:
        portfolio, singles = self._portfolio, [frozenset([k]) for k in range(len(self._names))]
        alone, last = self._alone_and_last_in(lambda *sets: portfolio.change(*sets)[0]).T
        rises = np.array([portfolio.change(single) for single in singles])
        least = CENT + _INTERACTION * np.maximum(np.abs(alone), np.abs(last))
        kinds = {"substitute": last < alone - least, "complement": last > alone + least}
        kinds["independent"] = ~np.isnan(last - alone)
        annual_gain = alone * self._scale
        columns = {
            "project": self._names,
            "welfare_gain": alone,
            "welfare_gain_last_in": last,
            **self._ranges(singles, alone),
            "interaction": np.select(list(kinds.values()), list(kinds), "").astype(object),
            "annual_gain": annual_gain,
            "annual_gain_last_in": last * self._scale,
            "annual_cost": self._costs,
            "annual_net_benefit": annual_gain - self._costs,
            "benefit_cost_ratio": annual_gain / np.where(self._costs > 0, self._costs, np.nan),
            "penalty_saving": -rises[:, 1],
            "unserved_change_mwh": rises[:, 2],
            "estimate": np.where(np.isinf(self._most), np.nan, self._most),
            "chosen": [single <= self.chosen for single in singles],
            "status": [
                getattr(portfolio.failures.get(single), "status", "cleared") for single in singles
            ],
        }
        net = self._merits()[:, 0] * self._scale - (
            0 if np.isnan(self._costs).any() else self._costs
        )
        order = np.argsort(-net.round(5), kind="stable")
        return rounded(pd.DataFrame(columns)).iloc[order].reset_index(drop=True)

    def _ranges(self, singles: list[Chosen], gains: np.ndarray) -> dict[str, np.ndarray]:
        base, runs = self._portfolio.base, self._portfolio.runs
        if not self._portfolio.paired or not any(run.searched for run in runs.values()):
            return {}
        ends = [
            gain_range(base, runs[single], gain) if single in runs else (np.nan, np.nan)
            for single, gain in zip(singles, gains, strict=True)
        ]
        return dict(zip(("welfare_gain_low", "welfare_gain_high"), np.array(ends).T, strict=True))

    def findings(self, lead: str, rest: list[str]) -> Iterator[str]:
        """`lead` and `rest` are those of the chosen set."""
        table, cash = self.table, partial(money, currency=self._portfolio.base.case.currency)
        if self._budget is None:
            yield lead
        else:
            within = f"Within {cash(self._budget)} a year"
            if not self.chosen:
                yield f"{within}, no set of these projects is worth its cost."
            else:
                net, names = cash(self._net(self.chosen)), listing(self.facts["chosen"])
                counted = ", counting penalties" * bool(self._portfolio.change(self.chosen)[1])
                found = "the best choice" + " found" * (self.facts["search"] != "exact")
                yield f"{within}, {found} is {names}, with a net benefit of {net} a year{counted}."
                yield lead
            yield _SEARCHES[self.facts["search"]]
        merit = (table["annual_gain"] + table["penalty_saving"] * self._scale).fillna(0)
        if merit.max() > CENT:
            top = table.iloc[merit.argmax()]
            counted = ", counting penalties" * bool(top["penalty_saving"])
            yield f"Alone, {top['project']} gains most: {cash(merit.max())} a year{counted}."
        for kind, words in (("substitute", "less"), ("complement", "more")):
            if len(names := table.loc[table["interaction"] == kind, "project"]):
                yield f"Worth {words} once all the others are built ({kind}s): {listing(names)}."
        if len(names := table.loc[table["penalty_saving"].abs() > CENT, "project"]):
            yield f"These also change penalties, which count in the ranking: {listing(names)}."
        yield from rest

    def warnings(self, known: Sequence[str]) -> Iterator[str]:
        portfolio = self._portfolio
        said = [
            (portfolio.label(chosen), [w for w in texts if _matters(chosen, w)])
            for chosen, texts in portfolio.warnings.items()
            if chosen != self.chosen
        ]
        said += [
            (name, [w for w in case.warnings if getattr(w, "code", "") != "case-changed"])
            for name, case in zip(self._names, portfolio.cases, strict=True)
        ]
        yield from new_warnings(said, [*known, *portfolio.base.result.warnings])
        for chosen, run in portfolio.runs.items():
            if run.borrowed and chosen not in (NONE, self.chosen):
                yield borrowed_caution(portfolio.label(chosen))
        base = portfolio.base.case
        moved = [
            name
            for name, case in zip(self._names, portfolio.cases, strict=True)
            if demand_change_mwh(base, case)
        ]
        if moved:
            yield Caution(
                "demand-changed",
                "These projects change fixed demand, so their gains are not those of serving the "
                f"same demand better: {listing(moved)}.",
            )
        table = self.table
        if "welfare_gain_low" in table:
            unsure = (table["welfare_gain_low"] < -CENT) & (table["welfare_gain_high"] > CENT)
            if unsure.any():
                text = "The searches' gaps leave the sign of these gains uncertain"
                yield Caution(
                    "gain-sign-uncertain", f"{text}: {listing(table['project'][unsure])}."
                )


_SEARCHES = {
    "exact": "Every set within the budget was cleared, or ruled out by shadow prices.",
    "local": f"More than {MOST_SETS} sets fit the budget. The search filled it greedily, and then "
    "added, dropped or swapped one project at a time, so a better set may exist.",
}


def _matters(chosen: Chosen, warning: str) -> bool:
    """Of a set that is only a step on the way, a failure alone is worth telling."""
    return len(chosen) == 1 or getattr(warning, "code", "") == "not-cleared"
