"""What studies share that clear changed copies of one case."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.clearing.control import Progress
from gridmarket.errors import Caution, GridmarketError, InputError, listing
from gridmarket.horizon.options import Options
from gridmarket.studies.common import prefixed

CENT = 0.005
"""An amount of money below this rounds to nothing."""
_MOST_WARNINGS = 8


def take_progress(options: dict[str, Any]) -> Progress:
    """Remove `progress` from the options, or each clearing's messages would hide the study's."""
    return Options.of(progress=options.pop("progress", None)).progress or (lambda *_: None)


def failure(error: GridmarketError) -> tuple[str, str]:
    """The status and the reason to record for a variant that did not clear."""
    status = {2: "invalid", 3: "infeasible"}.get(error.exit_code, "failed")
    return status, " ".join(line.strip() for line in str(error).splitlines()[:3])


def new_warnings(found: Iterable[tuple[str, Iterable[str]]], known: Iterable[str]) -> Iterator[str]:
    """Each warning that only variants raised, once, after the labels of those variants."""
    labels: dict[str, list[str]] = {}
    old = set(known)
    for label, texts in found:
        for text in texts:
            if text not in old:
                labels.setdefault(text, []).append(label)
    for text in list(labels)[:_MOST_WARNINGS]:
        yield prefixed(f"With {listing(labels[text])}", text)
    if rest := [label for text in list(labels)[_MOST_WARNINGS:] for label in labels[text]]:
        yield Caution(
            "more-warnings",
            f"There are more warnings with {listing(dict.fromkeys(rest))}. Clear one to see them.",
        )


def heading(result: Result) -> dict[str, Any]:
    """What every summary says of the case."""
    keys = ["case", "network", "currency", "periods", "period_hours", "hours", "options", "version"]
    return {key: result.summary[key] for key in keys if key in result.summary}


def rounded(table: pd.DataFrame, keep: Iterable[str] = ()) -> pd.DataFrame:
    """The table without solver noise or −0, other than in the columns to `keep`."""
    figures = table.select_dtypes("float").columns.drop(list(keep), errors="ignore")
    return table.assign(**{name: table[name].round(5) + 0.0 for name in figures})


def money(amount: float, currency: str) -> str:
    text = f"{round(amount, 2) + 0.0:,.2f}" if abs(amount) < 1000 else f"{amount:,.0f}"
    return f"{text} {currency}".strip()


def check_number(name: str, value: Any, least: float, *, whole: bool = False) -> None:
    """Refuse a keyword that is not a finite number of at least `least`."""
    kind = int | np.integer if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not least <= float(value) < 1e15:
        what = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {what} of at least {least:g}, not {value!r}.")
