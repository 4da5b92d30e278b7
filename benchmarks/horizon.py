"""Many solves: long horizons of independent hours, and scenarios on one worker and on two.

Load follows a daily and a seasonal swing, with noise. A year's time covers the audited result with
its settlement, line and bus summaries. Against PyPSA, the hourly prices and flows are built too,
and both solve the case without phase shifts and angle limits, which PyPSA would ignore. The
scenario runs include starting the workers, and their mean costs must be equal.
"""

from argparse import Namespace

from benchmarks.harness.race import OURS, Contestant, Race, require_agreement
from benchmarks.harness.report import Part, Report, chosen, command, require_known, run_parts

_OURS = "benchmarks.contestants.ours"
_SMALL = {"case": "5_pjm", "hours": 3}
WE = Contestant(OURS, f"{_OURS}:horizon", warm_up=_SMALL)
PYPSA = tuple(
    Contestant(f"pypsa-{name}", "benchmarks.contestants.pypsa:optimise", {"method": name}, _SMALL)
    for name in ("choose", "ipm")
)


def _year(race: Race, report: Report, options: Namespace) -> None:
    case, limit_s = options.network or "118_ieee", options.time_limit
    once = Contestant(OURS, f"{_OURS}:one_period", warm_up={"case": "5_pjm"})
    single = race.run(f"{case}, one period", once, limit_s, case=case)
    year = race.run(f"{case}, 8,760 h", WE, limit_s, case=case, hours=8760)
    ratio = year.seconds / single.seconds
    report.target(f"{year.case}: times one clearing", ratio, 100, ours=[single, year], at_most=True)


def _week(race: Race, report: Report, options: Namespace) -> None:
    case = options.network or "1354_pegase"
    week = {"case": case, "hours": 168, "plain": True}
    runs, limit_s = [race.run(f"{case}, 168 h", WE, options.time_limit, **week)], options.time_limit
    for peer in chosen(PYPSA, options):
        runs.append(race.run(runs[0].case, peer, limit_s, **week))
        require_agreement(runs)
        limit_s = runs[-1].seconds if runs[-1].ok else limit_s
    if runs[1:]:
        report.faster(f"{runs[0].case}: faster than PyPSA", runs[0], runs[1:], 100)


def _growth(race: Race, report: Report, options: Namespace) -> None:
    case = options.network or "1354_pegase"
    tenth, year = (
        race.run(f"{case}, {hours:,} h", WE, options.time_limit, case=case, hours=hours)
        for hours in (876, 8760)
    )
    ratio = year.seconds / tenth.seconds
    report.target(
        f"{case}: time of ten times the hours", ratio, 12, ours=[tenth, year], at_most=True
    )
    report.memory(year, 1000)


def _stream(race: Race, report: Report, options: Namespace) -> None:
    case = options.network or "9241_pegase"
    label, limit_s = f"{case}, 8,760 h streamed", 8 * options.time_limit
    report.memory(race.run(label, WE, limit_s, case=case, hours=8760, stream=True), 2000)


def _workers(race: Race, report: Report, options: Namespace) -> None:
    case, count = options.network or "1354_pegase", options.scenarios
    we = Contestant(OURS, f"{_OURS}:scenarios", warm_up={"case": "5_pjm", "count": 2, "workers": 1})
    label, limit_s = f"{case}, {count:,} scenarios", 3 * options.time_limit
    one, two = runs = [
        race.run(
            f"{label}, workers={workers}", we, limit_s, case=case, count=count, workers=workers
        )
        for workers in (1, 2)
    ]
    require_agreement(runs, tolerance=0)
    report.target(f"{label}: two workers over one", one.seconds / two.seconds, 1.6, ours=runs)


PARTS: dict[str, Part] = {
    "year": _year,
    "week": _week,
    "growth": _growth,
    "stream": _stream,
    "workers": _workers,
}


def main() -> int:
    parser = command(__doc__, list(PARTS), (WE, *PYPSA), 90)
    parser.add_argument("--network", help="one PGLib-OPF case for every part, such as 14_ieee")
    parser.add_argument("--scenarios", type=int, default=2000)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    return run_parts(Report("horizon", __doc__, ["pypsa"]), PARTS, options)


if __name__ == "__main__":
    raise SystemExit(main())
