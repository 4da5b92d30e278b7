"""The plug-in interface. The built-in plug-ins use nothing that a user's cannot."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.errors import InputError
from gridmarket.market.model import MarketModel
from gridmarket.market.plan import Plan
from gridmarket.market.solved import SolvedModel

Tables = Mapping[str, pd.DataFrame]


class _ClassName:
    """A default that an attribute or a dataclass field may replace, as a property may not."""

    def __get__(self, plugin: object, kind: type) -> str:
        if plugin is None:
            raise AttributeError("name")
        return kind.__name__


class Plugin:
    """Adds variables, constraints and costs to the welfare problem. Only `build` is required.

    The other members tell the engine what it may do with the plug-in. Each has a safe default.
    """

    couples_periods = True
    """False lets a long horizon be cleared a run of periods at a time."""
    skips_periods = False
    """True if it finds its data by each period's label, so that a study may leave periods out."""
    rolls = True
    """False if it needs the whole horizon in one problem, so that `window` is refused."""
    plans_ahead = False
    """True to take part in the coarse pass of a rolling horizon, and then be `planned`."""
    audited = False
    """True of the built-in ones, whose rules the audit reads in the case."""

    name = _ClassName()
    """What messages call it."""

    def applies_to(self, case: Case) -> bool:
        """Whether it has anything to add to this case."""
        return True

    def tied_periods(self, case: Case) -> Sequence[range]:
        """The runs of periods that it ties together, by their places in the case."""
        return [case.span] if self.couples_periods else []

    def decision_count(self, case: Case) -> int | None:
        """How many on/off decisions it makes in each period, or None if it does not say."""
        return None

    def case_without(self, case: Case) -> Case:
        """The case less whatever makes it apply."""
        return case

    def build(self, model: MarketModel) -> None:
        """State this plug-in's part of the problem. Called once for each model."""
        raise InputError("it needs a build(self, model) method.")

    def choose(self, search: Any) -> Any:
        """Pick one of a `Search`'s candidates by a rule other than greatest welfare, or None."""
        return None

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        """Tables to add to the result, by name."""
        return {}

    def warnings(self, solved: SolvedModel) -> Iterable[str]:
        """What the user should know about this solution."""
        return ()

    def joined_report(self, case: Case, tables: Tables) -> Mapping[str, pd.DataFrame]:
        """Those of its tables that it must mend, once the reports of all spans are joined."""
        return {}

    def decisions_in(self, case: Case, tables: Tables) -> Mapping[str, np.ndarray]:
        """By variable: the on/off decisions that a result's tables show, for a study to hold."""
        return {}

    def carry(self, solved: SolvedModel, kept: int) -> "Plugin":
        """On a rolling horizon: this plug-in as it stands after the first `kept` periods."""
        return self

    def case_relaxed(self, case: Case) -> Case:
        """The case for a coarse pass, in which none of its decisions is one of yes or no."""
        return case

    def planned(self, plan: Plan) -> "Plugin":
        """This plug-in with what the coarse pass says that each window should leave."""
        return self

    def starting_at(self, case: Case, period: int) -> "Plugin":
        """As best it can guess its state at this place, where a stretch starts by itself."""
        return self
