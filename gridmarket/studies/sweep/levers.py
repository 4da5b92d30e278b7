"""What a sweep varies. Each lever turns a value into a changed case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table
from gridmarket.case.edits import pruned, rewritten, times, without_rows
from gridmarket.case.limits import limited
from gridmarket.case.names import find_line, traders
from gridmarket.case.order_book import signs
from gridmarket.case.periods import EVERY
from gridmarket.case.table import among, as_label
from gridmarket.errors import Caution, InputError, listing, suggestion
from gridmarket.studies.offer_edits import (
    NUMBERS,
    follows_fuel,
    fuel_prices,
    resized,
    slopes,
    unit_of_order,
    written_out,
)


@dataclass
class Lever:
    """`case` is the market at true cost, with the same order rows as each `at(value)`."""

    case: Case
    at: Callable[[float], Case]
    subject: str
    unit: str
    movers: list[str] = field(default_factory=list)
    """The participants who act."""
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The orders that are offered at other than their true price."""
    true_prices: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of those, with the cost of fuel."""
    warnings: list[str] = field(default_factory=list)


def order_lever(
    case: Case, vary: str, names: Sequence[str], step: int | None, percent: bool
) -> Lever:
    """Offer prices or withheld capacity. Of a participant on both sides, the offers change."""
    case = _one_timing(case, _deciders(case, names), vary)
    orders, decider = case.table("orders"), _deciders(case, names)
    rows = _chosen_steps(case, np.flatnonzero(decider >= 0), step)
    movers = list(dict.fromkeys(orders["participant"][rows]))
    whose = listing(names) if step is None else f"step {step} of {listing(names)}"
    whose = f"the last step of {listing(names)}" if step == -1 else whose
    per_mwh = f"{case.currency}/MWh" if case.currency else "per MWh"
    if vary == "withhold":
        at = _withholding(case, rows, decider[rows], percent)
        lever = Lever(case, at, f"capacity withheld from {whose}", "%" if percent else "MW", movers)
    else:
        subject = f"{'offer price of' if vary == 'price' else 'mark-up on'} {whose}"
        prices = (orders["price"] + fuel_prices(case))[rows]
        at = _repricing(case, rows, prices, vary, percent)
        lever = Lever(case, at, subject, "%" if percent else per_mwh, movers, rows, prices)
    if held := sorted(set(case.table("blocks")["participant"]) & set(movers)):
        lever.warnings.append(
            Caution(
                "blocks-unchanged",
                f"The blocks of {listing(held)} stay as they are: only steps change.",
            )
        )
    return lever


def demand_lever(case: Case, names: Sequence[str], zone: Any) -> Lever:
    """Multiplies fixed loads, bids and buying blocks."""
    orders, loads, blocks = map(case.table, ("orders", "loads", "blocks"))
    zones = case.table("buses")["zone"]
    who = {name: traders(case.table(name)) for name in ("orders", "loads", "blocks")}
    hit = {"orders": signs(orders) < 0, "loads": np.ones(len(loads), bool)}
    hit["blocks"] = signs(blocks) < 0
    buyers = np.concatenate([who[name][hit[name]] for name in hit])
    for name in sorted(set(names) - set(buyers))[:1]:
        raise InputError(f"There is no buyer {name!r}.{suggestion(name, buyers)}")
    if zone is not None and (zone := as_label(zone)) not in zones:
        raise InputError(f"There is no zone {zone!r}.{suggestion(zone, set(zones))}")
    for name in hit:
        hit[name] &= pd.Index(who[name]).isin(names) if names else True
        hit[name] &= True if zone is None else zones[case.bus_of(name)] == zone
    subject = "demand" + (f" of {listing(names)}" if names else "")
    subject += "" if zone is None else f" in zone {zone}"
    if not any(mask.any() for mask in hit.values()):
        raise InputError(f"{case.name} has no {subject} to vary.")
    for name in ("units", "energy_limits"):
        hit[name] = among(case.table(name)["participant"], orders["participant"][hit["orders"]])

    def at(value: float) -> Case:
        factor = {name: np.where(mask, value, 1.0) for name, mask in hit.items()}
        parts = case.parts
        return case.replace(
            **resized(parts, factor["orders"]),
            **times(parts, "loads", factor["loads"], "demand_mw"),
            **times(parts, "blocks", factor["blocks"], "quantity_mw"),
            **times(parts, "units", factor["units"], "min_mw"),
            **times(parts, "energy_limits", factor["energy_limits"], "min_mwh", "max_mwh"),
        )

    return Lever(case, at, f"{subject}, as a multiple", "×")


def limit_lever(case: Case, branch: Any) -> Lever:
    name, stated = as_label(branch), case.table("branches")
    if name not in limited(case.parts):
        name = find_line(case, name)
    if not stated["in_service"][stated["branch"] == name].all():
        raise InputError(f"Branch {name} is out of service, so its limit plays no part.")
    return Lever(case, partial(case.with_limit, name), f"limit of {name}", "MW")


def _deciders(case: Case, names: Sequence[str]) -> np.ndarray:
    """For each order, the place in `names` of its participant or owner, or −1."""
    orders, units = case.table("orders"), case.table("units")
    decider, selling = np.full(len(orders), -1), signs(orders) > 0
    for place, name in enumerate(names):
        members = [name, *units["participant"][(units["owner"] == name) & (name != "")]]
        theirs = pd.Index(orders["participant"]).isin(members)
        if not theirs.any():
            known = dict.fromkeys([*orders["participant"], *units["owner"]])
            raise InputError(
                f"There is no participant or owner with orders named {name!r}."
                + suggestion(name, known)
            )
        decider[theirs & selling if (theirs & selling).any() else theirs] = place
    return decider


def _one_timing(case: Case, decider: np.ndarray, vary: str) -> Case:
    """Where a decider's offers differ by period, write its standing rows out for each period."""
    timed = (case.period_of("orders") != EVERY) | case.varied("orders", *NUMBERS)
    if vary == "withhold":
        timed |= np.append(case.varied("units", "min_mw"), False)[unit_of_order(case)]
    else:
        timed |= follows_fuel(case)
    return written_out(case, np.isin(decider, decider[timed & (decider >= 0)]))


