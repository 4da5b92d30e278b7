"""The flags that commands share, each declared once. A flag has the name of its keyword."""

from collections.abc import Iterable, Sequence
from typing import Any

import click

NETWORKS = ("nodal", "zonal", "flow-based", "copper-plate")
PLUGINS: tuple[str, ...] = (
    "ramping",
    "commitment",
    "storage",
    "reserves",
    "blocks",
    "availability",
)
PLUGINS += ("outages", "energy_limits")


class Flag(click.Option):
    """An option under a heading of --help. One that `reads` may name a file, which is an input."""

    def __init__(
        self,
        name: str,
        metavar: str | Sequence[str] | None,
        help: str,
        *,
        reads: bool = False,
        short: str | None = None,
        **more: Any,
    ) -> None:
        """`metavar` is None for a switch, or the words to choose from."""
        if metavar is None:
            more |= {"is_flag": True}
        elif isinstance(metavar, str):
            more |= {"metavar": metavar}
        else:
            more |= {"metavar": "|".join(metavar), "type": click.Choice(metavar)}
        super().__init__([short, name] if short else [name], help=help, **more)
        self.heading, self.reads = "Options", reads or metavar == "FILE"


def listed(name: str, metavar: str, help: str, **more: Any) -> Flag:
    """A flag that may be repeated, or given several values with commas."""

    def split(ctx: click.Context, flag: click.Parameter, given: Sequence[str]) -> Any:
        words = [word.strip() for text in given for word in text.split(",") if word.strip()]
        if given and not words:
            raise click.BadParameter("it names nothing.")
        return words or None

    return Flag(name, metavar, help, multiple=True, callback=split, **more)


def under(heading: str, *flags: Flag) -> list[Flag]:
    for flag in flags:
        flag.heading = heading
    return list(flags)


def but(flags: Iterable[Flag], *names: str) -> list[Flag]:
    return [flag for flag in flags if flag.name not in names]


def only(flags: Iterable[Flag], *names: str) -> list[Flag]:
    return [flag for flag in flags if flag.name in names]


def repeated(name: str, metavar: str, help: str) -> Flag:
    """A flag that may be repeated. Its values stay whole, since a name may hold a comma."""
    return Flag(name, metavar, help, multiple=True, callback=lambda _, __, given: given or None)


CHANGES = under(
    "Changes to the case, each of which may be repeated",
    repeated("--changes", "PROJECT", "A folder or workbook with only the rows that change."),
    repeated("--outage", "NAME", "Take out a branch, link or participant."),
    repeated("--limit", "NAME=MW", "Set the limit of a branch, link or interface."),
    repeated("--add-load", "BUS=MW", "Add demand, which no profile scales."),
    repeated("--add-offer", "BUS=MW@PRICE", "Add a seller."),
    repeated("--add-line", "FROM-TO=MW@X_PU", "Add a line with this limit and reactance."),
)

LOAD = (
    under(
        "The case",
        Flag("--start", "PERIOD", "The first period to keep, such as 2025-07-05."),
        Flag("--end", "PERIOD", "The last period to keep. A bare date counts whole."),
        Flag("--load-profile", "FILE", "Multiply fixed demand, or apply MATPOWER's scenarios."),
        Flag("--commitment", "FILE", "Fix units on or off: period, and 1 or 0 for each unit."),
        Flag("--offers", "FILE", "A table of orders in place of the case's own."),
        Flag(
            "--zones",
            "FILE|area|zone",
            "A table of bus and zone, or a MATPOWER column.",
            reads=True,
        ),
        Flag("--branch-model", ("matpower", "series"), "1/(x tap), or x/(r^2 + x^2)."),
        Flag("--voll", "PRICE", "Turn fixed loads into bids at this price.", type=float),
        Flag("--commit", None, "Let MATPOWER generators switch off."),
        Flag("--period-hours", "HOURS", "The length of a period.", type=float),
        Flag("--price-floor", "PRICE", "The lowest price that an order may state.", type=float),
        Flag("--price-cap", "PRICE", "The highest price that an order may state.", type=float),
    )
    + CHANGES
)

