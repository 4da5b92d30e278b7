"""PyPSA's snapshots as periods, and their three weightings as lengths and weights."""

from datetime import datetime
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.errors import InputError, listing
from gridmarket.formats.foreign import note
from gridmarket.formats.pypsa.network import Network


class Snapshots:
    """A period lasts `hours` and stands `weight` times. Their product weights PyPSA's objective.

    `summed_h` is what it counts in PyPSA's energy sums and emissions. `period_hours` takes the
    place of all three weightings. Each array has one row a snapshot, or one for all.
    """

    def __init__(self, network: Network, period_hours: float | None) -> None:
        self.periods = _periods(network)
        given = (
            network.weightings if period_hours is None else network.weightings * 0 + period_hours
        )
        length = _length_weighting(network, given)
        self.hours, objective_h, self.summed_h = (
            _collapsed(given[name].to_numpy(float)) for name in (length, "objective", "generators")
        )
        for name in (length, "objective"):
            if (bad := ~given[name].between(0, np.inf, "neither").to_numpy()).any():
                raise InputError(
                    f"{network.origin}: a snapshot's weighting must be above 0, not "
                    f"{given[name][bad].iloc[0]:g}. See {name} in snapshot "
                    f"{listing(network.snapshots[row] for row in np.flatnonzero(bad))}."
                )
        self.weight = _collapsed((objective_h / self.hours)[:, 0])

    def table(self) -> pd.DataFrame:
        """The case's `periods`, which it needs only if they differ or have weights."""
        if len(self.hours) == 1 and (self.weight == 1).all():
            return pd.DataFrame()
        frame = pd.DataFrame({"period": pd.Series(self.periods, dtype=object)})
        for name, values in (("hours", self.hours), ("weight", self.weight)):
            frame[name] = np.broadcast_to(values[:, 0], len(frame))
        return frame

    def lasting_h(self, counts: np.ndarray) -> np.ndarray:
        """The hours that so many snapshots last, from each on. Past the last, more like it."""
        if len(self.hours) == 1:
            return counts[np.newaxis] * self.hours
        clock_h, total = np.append(0, np.cumsum(self.hours)), len(self.hours)
        ends = np.arange(total)[:, np.newaxis] + counts.astype(int)
        within = ends.clip(0, total)
        return clock_h[within] - clock_h[:-1, np.newaxis] + (ends - within) * self.hours[-1]


def _length_weighting(network: Network, weightings: pd.DataFrame) -> str:
    """Which weighting is the length of a period: that of what adds up over time."""
    held = {kind: network.components[kind].static for kind in ("Generator", "StorageUnit", "Store")}
    held = {kind: static[static["active"].astype(bool)] for kind, static in held.items()}
    if len(held["StorageUnit"]) or len(held["Store"]):
        return "stores"
    if np.isfinite(held["Generator"][["e_sum_min", "e_sum_max"]].to_numpy(float)).any():
        return "generators"
    uniform = len(_collapsed(weightings["objective"].to_numpy(float))) == 1
    return "objective" if uniform or not (weightings["stores"] > 0).all() else "stores"


def _collapsed(values: np.ndarray) -> np.ndarray:
    """A column, of one row if all are equal."""
    equal = np.allclose(values, values[0], rtol=1e-9, atol=0)
    return values[: 1 if equal else None, np.newaxis]


def _periods(network: Network) -> list[Any]:
    """The snapshots' own labels if they are integers or times that rise, or else 1, 2 and so on."""
    snapshots, labels = network.snapshots, list[Any]()
    if all(isinstance(label, Integral) for label in snapshots):
        labels = [int(label) for label in snapshots]
    elif all(isinstance(label, datetime) and label is not pd.NaT for label in snapshots):
        # Periods are named to the second, so times that are closer count as equal.
        labels = [pd.Timestamp(label).floor("s").to_pydatetime() for label in snapshots]
    if labels and all(a < b for a, b in pairwise(labels)):
        return labels
    if len(snapshots) > 1:
        cause = "These snapshots become the periods 1, 2 and so on"
        network.notes += note("periods-numbered", cause, snapshots)
    return list(range(1, len(snapshots) + 1))
