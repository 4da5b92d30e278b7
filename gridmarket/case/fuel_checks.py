"""Checks of fuels, heat rates and CO2."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.case.contents import Contents
from gridmarket.case.fuels import fuel_cost
from gridmarket.case.settings import FORMAT_2_SETTINGS
from gridmarket.case.table import among
from gridmarket.case.totals import extreme
from gridmarket.errors import Caution, InputError, listing, suggestion

_BURNT = ("no_load_fuel_per_h", "startup_fuel")


def check_fuels(case: Contents) -> Iterator[str]:
    """Raise InputError on a contradiction, and yield warnings."""
    fuels, units, orders = (case.table(name) for name in ("fuels", "units", "orders"))
    heated = extreme(case, "orders", "heat_rate") > 0
    fuelled = units["fuel"] != ""
    if heated.any():
        bare = ~among(orders["participant"], units["participant"][fuelled])
        case.refuse_if(
            "orders",
            ("heat_rate",),
            lambda c: (c["heat_rate"] > 0) & c["bare"],
            "{participant} has a heat_rate but no fuel. Give it one in units.",
            bare=bare,
        )
    case.refuse_if(
        "units",
        _BURNT,
        lambda c: (c["no_load_fuel_per_h"] + c["startup_fuel"] > 0) & (c["fuel"] == ""),
        "{participant} burns fuel to start or to stay on, but names no fuel.",
    )
    stated = [key for key in FORMAT_2_SETTINGS if getattr(case.settings, key) is not None]
    if not stated and not fuelled.any() and not len(fuels):
        return
    for row in np.flatnonzero(fuelled & ~among(units["fuel"], fuels["fuel"]))[:1]:
        fuel = units["fuel"][row]
        hint = suggestion(fuel, fuels["fuel"])
        raise units.error(row, f"the fuel {fuel!r} is not in {fuels.origin}.{hint}")
    burns = among(units["participant"], orders["participant"][heated])
    for column in _BURNT:
        burns |= extreme(case, "units", column) > 0
    emits, priced = _nonzero(case, "co2_t"), _nonzero(case, "price")
    if (idle := ~burns & among(units["fuel"], fuels["fuel"][emits | priced])).any():
        yield Caution(
            "fuel-unburnt",
            "These units name a fuel but have no heat_rate, so they pay for none and give off no "
            f"CO2: {listing(units['participant'][idle])}.",
        )
    if priced.any() and not fuelled.any():
        yield Caution("fuel-unburnt", "No unit names a fuel, so the fuels play no part.")
    limit_t = case.settings.co2_limit_t
    if limit_t is not None and limit_t < 0 <= extreme(case, "fuels", "co2_t", np.minimum).min(
        initial=0
    ):
        raise InputError(f"co2_limit_t is {limit_t:g}, but no fuel takes up CO2.")
    stated = [key for key in stated if key == "co2_limit_t" or case.settings.carbon_price]
    if stated and not among(units["fuel"][burns], fuels["fuel"][emits]).any():
        yield Caution(
            "no-co2",
            f"{' and '.join(stated)} can change nothing: no unit burns a fuel that has co2_t.",
        )
    if heated.any() and (case.settings.price_floor, case.settings.price_cap) != (None, None):
        _check_price_with_fuel(case, np.flatnonzero(heated))


def _nonzero(case: Contents, column: str) -> np.ndarray:
    return (case.values("fuels", column, case.span) != 0).any(axis=0)


def _check_price_with_fuel(case: Contents, rows: np.ndarray) -> None:
    """floor ≤ price + heat_rate × fuel cost ≤ cap, for these orders."""
    orders, when = case.table("orders"), case.period_of("orders")
    unit = pd.Index(case.table("units")["participant"]).get_indexer(orders["participant"])
    floor, cap = case.settings.price_floor, case.settings.price_cap
    cost = fuel_cost(case, case.span)
    every, timed = rows[when[rows] < 0], rows[when[rows] >= 0]
    for column in ("price", "price_end"):
        price, heat_rate = (
            case.values("orders", c, case.span, every) for c in (column, "heat_rate")
        )
        once = orders[column][timed] + orders["heat_rate"][timed] * cost[when[timed], unit[timed]]
        for own, total in ((every, price + heat_rate * cost[:, unit[every]]), (timed, once[None])):
            for words, bad in (
                ("below the price floor of {0:g}", floor is not None and total < floor),
                ("above the price cap of {1:g}", cap is not None and total > cap),
            ):
                if np.any(bad):
                    period, k = np.argwhere(bad)[0]
                    cause = f"with its fuel, {column} is {total[period, k]:g}, {words}."
                    place = max(period, when[own[k]])
                    raise case.error_at(
                        "orders", (column, "heat_rate"), place, own[k], cause.format(floor, cap)
                    )
