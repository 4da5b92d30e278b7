"""The commands that clear a case."""

from typing import Any

import gridmarket as gm
from gridmarket.cli.app import CLEARING, command
from gridmarket.cli.flags import CLEAR, LOAD, OUTPUT, STUDY, Flag, listed
from gridmarket.cli.job import Job

MOVABLE = Flag("--movable", ("all", "sellers"), "Whom redispatch may move.")


@command(CLEARING, *LOAD, *CLEAR, *OUTPUT)
def clear(case: str, **flags: Any) -> None:
    """Find prices, dispatch, flows and accounts."""
    Job(flags).run("clear", case, gm.clear)


@command(CLEARING, listed("--networks", "NAME,...", "Models."), MOVABLE, *STUDY)
def compare(case: str, **flags: Any) -> None:
    """Show what congestion costs, and who gains and loses."""
    Job(flags).run("compare", case, gm.compare)
