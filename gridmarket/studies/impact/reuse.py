"""Clears only the periods that a change of ratings can alter, where periods are independent.

An answer stays optimal if no branch whose rating changes has a shadow price in it, and its flows
meet the new ratings: the same duals then prove it. That relies on nothing else having changed.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.table import among
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.grid.monitors import ratings_mw
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.ties import cut_to, ties_of
from gridmarket.studies.ratings import branches_rerated
from gridmarket.transmission.limits import Limits
from gridmarket.transmission.security import Secure

FIGURES = ("welfare", "penalty_cost", "unserved_mwh")
_SLACK_MW = 1e-7


def clears_by_period(case: Case, operator: MarketOperator) -> bool:
    """Whether each period's answer rests on that period's ratings alone."""
    options = operator.options
    return options.network == "nodal" and ties_of(case, options).skippable


def branch_ratings_mw(case: Case, names: list[str]) -> np.ndarray:
    """Periods × branches × (normal, emergency)."""
    rows = pd.Index(case.table("branches")["branch"]).get_indexer(names)
    shape = (len(case.periods), len(rows))
    both = (ratings_mw(case, case.span, emergency=flag)[:, rows] for flag in (False, True))
    return np.stack([np.broadcast_to(own, shape) for own in both], axis=-1)


@dataclass(frozen=True)
class _Answers:
    """Of one run. Each array has a row for each of its `places` in the horizon."""

    places: np.ndarray
    figures: np.ndarray
    ratings_mw: np.ndarray
    needed_mw: np.ndarray
    """The least ratings that its flows are known to meet."""
    priced: np.ndarray

    def holds(self, ratings_mw: np.ndarray) -> np.ndarray:
        wanted_mw = ratings_mw[self.places]
        same = (wanted_mw == self.ratings_mw).all(axis=-1)
        fits = (wanted_mw >= self.needed_mw - _SLACK_MW).all(axis=-1)
        return (same | (fits & ~self.priced)).all(axis=1)


class PeriodPool:
    """The answers so far for cases that differ from `case` only in these branches' ratings."""

    def __init__(self, operator: MarketOperator, case: Case, names: list[str]) -> None:
        self._operator, self._case, self._names = operator, case, names
        self._answers: list[_Answers] = []
        self.cleared_periods = 0

    def serves(self, case: Case) -> bool:
        rerated = branches_rerated(self._case, case)
        return rerated is not None and rerated <= set(self._names)

    def add_whole(self, case: Case, result: Result) -> None:
        self._note(result, np.arange(len(case.periods)), branch_ratings_mw(case, self._names))

    def totals(self, case: Case) -> tuple[np.ndarray, tuple[str, ...]]:
        """The sums of `FIGURES`, and the warnings of the periods that had to be cleared."""
        ratings = branch_ratings_mw(case, self._names)
        figures, known = np.zeros((len(ratings), len(FIGURES))), np.zeros(len(ratings), dtype=bool)
        for answers in self._answers:
            own = answers.holds(ratings) & ~known[answers.places]
            figures[answers.places[own]], known[answers.places[own]] = answers.figures[own], True
        if known.all():
            return figures.sum(axis=0), ()
        places = np.flatnonzero(~known)
        part = cut_to(case, [case.periods[k] for k in places], self._operator.options)
        places = np.arange(len(known)) if part is case else places
        result = self._operator.clear_prepared(part, baseline=False, totals_only=True)
        self.cleared_periods += len(places)
        self._note(result, places, ratings[places])
        figures[places] = _figures(result)
        return figures.sum(axis=0), tuple(w for w in result.warnings if w not in part.warnings)

    def _note(self, result: Result, places: np.ndarray, ratings: np.ndarray) -> None:
        assert isinstance(result, LiveResult) and result.case is not None
        if "mip_gap" in result.summary:  # a two-way link took a binary, so duals prove nothing
            return
        rows = pd.Index(result.case.table("branches")["branch"]).get_indexer(self._names)
        priced, needed_mw = np.zeros(ratings.shape[:2], dtype=bool), np.zeros(ratings.shape)
        # Flows after outages are dear to find, and later runs gain little by them.
        thorough = len(self._answers) < 2
        for cleared in result.cleared_spans:
            own, limits = slice(cleared.span.start, cleared.span.stop), cleared.pricing.limits
            column = pd.Index(rows).get_indexer(limits.monitor)
            priced[own][limits.period[column >= 0], column[column >= 0]] = True
            needed_mw[own, :, 0] = np.abs(cleared.values[:, rows])
            if len(cleared.network.outage_names):
                needed_mw[own, :, 1] = _after_outages_mw(cleared, rows) if thorough else np.inf
        needed_mw = np.minimum(needed_mw, ratings)
        self._answers.append(_Answers(places, _figures(result), ratings, needed_mw, priced))


def has_branches(case: Case, names: list[str]) -> bool:
    return bool(among(np.array(names, dtype=object), case.table("branches")["branch"]).all())


def _figures(result: Result) -> np.ndarray:
    return result.periods.reindex(columns=list(FIGURES), fill_value=0.0).to_numpy(dtype=float)


def _after_outages_mw(cleared: ClearedSpan, rows: np.ndarray) -> np.ndarray:
    """Periods × these branches: the emergency rating that the worst outage calls for."""
    needed_mw = np.zeros((len(cleared.span), len(rows)))
    for span, model in cleared.network.stretches(len(cleared.span)):
        assert isinstance(model, Secure)
        own, outages = slice(span.start, span.stop), np.flatnonzero(model.outages.applies)
        branch, outage = np.repeat(rows, len(outages)), np.tile(outages, len(rows))
        if not len(branch):
            continue
        weights = model.weights(Limits(0 * branch, branch, outage, 0 * branch))
        left = np.maximum(model.outages.share_left(branch, outage), 1e-9)[:, None]
        for k in range(len(rows)):
            pairs = slice(k * len(outages), (k + 1) * len(outages))
            flow_mw = np.abs(weights[pairs] @ cleared.values[own].T)
            needed_mw[own, k] = (flow_mw / left[pairs]).max(axis=0)
    return needed_mw
