"""Seeded random scenarios, as rows of the table of variations."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.names import line_names
from gridmarket.errors import Caution, InputError, listing
from gridmarket.studies.scenarios.variations import Row, has_demand

DEFAULTS = {"load_spread": 0.05, "wind_spread": 0.2, "outage_rate": 0.0}


class Drawn:
    """Scenario k depends on the seed and k alone, and load, wind and outages not on each other."""

    def __init__(
        self, case: Case, count: int, seed: int, given: dict[str, Any], notes: list[str]
    ) -> None:
        for name, value in given.items():
            if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1):
                raise InputError(f"{name} must be a share between 0 and 1, not {value!r}.")
        self._seed, self._rates = seed, DEFAULTS | {k: float(v) for k, v in given.items()}
        self.names = [str(number + 1) for number in range(count)]
        self.identity = {"seed": seed, **self._rates}
        zones = list(pd.unique(case.table("buses")["zone"][has_demand(case)]))
        self._zones = [""] if "" in zones else zones
        self._farms = list(pd.unique(case.table("availability")["participant"]))
        self._fallible = _fallible(case, notes) if self._rates["outage_rate"] else []
        varied = False
        for name, targets, lack in (
            ("load_spread", self._zones, "has no demand"),
            ("wind_spread", self._farms, "lists no participant in its availability table"),
            ("outage_rate", self._fallible, "has no branch, link or seller"),
        ):
            varied |= bool(self._rates[name] and targets)
            if given.get(name) and not targets:
                notes.append(
                    Caution("spread-unused", f"{name} changes nothing, because the case {lack}.")
                )
        if not varied:
            raise InputError(
                f"Nothing in {case.name} would vary. Give a load_spread, wind_spread or "
                "outage_rate that applies to it, or a table."
            )

    def rows(self, position: int) -> list[Row]:
        load, wind, outages = (
            np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(position, stream)))
            for stream in range(3)
        )
        rows: list[Row] = []
        for generator, spread, column, target, names in (
            (load, self._rates["load_spread"], "load_scale", "zone", self._zones),
            (wind, self._rates["wind_spread"], "availability_scale", "participant", self._farms),
        ):
            if spread:
                # Six decimals survive a spreadsheet, so the table of variations replays the run.
                scales = np.maximum(generator.normal(1, spread, len(names)), 0).round(6).tolist()
                rows += [
                    {column: scale} | ({target: name} if name else {})
                    for name, scale in zip(names, scales, strict=True)
                ]
        failed = np.flatnonzero(outages.random(len(self._fallible)) < self._rates["outage_rate"])
        return rows + [{"outage": self._fallible[place]} for place in failed]


def _fallible(case: Case, notes: list[str]) -> list[str]:
    """The branches in service, the links and the sellers."""
    branches, orders = case.table("branches"), case.table("orders")
    lines = set(line_names(case.parts))
    sellers = pd.unique(orders["participant"][orders["side"] == "sell"])
    if twins := [name for name in sellers if name in lines]:
        notes.append(
            Caution(
                "sellers-never-fail",
                f"These sellers share a line's name, so they never fail: {listing(twins)}.",
            )
        )
    return [
        *branches["branch"][branches["in_service"]],
        *pd.unique(case.table("links")["link"]),
        *(name for name in sellers if name not in lines),
    ]
