"""What the scenarios say together."""

import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result, TableMaker
from gridmarket.case import Case, Table
from gridmarket.case.titles import Titles
from gridmarket.errors import Caution, listing
from gridmarket.studies.common import prefixed
from gridmarket.studies.scenarios.draws import Drawn
from gridmarket.studies.scenarios.outcomes import (
    FIGURES,
    LINE_COLUMNS,
    OCCASIONAL_FIGURES,
    ScenarioOutcome,
)
from gridmarket.studies.scenarios.variations import VARIATIONS, Listed

_PERCENTILES = (5, 25, 50, 75, 95)
_UNCLEARED = {
    "infeasible": "have no feasible dispatch",
    "invalid": "contradict the case",
    "failed": "could not be solved",
}
_MOST_WARNINGS = 5


def summarise(
    case: Case,
    plan: Listed | Drawn,
    records: list[ScenarioOutcome],
    facts: dict[str, Any],
    notes: list[str],
) -> Result:
    """`records` are those of every scenario, in order."""
    names = np.array(plan.names, dtype=object)
    table = _scenarios(names, records)
    cleared = [record for record in records if record.status not in _UNCLEARED]
    buses = case.table("buses")
    prices = np.array([record.prices for record in cleared]).reshape(len(cleared), len(buses))
    binding = _binding(names, cleared)
    lines = _lines(binding, len(cleared), case.calendar.counted_h.sum())
    figures = [name for name in table if name in (*FIGURES, *OCCASIONAL_FIGURES)]
    kept = table.loc[[record.position for record in cleared], figures]
    tables: dict[str, TableMaker] = {
        "scenarios": table,
        "statistics": pd.DataFrame({"figure": figures, **_spread(kept.to_numpy(dtype=float))}),
        "bus_prices": pd.DataFrame({"bus": buses["bus"], "zone": buses["zone"], **_spread(prices)}),
        "lines": lines,
        "binding": binding,
        "prices": partial(_prices, names[kept.index], buses["bus"], prices),
        "variations": partial(_variations, plan),
    }
    statuses = Counter(record.status for record in records)
    summary = {
        "case": case.name,
        "currency": case.currency,
        "periods": len(case.periods),
        **facts,
        "scenarios": len(records),
        "cleared": len(cleared),
        **{status: statuses[status] for status in _UNCLEARED},
        **{f"mean_{name}": float(kept[name].mean(skipna=False)) for name in figures},
        "warnings": [*case.warnings, *notes, *_cautions(names, records)],
    }
    summary["findings"] = list(_findings(case, Result("scenarios", summary, tables)))
    return Result("scenarios", summary, tables, case)


def _scenarios(names: np.ndarray, records: list[ScenarioOutcome]) -> pd.DataFrame:
    occasional = [name for name in OCCASIONAL_FIGURES if any(name in r.figures for r in records)]
    columns = {
        "scenario": names,
        "status": [record.status for record in records],
        **{
            name: [record.figures.get(name, np.nan) for record in records]
            for name in (*FIGURES, *occasional)
        },
        "message": [record.message or " ".join(record.warnings) for record in records],
    }
    return pd.DataFrame(columns)


