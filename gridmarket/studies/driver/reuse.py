"""Clears only the periods that a change of ratings can alter, where periods are independent.

An answer stays optimal if no branch whose rating changes has a shadow price in it, and its flows
meet the new ratings: the same duals then prove it. That relies on nothing else having changed.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.table import among
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.grid.monitors import ratings_mw
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.options import Options
from gridmarket.horizon.ties import cut_to, ties_of
from gridmarket.studies.driver.pairing import Run
from gridmarket.studies.driver.worker import ClearedVariant, Request, Variant
from gridmarket.studies.ratings import branches_rerated
from gridmarket.transmission.limits import Limits
from gridmarket.transmission.security import Secure

FIGURES = ("welfare", "penalty_cost", "unserved_mwh")
_THOROUGH_RUNS = 2
"""Flows after outages are dear to find, and later runs gain little by them."""
_SLACK_MW = 1e-7
"""A flow may pass its rating by the solver's own feasibility tolerance."""


def branch_ratings_mw(case: Case, names: list[str]) -> np.ndarray:
    """Periods × branches × (normal, emergency)."""
    rows = pd.Index(case.table("branches")["branch"]).get_indexer(names)
    shape = (len(case.periods), len(rows))
    both = (ratings_mw(case, case.span, emergency=flag)[:, rows] for flag in (False, True))
    return np.stack([np.broadcast_to(mw, shape) for mw in both], axis=-1)


@dataclass(frozen=True)
class _Answers:
    """Of one run. Each array has a row for each of its `places` in the horizon."""

    places: np.ndarray
    figures: np.ndarray
    ratings_mw: np.ndarray
    needed_mw: np.ndarray
    """The least ratings that its flows are known to meet."""
    priced: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, ratings_mw: np.ndarray, read: dict[str, Any]) -> "_Answers":
        needed_mw = np.minimum(read["needed_mw"], ratings_mw)
        return cls(places, read["figures"], ratings_mw, needed_mw, read["priced"])

    def holds(self, ratings_mw: np.ndarray) -> np.ndarray:
        wanted_mw = ratings_mw[self.places]
        same = (wanted_mw == self.ratings_mw).all(axis=-1)
        fits = (wanted_mw >= self.needed_mw - _SLACK_MW).all(axis=-1)
        return (same | (fits & ~self.priced)).all(axis=1)


class PeriodPools:
    """The answers so far, for each set of cases that differ only in the ratings of `names`."""

    def __init__(self, options: Options) -> None:
        self.names: list[str] = []
        self._options = options
        self._pools: list[tuple[Case, list[_Answers]]] = []

    def add_whole(self, result: Result) -> None:
        case = result.case
        if case is None or (pool := self._pool(case)) is None:
            return
        if (read := _read(self.names, result, thorough=len(pool) < _THOROUGH_RUNS))["proves"]:
            ratings_mw = branch_ratings_mw(case, self.names)
            pool.append(_Answers.of(np.arange(len(ratings_mw)), ratings_mw, read))

    def known(self, variant: Variant) -> "KnownPeriods | None":
        case = variant.case
        if variant.options is not None or not isinstance(case, Case):
            return None
        pool = self._pool(case)
        return (
            None if pool is None else KnownPeriods(variant, case, self._options, self.names, pool)
        )

    def _pool(self, case: Case) -> list[_Answers] | None:
        """None unless each period's answer rests on that period's ratings alone."""
        if not self.names or self._options.network != "nodal":
            return None
        for first, pool in self._pools:
            if (rerated := branches_rerated(first, case)) is not None and rerated <= {*self.names}:
                return pool
        named = among(np.array(self.names, dtype=object), case.table("branches")["branch"])
        if not named.all() or not ties_of(case, self._options).skippable:
            return None
        self._pools.append((case, []))
        return self._pools[-1][1]


