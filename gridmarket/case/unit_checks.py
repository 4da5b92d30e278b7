"""Finds unit, storage and reserve data that contradicts itself."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.contents import Contents
from gridmarket.case.periods import EVERY
from gridmarket.case.table import Table, among
from gridmarket.errors import Caution, listing

_ROUNDING_MW = 1e-6


def initially_on(units: Table) -> np.ndarray:
    """Whether each unit runs just before the first period."""
    status_h = units["initial_status_h"]
    return np.where(np.isnan(status_h), units["initial_mw"] > 0, status_h > 0)


def has_ramp(units: Table) -> np.ndarray:
    """Whether each unit has a ramp limit either way."""
    return np.isfinite(units["ramp_up_mw_per_h"]) | np.isfinite(units["ramp_down_mw_per_h"])


def switching_limits_mw(units: Table, period_hours: float) -> tuple[np.ndarray, np.ndarray]:
    """The most output in a starting period, and just before a stop: one ramp unless stated."""
    start, stop = units["startup_limit_mw"], units["shutdown_limit_mw"]
    return (
        np.where(np.isnan(start), units["ramp_up_mw_per_h"] * period_hours, start),
        np.where(np.isnan(stop), units["ramp_down_mw_per_h"] * period_hours, stop),
    )


def check_units(case: Contents) -> Iterator[str]:
    """Raise InputError on a contradiction, and yield warnings."""
    units, storage = case.table("units"), case.table("storage")
    _check_sites(case, case.table("availability"))
    if len(units):
        yield from _check_limits(case, units, *_check_sites(case, units))
    _check_startups(case)
    for column in ("initial_mwh", "final_mwh"):
        storage.refuse(
            storage[column] > storage["energy_mwh"],
            f"{{participant}} has {column} {{{column}:g}} above its energy_mwh {{energy_mwh:g}}.",
        )
    storage.refuse(
        among(storage["participant"], case.table("orders")["participant"]),
        "{participant} also has orders. Give the storage a name of its own.",
    )
    reserves = case.table("reserves")
    if not (units["reserve_mw"].any() or case.varies("units", "reserve_mw")):
        reserves.refuse(
            (reserves["requirement_mw"] > 0)
            & np.isnan(reserves["shortage_price"])
            & ~among(reserves["product"], case.table("reserve_offers")["product"]),
            "no unit offers reserve. Set reserve_mw in units, or add reserve_offers.",
        )


def _check_sites(case: Contents, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's participant needs orders at one bus and side. Returns its least and most MW."""
    if not len(table):
        return np.zeros(0), np.zeros(0)
    orders = case.table("orders")
    codes, names = pd.factorize(orders["participant"])
    who = pd.Index(names).get_indexer(table["participant"])
    table.refuse(who < 0, "participant {participant} has no orders.")
    site = 2 * case.bus_of("orders") + (orders["side"] == "sell")
    one_site = site[first_of(codes)]
    table.refuse(
        np.bincount(codes, site != one_site[codes])[who] > 0,
        "{participant} has orders at several buses or on both sides. Give each its own name.",
    )
    period = case.period_of("orders")
    every = period == EVERY
    most_mw = np.zeros(len(names))
    if not every.all():
        timed = pd.Series(orders["quantity_mw"][~every]).groupby([codes[~every], period[~every]])
        peak = timed.sum().groupby(level=0).max()
        most_mw[peak.index] = peak.to_numpy()
    most_mw += np.bincount(codes[every], orders["quantity_mw"][every], len(names))
    return np.bincount(codes, np.minimum(orders["min_mw"], 0))[who], most_mw[who]


def _check_limits(
    case: Contents, units: Table, least_mw: np.ndarray, most_mw: np.ndarray
) -> Iterator[str]:
    minimum, committable, on = units["min_mw"], units["committable"], initially_on(units)
    units.refuse(
        (minimum > 0) & (minimum > most_mw + _ROUNDING_MW),
        "{participant} has min_mw {min_mw:g} above its maximum: its orders total {most:g} MW.",
        most=most_mw,
    )
    units.refuse(
        committable & (np.isinf(most_mw) | (least_mw < 0)),
        "{participant} is committable, so its orders must be finite and not run below 0 MW.",
    )
    units.refuse(units["initial_status_h"] == 0, "initial_status_h must be above or below 0.")
    units.refuse(
        committable & ~on & (units["initial_mw"] > 0),
        "{participant} is off by initial_status_h, but has initial_mw {initial_mw:g}.",
    )
    units.refuse(
        units["initial_mw"] < least_mw,
        "{participant} has initial_mw {initial_mw:g}, below what its orders allow.",
    )
    start_mw, stop_mw = switching_limits_mw(units, case.period_hours)
    no_start = committable & (start_mw < minimum - _ROUNDING_MW)
    units.refuse(
        no_start & ~on,
        "{participant} can never start: it reaches {start:g} MW in its first period, below its "
        "min_mw of {min_mw:g}. Raise its ramp, or give it a startup_limit_mw.",
        start=start_mw,
    )
    units.refuse(
        committable & units["must_run"] & (-units["initial_status_h"] < units["min_down_h"]) & ~on,
        "{participant} must run, but must also stay off until its min_down_h has passed.",
    )
    no_stop = committable & (stop_mw < minimum - _ROUNDING_MW)
    for slow, verb, column in ((no_start, "restart", "startup"), (no_stop, "stop", "shutdown")):
        if slow.any():
            yield Caution(
                "ramp-too-slow",
                f"These units ramp too slowly ever to {verb}: "
                f"{listing(units['participant'][slow])}. "
                f"Give them a {column}_limit_mw of at least their min_mw.",
            )
    switching = ("startup_cost", "shutdown_cost", "min_up_h", "min_down_h")
    unused = ~committable & np.any([units[column] > 0 for column in switching], axis=0)
    if unused.any():
        yield Caution(
            "commitment-data-unused",
            "These units are not committable, so they are always on and their start-up costs and "
            f"minimum times play no part: {listing(units['participant'][unused])}.",
        )


def _check_startups(case: Contents) -> None:
    startups, units = case.table("startups"), case.table("units")
    if not len(startups):
        return
    startups.refuse(
        ~pd.Index(startups["participant"]).isin(units["participant"][units["committable"]]),
        "{participant} is not a committable unit.",
    )
    ordered = startups.frame().sort_values("offline_h")
    falls = (ordered.groupby("participant")["cost"].diff() < 0).sort_index().to_numpy()
    startups.refuse(falls, "a colder start of {participant} costs less than a hotter one.")