def _spread(values: np.ndarray) -> dict[str, np.ndarray]:
    """For each column, over the rows in which it is known."""
    known = ~np.isnan(values)
    if not len(values):
        values = np.full((1, values.shape[1]), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column that is never known stays empty
        percentile: Any = np.percentile if known.all() else np.nanpercentile
        levels = percentile(values, (0, *_PERCENTILES, 100), axis=0)
        moments = {"mean": np.nanmean(values, axis=0), "std": np.nanstd(values, axis=0, ddof=1)}
    labels = ("min", *(f"p{level}" for level in _PERCENTILES), "max")
    columns = moments | dict(zip(labels, levels, strict=True))
    return {"scenarios": known.sum(axis=0), **{k: v.round(8) + 0.0 for k, v in columns.items()}}


def _binding(names: np.ndarray, cleared: list[ScenarioOutcome]) -> pd.DataFrame:
    rows = [(names[record.position], *line) for record in cleared for line in record.lines]
    table = pd.DataFrame(rows, columns=["scenario", *LINE_COLUMNS])
    return table.astype(dict.fromkeys(LINE_COLUMNS[1:], float))


def _lines(binding: pd.DataFrame, count: int, hours: float) -> pd.DataFrame:
    """Means count the scenarios in which a line does not bind as 0."""
    groups = binding.groupby("branch", sort=False)
    totals = groups[list(LINE_COLUMNS[1:])].sum(min_count=1)
    columns = {
        "scenarios_binding": groups.size(),
        "share_of_scenarios": groups.size() / count,
        "share_of_hours": totals["hours_binding"] / (count * hours),
        "mean_rent": totals["rent"] / count,
        "mean_value_per_mw": totals["value_per_mw"] / count,
    }
    order = ["scenarios_binding", "mean_rent"]
    return pd.DataFrame(columns).sort_values(order, ascending=False).reset_index()


def _prices(names: np.ndarray, buses: np.ndarray, prices: np.ndarray) -> pd.DataFrame:
    labels = {"scenario": np.repeat(names, len(buses)), "bus": np.tile(buses, len(names))}
    return pd.DataFrame({**labels, "price": prices.ravel()})


def _variations(plan: Listed | Drawn) -> pd.DataFrame:
    """The table that repeats this run."""
    rows = [
        {"scenario": name, **row}
        for position, name in enumerate(plan.names)
        for row in plan.rows(position) or [{}]
    ]
    given = pd.DataFrame(rows).drop(columns="changes", errors="ignore")
    return Table(VARIATIONS, given).frame()[[name for name in VARIATIONS.names if name in given]]


def _cautions(names: np.ndarray, records: list[ScenarioOutcome]) -> Iterator[str]:
    for status, what in _UNCLEARED.items():
        if hit := [record for record in records if record.status == status]:
            yield Caution(
                f"scenarios-{status}",
                f"These scenarios {what}, and count in no statistic: "
                f"{listing(names[record.position] for record in hit)}. The first: {hit[0].message}",
            )
    raised: dict[str, list[str]] = {}
    for record in records:
        for text in record.warnings:
            raised.setdefault(text, []).append(names[record.position])
    for text in sorted(raised, key=lambda text: -len(raised[text]))[:_MOST_WARNINGS]:
        yield prefixed(f"In scenario {listing(raised[text])}", text)
    if len(raised) > _MOST_WARNINGS:
        yield Caution(
            "more-warnings",
            f"The scenarios table holds {len(raised) - _MOST_WARNINGS:,} other warnings.",
        )


def _findings(case: Case, result: Result) -> Iterator[str]:
    summary, money = result.summary, f" {case.currency}".rstrip()
    others = "".join(f", {summary[status]:,} {status}" for status in _UNCLEARED if summary[status])
    yield f"{summary['cleared']:,} of {summary['scenarios']:,} scenarios cleared{others}."
    if summary["infeasible"]:
        yield (
            "The figures leave the infeasible scenarios out, so they understate scarcity. "
            "--voll or --limit-penalty can put a price on them."
        )
    statistics, titles = result.statistics.set_index("figure"), Titles(case)
    lead, drawn = "cost" if len(case.table("loads")) else "welfare", "seed" in summary
    for name, words, unit in (
        (lead, lead.capitalize(), money),
        ("load_weighted_price", "The load-weighted price", f"{money} per MWh"),
        ("congestion_rent", "Congestion rent", money),
    ):
        if not (row := statistics.loc[name])["scenarios"]:
            continue
        if row["max"] - row["min"] < 0.005:
            yield f"{words} is {row['mean']:,.2f}{unit} in every cleared scenario."
        elif drawn:
            yield (
                f"{words} averages {row['mean']:,.2f}{unit}, from {row['p5']:,.2f} at the 5th "
                f"percentile to {row['p95']:,.2f} at the 95th."
            )
        else:
            values = result.scenarios.set_index("scenario")[name]
            yield (
                f"{words} runs from {row['min']:,.2f} ({values.idxmin()}) to "
                f"{row['max']:,.2f}{unit} ({values.idxmax()})."
            )
    buses = result.bus_prices
    if drawn and (width := buses["p95"] - buses["p5"]).max() > 0.005:
        bus = buses.loc[width.round(6).idxmax()]
        where = titles.bus(bus["bus"])
        yield f"The price varies most at bus {where}: {bus['p5']:,.2f} to {bus['p95']:,.2f}."
    if len(result.lines):
        first = result.lines.iloc[0]
        yield (
            f"The limit that binds most often is {titles.the_line(first['branch'])}, in "
            f"{first['scenarios_binding']:,} of {summary['cleared']:,} scenarios."
        )
    elif summary["cleared"]:
        yield "No limit binds in any cleared scenario."
