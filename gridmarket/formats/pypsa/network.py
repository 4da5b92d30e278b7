"""What a PyPSA network holds, as plain tables: the same from a file as from memory."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from gridmarket.errors import InputError, import_extra
from gridmarket.formats.foreign import Version, as_version, relayed


@dataclass
class Component:
    """One kind's tables.

    `declared` is the installed PyPSA's list of its attributes. Each of `series` has a row a
    snapshot, in their order. `curves` names those that have a piecewise curve for an attribute.
    """

    declared: pd.DataFrame
    static: pd.DataFrame
    series: dict[str, pd.DataFrame] = field(default_factory=dict)
    curves: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def results(self) -> frozenset[str]:
        """The attributes that PyPSA computes."""
        return frozenset(self.declared.index[self.declared["status"] == "Output"])


@dataclass
class Network:
    """`version` is that of the PyPSA that made it, and empty for files written by hand.

    `strangers` are the tables in a file that belong to no component of the installed PyPSA.
    """

    origin: str
    name: str
    version: Version
    snapshots: list[Any]
    weightings: pd.DataFrame
    components: dict[str, Component]
    notes: list[str] = field(default_factory=list)
    strangers: list[str] = field(default_factory=list)


def from_memory(source: Any) -> Network:
    """The tables of a `pypsa.Network`, which are shared and must not be changed."""
    origin, snapshots = "PyPSA network", source.snapshots
    if source.has_scenarios or source.has_investment_periods:
        raise several_futures(origin)
    components = {}
    for kind in sorted(source.all_components):
        held = source.components[kind]
        series = {
            attribute: frame if frame.index.equals(snapshots) else frame.reindex(snapshots)
            for attribute, frame in held.dynamic.items()
            if not frame.empty
        }
        curves = {
            attribute: list(frame.columns.unique(0))
            for attribute, frame in getattr(held, "piecewise", {}).items()
            if not frame.empty
        }
        components[kind] = Component(held.defaults, held.static, series, curves)
    name, weightings = str(source.name or origin), source.snapshot_weightings
    return Network(origin, name, installed_version(), list(snapshots), weightings, components)


def several_futures(origin: str) -> InputError:
    return InputError(f"{origin} has scenarios or investment periods. Select one of them.")


def installed_version() -> Version:
    return as_version(import_extra("pypsa", "pypsa").__version__)


@contextmanager
def using_pypsa(notes: list[str]) -> Iterator[Any]:
    """PyPSA, kept from setting up the caller's logging and from looking online for updates."""
    pypsa, handler = import_extra("pypsa", "pypsa"), logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        with pypsa.option_context("general.allow_network_requests", False), relayed("PyPSA", notes):
            yield pypsa
    finally:
        logging.root.removeHandler(handler)
