"""The throughput of two workers against one, on a year of periods that nothing couples.

The case is the Texas year, with and without N-1. Each time is on the wall clock and includes
starting the workers, so run this on two quiet cores. Both runs must give the very same objective.
"""

from benchmarks.cases.texas import shapes_note
from benchmarks.harness.race import Race, require_agreement
from benchmarks.harness.report import Report, command, require_known
from benchmarks.planning import WE

PARTS = ("plain", "n-1")


def main() -> int:
    parser = command(__doc__, PARTS, (), 1800)
    parser.add_argument("--hours", type=int, default=8760)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    report = Report("workers", __doc__, note=shapes_note())
    with Race(options.repeats) as race:
        for part in options.cases:
            label = f"Texas, {part}, {options.hours:,} h"
            year = {"first_hour": 1, "hours": options.hours, "secure": part == "n-1"}
            one, two = runs = [
                race.run(f"{label}, workers={n}", WE, options.time_limit, workers=n, **year)
                for n in (1, 2)
            ]
            require_agreement(runs, tolerance=0)
            ratio = one.seconds / two.seconds
            report.target(f"{label}: two workers over one", ratio, 1.7, ours=runs)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
