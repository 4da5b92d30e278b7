"""What a clearing found for a run of periods, as plain arrays with one row a period."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridmarket.case.order_book import Positions
from gridmarket.market.plugin import Plugin
from gridmarket.transmission.base import Limits, Transmission


@dataclass(frozen=True)
class Pricing:
    prices: np.ndarray
    unknown: np.ndarray
    """Where any price would do, so that the one in `prices` means nothing."""
    scarce: np.ndarray
    limits: Limits
    shadow_prices: np.ndarray
    """Positive at a limit's upper bound, negative at its lower."""
    unique: bool | None = None
    ranges: np.ndarray | None = None
    """Periods × buses × (lowest, highest)."""


def all_unique(verdicts: set[bool | None]) -> bool | None:
    """Whether the prices of several solves are all unique, or None if that is not known."""
    if False in verdicts:
        return False
    return None if None in verdicts else True


@dataclass(frozen=True)
class Extras:
    """What plug-ins add. Money is periods × positions."""

    cost: np.ndarray
    payment: np.ndarray
    outsiders: dict[tuple[str, str], np.ndarray]
    """By (name, "payment" or "cost"): money in each period of those who hold no position."""
    touched: dict[Plugin, np.ndarray]
    """For each plug-in, the positions that its constraints, costs and trades involve."""
    wedges: dict[str, np.ndarray]
    """For each priced constraint: what it adds, per MWh, to the price of each step."""
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


@dataclass(frozen=True)
class Discrete:
    """What integer decisions add."""

    mip_gap: float
    proved: bool
    stopped_by: str | None
    lost_opportunity_cost: np.ndarray | None = None
    """For each position."""
    network_lost_opportunity_cost: float = 0.0
    facts: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ClearedSpan:
    span: range
    network: Transmission
    positions: Positions
    accepted_mw: np.ndarray
    """For each of the span's steps."""
    quantity_mw: np.ndarray
    link_mw: np.ndarray
    values: np.ndarray
    """The network's monitored values, branch flows first."""
    angles_deg: np.ndarray | None
    pricing: Pricing
    extras: Extras | None = None
    discrete: Discrete | None = None

    def first(self, count: int, steps: int, labels: tuple[object, ...]) -> "ClearedSpan":
        """The first periods of a rolling window, which have this many steps and these labels."""
        pricing, extras, discrete = self.pricing, self.extras, self.discrete
        early = pricing.limits.period < count
        pricing = Pricing(
            pricing.prices[:count],
            pricing.unknown[:count],
            pricing.scarce[:count],
            pricing.limits.select(early),
            pricing.shadow_prices[early],
            pricing.unique,
            None if pricing.ranges is None else pricing.ranges[:count],
        )
        if extras is not None:
            extras = replace(
                extras,
                cost=extras.cost[:count],
                payment=extras.payment[:count],
                outsiders={key: money[:count] for key, money in extras.outsiders.items()},
                wedges={name: wedge[:steps] for name, wedge in extras.wedges.items()},
                tables={
                    name: table[table["period"].isin(labels)] if "period" in table else table
                    for name, table in extras.tables.items()
                },
            )
        return ClearedSpan(
            self.span[:count],
            self.network,
            self.positions,
            self.accepted_mw[:steps],
            self.quantity_mw[:count],
            self.link_mw[:count],
            self.values[:count],
            None if self.angles_deg is None else self.angles_deg[:count],
            pricing,
            extras,
            discrete,
        )
