"""What the proof adds to a year of the 2,000-bus Texas grid.

The audit is timed inside each clearing, in CPU seconds. The proof is all of it but the check of
flows and outages, which is timed apart. It is set against the rest of the same run.
"""

from math import nan

from benchmarks.cases.texas import YEAR_HOURS, shapes_note
from benchmarks.harness.race import OURS, Contestant, Race
from benchmarks.harness.report import Report, command, require_known

_PLAIN = {"secure": False, "losses": False, "batteries": 0}
YEARS = {
    "plain": _PLAIN,
    "n-1": _PLAIN | {"secure": True},
    "losses": _PLAIN | {"losses": True},
    "batteries": _PLAIN | {"batteries": 20},
}
_GOAL_PERCENT = 10


def main() -> int:
    parser = command(__doc__, list(YEARS), (), 1800)
    parser.add_argument("--hours", type=int, default=YEAR_HOURS)
    options = parser.parse_args()
    require_known(parser, options.cases, YEARS)
    report, ours = (
        Report("proof", __doc__, note=shapes_note()),
        Contestant(OURS, "benchmarks.contestants.audit:audited"),
    )
    with Race(1, cpu_time=True) as race:
        for name in options.cases:
            hours = {"first_hour": 1, "hours": options.hours}
            run = race.run(f"Texas, {name}", ours, options.time_limit, **hours, **YEARS[name])
            proof_s = run.facts.get("audit", nan) - run.facts.get("flows", nan)
            added = 100 * proof_s / (run.seconds - proof_s)
            what = f"{run.case}: time that the proof adds"
            report.target(what, added, _GOAL_PERCENT, ours=[run], at_most=True, unit="%")
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
