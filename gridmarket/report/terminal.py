"""A result as one screen of text."""

import sys

from gridmarket.accounts.result import Result
from gridmarket.report.terminal_text import brief, known, safe


def show(result: Result) -> None:
    for key, value in result.summary.items():
        if known(value):
            print(safe(f"{key.replace('_', ' '):30} {brief(value)}", sys.stdout))
