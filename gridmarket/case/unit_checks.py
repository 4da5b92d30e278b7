"""Finds unit and storage data that contradicts itself."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.contents import Contents
from gridmarket.case.periods import EVERY
from gridmarket.case.schema import FIXED_STATE
from gridmarket.case.table import Table, among
from gridmarket.case.totals import ROUNDING_MW, extreme, ordered_mw
from gridmarket.errors import Caution, InputError, listing, suggestion

_SWITCHING = ("startup_cost", "shutdown_cost", "min_up_h", "min_down_h", "startup_fuel")
_RAMPS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw", "shutdown_limit_mw")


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
    check_sites(case, case.table("availability"))
    if len(case.table("units")):
        yield from _check_limits(case)
    if len(case.table("startups")):
        _check_startups(case)
    if len(case.table("storage")):
        yield from _check_storage(case)


def check_sites(case: Contents, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's participant needs orders at one bus and side. Numbers each order's, and row's."""
    if not len(table):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    orders = case.table("orders")
    codes, names = pd.factorize(orders["participant"])
    code_of = dict(zip(names, range(len(names)), strict=True))
    who = np.array([code_of.get(name, -1) for name in table["participant"]])
    for row in np.flatnonzero(who < 0)[:1]:
        name = table["participant"][row]
        raise table.error(row, f"participant {name} has no orders.{suggestion(name, names)}")
    site = 2 * case.bus_of("orders") + (orders["side"] == "sell")
    one_site = site[first_of(codes)]
    table.refuse(
        np.bincount(codes, site != one_site[codes])[who] > 0,
        "{participant} has orders at several buses or on both sides. Give each its own name.",
    )
    return codes, who


