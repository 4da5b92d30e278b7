"""A project: a partial case, with only the cells that it adds or changes, and what it costs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import expm1, log1p, nan
from pathlib import Path
from typing import Any

import pandas as pd

from gridmarket.case.schema import TABLES, TableSpec
from gridmarket.case.series import Series
from gridmarket.case.settings import SETTING_KEYS, Settings, is_number
from gridmarket.case.table import Table
from gridmarket.errors import InputError, one_of

COST_KEYS = ("annual_cost", "capital_cost", "life_years", "discount_rate")
_NOT_GIVEN = {"number": nan, "text": "", "side": "", "flag": None, "period": None}


def _partial(spec: TableSpec) -> TableSpec:
    """The table with only its names required, and with empty cells that stay empty."""
    if spec.name in ("loads", "load_profile"):
        return spec
    named = spec.names[0] if spec.name != "reserves" else None
    columns = (
        replace(c, required=c.name == named, default=_NOT_GIVEN[c.kind]) for c in spec.columns
    )
    return replace(spec, columns=tuple(columns))


PARTIAL_TABLES = {name: _partial(spec) for name, spec in TABLES.items()}


@dataclass(frozen=True)
class Project:
    """Changes to a case. `Case.with_changes` makes them.

    `parts` holds series, and tables of `PARTIAL_TABLES`. `limits_mw` sets the limit of branches,
    links or interfaces, as `Case.with_limit` does.
    """

    name: str = "project"
    parts: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    limits_mw: Mapping[str, float] = field(default_factory=dict)
    annual_cost: float | None = None
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = ()

    @classmethod
    def of(
        cls, stated: Mapping[str, Any], notes: Iterable[str] = (), sources: Iterable[Path] = ()
    ) -> "Project":
        """From the keywords of `Case`, and those of its cost."""
        stated = dict(stated)
        stated |= stated.pop("series", None) or {}
        costs = {key: stated.pop(key) for key in COST_KEYS if key in stated}
        settings = {key: stated.pop(key) for key in SETTING_KEYS if key in stated}
        Settings(**settings)
        settings.pop("description", None)
        parts = {name: _as_part(name, data) for name, data in stated.items() if data is not None}
        return cls(
            settings.pop("name", cls.name),
            {name: part for name, part in parts.items() if len(part)},
            settings,
            annual_cost=annual_cost(costs),
            notes=tuple(notes),
            sources=tuple(sources),
        )


def _as_part(name: str, data: Any) -> Table | Series:
    if "-" in name:
        return Series.of(name, data)
    one_of("a table or setting", name, [*TABLES, *SETTING_KEYS, *COST_KEYS, "series"])
    if isinstance(data, Table) and data.spec.name == name:
        return data
    if not isinstance(data, Mapping | pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame or a mapping of columns.")
    return Table(PARTIAL_TABLES[name], data, f"the project's {name}")


def annual_cost(costs: Mapping[str, Any]) -> float | None:
    """`annual_cost`, or capital_cost × r / (1 − (1 + r)^−life_years) at the discount rate r."""
    for key, value in costs.items():
        if not is_number(value):
            raise InputError(f"{key} must be a finite number, not {value!r}.")
    if costs.keys() <= {"annual_cost"}:
        return float(costs["annual_cost"]) if costs else None
    if costs.keys() != set(COST_KEYS[1:]):
        raise InputError(
            "give annual_cost alone, or all of capital_cost, life_years and discount_rate, "
            f"not {' and '.join(costs)}."
        )
    capital, years, rate = (float(costs[key]) for key in COST_KEYS[1:])
    if years <= 0:
        raise InputError(f"life_years must be above 0, not {years:g}.")
    if not 0 <= rate < 1:
        raise InputError(f"discount_rate must be a share, such as 0.07 for 7%, not {rate:g}.")
    return capital * rate / -expm1(-years * log1p(rate)) if rate else capital / years
