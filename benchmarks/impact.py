"""Ranks 20 raised ratings on a month of the Texas grid, beside one run of that month.

Each is valued alone and as the last one in, which would be 42 runs. Its gain alone must be that
between two whole runs. Times are CPU seconds.
"""

from benchmarks.cases.texas import shapes_note
from benchmarks.harness.race import OURS, Contestant, Race
from benchmarks.harness.report import Report, command, require_known
from benchmarks.planning import WE

_RANKING = Contestant(
    OURS,
    "benchmarks.contestants.texas:checked_ranking",
    warm_up={"first_hour": 1, "hours": 2, "count": 2},
)
_FIRST_HOURS = {"july": 4369}


def main() -> int:
    parser = command(__doc__, list(_FIRST_HOURS), (), 600)
    parser.add_argument("--hours", type=int, default=744)
    options = parser.parse_args()
    require_known(parser, options.cases, _FIRST_HOURS)
    report, limit_s = Report("impact", __doc__, note=shapes_note()), options.time_limit
    with Race(options.repeats, cpu_time=True) as race:
        for name in options.cases:
            month = {"first_hour": _FIRST_HOURS[name], "hours": options.hours}
            base = race.run(f"Texas, {name}", WE, limit_s, **month, secure=False)
            ranked = race.run(f"Texas, {name}, 20 projects", _RANKING, limit_s, **month, count=20)
            ranked.require(-0.05, 0.05, "two whole runs")
            report.within(ranked.case, ranked, [base], 5)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
