"""Which plug-ins a case's tables call for, and how to leave one out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridmarket.case import TABLES, Case, Table
from gridmarket.case.names import line_names, participant_names
from gridmarket.case.table import among
from gridmarket.case.unit_checks import has_ramp
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.blocks import Blocks
from gridmarket.plugins.commitment import Commitment, State, ties_periods
from gridmarket.plugins.energy_limits import CarbonLimit, EnergyLimits
from gridmarket.plugins.ramping import Ramping
from gridmarket.plugins.reserves import Reserves
from gridmarket.plugins.storage import Storage
from gridmarket.plugins.targets import Targets

NAMES = (
    *("ramping", "commitment", "storage", "reserves", "blocks", "availability"),
    *("outages", "energy_limits"),
)

_RAMPS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")
_SWITCHING_LIMITS = ("startup_limit_mw", "shutdown_limit_mw")
_OF_COMMITMENT = (
    *("min_mw", "no_load_cost_per_h", "startup_cost", "shutdown_cost", "min_up_h", "min_down_h"),
    *("no_load_fuel_per_h", "startup_fuel"),
)


def plugins_for(
    case: Case, block_rule: str, targets: Mapping[str, Targets] | None = None, start: int = 0
) -> list[Plugin]:
    """Each may use the variables of those before it. `targets` are by the table that they steer.

    From a later `start`, budgets are used as far as their targets say. Inside a group, storage is
    at its target too, and every unit has long been on, at whatever output suits.
    """
    units, targets, plugins = case.table("units"), targets or {}, list[Plugin]()
    committable, ramped = units["committable"], has_ramp(units)
    left = {name: own.left(start - 1) for name, own in targets.items() if start}
    midway = not case.calendar.opens[start]
    for column in _RAMPS:
        ramped[case.varying("units", column, range(0))[0]] = True
    if len(case.table("storage")):
        plugins.append(Storage(targets.get("storage"), left.get("storage") if midway else None))
    if case.table("reserves")["requirement_mw"].any() or case.varies("reserves", "requirement_mw"):
        plugins.append(Reserves())
    if (ramped & ~committable).any():
        own = units.select(ramped & ~committable)
        plugins.append(Ramping(own, np.full(len(own), np.nan) if midway else None))
    if committable.any():
        own, coupled = units.select(committable), ties_periods(case)
        state = State.free(own) if midway and coupled else None
        plugins.append(Commitment(own, state, coupled=coupled))
    if len(case.table("energy_limits")):
        used_mwh = -left["energy_limits"] if "energy_limits" in left else None
        plugins.append(EnergyLimits(targets.get("energy_limits"), used_mwh))
    if case.settings.co2_limit_t is not None:
        plugins.append(CarbonLimit(targets.get("co2_limit"), -left.get("co2_limit", [0.0])[0]))
    if len(case.table("blocks")):
        plugins.append(Blocks(block_rule))
    return plugins


def without(case: Case, names: Iterable[str]) -> Case:
    """The case less the data of these plug-ins.

    Without commitment, a committable unit runs freely from 0 MW, with no fixed costs.
    """
    for name in names:
        units, everyone = case.table("units"), case.table("units")["participant"]
        changes: dict[str, Any] = {name: None}
        if name == "ramping":
            free = dict.fromkeys(_RAMPS, np.inf) | dict.fromkeys(_SWITCHING_LIMITS)
            changes = _unit_series(case, free, everyone) | {"units": units.replace(**free)}
        elif name == "commitment":
            kept = {column: units[column] * ~units["committable"] for column in _OF_COMMITMENT}
            changes = _unit_series(case, [*kept, "on"], everyone[units["committable"]])
            changes |= {"units": units.replace(committable=False, **kept), "startups": None}
        elif not len(case.table(name)):
            continue
        elif name == "reserves":
            changes["reserve_offers"] = None
        elif name == "storage":
            changes |= _rows_of_others(case, case.table("storage")["participant"])
        elif name == "blocks":
            outages = case.table("outages")
            others = participant_names({**case.parts, name: Table(TABLES[name])})
            kept_names = np.append(others, line_names(case.parts))
            changes["outages"] = outages.select(among(outages["name"], kept_names))
        case = case.keeping_horizon(**changes)
    return case


def _unit_series(case: Case, columns: Iterable[str], gone: np.ndarray) -> dict[str, Any]:
    names = (f"units-{column}" for column in columns)
    return {name: case.parts[name].without(gone) for name in names if name in case.parts}


def _rows_of_others(case: Case, gone: np.ndarray) -> dict[str, Any]:
    """The tables and series that may name these participants, less their rows."""
    keys = {"reserve_offers": "participant", "energy_limits": "participant", "outages": "name"}
    changes = {t: case.table(t).select(~among(case.table(t)[key], gone)) for t, key in keys.items()}
    series = (name for name in case.parts if name.startswith("reserve_offers-"))
    return changes | {name: case.parts[name].without(gone) for name in series}
