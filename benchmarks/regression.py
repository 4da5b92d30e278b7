"""This checkout's time over an earlier one's, on short workloads that stand for the benchmarks.

Both run this checkout's workloads, with the same Python and libraries, each in a process of its
own. They take turns, so that a change in the machine's load falls on both. A time is the least CPU
seconds of all its runs, and the answers must agree.
"""

import tempfile
from argparse import Namespace
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.cases.texas import shapes_note
from benchmarks.contestants.schedules import GAP
from benchmarks.harness.race import OURS, Contestant, Race, Run, require_agreement
from benchmarks.harness.report import Report, command, positive, require_known
from benchmarks.loading import write_case


class Workload(NamedTuple):
    """`tolerance` is how far the two objectives may differ, relatively."""

    function: str
    arguments: dict[str, Any]
    tolerance: float = 1e-6


_ROLLED = 1e-4
"""A rolled schedule is no optimum: its cost turns on how each window values what it leaves."""
_JULY = {"first_hour": 4801, "secure": False}
WORKLOADS = {
    "one-period": Workload("ours:one_period", {"case": "9241_pegase"}),
    "month": Workload("texas:ours", _JULY | {"hours": 744}),
    "n-1": Workload("texas:ours", _JULY | {"hours": 168, "secure": True}),
    "losses": Workload("texas:ours", _JULY | {"hours": 168, "losses": True}),
    "storage": Workload("texas:ours", _JULY | {"hours": 96, "batteries": 20}, _ROLLED),
    "commitment": Workload("schedules:texas", _JULY | {"hours": 24}, GAP),
    "ranking": Workload("texas:ranking", {"first_hour": 4801, "hours": 96, "count": 20}),
    "loading": Workload("ours:read_year", {}),
}
_GOAL = 1.1


def _least_s(runs: list[Run]) -> float:
    return min(min(run.times_s) for run in runs) if all(run.ok for run in runs) else nan


def _compare(race: Race, name: str, workload: Workload, options: Namespace) -> list[float]:
    """The least seconds of the earlier checkout, and of this one."""
    function = f"benchmarks.contestants.{workload.function}"
    sides = [
        Contestant(f"{OURS}, earlier", function, workload.arguments, checkout=options.against),
        Contestant(OURS, function, workload.arguments),
    ]
    runs = [
        race.run(name, side, options.time_limit)
        for turn in range(options.rounds)
        for side in (sides[::-1] if turn % 2 else sides)
    ]
    require_agreement(runs, workload.tolerance)
    return [_least_s([run for run in runs if run.contestant == side.name]) for side in sides]


def main() -> int:
    parser = command(__doc__, list(WORKLOADS), (), 300)
    parser.add_argument("--against", type=Path, required=True, help="the earlier checkout's folder")
    parser.add_argument("--rounds", type=positive, default=3, help="the turns that each takes (3)")
    options = parser.parse_args()
    require_known(parser, options.cases, WORKLOADS)
    options.against = options.against.absolute()
    if not (options.against / "gridmarket" / "__init__.py").is_file():
        parser.error(f"{options.against} is not a checkout of gridmarket")
    report = Report(
        "regression", __doc__, note=f"The earlier is {options.against}. {shapes_note()}"
    )
    rows = report.tables["CPU seconds"] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Race(options.repeats, reuse=True, cpu_time=True) as race,
    ):
        for name in options.cases:
            workload = WORKLOADS[name]
            if name == "loading":
                write_case(Path(folder), 500, 8784, {})
                workload = workload._replace(arguments={"folder": folder})
            earlier_s, now_s = _compare(race, name, workload, options)
            ratio = now_s / earlier_s
            rows.append({"workload": name, "earlier": earlier_s, "now": now_s, "ratio": ratio})
            ours = [run for run in race.runs if run.case == name]
            report.target(f"{name}: time over the earlier's", ratio, _GOAL, ours=ours, at_most=True)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
