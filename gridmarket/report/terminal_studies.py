"""The screens of the studies that state their own findings."""

from gridmarket.accounts.result import Result
from gridmarket.report.terminal_clear import heading
from gridmarket.report.terminal_screen import Screen


def show_study(screen: Screen, result: Result) -> None:
    heading(screen, result, result.kind.replace("-", " "))
    screen.say(*result.summary.get("findings", ()))
