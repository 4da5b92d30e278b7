"""One command for each study."""

from collections.abc import Sequence
from decimal import Decimal, DecimalException
from itertools import chain
from typing import Any

import click

import gridmarket as gm
from gridmarket.cli.app import STUDIES, command
from gridmarket.cli.flags import LONG_RUNS, OUTPUT, STUDY, Flag, listed, only
from gridmarket.cli.job import Job
from gridmarket.errors import InputError

FAILED = 1
_MOST_VALUES = 100_000


def _numbers(ctx: click.Context, flag: click.Parameter, given: Sequence[str]) -> list[float]:
    """Decimal arithmetic, so that 0:1:0.1 gives 0.3 and ends at 1."""
    values: list[Decimal] = []
    for word in ",".join(given).split(","):
        try:
            parts = [Decimal(part) for part in word.split(":")]
            if len(parts) not in (1, 3) or not all(part.is_finite() for part in parts):
                raise DecimalException
            start, stop, step = parts if len(parts) == 3 else (parts[0], parts[0], Decimal(1))
            steps = (stop - start) / step
        except DecimalException:
            raise click.BadParameter(f"{word!r} is not a number or START:STOP:STEP.") from None
        if not 0 <= steps < _MOST_VALUES:
            raise click.BadParameter(f"{word!r} must reach its stop in {_MOST_VALUES:,} steps.")
        values += [*(start + k * step for k in range(int(steps) + 1)), stop]
    return list(dict.fromkeys(map(float, values)))


@command(
    STUDIES,
    Flag(
        "--vary",
        ("price", "markup", "withhold", "demand", "limit"),
        "An offer's price, a mark-up on it, MW withheld, a multiple of demand, or a limit in MW.",
        required=True,
    ),
    Flag(
        "--values",
        "X,...|START:STOP:STEP",
        "The values to try. A range includes its stop.",
        multiple=True,
        required=True,
        callback=_numbers,
    ),
    listed("--participants", "NAME,...", "Who acts: participants or owners."),
    Flag("--step", "N", "One step of each offer, from 0; -1 is the last.", type=int),
    Flag("--percent", None, "Read a mark-up or withheld capacity as a percentage."),
    Flag("--branch", "NAME", "The branch, link or interface whose limit varies."),
    Flag("--zone", "NAME", "The zone whose demand varies."),
    *LONG_RUNS,
    *STUDY,
)
def sweep(case: str, **flags: Any) -> None:
    """Vary offers, capacity, demand or a limit, and track the effects."""
    Job("sweep", flags).run("sweep", case, "sweep", "participants", "intervals")


@command(STUDIES, Flag("--owners", "FILE", "A table of participant and owner."), *STUDY)
def market_power(case: str, **flags: Any) -> None:
    """Find concentration and pivotal suppliers, also behind each limit."""
    Job("market-power", flags).run("market_power", case, "areas")


@command(
    STUDIES,
    Flag("--added-mw", "MW", "Add this to each limit: a tenth of a typical one.", type=float),
    Flag("--top", "N", "How many limits to clear again (10).", type=int),
    Flag("--candidates", "FILE", "New lines to try, with the columns of branches.csv."),
    *LONG_RUNS,
    *STUDY,
)
def upgrades(case: str, **flags: Any) -> None:
    """Rank lines by the welfare that more capacity brings."""
    Job("upgrades", flags).run("upgrades", case, "upgrades", "candidates")


@command(STUDIES, Flag("--rights", "FILE", "The portfolio.", required=True), *STUDY)
def transmission_rights(case: str, **flags: Any) -> None:
    """Settle financial transmission rights, and test their feasibility."""
    Job("transmission-rights", flags).run("transmission_rights", case, "rights")


@command(
    STUDIES,
    listed("--buses", "BUS,...", "The buses to try, each by itself. By default all."),
    Flag("--direction", ("both", "load", "generation"), "What is new at the bus."),
    Flag("--every-period", None, "Try each period of a long horizon, with no screen."),
    *STUDY,
)
def headroom(case: str, **flags: Any) -> None:
    """Find how much new load or generation each bus can take."""
    Job("headroom", flags).run("headroom", case, "headroom")


@command(
    STUDIES,
    listed("--periods", "PERIOD,...", "By default the highest and lowest demand, and most rent."),
    Flag("--net", "CASE", "The MATPOWER or pandapower file, if not the case's own.", reads=True),
    Flag("--distributed-slack", None, "Generators share the losses, by their output."),
    Flag("--reactive-limits", None, "A generator at its reactive limit lets go of its voltage."),
    *STUDY,
)
def ac_check(case: str, **flags: Any) -> None:
    """Run a DC schedule through pandapower's AC power flow."""
    Job("ac-check", flags).run("ac_check", case, "periods", "overloads", "voltages")


