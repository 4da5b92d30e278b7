"""What `clear` and every study start from: a case or a result, and keywords that go over it."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gridmarket.accounts.result import Result, case_or_result, options_beside
from gridmarket.accounts.run_options import Unsaved
from gridmarket.case import TABLES, Case
from gridmarket.case.periods import on_own_clock
from gridmarket.errors import Caution, GridmarketWarning, InputError, as_caution, listing, warn
from gridmarket.formats.loader import load
from gridmarket.formats.tables.reader import read_table
from gridmarket.horizon.fingerprint import IN_THE_CASE, held_options, recorded_options
from gridmarket.horizon.networks import list_branches
from gridmarket.horizon.options import ONLY_UNDER, SHAPING, Options, tidied
from gridmarket.plugins.builtin import without

_CLEARINGS = ("clear", "compare")
_OF_SEVERAL_NETWORKS = ("compare", "redispatch")
_OF_ONE_CALL = ("options-forgotten", "options-left-out")
"""Warnings that an earlier call may have left in a case, and that no longer hold."""
_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True)
class Setup:
    case: Case
    """As the options shape it."""
    unshaped: Case
    """As it was given, for a study that edits it first."""
    known: dict[str, Any]
    """Every option that is set: the run's, with the caller's over them."""
    unsaved: dict[str, Unsaved]
    """Those of the run that neither its result nor the caller has."""
    given: Case | Result | None
    """The caller's own object, whose warnings they have seen."""
    origin: Result | None = None
    changed: frozenset[str] = frozenset()
    """The options that differ from those of `origin`, the result that was given."""

    @property
    def keywords(self) -> dict[str, Any]:
        """For an operator that shapes cases. A study that never asks needs no unsaved option."""
        self.require(self.unsaved)
        return dict(self.known)

    @property
    def options(self) -> dict[str, Any]:
        """For an operator that clears `case` and copies of it."""
        return {name: value for name, value in self.keywords.items() if name not in SHAPING}

    @property
    def result(self) -> Result | None:
        """The clearing of this case under these options, if it is at hand."""
        origin = self.origin
        return origin if origin and origin.kind in _CLEARINGS and not self.changed else None

    def on(self, network: str) -> "Setup":
        """For a study that chooses among network models itself."""
        return replace(self, known=self.known | {"network": network})

    def require(self, names: Iterable[str]) -> None:
        """Refuse to go on if one of these options is unsaved."""
        if missing := {name: self.unsaved[name] for name in names if name in self.unsaved}:
            raise InputError(" ".join(_asking_for(missing)))

    def prepare(self, case: Case) -> Case:
        """Another case, or an edit of `unshaped`, as the options shape it."""
        return self.case if case is self.unshaped else shaped(case, Options.of(**self.known))

    def conclude(self, result: _Result, seen: Iterable[Case | Result] = ()) -> _Result:
        """Give a study's result these options, and raise the warnings that are new."""
        result.options = held_options(self.known, self.case) | self.unsaved
        old = {text for source in seen for text in source.warnings}
        self.announce(text for text in result.warnings if text not in old)
        return result

    def announce(self, texts: Iterable[str]) -> None:
        seen = self.given.warnings if self.given else ()
        warn(text for text in texts if text not in seen)


def set_up(
    source: Any,
    keywords: Mapping[str, Any],
    *,
    several_networks: bool = False,
    needs_costs: bool = False,
) -> Setup:
    """The case and the options that a first argument and keywords stand for.

    Args:
        source: A Case, anything that `load` takes, a result, or the place of a saved one.
        keywords: Those of `clear`. Each goes over a result's own, and None takes one away.
        several_networks: The options are for more than one model; see `options_for`.
        needs_costs: Refuse a case that states none.
    """
    opened, stated = case_or_result(source), tidied(dict(keywords))
    origin = opened if isinstance(opened, Result) else None
    case = opened.case if isinstance(opened, Result) else opened
    assert case is not None
    inherited: dict[str, Any] = {}
    if origin is None:
        notes = list(_forgotten(case, keywords))
    else:
        inherited, notes = _inherited(origin, keywords, several_networks=several_networks)
    unsaved = {name: value for name, value in inherited.items() if isinstance(value, Unsaved)}
    known = {name: inherited[name] for name in inherited if name not in unsaved} | stated
    lasting = [text for text in case.notes if as_caution(text).code not in _OF_ONE_CALL]
    if (notes := list(dict.fromkeys([*lasting, *notes]))) != list(dict.fromkeys(case.notes)):
        case = case.replace(notes=notes)
    if several_networks:
        options = Options.of(network="flow-based", **{k: known[k] for k in SHAPING if k in known})
    else:
        options = Options.of(**known)
    prepared = shaped(case, options)
    if needs_costs and not prepared.settings.has_costs:
        raise InputError(
            f"{prepared.name} states no costs, and this study needs prices. Give offers with "
            "--offers FILE."
        )
    given = source if isinstance(source, Case | Result) else None
    changed = _changed(origin, keywords, prepared) if origin else frozenset()
    return Setup(prepared, case, known, unsaved, given, origin, changed)