CLEAR = [
    *under(
        "The network",
        Flag("--network", NETWORKS, "What limits trade."),
        Flag("--contingencies", "n-1|FILE", "Stay secure against these outages.", reads=True),
        Flag("--limit-penalty", "PRICE", "Let limits be passed, at this cost a MWh.", type=float),
        Flag("--penalty-rule", ("each", "worst"), "Charge a line for each outage, or its worst."),
        Flag("--monitored", "FILE", "The only branches whose ratings count."),
        Flag("--losses", None, "Price marginal losses."),
    ),
    *under(
        "Zonal and flow-based networks",
        Flag("--transfer-limits", ("grid", "links"), "Derive borders, or use links alone."),
        Flag("--margin", "SHARE", "The share of each limit held back (0.1).", type=float),
        Flag("--min-ram", "SHARE", "The least share of a limit left to trade (0.2).", type=float),
        Flag(
            "--shift-keys",
            "capacity|flat|dispatch|FILE",
            "Where a zone's change of net position takes place.",
            reads=True,
        ),
        Flag("--critical-branches", "FILE", "The branches that limit trade."),
        Flag("--domain", "FILE", "A flow-based domain in place of the derived one."),
    ),
    *under(
        "Market rules",
        Flag("--pricing", ("fixed", "relaxed", "convex-hull"), "How on/off decisions are priced."),
        Flag(
            "--block-rule",
            ("no-loss", "no-reject", "welfare", "sequential"),
            "Which block orders may be accepted.",
        ),
        listed("--without", "NAME,...", f"Leave out any of: {', '.join(PLUGINS)}."),
        Flag("--reference", "BUS|load|equal", "Where the energy part of each price is taken."),
        Flag("--price-ranges", None, "Find the lowest and highest valid price at each bus."),
    ),
    *under(
        "Solving",
        Flag("--mip-gap", "SHARE", "Stop this close to the optimum: 0.01 is 1%.", type=float),
        Flag("--time-limit", "SECONDS", "Stop with the best schedule so far.", type=float),
        Flag("--window", "PERIODS", "Roll a long horizon in steps of this length.", type=int),
        Flag("--lookahead", "PERIODS", "See this far past each window.", type=int),
        Flag("--stretch", "PERIODS", "Cut a rolling horizon for workers, this often.", type=int),
        Flag("--warm-up", "PERIODS", "Begin each stretch this much earlier.", type=int),
        Flag("--solver", "NAME", "Any installed cvxpy solver."),
        Flag("--form", ("auto", "ptdf", "angle"), "How line limits enter the program."),
    ),
]

LONG_RUNS = under(
    "Long runs",
    Flag("--workers", "N", "Share the work among this many local processes.", type=int),
    Flag("--scheduler", "ADDRESS", "A Dask scheduler, in place of local processes."),
    Flag("--checkpoint", "DIR", "Keep finished work here. Run again to resume."),
)

OUTPUT = under(
    "Output",
    Flag("--out", "DIR|FILE.xlsx", "Write every table, as CSV files or one workbook."),
    Flag("--stream", "DIR", "Write Parquet tables as periods clear, to spare memory."),
    Flag("--write-problem", "FILE.lp|.mps", "Save the problem that was solved."),
    Flag("--report", "FILE.html", "Write a self-contained page."),
    Flag("--figures", "DIR", "Write the figures as images."),
    Flag("--figure-format", ("png", "svg"), "The format of those images."),
    Flag("--overwrite", None, "Replace earlier output. An input is never replaced."),
    Flag("--json", None, "Print the summary, or the error, as JSON."),
)

STUDY = [*LOAD, *CLEAR, *but(OUTPUT, "stream", "write_problem")]
