"""Commitment at a gap of 0.5% on the Texas grid and on RTS-GMLC without reserves.

gridmarket's time includes prices, the copper plate, accounts and the audit. A Texas day is timed
beside a bare script that relaxes and rounds on HiGHS. Two weeks of RTS-GMLC, in windows of 24 hours
that look 24 further, are timed beside the first release, and their cost is set beside that of
PLEXOS. Its year, on two workers, is timed beside a bare script's Texas year under N-1. Egret solves
three 48-hour windows, with every state whole. The data lie in ../shared/planning; without them
nothing runs.
"""

import subprocess
import tarfile
import tempfile
from argparse import Namespace
from functools import partial
from io import BytesIO

from benchmarks.contestants import PLANNING
from benchmarks.contestants.schedules import GAP
from benchmarks.harness.race import OURS, ROOT, Contestant, Race, Run
from benchmarks.harness.report import Part, Report, command, require_known, run_parts
from benchmarks.planning import FLOOR

_OWN = "benchmarks.contestants.schedules"
_RELEASE = "84bd0ec"
_PLEXOS_COST = 27_012_409
_ROLLED = {"window": 24, "lookahead": 24}
_RTS = Contestant(OURS, f"{_OWN}:rts", warm_up={"start": "2020-07-05", "hours": 2})


def _require_within_bounds(runs: list[Run]) -> None:
    """No cost lies below another's proven bound, or over the gap above another's cost."""
    for other in [run for run in runs if run.ok]:
        cost = other.objectives[-1]
        bound = cost * (1 - other.facts["gap %"] / 100)
        for run in (run for run in runs if run is not other):
            most = cost / (1 - max(GAP, run.facts.get("gap %", 0) / 100))
            run.require(bound * (1 - 1e-6), most, f"the bounds of {other.contestant}")


def _texas(race: Race, report: Report, options: Namespace, secure: bool = False) -> None:
    day = {"first_hour": options.first_hour, "hours": 24, "secure": secure}
    small = {"first_hour": 1, "hours": 1, "secure": False}
    runs = [
        race.run("Texas day" + ", N-1" * secure, contestant, options.time_limit, **day)
        for contestant in (
            Contestant(OURS, f"{_OWN}:texas", warm_up=small),
            Contestant("bare script", f"{_OWN}:texas_floor"),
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
    archive = subprocess.run(
        ["git", "archive", _RELEASE, "gridmarket"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        print(f"This is no clone that holds {_RELEASE}, so the release is not timed.")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=BytesIO(archive.stdout)) as tar,
    ):
        tar.extractall(folder, filter="data")
        release = Contestant(f"release {_RELEASE}", _RTS.function, {"source": folder}, _RTS.warm_up)
        report.within(label, ours, [race.run(label, release, options.time_limit, **asked)], 0.2)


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
            for who in (_RTS, Contestant("egret", f"{_OWN}:rts_egret"))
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
    parser.set_defaults(repeats=1)
    options = parser.parse_args()
    require_known(parser, options.cases, PARTS)
    if not PLANNING.is_dir():
        print(f"There is no {PLANNING}, so commitment on its cases is not measured.")
        return 0
    report = Report("planning_commitment", __doc__, ["gridx-egret", "pyomo"])
    return run_parts(report, PARTS, options)


if __name__ == "__main__":
    raise SystemExit(main())
