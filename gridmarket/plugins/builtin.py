"""Which plug-ins a case's tables call for, and how to leave one out."""

from collections.abc import Iterable

import numpy as np

from gridmarket.case import Case
from gridmarket.case.unit_checks import has_ramp
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.blocks import Blocks
from gridmarket.plugins.commitment import Commitment
from gridmarket.plugins.ramping import Ramping
from gridmarket.plugins.reserves import Reserves
from gridmarket.plugins.storage import Storage

NAMES = ("ramping", "commitment", "storage", "reserves", "blocks", "availability")


def plugins_for(case: Case, block_rule: str) -> list[Plugin]:
    """Reserves come first, because they take room from capacity and ramps."""
    units, plugins = case.table("units"), list[Plugin]()
    committable = units["committable"]
    ramped = has_ramp(units)
    if case.table("reserves")["requirement_mw"].any():
        plugins.append(Reserves())
    if (ramped & ~committable).any():
        plugins.append(Ramping(units.select(ramped & ~committable)))
    if committable.any():
        plugins.append(Commitment(units.select(committable)))
    if len(case.table("storage")):
        plugins.append(Storage(case.table("storage")))
    if len(case.table("blocks")):
        plugins.append(Blocks(block_rule))
    return plugins


def without(case: Case, names: Iterable[str]) -> Case:
    """The case less the data of these plug-ins.

    Without commitment, a committable unit runs freely from 0 MW, with no fixed costs.
    """
    for name in names:
        units = case.table("units")
        if name == "ramping":
            free = {f"ramp_{way}_mw_per_h": np.inf for way in ("up", "down")}
            case = case.replace(
                units=units.replace(**free, startup_limit_mw=None, shutdown_limit_mw=None)
            )
        elif name == "commitment":
            fixed = (
                "min_mw",
                "no_load_cost_per_h",
                "startup_cost",
                "shutdown_cost",
                "min_up_h",
                "min_down_h",
            )
            kept = {column: units[column] * ~units["committable"] for column in fixed}
            case = case.replace(units=units.replace(committable=False, **kept), startups=None)
        elif len(case.table(name)):
            case = case.replace(**{name: None})
    return case