def _range_mw(case: Contents, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and most that the orders of each participant ever come to."""
    quantity_mw, period = extreme(case, "orders", "quantity_mw"), case.period_of("orders")
    every = period == EVERY
    most_mw = np.bincount(codes, np.where(every, quantity_mw, 0))
    if not every.all():
        timed = pd.Series(quantity_mw[~every]).groupby([codes[~every], period[~every]])
        peak = timed.sum().groupby(level=0).max()
        most_mw[peak.index] += peak.to_numpy()
    return np.bincount(codes, np.minimum(extreme(case, "orders", "min_mw", np.minimum), 0)), most_mw


def _check_limits(case: Contents) -> Iterator[str]:
    units = case.table("units")
    codes, who = check_sites(case, units)
    least_mw, most_mw = (mw[who] for mw in _range_mw(case, codes))
    # Where a series leaves too little, a unit may switch off: `_check_states` sees to that.
    resized = np.bincount(codes, case.varied("orders", "quantity_mw"))[who] > 0
    case.refuse_if(
        "units",
        ("min_mw",),
        lambda c: (c["min_mw"] > 0) & (c["min_mw"] > c["most"] + ROUNDING_MW),
        "{participant} has min_mw {min_mw:g} above its maximum: its orders total {most:g} MW.",
        most=np.where(resized, np.inf, most_mw),
    )
    free = np.ones(len(units), dtype=bool)
    if case.varies("units") or case.varies("orders", "quantity_mw"):
        free = ~case.varied("units", "on")
        _check_states(case, resized)
        # What follows is wrong only if it is so in every period.
        units = units.replace(
            **{column: extreme(case, "units", column) for column in (*_RAMPS, *_SWITCHING)},
            min_mw=extreme(case, "units", "min_mw", np.minimum),
        )
    minimum, committable, on = units["min_mw"], units["committable"], initially_on(units)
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
    start_mw, stop_mw = switching_limits_mw(units, case.calendar.hours.max())
    no_start = committable & (start_mw < minimum - ROUNDING_MW)
    units.refuse(
        no_start & ~on,
        "{participant} can never start: it reaches {start:g} MW in its first period, below its "
        "min_mw of {min_mw:g}. Raise its ramp, or give it a startup_limit_mw.",
        start=start_mw,
    )
    units.refuse(
        committable
        & free
        & units["must_run"]
        & (-units["initial_status_h"] < units["min_down_h"])
        & ~on,
        "{participant} must run, but must also stay off until its min_down_h has passed.",
    )
    no_stop = committable & (stop_mw < minimum - ROUNDING_MW)
    for slow, verb, column in ((no_start, "restart", "startup"), (no_stop, "stop", "shutdown")):
        if slow.any():
            yield Caution(
                "ramp-too-slow",
                f"These units ramp too slowly ever to {verb}: "
                f"{listing(units['participant'][slow])}. "
                f"Give them a {column}_limit_mw of at least their min_mw.",
            )
    unused = ~committable & np.any([units[column] > 0 for column in _SWITCHING], axis=0)
    if unused.any():
        yield Caution(
            "commitment-data-unused",
            "These units are not committable, so they are always on and their start-up costs and "
            f"minimum times play no part: {listing(units['participant'][unused])}.",
        )


def _check_states(case: Contents, resized: np.ndarray) -> None:
    """Only a committable unit has a state to fix, and one that is on must reach its minimum."""
    units, orders, fixed = case.table("units"), case.table("orders"), case.varied("units", "on")
    names = units["participant"]
    for name in names[fixed & ~units["committable"]][:1]:
        raise InputError(
            f"{case.parts[FIXED_STATE].origin}, column {name}: {name} is not committable, so it "
            "has no state to fix."
        )
    always = ~units["committable"] | units["must_run"]
    moving = fixed | always & (resized | case.varied("units", "min_mw"))
    if not len(rows := np.flatnonzero(moving & (extreme(case, "units", "min_mw") > 0))):
        return
    state, min_mw = (case.values("units", c, case.span, rows) for c in ("on", "min_mw"))
    on = np.where(np.isnan(state), always[rows], state == 1)
    most_mw = ordered_mw(case, "quantity_mw", names[rows])
    short = on & (min_mw > most_mw + ROUNDING_MW) & (case.share_left(names[rows], case.span) == 1)
    for period, k in np.argwhere(short)[:1]:
        cause = (
            f"{names[rows[k]]} is on, but has min_mw {min_mw[period, k]:g} above its maximum: its "
            f"orders total {most_mw[period, k]:g} MW."
        )
        if resized[rows[k]] and np.isnan(state[period, k]):
            step = int(np.argmax(orders["participant"] == names[rows[k]]))
            raise case.error_at("orders", ("quantity_mw",), period, step, cause)
        raise case.error_at("units", ("on", "min_mw"), period, rows[k], cause)


def _check_startups(case: Contents) -> None:
    startups, units = case.table("startups"), case.table("units")
    startups.refuse(
        ~among(startups["participant"], units["participant"][units["committable"]]),
        "{participant} is not a committable unit.",
    )
    codes = pd.factorize(startups["participant"])[0]
    order = np.lexsort((startups["offline_h"], codes))
    same = np.flatnonzero(np.diff(codes[order]) == 0)
    hotter, colder = order[same], order[same + 1]
    cost = case.values("startups", "cost", case.span if case.varies("startups") else range(1))
    for period, k in np.argwhere(cost[:, colder] < cost[:, hotter])[:1]:
        cause = (
            f"a colder start of {startups['participant'][colder[k]]} costs less than a hotter one."
        )
        varied = [row for row in (colder[k], hotter[k]) if case.varied("startups", "cost")[row]]
        if varied:
            raise case.error_at("startups", ("cost",), period, varied[0], cause)
        raise startups.error(colder[k], cause)


def _check_storage(case: Contents) -> Iterator[str]:
    storage = case.table("storage")
    names, cyclic, initial_mwh = (storage[c] for c in ("participant", "cyclic", "initial_mwh"))
    storage.refuse(
        among(names, case.table("orders")["participant"]),
        "{participant} also has orders. Give the storage a name of its own.",
    )
    size_mwh = extreme(case, "storage", "energy_mwh")
    storage.refuse(
        ~cyclic & (initial_mwh > size_mwh),
        "{participant} has initial_mwh {initial_mwh:g} above its energy_mwh {size:g}.",
        size=size_mwh,
    )
    storage.refuse(
        cyclic & ~np.isnan(storage["final_mwh"]),
        "{participant} is cyclic, so it ends where it began and can have no final_mwh.",
    )
    case.refuse_if(
        "storage",
        ("min_mwh", "energy_mwh"),
        lambda c: c["min_mwh"] > c["energy_mwh"],
        "{participant} has min_mwh {min_mwh:g} above its energy_mwh {energy_mwh:g}.",
    )

    def at_an_end(bad: np.ndarray) -> np.ndarray:
        return bad & case.calendar.closes[:, None] if bad.ndim == 2 else bad

    case.refuse_if(
        "storage",
        ("energy_mwh",),
        lambda c: at_an_end(c["final_mwh"] > c["energy_mwh"]),
        "{participant} has final_mwh {final_mwh:g} above its energy_mwh {energy_mwh:g}.",
    )
    case.refuse_if(
        "storage",
        ("min_mwh",),
        lambda c: at_an_end(c["final_mwh"] < c["min_mwh"]),
        "{participant} has final_mwh {final_mwh:g} below its min_mwh {min_mwh:g}.",
    )
    if (unused := cyclic & (initial_mwh > 0)).any():
        yield Caution(
            "initial-level-unused",
            "Cyclic storage chooses its first level, so initial_mwh plays no part for: "
            f"{listing(names[unused])}.",
        )
    if (low := ~cyclic & (initial_mwh < case.values("storage", "min_mwh", range(1))[0])).any():
        yield Caution(
            "storage-starts-low",
            "These start below their min_mwh, so they must fill to it in the first period: "
            f"{listing(names[low])}. Give them an initial_mwh.",
        )
