"""The commands that work on cases and saved results, and clear nothing."""

from typing import Any

import gridmarket as gm
from gridmarket.cli.app import FILES, command
from gridmarket.cli.flags import CHANGES, LOAD, OUTPUT, Flag, listed, only, under
from gridmarket.cli.job import Job
from gridmarket.cli.streams import command_line, print_json, tell

_OVERWRITE = only(OUTPUT, "overwrite")


@command(FILES, *only(OUTPUT, "json"), arguments=())
def cases(json: bool) -> None:
    """List the cases that come with gridmarket."""
    from gridmarket.formats.bundled import describe_cases, library_cases
    from gridmarket.report.terminal.cases import show_cases

    if json:
        print_json({"cases": describe_cases(), "installed": list(library_cases())})
    else:
        show_cases(describe_cases(), list(library_cases()))


@command(FILES, *LOAD, *only(OUTPUT, "json"))
def info(case: str, **flags: Any) -> None:
    """Describe a case, and say what it lacks."""
    from gridmarket.studies.inventory import inventory

    job = Job("info", flags)
    loaded = job.load(case)
    with job.working("Finding islands and bridges"):
        result = inventory(loaded)
    job.finish(result, ["zones"])


@command(FILES, *_OVERWRITE, arguments=["target"])
def new(target: str, overwrite: bool) -> None:
    """Start a case from a template: a folder, or an .xlsx workbook."""
    from gridmarket.formats.template import write_template

    write_template(target, overwrite=overwrite)
    tell(f"Wrote {target}. Its guide explains each column. Next: {command_line(['clear', target])}")


@command(FILES, *LOAD, *_OVERWRITE, arguments=["case", "target"])
def convert(case: str, target: str, **flags: Any) -> None:
    """Save any readable case as a folder, or as an .xlsx workbook."""
    job = Job("convert", flags)
    loaded = job.load(case)
    with job.working("Writing"):
        gm.save(loaded, target, overwrite=job.overwrite)
    tell(f"Wrote {target}")


@command(
    FILES,
    Flag(
        "--slack",
        "BUS|load|equal|FILE",
        "Where each MW is withdrawn: a bus, by demand, evenly, or by a table of bus and weight. "
        "By default the reference bus.",
        reads=True,
    ),
    listed("--branches", "NAME,...", "These branches alone. With --lodf, these outages."),
    Flag("--period", "PERIOD", "The grid in this period, with its planned outages."),
    Flag("--lodf", None, "Line outage distribution factors, in place of the PTDF."),
    *only(LOAD, "branch_model"),
    *CHANGES,
    *under("Output", Flag("--out", "DIR|FILE.csv|FILE.xlsx", "Write the whole table.")),
    *only(OUTPUT, "overwrite", "json"),
)
def ptdf(case: str, **flags: Any) -> None:
    """Show how injections, or outages, move each branch's flow."""
    from gridmarket.studies.shift_factors import shift_factors

    job = Job("lodf" if flags["lodf"] else "ptdf", flags)
    if job.targets.get("out", "").lower().endswith(".csv"):
        job.targets["csv"] = job.targets.pop("out")
    loaded = job.load(case)
    job.check_targets()
    job.check_workbook(loaded)
    with job.working("Finding the factors"):
        result = shift_factors(loaded, **job.options)
    job.finish(result, [] if job.targets else [job.kind])


@command(
    FILES,
    *only(OUTPUT, "report", "figures", "figure_format", "overwrite", "json"),
    arguments=["results"],
)
def report(results: str, **flags: Any) -> None:
    """Show saved results again, or make a page or figures of them."""
    job = Job("report", flags)
    result = job.open(results)
    job.check_targets()
    job.finish(result)
