"""What a case holds and what it lacks, found without clearing it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import TABLES, Case
from gridmarket.case.order_book import OrderBook
from gridmarket.case.totals import extreme
from gridmarket.errors import Caution, InputError
from gridmarket.studies.factors import bridges, islands

_CELLS_AT_ONCE = 2_000_000
_TOTALS = ("offered_mw", "bid_mw", "demand_mw")


def inventory(case: Case) -> Result:
    """Sizes, islands, bridges, zones and totals, with `missing`: what is absent and what to do.

    Each MW figure is that of the period in which it is greatest.
    """
    buses, branches, orders = map(case.table, ("buses", "branches", "orders"))
    live, selling = branches["in_service"], orders["side"] == "sell"
    zones, peaks = _zones(case)
    prices = _offer_prices(case)
    priced = len(prices) and case.settings.has_costs
    summary: dict[str, Any] = {
        "case": case.name,
        "description": case.settings.description,
        "currency": case.currency,
        "periods": len(case.periods),
        "period_hours": case.period_hours,
        "hours": float(case.calendar.counted_h.sum()),
        "first_period": case.periods[0],
        "last_period": case.periods[-1],
        "rows": {name: len(case.table(name)) for name in TABLES if len(case.table(name))},
        "series": {
            name: len(part) for name, part in case.parts.items() if name not in TABLES and len(part)
        },
        "buses": int(buses["in_service"].sum()),
        "branches": int(live.sum()),
        "limited_branches": int(
            (live & np.isfinite(extreme(case, "branches", "limit_mw", np.minimum))).sum()
        ),
        "links": len(set(case.table("links")["link"])),
        "zones": int((zones["zone"] != "").sum()),
        "sellers": len(set(orders["participant"][selling])),
        "buyers": len(set(orders["participant"][~selling])),
        "committable_units": int(case.table("units")["committable"].sum()),
        "storage_units": len(case.table("storage")),
        "blocks": len(set(case.table("blocks")["block"])),
        **peaks,
        "min_offer_price": float(prices.min()) if priced else np.nan,
        "max_offer_price": float(prices.max()) if priced else np.nan,
        "warnings": list(case.warnings),
    }
    try:
        summary["island_sizes"] = [len(island) for island in islands(case)]
        summary["bridges"] = bridges(case) if live.any() else []
    except InputError as error:
        summary["warnings"].append(
            Caution("grid-unsolvable", f"The grid cannot be solved. {error}")
        )
    summary["missing"] = list(_missing(case, summary))
    return Result("info", summary, {"zones": zones}, case)


def _offer_prices(case: Case) -> np.ndarray:
    """The lowest and highest first price of an offer, with its fuel, in some runs of periods."""
    book, orders, ends = OrderBook(case), case.table("orders"), list[float]()
    steady = book.same_steps and not case.varies("orders") and not case.varies("fuels")
    size = max(
        _CELLS_AT_ONCE // max(int((case.period_of("orders") < 0).sum()) + len(book.loads), 1), 1
    )
    for start in case.span[: 1 if steady else None : size]:
        steps = book.steps(case.span[start : start + (1 if steady else size)])
        prices = steps.price[(steps.sign > 0) & (steps.order < len(orders))]
        ends += [prices.min(), prices.max()] if len(prices) else []
    return np.array(ends)


def _zones(case: Case) -> tuple[pd.DataFrame, dict[str, float]]:
    """Peak MW in each zone, and in the whole case. Offers count before availability."""
    buses, total = case.table("buses"), len(case.periods)
    zone, names = pd.factorize(buses["zone"])
    mw = {key: np.zeros((total + 1, len(names))) for key in _TOTALS}
    orders, when = case.table("orders"), case.period_of("orders")
    for key, side in (("offered_mw", "sell"), ("bid_mw", "buy")):
        rows, varying_mw = case.varying("orders", "quantity_mw", case.span)
        own = orders["side"] == side
        np.add.at(
            mw[key][:-1].T,
            zone[case.bus_of("orders")[rows]],
            np.where(own[rows], varying_mw.clip(0), 0).T,
        )
        own &= (orders["quantity_mw"] > 0) & ~case.varied("orders", "quantity_mw")
        # Orders for every period have the position −1, so they gather in the extra last row.
        np.add.at(
            mw[key], (when[own], zone[case.bus_of("orders")[own]]), orders["quantity_mw"][own]
        )
    book = OrderBook(case)
    if book.load_bid is not None:
        book = OrderBook(case.replace(voll=None, price_cap=None))
    size = max(_CELLS_AT_ONCE // max(len(book.loads), 1), 1)
    for start in range(0, total, size):
        span = range(start, min(start + size, total))
        np.add.at(mw["demand_mw"][start : span.stop].T, zone[book.loads.bus], book.load_mw(span).T)
    mw = {key: values[:-1] + values[-1] for key, values in mw.items()}
    table = pd.DataFrame(
        {
            "zone": np.asarray(names, dtype=object),
            "buses": np.bincount(zone, buses["in_service"]).astype(int),
            **{key: values.max(axis=0) for key, values in mw.items()},
        }
    )
    peaks = {key: float(values.sum(axis=1).max()) for key, values in mw.items()}
    return table[table["buses"] > 0].reset_index(drop=True), peaks


def _missing(case: Case, facts: dict[str, Any]) -> Iterator[str]:
    others = facts["blocks"] or facts["storage_units"]
    if not facts["sellers"] and not others:
        yield "No offers, so nothing can clear. Add orders.csv, or give --offers FILE."
    elif not case.settings.has_costs:
        yield "No costs, so there are flows but no prices. Give --offers FILE."
    if not (facts["demand_mw"] > 0 or facts["buyers"] or others):
        yield "No demand. Add loads.csv, or bids to orders.csv."
    short_mw = facts["demand_mw"] - facts["offered_mw"]
    if short_mw > 1e-6 and facts["sellers"] and not others and case.settings.voll is None:
        yield (
            f"Fixed demand passes all offers by {short_mw:,.6g} MW, so the case is infeasible. "
            "--voll PRICE lets demand go unserved."
        )
    if not facts["branches"]:
        if facts["buses"] > 1 and not facts["links"] and not len(case.table("domain")):
            yield "No branches or links, so each bus is a market of its own. Add branches.csv."
        return
    if not facts["limited_branches"]:
        yield (
            "No branch has a limit. To study congestion, run `gridmarket convert` and fill in "
            "limit_mw in branches.csv."
        )
    if facts["zones"] < 2:
        yield "No zones to split into. For zonal or flow-based clearing, give --zones FILE."
    if not extreme(case, "branches", "r_pu").any():
        yield "No resistances. For --losses, fill in r_pu in branches.csv."