class KnownPeriods:
    """What a pool knows of one variant. `start` asks for the rest, and `completed` adds it."""

    def __init__(
        self, variant: Variant, case: Case, options: Options, names: list[str], pool: list[_Answers]
    ) -> None:
        self._variant, self._names, self._pool = variant, names, pool
        self._ratings_mw = branch_ratings_mw(case, names)
        self._figures = np.zeros((len(case.periods), len(FIGURES)))
        known = np.zeros(len(case.periods), dtype=bool)
        for answers in pool:
            new = answers.holds(self._ratings_mw) & ~known[answers.places]
            places = answers.places[new]
            self._figures[places], known[places] = answers.figures[new], True
        self._places, self._part = np.flatnonzero(~known), case
        if len(self._places):
            self._part = cut_to(case, [case.periods[k] for k in self._places], options)
            self._places = np.arange(len(known)) if self._part is case else self._places

    def start(self) -> Request | Run:
        if not len(self._places):
            return self._run([])
        thorough = len(self._pool) < _THOROUGH_RUNS
        return Request(
            Variant(self._variant.label, self._part),
            partial(_read, self._names, thorough=thorough),
            detail=(self._names, thorough),
            totals_only=True,
        )

    def completed(self, part: Run) -> Run:
        if not len(self._places):
            return part
        self._figures[self._places] = part.kept["figures"]
        if part.kept["proves"]:
            self._pool.append(_Answers.of(self._places, self._ratings_mw[self._places], part.kept))
        return self._run([text for text in part.result.warnings if text not in self._part.warnings])

    def _run(self, warnings: list[str]) -> Run:
        summary = dict(zip(FIGURES, self._figures.sum(axis=0), strict=True))
        summary |= {"network": "nodal", "warnings": warnings}
        return Run.from_request(
            Request(self._variant), ClearedVariant(Result("clear", summary, {}))
        )


def _read(names: list[str], result: Result, *, thorough: bool) -> dict[str, Any]:
    """Each period's figures, which of these branches have a price, and the ratings they need."""
    assert isinstance(result, LiveResult) and result.case is not None
    figures = result.periods.reindex(columns=list(FIGURES), fill_value=0.0).to_numpy(dtype=float)
    if "mip_gap" in result.summary:  # a two-way link took a binary, so duals prove nothing
        return {"figures": figures, "proves": False}
    rows = pd.Index(result.case.table("branches")["branch"]).get_indexer(names)
    priced = np.zeros((len(figures), len(rows)), dtype=bool)
    needed_mw = np.zeros((*priced.shape, 2))
    for cleared in result.cleared_spans:
        span, limits = slice(cleared.span.start, cleared.span.stop), cleared.pricing.limits
        column = pd.Index(rows).get_indexer(limits.monitor)
        priced[span][limits.period[column >= 0], column[column >= 0]] = True
        needed_mw[span, :, 0] = np.abs(cleared.values[:, rows])
        if len(cleared.network.outage_names):
            needed_mw[span, :, 1] = _after_outages_mw(cleared, rows) if thorough else np.inf
    return {"figures": figures, "proves": True, "priced": priced, "needed_mw": needed_mw}


def _after_outages_mw(cleared: ClearedSpan, rows: np.ndarray) -> np.ndarray:
    """Periods × these branches: the emergency rating that the worst outage calls for."""
    needed_mw = np.zeros((len(cleared.span), len(rows)))
    for span, model in cleared.network.stretches(len(cleared.span)):
        assert isinstance(model, Secure)
        during, outages = slice(span.start, span.stop), np.flatnonzero(model.outages.applies)
        branch, outage = np.repeat(rows, len(outages)), np.tile(outages, len(rows))
        if not len(branch):
            continue
        weights = model.weights(Limits(0 * branch, branch, outage, 0 * branch))
        left = np.maximum(model.outages.share_left(branch, outage), 1e-9)[:, None]
        for k in range(len(rows)):
            pairs = slice(k * len(outages), (k + 1) * len(outages))
            flow_mw = np.abs(weights[pairs] @ cleared.values[during].T)
            needed_mw[during, k] = (flow_mw / left[pairs]).max(axis=0)
    return needed_mw
