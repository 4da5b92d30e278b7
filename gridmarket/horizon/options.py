"""How to clear a case: the keywords of `clear`, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from math import inf
from numbers import Real
from typing import Any, Literal, TypedDict, cast, get_args

import pandas as pd

from gridmarket.case import Case
from gridmarket.clearing.control import Progress
from gridmarket.clearing.limit_loop import FORMS
from gridmarket.clearing.optimum import PRICING_RULES
from gridmarket.completion import completed
from gridmarket.errors import InputError, one_of, suggestion
from gridmarket.formats.tables.reader import TableSource
from gridmarket.grid.slack import Slack
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.blocks import RULES
from gridmarket.plugins.builtin import NAMES, built_in
from gridmarket.solvers.named import installed_solver
from gridmarket.transmission.limits import Penalty

NetworkName = Literal["nodal", "zonal", "flow-based", "copper-plate"]
Feature = Literal[
    "ramping",
    "commitment",
    "storage",
    "reserves",
    "blocks",
    "availability",
    "outages",
    "energy_limits",
]

NETWORKS: tuple[str, ...] = get_args(NetworkName)
PENALTY_RULES = ("each", "worst")

SHAPING = ("zones", "voll", "domain", "without")
"""The options that `MarketOperator.prepare` has already applied to a result's case."""

ONLY_UNDER = {
    "contingencies": ("nodal",),
    "losses": ("nodal",),
    "monitored": ("nodal",),
    "penalty_rule": ("nodal",),
    "form": ("nodal",),
    "transfer_limits": ("zonal",),
    "margin": ("zonal", "flow-based"),
    "limit_penalty": ("nodal", "flow-based"),
    **dict.fromkeys(("min_ram", "shift_keys", "critical_branches", "domain"), ("flow-based",)),
}
"""The options that mean something under some network models alone."""

_RANGES = {
    "mip_gap": (0, 1),
    "time_limit": (0, inf),
    "limit_penalty": (1e-9, 1e9),
    "margin": (0, 1),
    "min_ram": (0, 1),
    "window": (1, inf),
    "lookahead": (0, inf),
    "stretch": (1, inf),
    "warm_up": (0, inf),
}


@completed
class _SharedOptions(TypedDict, total=False):
    zones: TableSource | Mapping[Any, Any] | pd.Series | None
    """The bidding zone of each bus, as for `load`."""
    voll: float | None
    """The price per MWh at which fixed loads bid."""
    solver: str | None
    """Any installed cvxpy solver that gives duals. By default HiGHS and Clarabel."""
    form: Literal["auto", "ptdf", "angle"] | None
    """How line limits enter the program."""
    reference: Slack
    """Where the energy part of prices is taken: a bus, weights by bus, "load" or "equal"."""
    price_ranges: bool | None
    """Find the lowest and highest valid price at each bus."""
    plugins: Plugin | Iterable[Plugin] | None
    """Your own constraints and costs."""
    without: Feature | Iterable[Feature] | None
    """Features of the case to leave out."""
    pricing: Literal["fixed", "relaxed", "convex-hull"] | None
    """How on/off decisions are priced."""
    block_rule: Literal["no-loss", "no-reject", "welfare", "sequential"] | None
    """Which block orders may be accepted."""
    mip_gap: float | None
    """Stop a search this close to the optimum: 0.01 is 1%."""
    time_limit: float | None
    """Seconds after which a search returns its best schedule."""
    contingencies: TableSource | Iterable[Any] | None
    """The outages to stay secure against: "n-1", a table, a list or a mapping."""
    limit_penalty: float | None
    """Let any network limit be passed at this price per MWh."""
    penalty_rule: Literal["each", "worst"] | None
    """Charge a branch for its overload after each outage, or for the worst."""
    monitored: TableSource | Iterable[Any] | None
    """The only branches whose ratings count."""
    losses: bool | None
    """Price marginal losses."""
    transfer_limits: Literal["grid", "links"] | None
    """Derive the limits between zones from the grid, or take the case's links alone."""
    margin: float | None
    """The share of each limit that a zonal or flow-based market holds back (0.1)."""
    min_ram: float | None
    """The least share of a limit that a flow-based market leaves to trade (0.2)."""
    shift_keys: TableSource | None
    """Where a zone's net position changes: "capacity", "flat", "dispatch" or a table."""
    critical_branches: TableSource | Iterable[Any] | None
    """The branches that limit flow-based trade."""
    domain: TableSource | None
    """A flow-based domain in place of the derived one."""
    window: int | None
    """Roll a coupled horizon, and keep this many periods of each solve."""
    lookahead: int | None
    """See this many periods past each window."""
    stretch: int | None
    """Cut a rolling horizon into stretches of this many periods, which workers can share."""
    warm_up: int | None
    """Begin each stretch this many periods earlier."""


@completed
class OptionsButNetwork(_SharedOptions, total=False):
    """For a function with a `network` of its own, which its keywords may not repeat."""

    progress: Progress | None
    """Called with a line of text, and the share done or None."""


@completed
class OptionsButProgress(_SharedOptions, total=False):
    """For a function with a `progress` of its own."""

    network: NetworkName | None
    """What limits trade. By default "nodal"."""


