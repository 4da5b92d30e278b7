"""A coarse pass over the whole horizon, which tells rolling windows what to leave for later.

It clears the case itself, with whatever it holds, and differs in two ways alone. Nothing is a
choice of yes or no, and neighbouring periods are averaged as far as keeps the problem small.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.errors import Caution, InfeasibleError, InputError, Notice, SolverError
from gridmarket.horizon.averaging import PeriodBlocks, averaged
from gridmarket.horizon.options import ONLY_UNDER, Options
from gridmarket.horizon.ties import ties_of
from gridmarket.market.plan import Plan
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.builtin import without

_MOST_STEPS = 150_000
_BUS_PERIODS = (60_000, 150_000)
"""A pass may always have the first, and a fiftieth of a longer horizon's up to the second."""
_MOST_LOSSY_BUS_PERIODS = 3000
"""Losses over more coupled periods take longer than the windows that they would steer."""
_FAULTS = (InfeasibleError, InputError, SolverError)

Clear = Callable[[Case, dict[str, Any]], Result]


def planned_plugins(
    case: Case, options: Options, network: str, clear: Clear, notes: list[str]
) -> list[Plugin] | None:
    """The plug-ins with their targets on this network, or None if the pass fails."""
    seen = ""
    try:
        try:
            plan = _plan(case, options, network, clear)
        except _FAULTS:
            # Means of limits may contradict each other, where the limits themselves do not.
            plan = _plan(without(case, ["ramping", "reserves"]), options, "copper-plate", clear)
            seen = " It had to leave out the network, ramps and reserves, so it may mislead."
    except _FAULTS as error:
        why = str(error).splitlines()[0]
        apart = ", and no stretch can start by itself" if options.stretch else ""
        text = (
            "A coarse pass over the whole horizon failed, so each window may use up storage "
            f"and budgets with no thought for the next{apart}: {why}"
        )
        notes.append(Caution("no-coarse-targets", text))
        return None
    text = (
        "Each window leaves storage and budgets near their levels in a coarse pass over the whole "
        f"horizon, in {len(plan.case.periods):,} steps, and values them as that pass does.{seen}"
    )
    notes.append(Caution("coarse-targets", text))
    return [p.planned(plan) if p.plans_ahead else p for p in options.plugins_for(case)]


def _plan(case: Case, options: Options, network: str, clear: Clear) -> Plan:
    ties, relaxed = ties_of(case, options), case
    for plugin in options.plugins_for(case):
        relaxed = plugin.case_relaxed(relaxed)
    blocks = PeriodBlocks.of(relaxed, _block_length(case, network), ties.declared)
    coarse, block = averaged(blocks), blocks.of_period
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        result = clear(coarse, _coarse_options(coarse, options, network))
    passed_h = np.cumsum(case.calendar.hours)
    done = 1 - (passed_h[blocks.edges[1:] - 1][block] - passed_h) / coarse.calendar.hours[block]
    return Plan(coarse, result.tables, block, done)


def _block_length(case: Case, network: str) -> int:
    steps = int((case.period_of("orders") < 0).sum())
    buses = len(case.table("buses")) if network in ("nodal", "flow-based") else 1
    afforded = np.clip(buses * len(case.periods) / 50, *_BUS_PERIODS)
    crowding = max(steps / _MOST_STEPS, buses / afforded)
    return int(np.ceil(len(case.periods) * crowding))


def _coarse_options(coarse: Case, options: Options, network: str) -> dict[str, Any]:
    """Every option of this network that the case has not taken in already."""
    names = [name for name, networks in ONLY_UNDER.items() if network in networks]
    kept = {name: getattr(options, name) for name in names if name not in ("monitored", "domain")}
    if network == "zonal":
        kept["transfer_limits"] = "links"
    if len(coarse.table("buses")) * len(coarse.periods) > _MOST_LOSSY_BUS_PERIODS:
        kept["losses"] = None
    return kept | {"network": network, "plugins": [p for p in options.plugins if p.plans_ahead]}
