"""The commands that clear a case."""

from typing import Any

from gridmarket.cli.app import CLEARING, command
from gridmarket.cli.flags import CLEAR, LOAD, LONG_RUNS, NETWORKS, OUTPUT, STUDY, Flag, but, listed
from gridmarket.cli.job import Job
from gridmarket.errors import deprecate

MOVABLE = Flag("--movable", ("all", "sellers"), "Whom redispatch may move.")


@command(CLEARING, *LOAD, *CLEAR, *LONG_RUNS, *OUTPUT)
def clear(case: str, **flags: Any) -> None:
    """Find prices, dispatch, flows and accounts."""
    Job("clear", flags).run("clear", case)


@command(
    CLEARING,
    listed(
        "--networks",
        "NAME,...",
        f"Which of {', '.join(NETWORKS[:3])} to set beside the copper plate. By default nodal, "
        "and the others too if the case has zones.",
    ),
    MOVABLE,
    *LONG_RUNS,
    *STUDY,
)
def compare(case: str, **flags: Any) -> None:
    """Show what congestion costs, and who gains and loses."""
    if flags["network"]:
        deprecate("compare --network", "--networks", since="0.2.0")
        flags["networks"] = [*(flags["networks"] or ()), flags.pop("network")]
    Job("compare", flags).run("compare", case)


@command(
    CLEARING,
    Flag(
        "--network",
        ("zonal", "copper-plate", "flow-based", "nodal"),
        "The market to repair. With no zones, the default is copper-plate.",
    ),
    MOVABLE,
    *but(STUDY, "network"),
)
def redispatch(case: str, **flags: Any) -> None:
    """Lay a market's schedule on the real grid, and repair it."""
    Job("redispatch", flags).run("redispatch", case)


@command(
    CLEARING,
    Flag("--bus", "BUS", "The bus whose price to explain.", required=True),
    Flag("--period", "PERIOD", "By default the one in which that price is highest."),
    *STUDY,
)
def explain(case: str, **flags: Any) -> None:
    """Say why the price at a bus is what it is."""
    Job("explain", flags).run("explain", case)


@command(CLEARING, *but(STUDY, "pricing"))
def pricing(case: str, **flags: Any) -> None:
    """Price one schedule by the fixed, relaxed and convex-hull rules."""
    Job("pricing", flags).run("compare_pricing", case)
