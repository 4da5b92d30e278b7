"""How far DC prices, with losses and without, lie from those of an AC optimal power flow.

The cases are the IEEE systems of PGLib-OPF, and the AC prices are PYPOWER's. Its cost must match
the AC cost that the library publishes. A distance is the absolute difference at a bus, per MWh.
"""

import warnings

import numpy as np
from pypower.idx_bus import LAM_P

import gridmarket as gm
from benchmarks.contestants import data
from benchmarks.contestants.pypower import solve
from benchmarks.harness.report import Report, command, require_known

PUBLISHED_AC = {"14_ieee": 2.1781e3, "30_ieee": 8.2085e3, "57_ieee": 3.7589e4, "118_ieee": 9.7214e4}
"""From BASELINE.md of PGLib-OPF v23.07."""


def main() -> int:
    parser = command(__doc__, list(PUBLISHED_AC))
    options = parser.parse_args()
    require_known(parser, options.cases, PUBLISHED_AC)
    warnings.simplefilter("ignore")
    report = Report("losses", __doc__, ["pypower"])
    rows = report.tables["Distance from the AC prices"] = []
    for case in options.cases:
        ac = solve(data.matpower_case(case), dc=False)
        if float(f"{ac['f']:.4e}") != PUBLISHED_AC[case]:
            raise SystemExit(f"{case}: PYPOWER's cost {ac['f']:,.2f} is not the published one.")
        buses, ac_prices = [str(int(bus)) for bus in ac["bus"][:, data.BUS_I]], ac["bus"][:, LAM_P]
        means = []
        for losses in (False, True):
            result = gm.clear(data.opf_path(case), losses=losses)
            distance = np.abs(result.prices.set_index("bus")["price"][buses].to_numpy() - ac_prices)
            means.append(float(distance.mean()))
            row = {
                "case": case,
                "model": "with losses" if losses else "lossless",
                "mean": means[-1],
                "mean %": float(100 * np.mean(distance / np.abs(ac_prices))),
                "greatest": float(distance.max()),
                "cost": result.summary["cost"],
                "AC cost": float(ac["f"]),
            }
            rows.append(row)
        what = f"{case}: mean distance with losses over that without"
        report.target(what, means[1] / means[0], 1, ours=[], at_most=True, required=True)
    return report.write(options.out)


if __name__ == "__main__":
    raise SystemExit(main())
