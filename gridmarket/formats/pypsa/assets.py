"""A read-only view of a PyPSA network's components, with time series over static values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import without_hairs
from gridmarket.errors import InputError, listing
from gridmarket.formats.foreign import note
from gridmarket.formats.pypsa.fields import SIZES
from gridmarket.formats.pypsa.network import Network
from gridmarket.formats.pypsa.snapshots import Snapshots
from gridmarket.formats.varying import Varying, varies

# Within a family a name must be unique; one that is not gets its kind in front.
BRANCHES = ("Line", "Transformer", "Link")
TRADERS = ("Generator", "Load", "StorageUnit", "Store")


@dataclass
class NetworkSource:
    """A network, its snapshots, and the series and notes made so far."""

    network: Network
    time: Snapshots
    varying: Varying
    notes: list[str]


class Assets:
    """The components of one kind. `[attribute]` has a row a snapshot, or one if static."""

    def __init__(self, source: NetworkSource, kind: str, active_only: bool = True) -> None:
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
                taken = self.static.index.isin(others[0].append(others[1:]))
                self.labels = np.where(taken, f"{kind}:" + self.names, self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, attribute: str) -> np.ndarray:
        values = self.static[attribute].to_numpy(dtype=float)[np.newaxis]
        series = self.component.series.get(attribute)
        if series is None:
            return values
        timed = self.static.index.isin(series.columns)
        values = values.repeat(len(self.source.time.periods), axis=0)
        values[:, timed] = series[self.names[timed]]
        optional = attribute.endswith("_set") or attribute.startswith("ramp_limit")
        if not optional or self.kind == "Load":
            gaps = np.isnan(values).any(axis=0) & timed
            self.refuse(gaps, f"lacks {attribute} in some snapshots")
        return values

    @property
    def extendable(self) -> np.ndarray:
        return np.asarray(self[f"{SIZES[self.kind]}_extendable"][0] != 0)

    @property
    def size(self) -> np.ndarray:
        """p_nom, s_nom or e_nom; or, of one that is extendable, the size that PyPSA chose."""
        name = SIZES[self.kind]
        return without_hairs(np.where(self.extendable, self[f"{name}_opt"], self[name]))

    def scaled(self, share: str) -> np.ndarray:
        """A per-unit attribute times the size. 0 × an infinite size is 0."""
        per_unit = self[share]
        return per_unit * np.where(per_unit == 0, 0, self.size)

    def constants(self, table: str, **columns: np.ndarray) -> dict[str, np.ndarray]:
        """Columns of a table of the case. What changes over time becomes a series too."""
        return self.source.varying.constants(table, self.labels, **columns)

    def refuse(self, bad: np.ndarray | np.bool, cause: str, advice: str = "") -> None:
        if names := listing(self.names[bad]):
            raise InputError(
                f"{self.source.network.origin}: {self.kind} {names} {cause}. {advice}".rstrip()
            )

    def note(self, code: str, where: np.ndarray | np.bool, cause: str) -> None:
        self.source.notes += note(code, cause, self.labels[where])

    def range_mw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and most power; a p_set fixes both."""
        p_set, ends = self["p_set"], [self.scaled(f"p_{end}_pu") for end in ("min", "max")]
        outside = (p_set < ends[0] - 1e-6) | (p_set > ends[1] + 1e-6)
        self.refuse(outside.any(axis=0), "has a p_set outside its limits")
        self.note(
            "held-at-set-point", ~np.isnan(p_set).all(axis=0), "These are held at their p_set"
        )
        low_mw, high_mw = (np.where(np.isnan(p_set), end, p_set) for end in ends)
        return low_mw, high_mw

    def rows(self, name: str, texts: dict[str, Any], **numbers: np.ndarray) -> pd.DataFrame:
        """One row a component; or one a period, for those whose numbers change."""
        periods = self.source.time.periods
        timed = np.any([varies(values) for values in numbers.values()], axis=0)
        # The horizon of a case is the periods that its orders and loads name.
        timed[:1] |= name != "link" and periods != [1]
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

    def carriers(self) -> np.ndarray:
        """A store with no carrier has its bus's. On an electric bus, that tells nothing."""
        carrier = self.static["carrier"].fillna("")
        if self.kind == "Store":
            of_bus = self.static["bus"].map(self.source.network.components["Bus"].static["carrier"])
            carrier = carrier.where(carrier != "", of_bus).replace(["AC", "DC"], "")
        return carrier.to_numpy(dtype=object)

    def text(self, column: str) -> np.ndarray:
        return self.static[column].to_numpy(dtype=object)
