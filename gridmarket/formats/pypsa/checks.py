"""Goes through all that a network holds, so that nothing is passed over in silence."""

import difflib

import numpy as np
import pandas as pd

from gridmarket.errors import InputError, listing, suggestion
from gridmarket.formats.foreign import note
from gridmarket.formats.pypsa.assets import Assets, NetworkSource
from gridmarket.formats.pypsa.fields import (
    FIELDS,
    IDLE_KINDS,
    NEWEST_KNOWN,
    REFUSED_KINDS,
    SIZES,
    treatment,
)
from gridmarket.formats.pypsa.network import Network, installed_version

_UNSOLVED = "Optimise in PyPSA first, or give it a size and make it not extendable."


def check_network(source: NetworkSource) -> None:
    """Refuse what would change PyPSA's dispatch and is not read. Name the user's own additions."""
    network, own = source.network, []
    for kind in network.components:
        if kind in IDLE_KINDS:
            continue
        assets = Assets(source, kind)
        if kind in FIELDS:
            _check_names(assets)
            own += _check_attributes(assets)
        else:
            plural = REFUSED_KINDS.get(kind, "such component")
            assets.refuse(
                np.full(len(assets), True), f"cannot be represented: a case has no {plural}"
            )
    _check_extendable(source)
    if network.strangers and _is_newer(network):
        raise InputError(
            f"{network.origin}: {listing(network.strangers)} cannot be read. {_newer(network)}"
        )
    source.notes += note(
        "unknown-table", "These are no tables of PyPSA's, and are not read", network.strangers
    )
    source.notes += note(
        "unknown-field", "These are no attributes of PyPSA's, and are not read", own
    )


def _check_extendable(source: NetworkSource) -> None:
    """A case has fixed sizes, so only a solved network may have extendable components."""
    sized = [Assets(source, kind) for kind in SIZES]
    # Solving fills in the optimal size of every component, extendable or not.
    solved = any(np.nan_to_num(assets[f"{SIZES[assets.kind]}_opt"]).any() for assets in sized)
    chosen = []
    for assets in sized:
        own, size, name = assets.extendable, assets.size[0], SIZES[assets.kind]
        unknown = own & (np.isnan(size) | (not solved))
        assets.refuse(unknown, f"is extendable and has no {name}_opt", _UNSOLVED)
        unit = "MWh" if name == "e_nom" else "MW"
        chosen += [
            f"{n} {x:,.6g} {unit}" for n, x in zip(assets.labels[own], size[own], strict=True)
        ]
    source.notes += note(
        "optimised-sizes",
        "The network is solved, so what is extendable is cleared at its p_nom_opt, s_nom_opt or "
        "e_nom_opt",
        chosen,
        "Capital costs are no part of cost or prices.",
    )


def _is_newer(network: Network) -> bool:
    return network.version > max(NEWEST_KNOWN, installed_version())


def _newer(network: Network) -> str:
    return (
        f"It comes from PyPSA {'.'.join(map(str, network.version))}, where it may change the "
        "dispatch. Remove it if it does not."
    )


def _check_names(assets: Assets) -> None:
    """Every bus must exist, and so must the owner of every series that counts."""
    network, held = assets.source.network, assets.component
    assets.refuse(assets.static.index.duplicated(), "is listed twice")
    buses = network.components["Bus"].static.index
    for end in (end for end in ("bus", "bus0", "bus1") if treatment(assets.kind, end) == "static"):
        lost = ~assets.static[end].isin(buses).to_numpy()
        for bus in assets.text(end)[lost][:1]:
            cause = f"has {end} {bus!r}, but there is no such bus"
            assets.refuse(assets.text(end) == bus, cause, suggestion(bus, buses).strip())
    for attribute, series in held.series.items():
        if treatment(assets.kind, attribute) in ("idle", "unknown"):
            continue
        place = f"{network.origin}: the series {attribute}"
        if twice := listing(series.columns[series.columns.duplicated()]):
            raise InputError(f"{place} has two columns for {assets.kind} {twice}.")
        if len(lost_names := series.columns.difference(held.static.index, sort=False)):
            raise InputError(
                f"{place} has a column for {listing(lost_names)}, but there is no such "
                f"{assets.kind}.{suggestion(lost_names[0], held.static.index)}"
            )


def _check_attributes(assets: Assets) -> list[str]:
    """Returns the attributes that are the user's own, which PyPSA does not read either."""
    held, own = assets.component, []
    for attribute in dict.fromkeys([*held.static, *held.series, *held.curves]):
        found = treatment(assets.kind, str(attribute), held.results)
        if found == "idle":
            continue
        assets.refuse(
            assets.static.index.isin(held.curves.get(attribute, [])),
            f"has a piecewise {attribute}, which cannot be represented",
        )
        if found == "static" and attribute in held.series:
            assets.refuse(
                assets.static.index.isin(held.series[attribute].columns),
                f"has a series of {attribute}, which PyPSA holds as one value",
            )
        elif found == "refused":
            _refuse_set(assets, attribute, FIELDS[assets.kind].refused[attribute])
        elif found == "unknown" and attribute in held.declared.index:
            _refuse_set(assets, attribute, held.declared.at[attribute, "default"])
        elif found == "unknown" and (given := _differs(assets, attribute, "")).any():
            _check_unknown(assets, str(attribute), given)
            own.append(f"{assets.kind}.{attribute}")
    return own


def _refuse_set(assets: Assets, attribute: str, default: object) -> None:
    changed = _differs(assets, attribute, default)
    assets.refuse(changed, f"sets {attribute}, which cannot be represented")


def _differs(assets: Assets, attribute: str, default: object) -> np.ndarray:
    """Which have a value other than the default. A series takes the place of the static value."""
    changed = pd.Series(False, assets.static.index)
    if attribute in assets.static:
        changed = assets.static[attribute].notna() & (assets.static[attribute] != default)
    if (series := assets.component.series.get(attribute)) is not None:
        timed = (series.notna() & (series != default)).any().groupby(level=0).any()
        changed = changed.mask(
            changed.index.isin(timed.index), changed.index.isin(timed.index[timed])
        )
    return changed.to_numpy(dtype=bool)


def _check_unknown(assets: Assets, attribute: str, given: np.ndarray) -> None:
    network = assets.source.network
    if _is_newer(network):
        assets.refuse(given, f"sets {attribute}, which is unknown", _newer(network))
    if not network.version:
        known = assets.component.declared.index
        for meant in difflib.get_close_matches(attribute.lower()[:100], known, 1, 0.85):
            if treatment(assets.kind, meant, assets.component.results) != "idle":
                advice = f"Did you mean {meant!r}? If not, give it a name less like that."
                assets.refuse(given, f"sets {attribute}, which PyPSA does not know", advice)
