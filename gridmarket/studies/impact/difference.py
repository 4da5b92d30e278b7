"""What changes from one run to another: the figures of the summary, and the tables."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from math import isclose
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import in_blocks
from gridmarket.accounts.periods import months_of
from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.case.zones import NO_ZONE
from gridmarket.studies.driver.pairing import figure, noise
from gridmarket.studies.impact.zones import ZoneAccounts
from gridmarket.studies.ratings import differs_in_limits_alone

_CHANGES = {
    "welfare_gain": ("welfare", 1),
    "cost_saving": ("cost", -1),
    "benefit_change": ("benefit", 1),
    "load_payment_saving": ("load_payment", -1),
    "rent_change": ("congestion_rent", 1),
    "loss_surplus_change": ("loss_surplus", 1),
    "penalty_saving": ("penalty_cost", -1),
}
"""The money that each period has too: its name in a clearing, and the sign of a rise."""
_SURPLUSES = {"producer_gain": ("producer_surplus", 1), "consumer_gain": ("consumer_surplus", 1)}
_NONE_IF_ABSENT = ("penalty_cost", "unserved_mwh", "overload_mwh")


def changes(before: Result, after: Result, periods: pd.DataFrame) -> dict[str, float]:
    """A change within the solvers' rounding is 0. `periods` is that of `tables`."""

    def change(key: str) -> float:
        if key == "load_payment":
            return -float(periods["load_payment_saving"].sum(skipna=False))
        absent = 0.0 if key in _NONE_IF_ABSENT else np.nan
        return figure(after, key, absent) - figure(before, key, absent)

    found, least = {}, noise(before)
    for name, (key, sign) in (_CHANGES | _SURPLUSES).items():
        found[name] = 0.0 if abs(change(key)) <= least else sign * change(key)
    for key in ("curtailment_mwh", "unserved_mwh", "overload_mwh", "losses_mwh", "co2_t"):
        found[key.replace("_", "_change_")] = change(key)
    assert before.case is not None and after.case is not None
    found["demand_change_mwh"] = demand_change_mwh(before.case, after.case)
    if "make_whole" in before.summary or "make_whole" in after.summary:
        old, new = (figure(run, "make_whole", 0.0) for run in (before, after))
        found["make_whole_change"] = new - old
    return {name: round(value, 5) + 0.0 for name, value in found.items()}


def demand_change_mwh(before: Case, after: Case) -> float:
    """Of fixed demand, served or not."""
    if differs_in_limits_alone(before, after):
        return 0.0
    old_mwh, new_mwh = _demand_mwh(before), _demand_mwh(after)
    return 0.0 if isclose(old_mwh, new_mwh, rel_tol=1e-11, abs_tol=1e-4) else new_mwh - old_mwh


def _demand_mwh(case: Case) -> float:
    book = OrderBook(case)
    spans = in_blocks(case.span)
    return sum(float(case.calendar[s].counted_h @ book.stated_mw(s).sum(axis=1)) for s in spans)


def tables(before: Result, after: Result) -> dict[str, pd.DataFrame]:
    assert before.case is not None and after.case is not None
    zone_of = _zones(before.case, after.case)
    old, new = ZoneAccounts(before, zone_of), ZoneAccounts(after, zone_of)
    periods = _periods(before, after).assign(
        load_payment_saving=old.load_payment - new.load_payment
    )
    made = {
        "zones": _by_zone(old.table, new.table),
        "participants": _participants(before, after, new.home.combine_first(old.home)),
        "limits": _limits(before, after),
        "bus_prices": _bus_prices(before, after),
        "periods": periods,
    }
    if isinstance(after.case.periods[0], datetime):
        months = pd.Series(months_of(after.case.periods), name="month")
        sums = periods.drop(columns="period").groupby(months).agg(lambda v: v.sum(skipna=False))
        made["monthly"] = sums.reset_index()
    if "generation" in before.tables and "generation" in after.tables:
        made["generation"] = _generation(before, after)
    return made


def _zones(before: Case, after: Case) -> pd.Series:
    """Each bus's zone. Both runs count a bus in the zone that it has afterwards."""
    old, new = (
        pd.Series(c.table("buses")["zone"], c.table("buses")["bus"]) for c in (before, after)
    )
    return new.combine_first(old).replace("", NO_ZONE)


