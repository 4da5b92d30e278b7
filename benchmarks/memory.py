"""The peak memory of each command on a year of the 2,000-bus Texas grid.

Each command line runs in a process of its own, from reading the case's files to writing its last.
Memory is that process's peak resident set, which does not depend on the load of the machine. The
saved years take about 15 GB of temporary disk.
"""

import tempfile

from benchmarks.cases.texas import YEAR_HOURS, shapes_note
from benchmarks.harness.race import OURS, Contestant, Race
from benchmarks.harness.report import Report, command, require_known

_TEXAS = "benchmarks.contestants.texas"
_GOAL_MB = 1500
_YEAR = "year --limit-penalty 1000"
_RIGHTS = "--rights rights.csv"
LINES = {
    "clear": f"clear {_YEAR}",
    "out": f"clear {_YEAR} --out csv --report clear.html",
    "stream": f"clear {_YEAR} --changes project --stream parquet",
    "n-1": f"clear {_YEAR} --contingencies n-1",
    "outages": "clear outages --limit-penalty 1000",
    "outages-stream": "clear outages --limit-penalty 1000 --contingencies n-1 --stream secure",
    "compare": f"compare {_YEAR} --out compared --report compare.html",
    "redispatch": f"redispatch {_YEAR}",
    "impact": f"impact {_YEAR} --changes project",
    "impact-saved": "impact csv parquet",
    "report-csv": "report csv --report csv.html",
    "report-parquet": "report parquet --report parquet.html",
    "rights": f"transmission-rights {_YEAR} {_RIGHTS}",
    "rights-saved": f"transmission-rights csv {_RIGHTS}",
    "explain": f"explain {_YEAR} --bus 1001",
    "pricing": f"pricing {_YEAR} --report pricing.html",
    "sweep": f"sweep {_YEAR} --vary demand --values 1,1.02",
    "market-power": f"market-power {_YEAR}",
    "upgrades": f"upgrades {_YEAR} --top 1",
    "headroom": f"headroom {_YEAR} --buses 1001,5015",
    "forecast": f"forecast {_YEAR} --report forecast.html",
    "scenarios": f"scenarios {_YEAR} --count 2 --workers 1",
    "convert": "convert year converted",
}
_SAVED_BY = {"csv": "out", "parquet": "stream"}


def main() -> int:
    parser = command(__doc__, list(LINES), (), 3600)
    parser.add_argument("--hours", type=int, default=YEAR_HOURS)
    options = parser.parse_args()
    require_known(parser, options.cases, LINES)
    read = {word for name in options.cases for word in LINES[name].split()}
    wanted = {*options.cases, *(name for saved, name in _SAVED_BY.items() if saved in read)}
    report, limit_s = Report("memory", __doc__, note=shapes_note()), options.time_limit
    with tempfile.TemporaryDirectory() as folder, Race(1, cpu_time=True) as race:
        place = {"folder": folder}
        writer = Contestant(OURS, f"{_TEXAS}:files", place)
        race.run("Writing the inputs", writer, limit_s, hours=options.hours)
        ours = Contestant(OURS, f"{_TEXAS}:command_line", place)
        for line in (line for name, line in LINES.items() if name in wanted):
            report.memory(race.run(line, ours, limit_s, line=line), _GOAL_MB)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