@command(
    STUDIES,
    Flag("--budget", "MONEY", "Pick the best projects that cost this much a year.", type=float),
    Flag("--annual-cost", "MONEY", "What the one change costs a year.", type=float),
    *LONG_RUNS,
    *STUDY,
    arguments=["before", "after?"],
)
def impact(before: str, after: str | None, **flags: Any) -> None:
    """Show what a project is worth, and to whom.

    BEFORE and AFTER are cases, or the saved results of clear. Without AFTER, each --changes is one
    project to value in BEFORE, and the quick edits together are one more.
    """
    job = Job("impact", flags)
    projects, voll = job.take_projects(), job.take_voll()
    sides = [job.load_or_open(source) for source in (before, after) if source is not None]
    if voll is not None:
        sides = _with_voll(sides, projects, voll)
    job.options |= {"projects": projects or None, "after": sides[1] if sides[1:] else None}
    job.run("impact", sides[0], "projects", "zones", "limits")


def _with_voll(sides: list[Any], projects: list[Any], voll: float) -> list[Any]:
    """Both sides bid alike, though the fixed demand may come only with the change."""
    from gridmarket.case import Case

    if not all(isinstance(side, Case) for side in sides):
        raise InputError("Saved results are cleared already, so --voll cannot shape their case.")
    cases = chain(sides, (sides[0].with_changes(project) for project in projects))
    if not any(len(case.table("loads")) for case in cases):
        raise InputError("voll applies to fixed demand, and there is none before or after.")
    return [side.replace(voll=voll) for side in sides]


_SEED = Flag("--seed", "N", "The same seed gives the same draws (0).", type=int)


@command(
    STUDIES,
    Flag("--scenarios", "N", "Train on this many variations (200 if periods are few).", type=int),
    Flag("--spread", "SHARE", "How far they vary each price and quantity (0.1).", type=float),
    _SEED,
    Flag("--predict", "CASE", "Predict the prices of this case.", reads=True),
    Flag("--model", "FILE", "Use a saved model, and train none."),
    Flag("--save", "FILE.json", "Save the model, as plain data."),
    *STUDY,
    arguments=["case..."],
)
def forecast(case: Sequence[str], **flags: Any) -> None:
    """Predict prices by regression, without solving.

    Several cases with the same buses, such as days, train one model.
    """
    job = Job("forecast", flags)
    cases = [job.load_or_open(source) for source in case]
    if "predict" in job.options:
        job.options["predict"] = job.load(job.options["predict"])
    if "save" in job.options:
        job.targets["save"], job.options["overwrite"] = job.options["save"], job.overwrite
    job.run("forecast", cases, "scores", "forecast")


@command(
    STUDIES,
    Flag("--table", "FILE", "The variations. Without it they are drawn at random."),
    Flag("--projects", "PROJECT", "One more scenario: this project. Repeat it.", multiple=True),
    Flag("--count", "N", "How many to draw (100).", type=int),
    _SEED,
    Flag("--load-spread", "SHARE", "The standard deviation of demand (0.05).", type=float),
    Flag("--wind-spread", "SHARE", "That of each availability profile (0.2).", type=float),
    Flag("--outage-rate", "SHARE", "The chance of each branch's or seller's loss (0).", type=float),
    *LONG_RUNS,
    *STUDY,
)
def scenarios(case: str, **flags: Any) -> None:
    """Clear many variations of load, wind and outages."""
    flags["projects"] = flags["projects"] or None
    Job("scenarios", flags).run("scenarios", case, "statistics", "lines")


@command(
    STUDIES,
    Flag("--max-buses", "N", "Leave out larger cases.", type=int),
    Flag("--match", "TEXT", "Keep the cases whose name holds this text."),
    *only(OUTPUT, "out", "overwrite", "json"),
    arguments=(),
)
def conformance(**flags: Any) -> int:
    """Check the PGLib-OPF cases against their published results.

    Exits with 1 if any case disagrees.
    """
    job = Job("conformance", flags)
    job.check_targets()
    with job.working("Clearing") as progress:
        result = gm.conformance(progress=progress, **job.options)
    job.finish(result, ["conformance"])
    return 0 if result.summary["passed"] else FAILED
