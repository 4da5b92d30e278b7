"""The keywords of `Case` and of its `replace`, for type checkers and editors."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd

from gridmarket.case.table import Table
from gridmarket.completion import completed

Columns: TypeAlias = pd.DataFrame | Mapping[str, Any] | Table | None


@completed
class CaseKeywords(TypedDict, total=False):
    """The tables that `schema` declares, the series, and the fields of `Settings`."""

    buses: Columns
    branches: Columns
    links: Columns
    interfaces: Columns
    orders: Columns
    loads: Columns
    load_profile: Columns
    units: Columns
    startups: Columns
    availability: Columns
    storage: Columns
    reserves: Columns
    reserve_offers: Columns
    blocks: Columns
    domain: Columns
    periods: Columns
    outages: Columns
    fuels: Columns
    energy_limits: Columns
    series: Mapping[str, Any] | None
    name: str
    description: str
    currency: str
    period_hours: float | None
    branch_model: Literal["matpower", "series"]
    voll: float | None
    price_floor: float | None
    price_cap: float | None
    has_costs: bool
    carbon_price: float | None
    co2_limit_t: float | None


def given_parts(**keywords: Any) -> dict[str, Any]:
    """The keywords as a plain dict. An editor completes them by this."""
    return dict(CaseKeywords(**keywords))  # type: ignore[typeddict-item]
