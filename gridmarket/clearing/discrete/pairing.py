"""Lets the search of one run use the schedules of another, span by span."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from math import isclose

import numpy as np
import pandas as pd

from gridmarket.clearing.discrete.search import Candidate, Search
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.solvers.program import Infeasible


@dataclass(frozen=True)
class Schedule:
    """One span's integer decisions, and what its search proved. Costs are in the search's unit."""

    decisions: pd.Series
    """By variable, participant, period, and a count where those repeat."""
    cost: float
    relaxed_cost: float
    bound: float
    watched: frozenset[str]
    """The monitors whose limits the search had to know. The bound holds without the others."""
    by_rule: bool = False
    """Whether a market rule chose it, so that another schedule may not be allowed."""


Schedules = Mapping[range, Schedule]


class Guide(Plugin):
    """Searches from the `offered` schedules, and ends with its own in `found`.

    `raised` are the monitors with higher limits than where those were found, if nothing but limits
    differs. It adds nothing to the market. `found` is filled from the windows' records, since a
    worker or an earlier run may have done the search.
    """

    couples_periods = False

    def __init__(self, offered: Schedules | None = None, raised: Set[str] | None = None) -> None:
        self.found: dict[range, Schedule] = {}
        self._latest: dict[range, Schedule] = {}
        self._offered, self._raised = offered or {}, raised

    def take_latest(self) -> dict[range, Schedule]:
        """The schedules of the window just cleared, for its record."""
        latest, self._latest = self._latest, {}
        return latest

    def build(self, model: MarketModel) -> None:
        pass

    def choose(self, search: Search) -> Candidate:
        loop, relaxed_cost = search.loop, search.bound
        choices = (plugin.choose(search) for plugin in loop.market.plugins if plugin is not self)
        ruled: Candidate | None = next((choice for choice in choices if choice is not None), None)
        watched: set[str] = set()
        if (chosen := ruled or self._best(search, watched)) is None:
            raise Infeasible
        columns, labels = _integer_columns(loop.market)
        self._latest[loop.market.span] = Schedule(
            pd.Series(np.rint(chosen.x[columns]).astype(np.int32), labels),
            float(chosen.cost),
            float(relaxed_cost),
            float(search.bound),
            frozenset(watched.union(loop.network.names[loop.limits.monitor])),
            by_rule=ruled is not None,
        )
        return chosen

    def _best(self, search: Search, watched: set[str]) -> Candidate | None:
        """`watched` gains the monitors behind any bound that is taken over."""
        relaxed_cost, offer = search.bound, cleared_with(search, self._offered)
        if offer is None:
            return search.best()
        other = self._offered.get(search.loop.market.span)
        if other and _same(other.cost, offer.cost) and _same(other.relaxed_cost, relaxed_cost):
            if self._raised is not None and other.watched.isdisjoint(self._raised):
                search.assume(other.bound)
                watched |= other.watched
                return offer
            if search.proved(offer):
                return offer
        # A start that is within the gap would end the search before it tried anything new.
        if not search.proved(offer):
            search.begin_from(offer)
        return _cheaper(offer, search.best())


class Holding(Guide):
    """Takes the `offered` schedules with no search, wherever they are feasible.

    `earlier` are this same problem's schedules: their bounds hold, and the cheaper stays.
    """

    def __init__(self, offered: Schedules, earlier: Schedules | None = None) -> None:
        super().__init__(offered)
        self._earlier = earlier or {}

    def _best(self, search: Search, watched: set[str]) -> Candidate | None:
        offer = cleared_with(search, self._offered)
        if earlier := self._earlier.get(search.loop.market.span):
            search.assume(earlier.bound)
            watched |= earlier.watched
            if offer is None or not (offer.cost < earlier.cost or _same(offer.cost, earlier.cost)):
                offer = _cheaper(cleared_with(search, self._earlier), offer)
        return offer or search.best()


class Replay(Guide):
    """Repeats a run's schedules, and on the copper plate those found there."""

    def __init__(self, on_network: Schedules, on_copper_plate: Schedules) -> None:
        super().__init__()
        self._known = {True: on_network, False: on_copper_plate}

    def _best(self, search: Search, watched: set[str]) -> Candidate | None:
        known = self._known[search.loop.network.carries_links]
        earlier, again = known.get(search.loop.market.span), cleared_with(search, known)
        if earlier and again and _same(earlier.cost, again.cost):
            search.assume(earlier.bound)
        return again or search.best()


def cleared_with(search: Search, schedules: Schedules) -> Candidate | None:
    """The best answer with these decisions. Participants that they lack stay free."""
    market, span = search.loop.market, search.loop.market.span
    if span in schedules:
        decisions = schedules[span].decisions
    else:
        near = [other for other in schedules if other.start < span.stop and span.start < other.stop]
        if not near:
            return None
        decisions = pd.concat([schedules[other].decisions for other in near])
        decisions = decisions[~decisions.index.duplicated(keep="last")]
    (columns, labels), program = _integer_columns(market), market.program
    values = decisions.reindex(labels).to_numpy(dtype=float)
    values[(values < program.lower[columns]) | (values > program.upper[columns])] = np.nan
    # These rest on a state that may differ between two runs.
    followers = [
        declared.variable.name() for declared in market.statement.declared if declared.follows
    ]
    following = labels.get_level_values(0).isin(followers)
    for fixed in [values, *([np.where(following, np.nan, values)] if following.any() else [])]:
        held = np.full(program.width, np.nan)
        held[columns] = fixed
        if not np.isnan(fixed).all() and (found := search.best_holding(held)):
            return found
    return None


def _integer_columns(market: CompiledMarket) -> tuple[np.ndarray, pd.MultiIndex]:
    """Those of named variables, with labels that mean the same in another case."""
    name = np.full(market.program.width, "", dtype=object)
    used = {id(variable) for variable, _ in market.variables}
    for label, variable in market.model.variables.items():
        if id(variable) in used:
            name[market.columns_of(variable).ravel()] = label
    columns = np.flatnonzero(market.program.integer & (name != ""))
    labels = pd.DataFrame(
        {
            "variable": name[columns],
            "participant": np.append(market.positions.participant, "")[market.owner[columns]],
            "period": market.period[columns] + market.span.start,
        }
    )
    labels["count"] = labels.groupby(list(labels.columns)).cumcount()
    return columns, pd.MultiIndex.from_frame(labels)


def _same(one: float, other: float) -> bool:
    return isclose(one, other, rel_tol=1e-10, abs_tol=1e-7)


def _cheaper(kept: Candidate | None, rival: Candidate | None) -> Candidate | None:
    if kept is None or rival is None:
        return kept or rival
    return rival if rival.cost < kept.cost and not _same(rival.cost, kept.cost) else kept
