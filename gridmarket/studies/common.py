"""What the studies share."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import in_blocks
from gridmarket.accounts.result import Result, TableMaker
from gridmarket.accounts.tables import InParts
from gridmarket.case import Case
from gridmarket.errors import Caution, as_caution
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ONLY_UNDER, SHAPING
from gridmarket.horizon.setup import Setup
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import long_table


def options_for(network: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that apply under this network model, for a case that is already prepared."""
    kept = {k: v for k, v in options.items() if network in ONLY_UNDER.get(k, (network,))}
    return {k: v for k, v in kept.items() if k not in SHAPING} | {"network": network}


def live_result(setup: Setup) -> LiveResult:
    """The clearing with its arrays, which a saved result does not keep."""
    result = setup.result
    if not isinstance(result, LiveResult):
        result = MarketOperator(**setup.options).clear(setup.case, baseline=False)
    assert isinstance(result, LiveResult)
    return result


def prefixed(prefix: str, text: str) -> Caution:
    """A warning that a study repeats keeps its code."""
    return Caution(as_caution(text).code, f"{prefix}: {text}")


def lazy_tables(result: Result) -> dict[str, TableMaker]:
    """A result's tables, to pass on without building them."""
    return result.tables.passed_on()


def places_of(case: Case, table: pd.DataFrame) -> np.ndarray:
    """For each row of a table with `period`, its place in the case's periods."""
    return case.period_index.get_indexer(table["period"])


def hours_of(case: Case, table: pd.DataFrame) -> np.ndarray:
    """And the hours that it stands for in totals."""
    return case.calendar.counted_h[places_of(case, table)]


def prices_side_by_side(results: Mapping[str, Result]) -> InParts:
    """The table of `period`, `bus`, and a column with each of these clearings' prices."""
    case = next(iter(results.values())).case
    assert case is not None
    buses = {"bus": case.table("buses")["bus"]}

    def during(span: range) -> pd.DataFrame:
        columns = {
            name.replace("-", "_"): np.concatenate(
                [part["price"] for part in _rows_during(result, "prices", span)]
            ).reshape(len(span), -1)
            for name, result in results.items()
        }
        return long_table(case.period_index[span.start : span.stop], buses, columns)

    def parts(span: range) -> Iterator[pd.DataFrame]:
        return map(during, in_blocks(span))

    return InParts(partial(during, case.span), parts)


def _rows_during(result: Result, name: str, span: range) -> Iterator[pd.DataFrame]:
    assert result.case is not None
    for part in result.tables.parts(name, span):
        period = places_of(result.case, part)
        yield part[(period >= span.start) & (period < span.stop)]


class HeldDecisions(Plugin):
    """Holds the on/off decisions that these plug-ins made in a result."""

    couples_periods = False

    def __init__(self, result: Result, plugins: Iterable[Plugin]) -> None:
        assert result.case is not None
        self._held: dict[str, np.ndarray] = {}
        for plugin in plugins:
            if plugin.applies_to(result.case):
                self._held |= plugin.decisions_in(result.case, result.tables)

    def build(self, model: MarketModel) -> None:
        for name, values in self._held.items():
            if name in model.variables:
                held = values[model.span] if values.ndim == 2 else values
                model.constrain(f"held {name}", model.variables[name] == held)
