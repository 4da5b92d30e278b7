"""One period of a PGLib-OPF case, beside Egret, pandapower, PyPSA and PYPOWER.

The time runs from a case loaded in the tool's own form to its solution. For gridmarket that is the
audited result, with the copper plate cleared and the prices, flows and settlement tables built.
Each peer enters with every open solver and form that it offers, and the fastest right one counts.
An objective must match gridmarket's to 1e-6. PyPSA ignores phase shifts, so it can miss that.
"""

from benchmarks.harness.race import OURS, Contestant, Race, require_agreement
from benchmarks.harness.report import Report, chosen, command

GOALS = {
    "118_ieee": 1,
    "300_ieee": 1,
    "1354_pegase": 15,
    "2869_pegase": 15,
    "9241_pegase": 50,
    "10000_goc": 50,
}
ALONE = ("8387_pegase", "78484_epigrids")
READ = ("118_ieee", "9241_pegase", "78484_epigrids")
_SMALL = {"case": "5_pjm"}


def _entry(name: str, function: str, **settings: str) -> Contestant:
    return Contestant(name, f"benchmarks.contestants.{function}", settings, _SMALL)


CONTESTANTS = (
    _entry(OURS, "ours:one_period"),
    *(
        _entry(f"egret-{form}-{solver}", "egret:one_period", form=form, solver=solver)
        for form in ("ptdf", "angle")
        for solver in ("cbc", "highs")
    ),
    _entry("pandapower", "pandapower:one_period"),
    *(_entry(f"pypsa-{method}", "pypsa:optimise", method=method) for method in ("choose", "ipm")),
    _entry("pypower", "pypower:one_period"),
)
READERS = (_entry(f"{OURS}-load", "ours:read"), _entry("matpowercaseframes", "caseframes:read"))


def main() -> int:
    options = command(__doc__, [*GOALS, *ALONE], CONTESTANTS + READERS, 35).parse_args()
    peers = ("gridx-egret", "pyomo", "pandapower", "pypsa", "pypower", "matpowercaseframes")
    report, limit_s = Report("peers", __doc__, peers), options.time_limit
    with Race(options.repeats, growing=True) as race:
        for case in options.cases:
            field = [c for c in chosen(CONTESTANTS, options) if case not in ALONE or c.name == OURS]
            runs = [race.run(case, contestant, limit_s, case=case) for contestant in field]
            require_agreement(runs)
            if OURS not in options.contestants:
                continue
            ours, *others = runs
            if others and case in GOALS:
                report.faster(f"{case}: faster than the best peer", ours, others, GOALS[case])
            if case in ("1354_pegase", "2869_pegase") and "pandapower" in options.contestants:
                pandapower = [run for run in others if run.contestant == "pandapower"]
                report.faster(f"{case}: faster than rundcopp", ours, pandapower, 10)
            if case == "78484_epigrids":
                report.memory(ours, 2000)
            elif case in ALONE:
                report.target(
                    f"{case}: clears", ours.seconds, limit_s, ours=[ours], at_most=True, unit="s"
                )
        for case in (case for case in options.cases if case in READ):
            runs = [
                race.run(f"read {case}", c, limit_s, case=case) for c in chosen(READERS, options)
            ]
            require_agreement(runs)
            if len(runs) == len(READERS):
                report.faster(f"{case}: read faster", runs[0], runs[1:], 1)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
