"""Held-out errors of the price forecast, beside those of a naive one.

The Italian day-ahead books are other people's data, which GRIDMARKET_DATA finds.
"""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import gridmarket as gm
from benchmarks import datasets
from benchmarks.harness.report import Report, command, require_known

PARTS = ("iex", "ieee57", "italy")
_ITALY = "Italy, leave one day out"
SCORES = ["held_out", "samples", "mae", "mape_percent", "naive_mae", "naive_mape_percent", "terms"]


def with_fixed_borders(day: Path) -> gm.Case:
    """Neighbours bid their published prices, which give Italy's away. Keep only their flows."""
    case = gm.load(day)
    orders, dispatch = case.orders, gm.clear(case, block_rule="welfare").dispatch
    abroad = ("-import", "-export")
    trade = dispatch[dispatch["participant"].str.endswith(abroad)]
    taken_mw = trade["quantity_mw"].where(trade["side"] == "buy", -trade["quantity_mw"])
    return case.replace(
        orders=orders[~orders["participant"].str.endswith(abroad)],
        loads=trade[["bus", "period"]].assign(demand_mw=taken_mw),
    )


def plot(results: dict[str, gm.Result], folder: Path) -> None:
    figure = Figure(figsize=(4.2 * len(results), 4.4), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        table = result.held_out
        size = 30 if len(table) < 50 else 4
        axes.scatter(table["price"], table["naive"], size, color="0.75", label="naive")
        axes.scatter(table["price"], table["predicted"], size, color="C0", label="regression")
        axes.axline((table["price"].mean(),) * 2, slope=1, color="black", linewidth=0.6)
        axes.set(title=name, xlabel="Cleared price", ylabel="Held-out prediction")
        axes.legend(loc="upper left")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "forecast.png", dpi=100)


def _shown(table: pd.DataFrame) -> list[Any]:
    return table.round(2).astype(str).reset_index().to_dict("records")


def main() -> int:
    parser = command(__doc__, PARTS)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    report, days = Report("forecast", __doc__), datasets.find_all("italy_*")
    warnings.simplefilter("ignore", gm.GridmarketWarning)
    varied = {"scenarios": 200, "spread": 0.1, "seed": 1}
    runs: dict[str, tuple[Any, dict[str, Any]]] = {}
    if "iex" in options.cases:
        runs["iex_six_periods, leave one out"] = ("iex_six_periods", {})
        runs["iex_six_periods, ±10%"] = ("iex_six_periods", varied)
    if "ieee57" in options.cases:
        runs["ieee57_market, ±10%"] = ("ieee57_market", varied)
    if "italy" in options.cases and len(days) < 2:
        report.skipped.append(f"italy: {datasets.needs('two or more italy_* days')}")
    elif "italy" in options.cases:
        runs[_ITALY] = (days, {"block_rule": "welfare"})
        fixed = [with_fixed_borders(day) for day in days]
        runs["Italy, border flows fixed"] = (fixed, {"block_rule": "welfare"})
    if results := {name: gm.forecast(case, **given) for name, (case, given) in runs.items()}:
        scores = pd.DataFrame([result.summary for result in results.values()], index=list(results))
        report.tables["Errors"] = _shown(scores[SCORES].rename_axis("case"))
        plot(results, options.out)
    if _ITALY in results:
        held = results[_ITALY].held_out
        errors = held[["predicted", "naive"]].sub(held["price"], axis=0).abs()
        report.tables["MAE by day"] = _shown(errors.groupby(held["case"]).mean())
    return report.write(options.out)


if __name__ == "__main__":
    raise SystemExit(main())
