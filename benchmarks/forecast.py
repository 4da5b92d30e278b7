"""Held-out errors of the price forecast: `python -m benchmarks.forecast [FOLDER]`.

FOLDER holds Italian day-ahead books as case folders named italy_*. Without it they are skipped.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import gridmarket as gm

OUT = Path(__file__).parent / "out"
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


def plot(results: dict[str, gm.Result]) -> None:
    figure = Figure(figsize=(4.2 * len(results), 4.4), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        table = result.held_out
        size = 30 if len(table) < 50 else 4
        axes.scatter(table["price"], table["naive"], size, color="0.75", label="naive")
        axes.scatter(table["price"], table["predicted"], size, color="C0", label="regression")
        axes.axline((table["price"].mean(),) * 2, slope=1, color="black", linewidth=0.6)
        axes.set(title=name, xlabel="Cleared price", ylabel="Held-out prediction")
        axes.legend(loc="upper left")
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / "forecast.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    days = sorted(folder.glob("italy_*")) if folder else []
    if folder and len(days) < 2:
        parser.error(f"{folder} holds fewer than two italy_* cases.")
    warnings.simplefilter("ignore", gm.GridmarketWarning)
    varied = {"scenarios": 200, "spread": 0.1, "seed": 1}
    runs: dict[str, tuple[Any, dict[str, Any]]] = {
        "iex_six_periods, leave one out": ("iex_six_periods", {}),
        "iex_six_periods, ±10%": ("iex_six_periods", varied),
        "ieee57_market, ±10%": ("ieee57_market", varied),
    }
    if days:
        runs["Italy, leave one day out"] = (days, {"block_rule": "welfare"})
        fixed = [with_fixed_borders(day) for day in days]
        runs["Italy, border flows fixed"] = (fixed, {"block_rule": "welfare"})
    results = {name: gm.forecast(case, **given) for name, (case, given) in runs.items()}
    table = pd.DataFrame([result.summary for result in results.values()], index=list(results))
    print(table[SCORES].round(2).to_string())
    if days:
        held = results["Italy, leave one day out"].held_out
        errors = held[["predicted", "naive"]].sub(held["price"], axis=0).abs()
        print(f"\nMAE by day\n{errors.groupby(held['case']).mean().round(2).to_string()}")
    else:
        print("The Italian days are skipped: no folder was given.")
    plot(results)
    print(f"The plot is in {OUT}")


if __name__ == "__main__":
    main()
