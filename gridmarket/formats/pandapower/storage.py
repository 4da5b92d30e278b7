"""The state of charge of pandapower's storage. Its `p_mw` is positive while it charges."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import without_hairs
from gridmarket.formats.pandapower.net import Elements, Net

_CODE = "stored-energy-not-tracked"
_ROUNDING_MWH = 1e-9


class Stores:
    """Controllable storage elements, each with its least and most power."""

    def __init__(
        self, elements: Elements, low_mw: np.ndarray, high_mw: np.ndarray, period_hours: float
    ) -> None:
        self.elements, self.low_mw, self.high_mw = elements, low_mw, high_mw
        self.hours = period_hours
        self.stored_mwh, self.room_mwh = _levels_mwh(elements)

    def rows(self, net: Net, free: np.ndarray) -> tuple[list[dict[Any, Any]], np.ndarray]:
        """The rows of `storage`, and which elements they are.

        That table holds no price for charging and no duty to run, so one with either stays a bid.
        """
        labels, stated = self.elements.labels, ~np.isnan(self.stored_mwh)
        tracked = free & (self.stored_mwh >= 0) & (self.low_mw <= 0) & (self.high_mw >= 0)
        net.note(
            _CODE,
            "For want of a soc_percent or max_e_mwh, stored energy sets no limit on",
            labels[~stated],
        )
        net.note(
            _CODE,
            "These start every period at their soc_percent, which is right for one period only",
            labels[stated & ~tracked],
            "A level is tracked with no cost, limits that allow 0 MW, and at least min_e_mwh.",
        )
        energy_mwh = self.stored_mwh + self.room_mwh
        columns = {
            "participant": labels,
            "bus": self.elements.text("bus"),
            "power_mw": np.where(np.isinf(self.low_mw), energy_mwh / self.hours, 0 - self.low_mw),
            "charge_mw": np.where(np.isinf(self.high_mw), energy_mwh / self.hours, self.high_mw),
            "energy_mwh": energy_mwh,
            "initial_mwh": self.stored_mwh,
        }
        return pd.DataFrame(columns)[tracked].to_dict("records"), tracked

    def range_mw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and most power that the level allows for one period."""
        low_mw = np.fmax(self.low_mw, 0 - np.maximum(self.stored_mwh, 0) / self.hours)
        high_mw = np.fmin(self.high_mw, self.room_mwh / self.hours)
        cause = "its soc_percent allows no power between min_p_mw and max_p_mw."
        self.elements.refuse(low_mw > high_mw, cause)
        return low_mw, high_mw


def note_overdrawn(net: Net, fixed: Elements, charged_mwh: np.ndarray) -> None:
    """Name the set-points that one period would take past a limit of energy."""
    stored_mwh, room_mwh = _levels_mwh(fixed)
    excess_mwh = np.maximum(charged_mwh - room_mwh, -charged_mwh - np.maximum(stored_mwh, 0))
    net.note(
        _CODE,
        "These keep their p_mw, as in pandapower, though their soc_percent does not allow it",
        fixed.labels[excess_mwh > _ROUNDING_MWH],
    )


def _levels_mwh(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    """What each can still give and take; NaN without a soc_percent and a finite max_e_mwh."""
    share = elements.number("soc_percent", np.nan) / 100
    least_mwh = without_hairs(elements.number("min_e_mwh", 0.0))
    most_mwh = without_hairs(elements.number("max_e_mwh", np.nan))
    elements.refuse((share < 0) | (share > 1), "soc_percent must lie between 0 and 100.")
    elements.refuse((share >= 0) & (least_mwh > most_mwh), "min_e_mwh is above max_e_mwh.")
    most_mwh[np.isinf(most_mwh)] = np.nan
    return share * most_mwh - least_mwh, (1 - share) * most_mwh
