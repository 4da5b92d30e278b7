"""What a clearing found for a span of periods, as plain arrays with one row a period."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridmarket.case.order_book import Positions
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.edges import Edges
from gridmarket.market.touch import Touched
from gridmarket.solvers.program import Program
from gridmarket.transmission.base import Transmission, at_points
from gridmarket.transmission.limits import Limits


@dataclass(frozen=True)
class Charges:
    """The flows and injections that plug-ins' constraints put a price on."""

    period: np.ndarray
    is_flow: np.ndarray
    subject: np.ndarray
    """The branch or the bus."""
    mw: np.ndarray
    shadow_prices: np.ndarray
    """Positive where more would be worth something."""

    @classmethod
    def none(cls) -> "Charges":
        whole = np.zeros(0, dtype=int)
        return cls(whole, np.zeros(0, dtype=bool), whole, np.zeros(0), np.zeros(0))

    @classmethod
    def join(cls, parts: "list[Charges]") -> "Charges":
        fields = zip(*(vars(part).values() for part in [cls.none(), *parts]), strict=True)
        return cls(*map(np.concatenate, fields))

    def select(self, keep: np.ndarray) -> "Charges":
        return Charges(*(values[keep] for values in vars(self).values()))


@dataclass(frozen=True)
class Pricing:
    prices: np.ndarray
    unknown: np.ndarray
    """Where any price would do, so that the one in `prices` means nothing."""
    scarce: np.ndarray
    limits: Limits
    shadow_prices: np.ndarray
    """Positive at a limit's upper bound, negative at its lower."""
    charges: Charges
    unique: bool | None = None
    ranges: np.ndarray | None = None
    """Periods × buses × (lowest, highest)."""

    def during(self, periods: range) -> "Pricing":
        rows, (kept, limits) = slice(periods.start, periods.stop), self.limits.during(periods)
        charges = replace(self.charges, period=self.charges.period - periods.start)
        return Pricing(
            self.prices[rows],
            self.unknown[rows],
            self.scarce[rows],
            limits,
            self.shadow_prices[kept],
            charges.select((charges.period >= 0) & (charges.period < len(periods))),
            self.unique,
            None if self.ranges is None else self.ranges[rows],
        )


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
    penalty_cost: np.ndarray | None
    """In each period, if any requirement may be missed."""
    read_links: np.ndarray
    """The links whose flows a plug-in has used."""
    reads_flows: bool
    """Whether a plug-in has used the flow on any branch."""
    wedges: dict[str, np.ndarray]
    """For each priced constraint: what it adds, per MWh, to the price of each step."""
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    workings: "Workings | None" = None
    """Kept only until the span is proved."""

    def first(self, steps: int, labels: tuple[object, ...]) -> "Extras":
        count = len(labels)
        return replace(
            self,
            cost=self.cost[:count],
            payment=self.payment[:count],
            outsiders={key: money[:count] for key, money in self.outsiders.items()},
            penalty_cost=None if self.penalty_cost is None else self.penalty_cost[:count],
            wedges={name: wedge[:steps] for name, wedge in self.wedges.items()},
            tables={
                name: table[table["period"].isin(labels)] if "period" in table else table
                for name, table in self.tables.items()
            },
        )


@dataclass(frozen=True)
class Claim:
    """That `x` is optimal in a program which only the formulation defines, such as a relaxation.

    Its objective is money over `unit_h` hours. `y` are the duals that are reported, if any are.
    """

    what: str
    program: Program
    x: np.ndarray
    y: np.ndarray | None
    unit_h: float


@dataclass(frozen=True)
class Workings:
    """What the proof needs to know beyond the case and the answer."""

    edges: Edges
    touched: Touched = field(default_factory=Touched)
    binaries: dict[str, np.ndarray] = field(default_factory=dict)
    """By variable: the values at which they were held."""
    fixed: tuple[Pricing, Extras] | None = None
    """Under another pricing rule: the prices with the binaries held, which prove the dispatch."""
    claims: tuple[Claim, ...] = ()


@dataclass(frozen=True)
class Verdict:
    """Of the proof of a span: its duality gap in money, and those whom it had to excuse."""

    gap: float
    unproved: tuple[str, ...] = ()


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
    shift_deg: np.ndarray
    """Of the phase shifters that the market sets."""
    values: np.ndarray
    """The network's monitored values, branch flows first."""
    angles_deg: np.ndarray | None
    pricing: Pricing
    extras: Extras | None = None
    discrete: Discrete | None = None
    verdict: Verdict | None = None

    def proved(self, verdict: Verdict) -> "ClearedSpan":
        """With its verdict, and without what only the proof needed."""
        extras = self.extras and replace(self.extras, workings=None)
        return replace(self, angles_deg=None, extras=extras, verdict=verdict)

    def first(self, steps: int, labels: tuple[object, ...]) -> "ClearedSpan":
        """The first periods of a rolling window, which have this many steps and these labels."""
        count = len(labels)
        return replace(
            self,
            span=self.span[:count],
            network=self.network.during(range(count)),
            accepted_mw=self.accepted_mw[:steps],
            quantity_mw=self.quantity_mw[:count],
            link_mw=self.link_mw[:count],
            shift_deg=self.shift_deg[:count],
            values=self.values[:count],
            angles_deg=None if self.angles_deg is None else self.angles_deg[:count],
            pricing=self.pricing.during(range(count)),
            extras=self.extras and self.extras.first(steps, labels),
        )


def gather(
    market: CompiledMarket,
    network: Transmission,
    span: range,
    x: np.ndarray,
    demand_mw: np.ndarray,
    pricing: Pricing,
) -> ClearedSpan:
    """Quantities and flows at one point of the market, or at one point for each period.

    `demand_mw` includes any losses.
    """
    x, count = x[:, : market.program.width], len(span)
    values, angles_deg = np.zeros((count, 0)), None
    if network.monitors or len(network.names):
        control = at_points(network.controls(market), x, count) if network.control_count else None
        injection_mw = at_points(market.injection, x, count) - demand_mw
        values, angles_deg = network.flows(injection_mw, control, angles=True)
    return ClearedSpan(
        span=span,
        network=network,
        positions=market.positions,
        accepted_mw=x[:, market.places.steps].flatten(),
        quantity_mw=at_points(market.quantity, x, count),
        link_mw=market.link_mw(x),
        shift_deg=x[:, market.places.shifts].reshape(count, len(market.book.shifters)).copy(),
        values=values,
        angles_deg=angles_deg,
        pricing=pricing,
    )
