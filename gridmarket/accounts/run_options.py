"""A run's options as they are saved, and what an earlier release's summary tells of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmarket.case import Case
from gridmarket.case.names import line_between, line_names, participant_names
from gridmarket.grid.slack import slack_weights

_WORDS = {"contingencies": ("n-1",), "shift_keys": ("capacity", "flat", "dispatch")}
_LISTS = ("contingencies", "critical_branches", "without")
_WHOLE_NUMBERS = ("window", "lookahead", "stretch", "warm_up")
_DEFAULTS = {"network": "nodal", "pricing": "fixed", "block_rule": "no-loss"}
_REFERENCES = {"the load-weighted mean": "load", "the mean of all buses": "equal"}
_SHAPE_ZONAL_LIMITS = {
    "zonal": ("margin", "transfer_limits"),
    "flow-based": ("margin", "min_ram", "shift_keys", "critical_branches"),
}


@dataclass(frozen=True)
class Unsaved:
    """Stands for an option that a run may have had, but whose value its result does not hold."""

    recorded: str | None = None
    """What the summary says of it: the names of plug-ins, or the digest of a table."""
    needed: bool = True
    """False if it does not define the market, so that the default will do with a warning."""


def without_plugins(options: Mapping[str, Any]) -> dict[str, Any]:
    """Plug-ins are code, so only their names leave the process."""
    plugins = options.get("plugins")
    if not plugins or isinstance(plugins, Unsaved):
        return dict(options)
    return {**options, "plugins": Unsaved(", ".join(sorted(plugin.name for plugin in plugins)))}


def as_record(options: Mapping[str, Any]) -> dict[str, Any]:
    """In the types of JSON."""
    kept = without_plugins(options)
    unsaved = {name: value.recorded for name, value in kept.items() if isinstance(value, Unsaved)}
    return {"given": {name: kept[name] for name in kept if name not in unsaved}, "unsaved": unsaved}


def from_record(record: Mapping[str, Any]) -> dict[str, Any]:
    return record["given"] | {name: Unsaved(text) for name, text in record["unsaved"].items()}


def from_summary(summary: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """For a result with no record. Nothing is guessed: what cannot be told is `Unsaved`."""
    if isinstance(recorded := summary.get("options"), dict):
        # The case has lost the ratings of the branches that were not monitored.
        names = recorded.keys() - {"monitored"}
        options = {name: _as_given(name, recorded[name], case) for name in sorted(names)}
    else:
        options = _evident(summary, case)
    if summary.get("price_ranges"):
        options["price_ranges"] = True
    if "mip_gap" in summary:
        options |= dict.fromkeys(("mip_gap", "time_limit"), Unsaved(needed=False))
    return options | _reference(summary.get("reference", ""), case)


def _as_given(name: str, recorded: Any, case: Case) -> Any:
    """A summary has a short list as its items with commas, and a table as a digest."""
    if name in _WHOLE_NUMBERS:
        return int(recorded)
    if not isinstance(recorded, str) or recorded in _WORDS.get(name, ()):
        return recorded
    if name == "plugins" or recorded.startswith("digest "):
        return Unsaved(recorded)
    if name not in _LISTS:
        return recorded
    items, known = recorded.split(", "), {*line_names(case.parts), *participant_names(case.parts)}
    named = all(item in known or line_between(case.parts, item) for item in items)
    ambiguous = any(", " in one and one in recorded for one in known)
    return items if (named and not ambiguous) or name == "without" else Unsaved(recorded)


def _evident(summary: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """The first release recorded no options, but some show in its figures."""
    options = {k: summary[k] for k, usual in _DEFAULTS.items() if summary.get(k, usual) != usual}
    if summary.get("losses_mwh") and summary.get("network") == "nodal":
        # Links have losses without the option.
        options["losses"] = Unsaved() if len(case.table("links")) else True
    if "window" in summary:
        options |= {"window": summary["window"], "lookahead": Unsaved()}
    signs = {"outages": "contingencies", "overload_mwh": "limit_penalty", "plugins": "plugins"}
    unknown = [name for sign, name in signs.items() if sign in summary]
    if len(case.table("branches")) and not len(case.table("domain")):
        unknown += _SHAPE_ZONAL_LIMITS.get(summary.get("network", ""), ())
    return options | dict.fromkeys(unknown, Unsaved())


def _reference(words: str, case: Case) -> dict[str, Any]:
    if words in _REFERENCES:
        return {"reference": _REFERENCES[words]}
    if words.startswith("buses "):  # weights, or the usual bus of each island
        return {"reference": Unsaved(needed=False)}
    buses, bus = case.table("buses")["bus"], words.removeprefix("bus ")
    usual = slack_weights(case, np.zeros(len(buses), dtype=int), None) > 0
    return {"reference": bus} if bus in buses[~usual] else {}
