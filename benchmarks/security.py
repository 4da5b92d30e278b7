"""N-1 clearing, beside PyPSA's security-constrained optimisation.

Both secure against every outage that leaves the grid in one piece. At their own ratings these cases
have no secure dispatch. So a rating is raised, if need be, to 1% over the line's worst flow after
an outage when all generators run at the same share of their range. Phase shifts and angle limits,
which PyPSA would ignore, are taken out for both. Objectives must match to 1e-6. 9241_pegase keeps
its own data, and pays a penalty for each overload.
"""

from benchmarks.harness.race import OURS, Contestant, Race, require_agreement
from benchmarks.harness.report import Report, chosen, command, require_known

GROWING = ("118_ieee", "300_ieee", "588_sdet", "1354_pegase", "2869_pegase")
PENALISED, PENALTY = "9241_pegase", 1000.0
_SMALL = {"case": "5_pjm"}
WE = Contestant(OURS, "benchmarks.contestants.ours:secure", warm_up=_SMALL)
PYPSA = tuple(
    Contestant(f"pypsa-{name}", "benchmarks.contestants.pypsa:secure", {"method": name}, _SMALL)
    for name in ("choose", "ipm")
)


def main() -> int:
    parser = command(__doc__, [*GROWING, PENALISED], (WE, *PYPSA), 60)
    options = parser.parse_args()
    require_known(parser, options.cases, [*GROWING, PENALISED])
    report, field = Report("security", __doc__, ["pypsa"]), chosen((WE, *PYPSA), options)
    limit_s, largest = options.time_limit, None
    with Race(options.repeats, growing=True) as race:
        for case in (case for case in GROWING if case in options.cases):
            runs = [race.run(case, contestant, limit_s, case=case) for contestant in field]
            require_agreement(runs)
            # A wrong answer counts as finished, lest the target pass to an easier case.
            if WE in field and any(run.times_s for run in runs[1:]):
                largest = runs
        if largest:
            what = f"{largest[0].case}, the largest that PyPSA finishes: faster"
            report.faster(what, largest[0], largest[1:], 20)
        if PENALISED in options.cases and WE in field:
            label = f"{PENALISED}, penalty {PENALTY:,g}"
            run = race.run(label, WE, 4 * limit_s, case=PENALISED, limit_penalty=PENALTY)
            report.memory(run, 4000)
    return report.write(options.out, race.runs)


if __name__ == "__main__":
    raise SystemExit(main())
