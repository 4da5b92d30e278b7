"""The throughput of two workers against one, on a year of periods that nothing couples.

The case is the Texas year of ../shared/planning, with and without N-1. Where that is absent, it is
a year of load on PGLib's 1354_pegase. Each time is on the wall clock and includes starting the
workers, so run this on two quiet cores. Both runs must give exactly the same objective.
"""

from benchmarks.contestants import PLANNING
from benchmarks.harness.race import Race, require_agreement
from benchmarks.harness.report import Report, command, require_known
from benchmarks.horizon import WE as PGLIB
from benchmarks.planning import WE as TEXAS

PARTS = ("plain", "n-1")


def main() -> int:
    parser = command(__doc__, PARTS, (), 1800)
    parser.add_argument("--hours", type=int, default=8760)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    if PLANNING.is_dir():
        we = TEXAS
        asked = {f"Texas, {p}": {"first_hour": 1, "secure": p == "n-1"} for p in options.cases}
    else:
        we, asked = PGLIB, {"1354_pegase": {"case": "1354_pegase"}}
    report = Report("workers", __doc__)
    with Race(options.repeats) as race:
        for name, arguments in asked.items():
            label, year = f"{name}, {options.hours:,} h", {"hours": options.hours, **arguments}
            one, two = runs = [
                race.run(f"{label}, workers={n}", we, options.time_limit, workers=n, **year)
                for n in (1, 2)
            ]
            require_agreement(runs, tolerance=0)
            ratio = one.seconds / two.seconds
            report.target(f"{label}: two workers over one", ratio, 1.7, ours=runs)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
