"""Sweeps one seller's last step on 3, 7 and 57 buses: `python -m benchmarks.sweeps`.

Each market is swept twice: with its bids, and with the demand that they cleared held fixed.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gridmarket as gm
from benchmarks.harness.report import command, require_known

SWEEPS = (
    ("three_bus", "S3", -1, "3", [29, 29.5, *range(30, 331, 10)]),
    ("seven_bus", "S3", -1, "3", list(range(60, 541, 15))),
    ("ieee57_market", "gas_12", None, "12", list(range(45, 126, 2))),
)


def with_fixed_demand(case: gm.Case) -> gm.Case:
    bought = gm.clear(case).dispatch.query("side == 'buy'")
    loads = bought[["participant", "bus"]].assign(demand_mw=bought["quantity_mw"])
    return case.replace(orders=case.orders.query("side == 'sell'"), loads=loads)


def figures(result: gm.Result, bus: str) -> pd.DataFrame:
    table = result.sweep.set_index("value")
    return pd.DataFrame(
        {
            "price": result.prices[result.prices["bus"] == bus].set_index("value")["price"],
            "seller_gain": table["own_gain"],
            "producers": table["producer_surplus_true"],
            "consumers": table["consumer_surplus_true"],
            "rent": table["congestion_rent"],
            "loss_offered": table["efficiency_loss_offered"],
            "loss_true": table["efficiency_loss_true"],
            "unique": table["unique_prices"],
        }
    )


def settling(values: pd.Series) -> str:
    """Where a figure stops changing, or that it never does."""
    moving = np.flatnonzero(~np.isclose(values, values.iloc[-1], atol=0.01))
    start = moving[-1] + 1 if len(moving) else 0
    if start == len(values) - 1:
        return f"still moving at {values.iloc[-1]:,.0f}"
    return f"{values.iloc[-1]:,.0f} from {values.index[start]:g}"


def plot(path: Path, title: str, bus: str, runs: dict[str, pd.DataFrame]) -> None:
    panels = {
        f"Price at bus {bus} (USD/MWh)": {"price": "price"},
        "Change of true surplus (USD)": {
            "seller_gain": "the seller",
            "producers": "all sellers",
            "consumers": "buyers",
        },
        "Congestion rent (USD)": {"rent": "rent"},
        "Efficiency loss (USD)": {"loss_true": "true cost", "loss_offered": "offered prices"},
    }
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for axes, (heading, lines) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for table, style in zip(runs.values(), ("-", "--"), strict=True):
            for colour, (column, label) in enumerate(lines.items()):
                values = table[column] - table[column].iloc[0] * heading.startswith("Change")
                text = label if style == "-" else None
                axes.plot(values, style, color=f"C{colour}", label=text)
        axes.set(title=heading, xlabel="Offer (USD/MWh)")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
        if len(lines) > 1:
            axes.legend(fontsize="small")
    figure.suptitle(f"{title}. Solid: demand bids. Dashed: demand is fixed.")
    figure.savefig(path, dpi=110)


def main() -> None:
    names = [name for name, *_ in SWEEPS]
    parser = command(__doc__, names)
    options = parser.parse_args()
    require_known(parser, options.cases, names)
    warnings.simplefilter("ignore", gm.GridmarketWarning)
    options.out.mkdir(parents=True, exist_ok=True)
    ends = []
    for name, seller, step, bus, values in (s for s in SWEEPS if s[0] in options.cases):
        case, runs = gm.load(name), {}
        for demand, market in (("bids", case), ("fixed demand", with_fixed_demand(case))):
            result = gm.sweep(market, vary="price", participants=seller, step=step, values=values)
            runs[demand] = table = figures(result, bus)
            print(f"\n{name}, {demand}\n{table.round(2).to_string()}")
            print(*result.summary["findings"], sep="\n")
            shown = ("price", "seller_gain", "loss_offered", "loss_true")
            ends.append({"case": name, "demand": demand} | {c: settling(table[c]) for c in shown})
        plot(options.out / f"sweep_{name}.png", f"{name}: {result.summary['subject']}", bus, runs)
    print(f"\nWhere each figure levels off\n{pd.DataFrame(ends).to_string(index=False)}")
    print(f"Plots are in {options.out}")


if __name__ == "__main__":
    main()
