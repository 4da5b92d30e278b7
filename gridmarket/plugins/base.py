"""What the built-in plug-ins have in common."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridmarket.case import Case
from gridmarket.market.plugin import Plugin


class BuiltIn(Plugin):
    """Finds all its data in the case, where the audit finds it too."""

    audited = skips_periods = True

    def decision_count(self, case: Case) -> int:
        return 0


def series_less(case: Case, table: str, columns: Iterable[str], gone: np.ndarray) -> dict[str, Any]:
    """The changes that take these names out of the series of some columns."""
    names = (f"{table}-{column}" for column in columns)
    return {name: case.parts[name].without(gone) for name in names if name in case.parts}
