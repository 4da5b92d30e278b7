"""Which periods may be cleared apart, and which a study may leave out. The plug-ins say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmarket.case import TABLES, Case
from gridmarket.case.periods import EVERY
from gridmarket.errors import InputError
from gridmarket.formats.contingencies import read_contingencies
from gridmarket.horizon.networks import is_n_1
from gridmarket.horizon.options import Options


@dataclass(frozen=True)
class Ties:
    declared: tuple[range, ...]
    """The runs of periods that some plug-in ties together."""
    parts: tuple[range, ...]
    """The runs that may be cleared apart: each period, each group, or the whole horizon."""
    skippable: bool
    """Whether each period stands alone, and no plug-in minds if others are left out."""

    @property
    def coupled(self) -> bool:
        return bool(self.declared)

    def reach_into(self, period: int) -> bool:
        """Whether what is chosen before this period bears on it."""
        return any(run.start < period < run.stop for run in self.declared)

    def spread(self, marked: np.ndarray) -> np.ndarray:
        """These periods, and all that must be cleared with them."""
        part = np.repeat(np.arange(len(self.parts)), [len(run) for run in self.parts])
        return np.isin(part, part[marked])


def ties_of(case: Case, options: Options) -> Ties:
    plugins, group = options.plugins_for(case), case.calendar.group
    declared = tuple(run for plugin in plugins for run in plugin.tied_periods(case) if run)
    if not declared:
        alone = tuple(range(period, period + 1) for period in case.span)
        return Ties((), alone, all(plugin.skips_periods for plugin in plugins))
    across = any(group[run[0]] != group[run[-1]] for run in declared)
    return Ties(declared, (case.span,) if across else tuple(case.calendar.groups()), False)


def cut_to(case: Case, periods: Sequence[Any], options: Options) -> Case:
    """The case with these periods alone if it then clears in them as before, or else all of it.

    That relies on three things: periods are independent, nothing in the market is worked out from
    the whole horizon, and the cut takes away nothing but what stands in other periods.
    """
    if len(periods) == len(case.periods) or not ties_of(case, options).skippable:
        return case
    if _rests_on_the_horizon(case, options):
        return case
    try:
        part = case.with_periods(periods)
    except InputError:  # what is left is no case, as when no offer meets a reserve requirement
        return case
    return part if _keeps_what_always_stands(case, part) else case


def _rests_on_the_horizon(case: Case, options: Options) -> bool:
    """As do shift keys, a reference weighted by load, and who picks up a lost seller's MW."""
    if options.network == "flow-based":
        return True
    if isinstance(options.reference, str) and options.reference == "load":
        return True
    resized = case.varies("orders", "quantity_mw") or (case.period_of("orders") != EVERY).any()
    if not resized or options.contingencies is None or is_n_1(options.contingencies):
        return False
    failing = set[str]().union(*read_contingencies(options.contingencies, case).values())
    return not failing.isdisjoint(case.table("orders")["participant"])


def _keeps_what_always_stands(case: Case, part: Case) -> bool:
    """A unit with no order left goes, with its fixed costs, and so does a link with no row."""
    timeless = [name for name, spec in TABLES.items() if {"period", "start"}.isdisjoint(spec.names)]
    if any(len(part.table(name)) != len(case.table(name)) for name in timeless):
        return False
    return set(part.table("links")["link"]) == set(case.table("links")["link"])
