"""What the screen and the page both say of a clearing. All of it comes from sums."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.accounts.generation import UNSTATED
from gridmarket.accounts.result import Result
from gridmarket.case.totals import extreme
from gridmarket.report.words import count, known, percent, rounded

_BLIND = {
    "no-limits": "the lines have no ratings",
    "placeholder-ratings": "the ratings are placeholders",
}


def priced(result: Result) -> bool:
    return result.case is None or result.case.settings.has_costs


def has_demand(result: Result) -> bool:
    case = result.case
    return case is not None and bool((extreme(case, "loads", "demand_mw") > 0).any())


def has_fixed_load(result: Result) -> bool:
    """Fixed demand states no value, so only differences of welfare then mean anything."""
    return result.case is not None and result.case.settings.voll is None and has_demand(result)


def counted_h(result: Result, table: pd.DataFrame) -> np.ndarray:
    """For each row of a table, the hours that its period stands for."""
    if result.case is None:
        return np.full(len(table), result.summary["period_hours"])
    hours = dict(zip(result.case.periods, result.case.calendar.counted_h, strict=True))
    codes, periods = pd.factorize(table["period"])
    return np.array([hours[period] for period in periods])[codes]


def loss_name(result: Result) -> str:
    """What a reader sees for the key `efficiency_loss`."""
    return "congestion and loss cost" if result.summary.get("losses_mwh") else "congestion cost"


def overload_penalty(result: Result) -> float:
    summary = result.summary
    penalty = summary["penalty_cost"]
    return penalty - summary.get("reserve_shortage_cost", 0) if known(penalty) else np.nan


def why_uncongested(result: Result) -> str:
    """Why finding no congestion says nothing about the grid, if it does not."""
    return next((_BLIND[text.code] for text in result.warnings if text.code in _BLIND), "")


def matpower_objective(result: Result) -> float | None:
    """Cost less benefit an hour, where generators of a MATPOWER case are dispatchable loads."""
    case, summary = result.case, result.summary
    if case is None or summary["periods"] > 1 or "unserved_mwh" in summary:
        return None
    orders = case.table("orders")
    if (orders["side"] != "buy").all() or not known(summary["cost"]):
        return None
    if not all(re.fullmatch(r"gen:\d+", name) for name in orders["participant"]):
        return None
    return (summary["cost"] - summary["benefit"]) / case.calendar.counted_h[0]


def by_technology(result: Result) -> pd.DataFrame | None:
    """Each technology's totals, the largest first. None unless the case states some."""
    if "generation" not in result.tables or "technology" not in result.generation:
        return None
    table = result.generation
    if table["technology"].isin((UNSTATED, "storage")).all():
        return None
    sums = ["energy_mwh", "curtailed_mwh", "co2_t", "revenue"]
    table = table.groupby("technology")[sums].agg(lambda values: values.sum(skipna=False))
    energy_mwh = table["energy_mwh"]
    table["share"] = energy_mwh / (energy_mwh.sum() or np.nan)
    table["capture_price"] = table["revenue"] / energy_mwh.where(energy_mwh > 1e-6)
    return table.sort_values("energy_mwh", ascending=False, kind="stable")


def curtailed_share(result: Result) -> float:
    """Of what the technologies that are curtailed could have made. NaN if none are stated."""
    if (table := by_technology(result)) is None or table["curtailed_mwh"].get(UNSTATED, 0):
        return np.nan
    own = table[table["curtailed_mwh"] > 0]
    return own["curtailed_mwh"].sum() / (own["curtailed_mwh"].sum() + own["energy_mwh"].sum() or 1)


def supply(result: Result) -> Iterator[str]:
    """Sentences on curtailment and CO2."""
    summary = result.summary
    if (curtailed_mwh := summary.get("curtailment_mwh") or 0) >= 0.005:
        share, of = curtailed_share(result), ""
        if (table := by_technology(result)) is not None and known(share):
            names = table.index[table["curtailed_mwh"] > 0]
            who = " and ".join(names) if len(names) < 3 else f"{len(names)} technologies"
            of = f", {percent(share)} of what {who} could make"
        yield f"Curtailment is {rounded(curtailed_mwh, 'MWh')}{of}."
    if known(co2_t := summary.get("co2_t", np.nan)):
        volume_mwh = summary["volume_mwh"]
        rate = f", or {co2_t / volume_mwh:.2f} t for each MWh served" if volume_mwh else ""
        yield f"CO2 is {rounded(co2_t, 't')}{rate}."


def shortfalls(result: Result) -> Iterator[str]:
    """Sentences on what the market could not do."""
    if (unserved_mwh := result.summary.get("unserved_mwh") or 0) >= 0.005:
        yield f"{rounded(unserved_mwh, 'MWh')} of demand is not served."
    if "reserve_prices" in result.tables and "shortage_mw" in (table := result.reserve_prices):
        for product, rows in table[table["shortage_mw"] > 1e-6].groupby("product", sort=False):
            hours = counted_h(result, rows.drop_duplicates("period")).sum()
            most = rounded(rows["shortage_mw"].max(), "MW")
            yield f"Reserve {product} falls short in {count(hours, 'hour')}, by up to {most}."
