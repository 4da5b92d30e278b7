"""Cuts a case down to the periods that a study needs, where that changes none of their answers."""

from collections.abc import Sequence
from typing import Any

from gridmarket.case import TABLES, Case
from gridmarket.case.periods import EVERY
from gridmarket.errors import InputError
from gridmarket.formats.contingencies import read_contingencies
from gridmarket.horizon.networks import is_n_1
from gridmarket.horizon.options import Options
from gridmarket.plugins.builtin import plugins_for


def periods_are_independent(case: Case, options: Options) -> bool:
    """Whether no decision in one period bears on another. A user's plug-in may do anything."""
    own = plugins_for(case, options.block_rule)
    return not options.plugins and not any(plugin.couples_periods for plugin in own)


def cut_to(case: Case, periods: Sequence[Any], options: Options) -> Case:
    """The case with these periods alone if it then clears in them as before, or else all of it.

    That relies on three things: periods are independent, nothing in the market is worked out from
    the whole horizon, and the cut takes away nothing but what stands in other periods.
    """
    if len(periods) == len(case.periods) or not periods_are_independent(case, options):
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
