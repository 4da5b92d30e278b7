"""A read-only view of a PyPSA network's components, with time series over static values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.errors import InputError, listing
from gridmarket.formats.foreign import note
from gridmarket.formats.pypsa.network import Network

# Within a family a name must be unique; one that is not gets its kind in front.
BRANCHES = ("Line", "Transformer", "Link")
TRADERS = ("Generator", "Load", "StorageUnit")


@dataclass
class Source:
    """A network, the period of each snapshot and their length, and the notes made so far."""

    network: Network
    periods: list[Any]
    hours: float
    notes: list[str]


class Assets:
    """The components of one kind. `[attribute]` has a row a snapshot, or one if static."""

    def __init__(self, source: Source, kind: str, active_only: bool = True) -> None:
        self.source, self.kind = source, kind
        self.component = source.network.components[kind]
        self.static = self.component.static
        if active_only and "active" in self.static:
            self.static = self.static[self.static["active"].astype(bool)]
        self.names = self.static.index.to_numpy(dtype=object)
        self.labels = self.names
        for family in (BRANCHES, TRADERS):
            if kind in family:
                others = [source.network.components[k].static.index for k in family if k != kind]
                taken = self.static.index.isin(others[0].append(others[1]))
                self.labels = np.where(taken, f"{kind}:" + self.names, self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, attribute: str) -> np.ndarray:
        values = self.static[attribute].to_numpy(dtype=float)[np.newaxis]
        series = self.component.series.get(attribute)
        if series is None:
            return values
        timed = self.static.index.isin(series.columns)
        values = values.repeat(len(self.source.periods), axis=0)
        values[:, timed] = series[self.names[timed]]
        if not attribute.endswith("_set") or self.kind == "Load":
            gaps = np.isnan(values).any(axis=0) & timed
            self.refuse(gaps, f"lacks {attribute} in some snapshots")
        return values

    def steady(self, attribute: str, where: np.ndarray | bool = True) -> np.ndarray:
        """An attribute that a case holds once for the whole horizon."""
        values = self[attribute]
        self.refuse(varies(values) & where, f"changes {attribute} over time, which a case cannot")
        return values[0]

    def refuse(self, bad: np.ndarray | np.bool, cause: str, advice: str = "") -> None:
        if names := listing(self.names[bad]):
            raise InputError(
                f"{self.source.network.origin}: {self.kind} {names} {cause}. {advice}".rstrip()
            )

    def note(self, code: str, where: np.ndarray | np.bool, cause: str) -> None:
        self.source.notes += note(code, cause, self.labels[where])

    def range_mw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and most power; a p_set fixes both."""
        p_nom, p_set = self["p_nom"], self["p_set"]
        with np.errstate(invalid="ignore"):  # 0 × an infinite capacity is 0
            ends = [np.where(pu == 0, 0, pu * p_nom) for pu in (self["p_min_pu"], self["p_max_pu"])]
        outside = (p_set < ends[0] - 1e-6) | (p_set > ends[1] + 1e-6)
        self.refuse(outside.any(axis=0), "has a p_set outside its limits")
        self.note(
            "held-at-set-point", ~np.isnan(p_set).all(axis=0), "These are held at their p_set"
        )
        low_mw, high_mw = (np.where(np.isnan(p_set), end, p_set) for end in ends)
        return low_mw, high_mw

    def rows(self, name: str, texts: dict[str, Any], **numbers: np.ndarray) -> pd.DataFrame:
        """One row a component; or one a period, for those whose numbers change."""
        periods = self.source.periods
        timed = np.any([varies(values) for values in numbers.values()], axis=0)
        # The horizon of a case is the periods that its orders and loads name.
        timed[:1] |= self.kind != "Link" and periods != [1]
        counts = np.where(timed, len(periods), 1)
        asset = np.repeat(np.arange(len(timed)), counts)
        step = np.arange(len(asset)) - np.repeat(np.cumsum(counts) - counts, counts)
        frame = pd.DataFrame({name: self.labels, **texts}).iloc[asset].reset_index(drop=True)
        cells = np.where(timed[asset], np.array(periods, dtype=object)[step], None)
        frame["period"] = pd.Series(cells, dtype=object)
        shape = (len(periods), len(timed))
        return frame.assign(
            **{k: np.broadcast_to(v, shape)[step, asset] for k, v in numbers.items()}
        )

    def text(self, column: str) -> np.ndarray:
        return self.static[column].to_numpy(dtype=object)


def varies(values: np.ndarray) -> np.ndarray:
    return ~((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=0)
