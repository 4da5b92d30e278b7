"""Real order books, beside a plain MILP of the same book in HiGHS.

The MILP maximises welfare to within 1, with no rule on loss-making blocks, no prices and no audit.
For the offer file, each hour's curves are summed and held under tangent cuts. Every welfare must
lie in the range that the book's `expected.json` states, and under the welfare rule it must match
the MILP's to 1e-7. The books are other people's data, which GRIDMARKET_DATA finds.
"""

import json

from benchmarks import datasets
from benchmarks.harness.race import OURS, Contestant, Race, require_agreement
from benchmarks.harness.report import Report, chosen, command

ITALY, OFFERS = "italy_2025-04-01", "day_ahead_book"
_BOOK, _SMALL = "benchmarks.contestants.ours:book", {"path": "two_area"}
DEFAULT = Contestant(OURS, _BOOK, warm_up=_SMALL)
WELFARE = Contestant(f"{OURS}-welfare", _BOOK, {"block_rule": "welfare"}, _SMALL)
STEPS = Contestant("milp-steps", "benchmarks.contestants.milp:steps")
CURVES = Contestant("milp-curves", "benchmarks.contestants.milp:curves")


def main() -> int:
    parser = command(__doc__, [ITALY, OFFERS], (DEFAULT, WELFARE, STEPS, CURVES), 90)
    options = parser.parse_args()
    report = Report("books", __doc__)
    with Race(options.repeats) as race:
        for case in options.cases:
            if (folder := datasets.find(case)) is None:
                report.skipped.append(f"{case}: {datasets.needs(case)}")
                continue
            expected = json.loads((folder / "expected.json").read_text())[0]
            path, zonal = str(folder / expected.get("case", "")), case != OFFERS
            field = [STEPS, WELFARE, DEFAULT] if zonal else [CURVES, WELFARE]
            runs = {}
            for contestant in chosen(field, options):
                network = {"network": "zonal"} if zonal and OURS in contestant.name else {}
                run = race.run(case, contestant, options.time_limit, path=path, **network)
                low, high = expected["between"]["welfare"]
                run.require(low, high, "expected.json")
                runs[contestant.name] = run
            require_agreement([run for name, run in runs.items() if name != OURS], 1e-7)
            plain = [run for name, run in runs.items() if OURS not in name]
            for ours in (run for name, run in runs.items() if OURS in name):
                if plain:
                    what = f"{case}, {ours.contestant}: times the MILP"
                    report.within(what, ours, plain, 3 if zonal else 1)
                report.memory(ours, 2000)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
