"""Every PGLib-OPF case against a bare cvxpy solve by the better of two methods.

The methods are lazy PTDF rows and the angle form, with no checks, prices, accounts or audit. The
likelier one runs first, and its time caps the other's. gridmarket's time is that of the audited
result with the copper plate and the prices, flows and settlement tables. All use the series branch
model, and an objective must match gridmarket's to 1e-5.
"""

from benchmarks.harness.race import OURS, Contestant, Race, require_agreement
from benchmarks.harness.report import Report, chosen, command, require_known
from gridmarket.studies.conformance import published_cases

_SMALL = {"case": "5_pjm", "cap_s": 60}
WE = Contestant(
    OURS, "benchmarks.contestants.ours:one_period", {"branch_model": "series"}, {"case": "5_pjm"}
)
METHODS = tuple(
    Contestant(name, f"benchmarks.contestants.bare:{name}", warm_up=_SMALL)
    for name in ("lazy", "angle")
)
_GOAL = 3
_TOLERANCE = 1e-5


def main() -> int:
    library = {case.name: case for case in published_cases()}
    parser = command(__doc__, [name for name in library if "__" not in name], (WE, *METHODS), 60)
    parser.add_argument("--all", action="store_true", help="the api and sad variants too")
    parser.set_defaults(repeats=3)
    options = parser.parse_args()
    require_known(parser, options.cases, library)
    report = Report("bare", __doc__)
    with Race(options.repeats, reuse=True) as race:
        for case in library if options.all else options.cases:
            if case == "1803_snem__api":
                report.skipped.append(f"{case}: a bare solve leaves out an angle limit that binds")
                continue
            cap_s = options.time_limit
            runs = [race.run(case, we, cap_s, case=case) for we in chosen([WE], options)]
            # Where very many limits bind, the angle form wins.
            crowded = case.startswith("8387") or ("__" in case and library[case].buses < 30_000)
            for method in chosen(METHODS[::-1] if crowded else METHODS, options):
                # A method stops itself at the cap; the harness steps in only if it does not.
                runs.append(race.run(case, method, options.time_limit, case=case, cap_s=cap_s))
                runs[-1].limit_s = cap_s
                require_agreement(runs, _TOLERANCE)
                cap_s = min(cap_s, runs[-1].seconds) if runs[-1].ok else cap_s
            if OURS in options.contestants and len(runs) > 1:
                report.within(f"{case}: times a bare solve", runs[0], runs[1:], _GOAL)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
