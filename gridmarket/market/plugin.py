"""The plug-in interface. The built-in plug-ins use nothing that a user's cannot."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gridmarket.errors import InputError
from gridmarket.market.model import MarketModel
from gridmarket.market.solved import SolvedModel


class _ClassName:
    """A default that an attribute or a dataclass field may replace, as a property may not."""

    def __get__(self, plugin: object, kind: type) -> str:
        if plugin is None:
            raise AttributeError("name")
        return kind.__name__


class Plugin:
    """Adds variables, constraints and costs to the welfare problem. Only `build` is required."""

    couples_periods = True
    """False lets a long horizon be cleared a run of periods at a time."""

    audited = False
    """True of the built-in ones, whose rules the audit reads in the case."""

    name = _ClassName()
    """What messages call it."""

    def build(self, model: MarketModel) -> None:
        """State this plug-in's part of the problem. Called once for each model."""
        raise InputError("it needs a build(self, model) method.")

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        """Tables to add to the result, by name."""
        return {}

    def warnings(self, solved: SolvedModel) -> Iterable[str]:
        """What the user should know about this solution."""
        return ()

    def choose(self, search: Any) -> Any:
        """Pick one of a `Search`'s candidates by a rule other than greatest welfare, or None."""
        return None

    def carry(self, solved: SolvedModel, kept: int) -> "Plugin":
        """On a rolling horizon: this plug-in as it stands after the first `kept` periods."""
        return self
