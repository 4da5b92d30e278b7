"""Unit commitment on PGLib-UC, beside Egret's tight formulation. Both use HiGHS at a gap of 1%.

Egret's time is that of building and solving its model. gridmarket's is the whole of `clear`, with
prices, uplift and audit. The two costs must lie within the gap of each other, and within it of the
bounds on record. A time-out of Egret's counts at the limit, so the mean is then a lower bound.
The limit of a `ca` instance is three times that of the others.
"""

from math import inf, isnan, nan
from statistics import geometric_mean

from benchmarks.contestants.data import uc_path
from benchmarks.harness.race import OURS, Contestant, Race, Run
from benchmarks.harness.report import Report, best_of, chosen, command, require_known

GAP = 0.01
_DAYS = "01-27 02-09 03-05 04-03 05-05 06-09 07-06 08-12 09-20 10-27 11-25 12-23"
CASES = (*(f"rts_gmlc/2020-{day}" for day in _DAYS.split()), "ca/2014-09-01_reserves_3")
BOUNDS = {
    "rts_gmlc/2020-01-27": (1_228_124.8, 1_233_010.9),
    "rts_gmlc/2020-07-06": (3_728_561.3, 3_735_321.1),
    "rts_gmlc/2020-08-12": (5_061_063.5, 5_080_351.7),
    "ca/2014-09-01_reserves_3": (48_404.6, 48_408.6),
}
"""A proven lower bound and a feasible cost, to one decimal, from earlier runs of Egret's model."""
CONTESTANTS = tuple(
    Contestant(
        name, f"benchmarks.contestants.{module}:commitment", {"mip_gap": GAP}, {"case": None}
    )
    for name, module in ((OURS, "ours"), ("egret", "egret"))
)


def _check(case: str, runs: list[Run]) -> None:
    """No cost lies below a proven bound, or over the gap above a feasible cost."""
    low, high = BOUNDS.get(case, (-inf, inf))
    for run in runs:
        run.require(low - 0.05, (high + 0.05) / (1 - GAP), "the bounds on record")
    for other in [run for run in runs if run.ok]:
        cost = other.objectives[-1]
        bound = cost * (1 - other.facts["gap %"] / 100)
        for run in (run for run in runs if run is not other):
            run.require(bound * (1 - 1e-6), cost / (1 - GAP), f"the bounds of {other.contestant}")


def main() -> int:
    parser = command(__doc__, CASES, CONTESTANTS, 60)
    parser.set_defaults(repeats=1)
    options = parser.parse_args()
    require_known(parser, options.cases, (c for c in options.cases if uc_path(c).is_file()))
    report, rows, bounded = Report("commitment", __doc__, ["gridx-egret", "pyomo"]), [], False
    with Race(options.repeats) as race:
        for case in options.cases:
            limit_s = options.time_limit * (1 if case.startswith("rts") else 3)
            runs = [race.run(case, c, limit_s, case=case) for c in chosen(CONTESTANTS, options)]
            _check(case, runs)
            if len(runs) == len(CONTESTANTS):
                seconds, _, bound = best_of(runs[1:])
                bounded |= bound
                rows.append(
                    {"case": case, "times faster": seconds / runs[0].seconds, "at least": bound}
                )
    if ours := [run for run in race.runs if run.contestant == OURS]:
        report.memory(max(ours, key=lambda run: (not run.ok, run.peak_mb)), 4000)
    if rows:
        report.tables["Egret's time over gridmarket's"] = [*rows]
        ratios = [row["times faster"] for row in rows if not isnan(row["times faster"])]
        what = f"Faster than Egret, in the geometric mean of {len(ratios)} instances"
        report.target(what, geometric_mean(ratios) if ratios else nan, 2, ours=ours, bound=bounded)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