def shaped(case: Case, options: Options) -> Case:
    """The case as the options shape it."""
    if options.zones is not None or options.voll is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GridmarketWarning)
            case = load(case, zones=options.zones, voll=options.voll)
    notes = list(case.notes)
    if options.domain is not None:
        domain = read_table(options.domain, TABLES["domain"], notes=notes)
        domain = on_own_clock(domain, case.periods)
        case = case.replace(domain=None).replace(domain=domain, notes=notes)
    if options.monitored is not None:
        case = _monitoring(case, list_branches(case, options.monitored, notes), notes)
    return without(case, options.without)


def _inherited(
    origin: Result, keywords: Mapping[str, Any], *, several_networks: bool
) -> tuple[dict[str, Any], list[str]]:
    """The run's options that still hold, and what must be said of the others."""
    if origin.options is None:
        raise InputError(
            f"This result of {origin.kind} does not record the options of its run. Give a result "
            "of clear, or a case and its options."
        )
    kept = {name: value for name, value in origin.options.items() if name not in keywords}
    notes: list[str] = []
    network = keywords.get("network", kept.get("network")) or "nodal"
    idle = [name for name in kept if network not in ONLY_UNDER.get(name, (network,))]
    if idle and not several_networks:
        kept = {name: value for name, value in kept.items() if name not in idle}
        text = f"These options of the run play no part on a {network} network: {listing(idle)}."
        notes.append(Caution("options-left-out", text))
    if _has_lost_ratings(origin) and (several_networks or "monitored" in idle):
        text = (
            "The run's case has no ratings but on the branches that it monitored, so every network "
            "model here goes without them."
        )
        notes.append(Caution("ratings-unsaved", text))
    if untold := [name for name, value in kept.items() if value == Unsaved(needed=False)]:
        kept = {name: value for name, value in kept.items() if name not in untold}
        text = (
            f"This result of an earlier release does not record its {listing(untold)}. Whatever is "
            "cleared anew here has the default."
        )
        notes.append(Caution("options-unrecorded", text))
    return kept, notes


def _has_lost_ratings(origin: Result) -> bool:
    return "monitored" in (origin.options or ()) and origin.kind not in _OF_SEVERAL_NETWORKS


def _changed(origin: Result, keywords: Mapping[str, Any], case: Case) -> frozenset[str]:
    """Refuses a change that needs what the run has taken out of its case."""
    stated, before = tidied(dict(keywords)), origin.options or {}
    now, changed = held_options(stated, case), stated.keys() & set(IN_THE_CASE)
    for name in keywords.keys() - {*IN_THE_CASE, "progress"}:
        if not isinstance(old := before.get(name), Unsaved):
            same = old == now.get(name)
        else:  # the caller's word is taken where the summary has nothing to check it by
            said = recorded_options(Options(**stated), case).get(name)
            same = old.recorded in (None, said)
        if not same:
            changed.add(name)
    lost = ["monitored"] * ("monitored" in changed and _has_lost_ratings(origin))
    if "without" in changed and isinstance(left_out := before.get("without"), list):
        lost += ["without"] * (not set(left_out) <= set(now.get("without", ())))
    if lost:
        raise InputError(
            f"The run's case lacks what {' and '.join(lost)} took out of it, and that cannot be "
            "put back. Start from the case that the run was given."
        )
    return frozenset(changed)


def _asking_for(unsaved: Mapping[str, Unsaved]) -> Iterator[str]:
    if plugins := unsaved.get("plugins"):
        names = f" ({plugins.recorded})" if plugins.recorded else ""
        yield (
            f"This result was cleared with plug-ins{names}, which cannot be saved. Give them again "
            "in Python with plugins=, or plugins=[] to go without."
        )
    if others := [name for name in unsaved if name != "plugins"]:
        yield (
            f"This result of an earlier release does not hold its {listing(others)}. Give what the "
            "run had (in Python, None for the default), or clear its case again."
        )


def _forgotten(case: Case, keywords: Mapping[str, Any]) -> Iterator[str]:
    """The `case` folder of saved results is only half of their run."""
    for folder, options in options_beside(case):
        harmless = ("without", "monitored", "solver", "form", "price_ranges")
        had = [name for name, value in options.items() if value != Unsaved(needed=False)]
        if names := [name for name in had if name not in (*keywords, *harmless)]:
            yield Caution(
                "options-forgotten",
                f"This is the case of the results in {folder}, without that run's "
                f"{listing(names)}, so the figures may differ from theirs. To use the run's "
                f"options, give {folder} in place of the case.",
            )


def _monitoring(case: Case, rows: np.ndarray, notes: list[str]) -> Case:
    """The case with no rating on any branch but these."""
    branches = case.table("branches")
    free = ~np.isin(np.arange(len(branches)), rows)
    rated = np.isfinite(branches["limit_mw"]) | np.isfinite(branches["emergency_limit_mw"])
    names = [
        name for name in ("branches-limit_mw", "branches-emergency_limit_mw") if name in case.parts
    ]
    changes = {name: case.parts[name].without(branches["branch"][free]) for name in names}
    text = (
        f"Only {len(rows):,} of {len(branches):,} branches are monitored. The others' ratings play "
        "no part, so they may be overloaded."
    )
    return case.replace(
        branches=branches.replace(
            limit_mw=np.where(free, np.inf, branches["limit_mw"]),
            emergency_limit_mw=np.where(free, np.nan, branches["emergency_limit_mw"]),
        ),
        notes=[*notes, Caution("branches-unmonitored", text)] if (free & rated).any() else notes,
        **changes,
    )