def _chosen_steps(case: Case, rows: np.ndarray, step: int | None) -> np.ndarray:
    """`step` counts each participant's rows within a period."""
    if step is None:
        return rows
    who = case.table("orders")["participant"][rows]
    groups = pd.Series(rows).groupby([who, case.period_of("orders")[rows]])
    rank = groups.cumcount(ascending=step >= 0).to_numpy()
    chosen = rank == (step if step >= 0 else -step - 1)
    for name in sorted(set(who) - set(who[chosen]))[:1]:
        count = rank[who == name].max() + 1
        raise InputError(f"{name} has {count} step(s), counted from 0, so it has no step {step}.")
    return rows[chosen]


def _rewritten(orders: Table, rows: np.ndarray, **values: Any) -> Table:
    """These rows with other values. They keep their slopes unless `price_slope` is given."""
    values = {"price_slope": slopes(orders)[rows], "price_end": np.nan, **values}
    return rewritten(orders, rows, **values)


def _repricing(
    case: Case, rows: np.ndarray, whole: np.ndarray, vary: str, percent: bool
) -> Callable[[float], Case]:
    """A mark-up raises an offer and lowers a bid. `whole` are the prices with the cost of fuel."""
    orders = case.table("orders")
    price, slope, sign = orders["price"][rows], slopes(orders)[rows], signs(orders)[rows]

    def at(value: float) -> Case:
        changes = {"price": value - (whole - price) if vary == "price" else price + sign * value}
        if percent:
            changes = {
                "price": price + sign * np.abs(whole) * value / 100,
                "price_slope": slope * np.maximum(1 + sign * value / 100, 0),
            }
        return case.replace(orders=_rewritten(orders, rows, **changes))

    return at


def _withholding(
    case: Case, rows: np.ndarray, decider: np.ndarray, percent: bool
) -> Callable[[float], Case]:
    """The dearest offers go first, or the lowest bids. What must run cannot be withheld."""
    orders, units = case.table("orders"), case.table("units")
    orders.select(rows).refuse(
        np.isinf(orders["quantity_mw"][rows]),
        "{participant} has a step without limit, so withholding some of it changes nothing.",
    )
    size_mw, period = orders["quantity_mw"][rows], case.period_of("orders")
    top = (orders["price"] + fuel_prices(case))[rows] + slopes(orders)[rows] * size_mw
    order = np.argsort(-signs(orders)[rows] * top, kind="stable")
    rows, size_mw, by_decider = rows[order], size_mw[order], [decider[order], period[rows[order]]]
    by_unit = [orders["participant"], period]
    total_mw = pd.Series(orders["quantity_mw"]).groupby(by_unit).transform("sum").to_numpy()
    unit, least_mw = unit_of_order(case)[rows], case.values("units", "min_mw", case.span)
    may_stop = units["committable"] & ~units["must_run"]
    fixed, states = case.varying("units", "on", case.span)
    may_stop[fixed] &= ~(states == 1).any(axis=0)
    floor_mw = np.pad(np.where(may_stop, 0.0, least_mw), ((0, 0), (0, 1)))[period[rows], unit]
    free_mw = np.maximum(size_mw - np.maximum(orders["min_mw"][rows], 0), 0)
    free_mw = _first(total_mw[rows] - floor_mw, free_mw, [key[rows] for key in by_unit])
    capacity_mw = pd.Series(size_mw).groupby(by_decider).transform("sum").to_numpy()

    def at(value: float) -> Case:
        taken_mw = _first(capacity_mw * value / 100 if percent else value, free_mw, by_decider)
        left = _rewritten(orders, rows, quantity_mw=size_mw - taken_mw)
        most_mw = pd.Series(left["quantity_mw"]).groupby(by_unit).sum().groupby(level=0).max()
        # A unit left with less than its minimum cannot run at all.
        short = least_mw.min(axis=0) > most_mw.reindex(units["participant"]).to_numpy() + 1e-6
        gone = units["participant"][may_stop & short & np.isin(np.arange(len(units)), unit)]
        parts = case.parts | {"orders": left}
        parts |= without_rows(parts, "orders", among(left["participant"], gone))
        return case.keeping_horizon(**parts | pruned(parts))

    return at


def _first(wanted_mw: Any, size_mw: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """The MW of each row that make up the first `wanted_mw` of its group."""
    before_mw = pd.Series(size_mw).groupby(groups).cumsum().to_numpy() - size_mw
    return np.clip(wanted_mw - before_mw, 0, size_mw)