@completed
class ClearOptions(OptionsButNetwork, OptionsButProgress, total=False):
    """The options as a caller gives them, for type checkers and editors."""


def given_options(**keywords: Any) -> dict[str, Any]:
    """A public function's keywords, which must all be options. An editor completes them by this."""
    _refuse_unknown(keywords)
    return dict(ClearOptions(**keywords))  # type: ignore[typeddict-item]


@dataclass(frozen=True)
class Options:
    """`ClearOptions` once they are checked. None stands for the default."""

    network: str = "nodal"
    zones: Any = None
    voll: float | None = None
    solver: str | None = None
    form: str | None = None
    reference: Any = None
    price_ranges: bool = False
    plugins: Sequence[Plugin] = ()
    without: Sequence[str] = ()
    pricing: str = "fixed"
    block_rule: str = "no-loss"
    mip_gap: float | None = None
    time_limit: float | None = None
    contingencies: Any = None
    limit_penalty: float | None = None
    penalty_rule: str | None = None
    monitored: Any = None
    losses: bool | None = None
    transfer_limits: str | None = None
    margin: float | None = None
    min_ram: float | None = None
    shift_keys: Any = None
    critical_branches: Any = None
    domain: Any = None
    window: int | None = None
    lookahead: int | None = None
    stretch: int | None = None
    warm_up: int | None = None
    progress: Progress | None = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Checked options from a caller's keywords."""
        options = cls(**tidied(given))
        options._check()
        return options

    def for_workers(self) -> "Options":
        """Less what the case and its network have taken in already, which may not travel."""
        used = ("zones", "domain", "contingencies", "monitored", "shift_keys", "critical_branches")
        return replace(self, **dict.fromkeys((*used, "progress"), cast(Any, None)))

    def plugins_for(self, case: Case) -> list[Plugin]:
        """Those that apply: the built-in ones, and then the user's."""
        every = (*built_in(self.block_rule).values(), *self.plugins)
        return [plugin for plugin in every if plugin.applies_to(case)]

    def may_search(self, case: Case) -> bool:
        """Whether there may be on/off decisions, other than the few of two-way links."""
        return any(plugin.decision_count(case) != 0 for plugin in self.plugins_for(case))

    @property
    def penalty(self) -> Penalty | None:
        if self.limit_penalty is None:
            return None
        return Penalty(self.limit_penalty, worst=self.penalty_rule == "worst")

    def _check(self) -> None:
        one_of("network", self.network, NETWORKS)
        one_of("pricing", self.pricing, PRICING_RULES)
        one_of("block_rule", self.block_rule, RULES)
        one_of("form", self.form or "auto", FORMS)
        one_of("transfer_limits", self.transfer_limits or "grid", ("grid", "links"))
        one_of("penalty_rule", self.penalty_rule or "each", PENALTY_RULES)
        if self.penalty_rule is not None and self.limit_penalty is None:
            raise InputError("penalty_rule needs a limit_penalty.")
        for name in self.without:
            one_of("without", name, NAMES)
        for name in ("price_ranges", "losses"):
            if getattr(self, name) not in (None, False, True):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress must be a function of a text and a share done.")
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and low <= float(value) <= high):
                limit = f"at least {low:g}" if high == inf else f"between {low:g} and {high:g}"
                raise InputError(f"{name} must be a number {limit}, not {value!r}.")
        for name in ("window", "lookahead", "stretch", "warm_up"):
            if not isinstance(getattr(self, name) or 0, int):
                raise InputError(f"{name} must be a whole number of periods.")
        for name, networks in ONLY_UNDER.items():
            if getattr(self, name) is not None and self.network not in networks:
                raise InputError(
                    f"{name} applies to a {' or '.join(networks)} network, not to {self.network}."
                )
        if self.lookahead is not None and self.window is None:
            raise InputError("lookahead needs a window to roll.")
        if self.stretch is not None and self.stretch < (self.window or inf):
            raise InputError("stretch needs a window to roll, and must be at least as long.")
        if self.warm_up is not None and self.stretch is None:
            raise InputError("warm_up needs a stretch.")
        for plugin in self.plugins:
            if not isinstance(plugin, Plugin):
                raise InputError(f"plugins must be instances of gridmarket.Plugin, not {plugin!r}.")


def tidied(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords that are set, each in one form. They may be for several network models."""
    _refuse_unknown(given)
    given = {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    for name in given.keys() & {"without", "plugins"}:
        several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
        given[name] = tuple(given[name]) if several else (given[name],)
    if "solver" in given:
        given["solver"] = installed_solver(given["solver"])
    return given


def _refuse_unknown(given: Mapping[str, Any]) -> None:
    known = [field.name for field in fields(Options)]
    for name in given.keys() - known:
        belongs = " It shapes the case: give it to load()." if name in _OF_LOAD else ""
        if name in ("workers", "scheduler", "checkpoint"):
            belongs = " It is for clear, compare, impact, scenarios, sweep and upgrades."
        raise InputError(f"There is no option {name!r}.{belongs or suggestion(name, known)}")


_OF_LOAD = (
    *("start", "end", "commitment"),
    "load_profile",
    "branch_model",
    "offers",
    "commit",
    "period_hours",
    "price_floor",
    "price_cap",
)
