"""The copper plate against the constrained network, beside the published figures.

Those of `three_bus` are from G. Gross's lecture on congestion (University of Illinois, 2004). Those
of `ieee57` and `ieee57_congested` are the DC costs of PGLib-OPF v23.07, to five digits; these two
are cleared with its series branch model. The other cases have no published answer.
"""

import gridmarket as gm
from benchmarks.harness.report import Report, command

CASES = ("three_bus", "seven_bus", "ieee57", "ieee57_congested", "ieee57_market")
_PGLIB = ("ieee57", "ieee57_congested")
PUBLISHED = {
    ("three_bus", "copper-plate"): {"welfare": 265_600, "min_price": 29, "max_price": 29},
    ("three_bus", "nodal"): {
        "welfare": 263_750,
        "congestion_rent": 6_000,
        "efficiency_loss": 1_850,
    },
    ("ieee57", "nodal"): {"cost": 34_773},
    ("ieee57_congested", "nodal"): {"cost": 34_081},
}
_FIGURES = (
    "cost",
    "welfare",
    "volume_mwh",
    "min_price",
    "max_price",
    "producer_surplus",
    "consumer_surplus",
    "congestion_rent",
    "efficiency_loss",
)


def main() -> int:
    options = command(__doc__, CASES).parse_args()
    report = Report("comparison", __doc__)
    for name in options.cases:
        case = gm.load(name, branch_model="series" if name in _PGLIB else None)
        rows = {figure: {"figure": figure} for figure in _FIGURES}
        for network in ("copper-plate", "nodal"):
            summary = gm.clear(case, network=network).summary
            published = PUBLISHED.get((name, network), {})
            for figure, row in rows.items():
                row[network] = f"{summary[figure]:,.2f}"
                if published:
                    row[f"{network}, published"] = (
                        f"{published[figure]:,}" if figure in published else ""
                    )
            for figure, value in published.items():
                what, distance = f"{name}, {network}: {figure}", abs(summary[figure] - value)
                allowed = 0.5 if name in _PGLIB else 0.005
                report.target(
                    what, distance, allowed, ours=[], at_most=True, unit="off", required=True
                )
        report.tables[name] = list(rows.values())
    return report.write(options.out)


if __name__ == "__main__":
    raise SystemExit(main())
