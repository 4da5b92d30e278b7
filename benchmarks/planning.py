"""A year of the 2,000-bus Texas grid, beside a bare script that solves it straight on HiGHS.

The bare script has no prices, copper plate, accounts or audit, and our time includes them
all. Both pay 1,000 a MWh for an overload, and their objectives must agree to 1e-6. It has no
losses and no planned outages, so those rows are timed against its year under N-1. PyPSA cannot hold
every outage of this grid, so both secure a few hours against a list, on ratings raised until it is
feasible. Times are CPU seconds.
"""

from argparse import Namespace

from benchmarks.cases.texas import YEAR_HOURS, shapes_note
from benchmarks.contestants.texas import YEAR_OUTAGES
from benchmarks.harness.race import BARE_SCRIPT, OURS, Contestant, Race, Run, require_agreement
from benchmarks.harness.report import Report, command, require_known

_TEXAS = "benchmarks.contestants.texas"
_SMALL = {"first_hour": 1, "hours": 2, "secure": False}
WE = Contestant(OURS, f"{_TEXAS}:ours", warm_up=_SMALL)
FLOOR = Contestant(BARE_SCRIPT, f"{_TEXAS}:floor", warm_up=_SMALL)
PARTS = ("plain", "n-1", "losses", "outages", "growth", "peer")


def _against_floors(race: Race, report: Report, options: Namespace) -> None:
    hours, limit_s = {"first_hour": options.first_hour, "hours": options.hours}, options.time_limit
    label, floors = f"Texas, {options.hours:,} h", dict[bool, Run]()
    planned = max(YEAR_OUTAGES * options.hours // YEAR_HOURS, 1)
    for part, words, goal, secure_floor, asked in (
        ("plain", "", 1, False, {"secure": False}),
        ("n-1", ", N-1", 2, True, {"secure": True}),
        ("losses", ", losses", 5, True, {"secure": False, "losses": True}),
        (
            "outages",
            f", N-1, losses, {planned} outages",
            8,
            True,
            {"secure": True, "losses": True, "outages": planned},
        ),
    ):
        if part not in options.cases:
            continue
        if secure_floor not in floors:
            name = label + ", N-1" * secure_floor
            floors[secure_floor] = race.run(name, FLOOR, limit_s, **hours, secure=secure_floor)
        ours = race.run(label + words, WE, limit_s, **hours, **asked)
        if "losses" not in asked:
            require_agreement([floors[secure_floor], ours])
        report.within(ours.case, ours, [floors[secure_floor]], goal)


def _growth(race: Race, report: Report, options: Namespace) -> None:
    """The hours differ in how hard they are, so the short run's are spread over the long one's."""
    hours, limit_s = options.hours // 10 * 10, options.time_limit
    streamed = {"first_hour": options.first_hour, "hours": hours, "secure": True, "stream": True}
    tenth = race.run(
        f"Texas, every tenth day of {hours:,} h, streamed", WE, limit_s, **streamed, every=10
    )
    whole = race.run(f"Texas, {hours:,} h, streamed", WE, limit_s, **streamed)
    ratio = whole.seconds / tenth.seconds * tenth.facts.get("hours", 0) * 10 / hours
    report.target(
        "Texas, N-1: time of ten times the hours", ratio, 11, ours=[tenth, whole], at_most=True
    )


def _peer(race: Race, report: Report, options: Namespace) -> None:
    listed = {"first_hour": 4801, "hours": 3, "count": 50}
    runs = [
        race.run(
            "Texas, 3 h, 50 outages",
            Contestant(name, f"{_TEXAS}:{function}"),
            options.time_limit,
            **listed,
        )
        for name, function in ((OURS, "ours_listed"), ("pypsa", "pypsa_listed"))
    ]
    require_agreement(runs)
    report.faster(f"{runs[0].case}: faster", runs[0], runs[1:], 1)


def main() -> int:
    parser = command(__doc__, PARTS, (), 1800)
    parser.add_argument("--first-hour", type=int, default=1)
    parser.add_argument("--hours", type=int, default=YEAR_HOURS)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    report = Report("planning", __doc__, ["pypsa"], note=shapes_note())
    with Race(options.repeats, cpu_time=True) as race:
        _against_floors(race, report, options)
        for part, measure in (("growth", _growth), ("peer", _peer)):
            if part in options.cases:
                measure(race, report, options)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