def _side_by_side(
    old: pd.DataFrame, new: pd.DataFrame, columns: Sequence[str], missing: float = 0.0
) -> pd.DataFrame:
    """COLUMN_before and COLUMN_after, for the rows of either."""
    index = new.index.union(old.index, sort=False)
    return pd.DataFrame(
        {
            f"{column}_{when}": table[column].astype(float).reindex(index, fill_value=missing)
            for column in columns
            for when, table in (("before", old), ("after", new))
        }
    )


def _rise(table: pd.DataFrame, column: str) -> pd.Series:
    return table[f"{column}_after"] - table[f"{column}_before"]


def _ranked(table: pd.DataFrame, key: str, by: pd.Series) -> pd.DataFrame:
    order = np.argsort(-by.round(5).to_numpy(), kind="stable")
    return table.iloc[order].rename_axis(key).reset_index()


def _by_zone(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    saved = ["adjusted_production_cost", "load_payment", "cost"]
    both = _side_by_side(old, new, [*saved, "surplus"])
    savings = {f"{name}_saving": -_rise(both, name) for name in saved}
    table = pd.DataFrame({"gain": _rise(both, "surplus"), **savings}).join(both)
    return _ranked(table, "zone", table["gain"])


def _participants(before: Result, after: Result, home: pd.Series) -> pd.DataFrame:
    old, new = (run.settlement.set_index("participant") for run in (before, after))
    parts = ("payment", "cost", "benefit")
    both = _side_by_side(old, new, ["surplus", *parts, "sold_mwh", "bought_mwh"])
    columns: Mapping[str, Any] = {
        "side": new["side"].combine_first(old["side"]),
        "zone": home,
        "gain": _rise(both, "surplus"),
        **{name: both[name] for name in ("surplus_before", "surplus_after")},
        **{f"{name}_change": _rise(both, name) for name in parts},
        **{f"{name}_change_mwh": _rise(both, f"{name}_mwh") for name in ("sold", "bought")},
    }
    table = pd.DataFrame(columns, index=both.index)
    return _ranked(table, "participant", table["gain"])


def _limits(before: Result, after: Result) -> pd.DataFrame:
    """The most relieved first, and those that bind instead last."""
    old, new = (run.lines.set_index("branch") for run in (before, after))
    table = _side_by_side(old, new, ["hours_binding", "value_per_mw", "rent"])
    rise = _rise(table, "value_per_mw")
    least = 1e-4 + 1e-7 * table["value_per_mw_before"]
    effects = {
        "relieved": table["hours_binding_after"] == 0,
        "binds instead": table["hours_binding_before"] == 0,
        "eased": rise < -least,
        "tighter": rise > least,
    }
    effect = np.select(list(effects.values()), list(effects), "unchanged").astype(object)
    table.insert(0, "effect", effect)
    return _ranked(table, "branch", -rise)


def _bus_prices(before: Result, after: Result) -> pd.DataFrame:
    old, new = (run.bus_prices.set_index("bus") for run in (before, after))
    table = _side_by_side(old, new, ["mean_price"], np.nan)
    table.insert(0, "zone", new["zone"].combine_first(old["zone"]))
    return table.assign(price_change=_rise(table, "mean_price")).rename_axis("bus").reset_index()


def _periods(before: Result, after: Result) -> pd.DataFrame:
    assert after.case is not None

    def column(run: Result, key: str) -> Any:
        if key in run.periods:
            return run.periods[key].to_numpy(dtype=float)
        return np.nan if run.summary.get(key) else 0.0

    columns = {
        name: sign * (column(after, key) - column(before, key))
        for name, (key, sign) in _CHANGES.items()
    }
    return after.periods[["period"]].assign(hours=after.case.calendar.counted_h, **columns)


def _generation(before: Result, after: Result) -> pd.DataFrame:
    columns = ["energy_mwh", "curtailed_mwh", "co2_t"]
    old, new = (
        run.generation.groupby("technology")[columns].sum(min_count=1) for run in (before, after)
    )
    both = _side_by_side(old, new, columns)
    table = pd.DataFrame({name.replace("_", "_change_"): _rise(both, name) for name in columns})
    return _ranked(table, "technology", table["energy_change_mwh"])
