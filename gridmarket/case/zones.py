"""Bidding zones may move, while load profiles and reserves keep their buses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridmarket.case.schema import split_zones
from gridmarket.case.table import Table

EVERY_ZONE = "scale"
"""In a wide load profile, the column for the buses whose zone has none."""
NO_ZONE = "(no zone)"


def profile_zones(buses: Table) -> np.ndarray:
    """The zone by which a load profile names each bus."""
    return _zones(buses, "profile_zone")


def reserve_zones(buses: Table) -> np.ndarray:
    """The zone whose reserve each bus serves, unless an offer names others."""
    return _zones(buses, "reserve_zone")


def _zones(buses: Table, column: str) -> np.ndarray:
    return np.where(buses[column] == "", buses["zone"], buses[column])


def rezoned(before: Table, parts: Mapping[str, Any]) -> Table:
    """The buses of `parts`, with the zones that its profile and reserves knew them by `before`.

    One that names a zone which did not exist then is stated for the new zones.
    """
    buses, count = parts["buses"], len(before)
    named = {"profile_zone": _in_profile(parts), "reserve_zone": set(parts["reserves"]["zone"])}
    offered = set().union(*map(split_zones, parts["reserve_offers"]["zones"]))
    for column, busless in (("profile_zone", set()), ("reserve_zone", offered)):
        names, old, kept = named[column] - {""}, _zones(before, column), buses[column].copy()
        if names and names <= {*old, *busless}:
            old = np.where(old == buses["zone"][:count], "", np.where(old == "", NO_ZONE, old))
            kept[:count] = np.where(kept[:count] == before[column], old, kept[:count])
            buses = buses.replace(**{column: kept})
    return buses


def for_new_profile(parts: Mapping[str, Any]) -> Table:
    """The buses for a profile that has just been given. It means today's zones, if it can."""
    buses: Table = parts["buses"]
    return buses.replace(profile_zone="") if _in_profile(parts) <= {"", *buses["zone"]} else buses


def _in_profile(parts: Mapping[str, Any]) -> set[str]:
    wide = parts.get("load_profile-scale")
    return {*parts["load_profile"]["zone"], *(set(wide.names) - {EVERY_ZONE} if wide else ())}
