"""Commitment at a gap of 0.5% on the Texas grid and on RTS-GMLC without reserves.

gridmarket's time includes prices, the copper plate, accounts and the audit. A Texas day is timed
beside a bare script that relaxes and rounds on HiGHS. Two weeks of RTS-GMLC are cleared in windows
of 24 hours that look 24 further, and their cost is set beside that of PLEXOS. Its year, on two
workers, is timed beside a bare script's Texas year under N-1. Egret solves three 48-hour windows,
with every state whole.
"""

from argparse import Namespace
from functools import partial

from benchmarks import datasets
from benchmarks.cases.texas import shapes_note
from benchmarks.contestants.schedules import GAP
from benchmarks.harness.race import BARE_SCRIPT, OURS, Contestant, Race, Run
from benchmarks.harness.report import Part, Report, command, require_known, run_parts
from benchmarks.planning import FLOOR

_SCHEDULES = "benchmarks.contestants.schedules"
_PLEXOS_COST = 27_012_409
_ROLLED = {"window": 24, "lookahead": 24}
_RTS_FOLDER = datasets.find("rts_gmlc")
_ON_RTS = {"folder": str(_RTS_FOLDER)}
_RTS = Contestant(OURS, f"{_SCHEDULES}:rts", _ON_RTS, {"start": "2020-07-05", "hours": 2})


def _require_within_bounds(runs: list[Run]) -> None:
    """No cost lies below another's proven bound, or over the gap above another's cost."""
    for other in [run for run in runs if run.ok]:
        cost = other.objectives[-1]
        bound = cost * (1 - other.facts["gap %"] / 100)
        for run in (run for run in runs if run is not other):
            most = cost / (1 - max(GAP, run.facts.get("gap %", 0) / 100))
            run.require(bound * (1 - 1e-6), most, f"the bounds of {other.contestant}")


def _texas(race: Race, report: Report, options: Namespace, secure: bool = False) -> None:
    day = {"first_hour": options.first_hour, "hours": options.hours, "secure": secure}
    small = {"first_hour": 1, "hours": 1, "secure": False}
    runs = [
        race.run(
            f"Texas, {options.hours} h" + ", N-1" * secure, contestant, options.time_limit, **day
        )
        for contestant in (
            Contestant(OURS, f"{_SCHEDULES}:texas", warm_up=small),
            Contestant(BARE_SCRIPT, f"{_SCHEDULES}:texas_floor"),
        )
    ]
    _require_within_bounds(runs)
    report.within(runs[0].case, runs[0], runs[1:], 0.5)


def _fortnight(race: Race, report: Report, options: Namespace) -> None:
    label, asked = "RTS-GMLC, 5 to 18 July", {"start": "2020-07-05", "hours": 336, **_ROLLED}
    ours = race.run(label, _RTS, options.time_limit, **asked)
    cost = ours.objectives[0] if ours.ok else float("nan")
    report.target(
        f"{label}: cost over PLEXOS's", cost / _PLEXOS_COST, 1.003, ours=[ours], at_most=True
    )


def _year(race: Race, report: Report, options: Namespace) -> None:
    asked = {"start": "2020-01-01", "hours": 8784, "workers": 2, "stretch": 744, **_ROLLED}
    ours = race.run("RTS-GMLC year, two workers", _RTS, options.time_limit, **asked)
    texas = {"first_hour": 1, "hours": 8784, "secure": True}
    floor = race.run("Texas year, N-1", FLOOR, options.time_limit, **texas)
    report.within(ours.case, ours, [floor], 10)


def _peer(race: Race, report: Report, options: Namespace) -> None:
    for start in ("2020-07-05", "2020-07-09", "2020-07-13"):
        runs = [
            race.run(f"RTS-GMLC, 48 h from {start}", who, options.time_limit, start=start, hours=48)
            for who in (_RTS, Contestant("egret", f"{_SCHEDULES}:rts_egret", _ON_RTS))
        ]
        _require_within_bounds(runs)
        report.faster(f"{runs[0].case}: faster", runs[0], runs[1:], 1)


PARTS: dict[str, Part] = {
    "texas": _texas,
    "texas-n-1": partial(_texas, secure=True),
    "fortnight": _fortnight,
    "year": _year,
    "peer": _peer,
}


def main() -> int:
    parser = command(__doc__, list(PARTS), (), 3600)
    parser.add_argument("--first-hour", type=int, default=4801)
    parser.add_argument("--hours", type=int, default=24, help="of the Texas case")
    parser.set_defaults(repeats=1)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    report = Report("planning_commitment", __doc__, ["gridx-egret", "pyomo"], note=shapes_note())
    if _RTS_FOLDER is None:
        on_rts = [part for part in options.cases if not part.startswith("texas")]
        report.skipped += [f"{part}: {datasets.needs('rts_gmlc')}" for part in on_rts]
        options.cases = [part for part in options.cases if part not in on_rts]
    return run_parts(report, PARTS, options)


if __name__ == "__main__":
    raise SystemExit(main())
