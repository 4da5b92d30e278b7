"""Any result as one screen of text."""

from collections.abc import Callable
from typing import IO

from gridmarket.accounts.result import Result
from gridmarket.report.terminal import compare as side_by_side
from gridmarket.report.terminal.cases import show_factors, show_info
from gridmarket.report.terminal.clear import show_clear
from gridmarket.report.terminal.grid_checks import show_ac_check, show_headroom
from gridmarket.report.terminal.screen import Screen
from gridmarket.report.terminal.studies import show_study

_SCREENS: dict[str, Callable[[Screen, Result], None]] = {
    "ac-check": show_ac_check,
    "clear": show_clear,
    "headroom": show_headroom,
    "compare": side_by_side.show_compare,
    "explain": side_by_side.show_explain,
    "info": show_info,
    "lodf": show_factors,
    "ptdf": show_factors,
    "pricing": side_by_side.show_pricing,
    "redispatch": side_by_side.show_redispatch,
}


def show(result: Result, stream: IO[str] | None = None) -> None:
    """Print the finding, and the few rows that matter most. Warnings are left to the caller."""
    currency = result.summary.get("currency") or (result.case.currency if result.case else "")
    screen = Screen(stream, currency, result.case)
    _SCREENS.get(result.kind, show_study)(screen, result)
    screen.print()
