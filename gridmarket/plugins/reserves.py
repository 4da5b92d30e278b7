"""Spinning reserve by zone, cleared with energy."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from gridmarket.case.order_book import OrderBook
from gridmarket.errors import InputError
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.timing import flat


class Reserves(Plugin):
    """Σ reserve of a zone's units ≥ its requirement;  output + reserve ≤ capacity.

    Units are paid the sum of the prices of the requirements that they serve, and each requirement
    appears in the settlement as a buyer. Ramping and commitment also limit reserve.
    """

    couples_periods = False

    def build(self, model: MarketModel) -> None:
        book, units = OrderBook(model.case), model.case.table("units")
        offering = units["reserve_mw"] > 0
        self._names = names = units["participant"][offering]
        place = book.positions.find(names)
        if (buyers := names[book.positions.sign[place] < 0]).size:
            raise InputError(f"{buyers[0]} is a buyer, but only sellers can hold spinning reserve.")
        needs = book.requirements(model.span)
        self._zones, self._required_mw = needs.zone, needs.required_mw
        zone = model.case.table("buses")["zone"][book.positions.bus[place]]
        self._serves = ((zone[:, None] == self._zones) | (self._zones == "")).astype(float)
        most_mw = np.where(
            self._required_mw @ self._serves.T > 0, units["reserve_mw"][offering], 0.0
        )
        reserve_mw = model.variable("reserve_mw", names, upper=most_mw, prefer_zero=True)
        payers = [f"reserve:{zone or 'system'}" for zone in self._zones]
        model.limit(
            "reserve requirement", reserve_mw @ self._serves >= self._required_mw, payers=payers
        )
        capacity_mw = flat(model.capacity_mw(names))
        always_on = np.repeat(~units["committable"][offering], len(model.periods))
        if len(rows := np.flatnonzero(always_on & np.isfinite(capacity_mw))):
            used_mw = flat(model.output_mw(names) + reserve_mw)
            model.constrain("reserve headroom", used_mw[rows] <= capacity_mw[rows])
        if units["reserve_price"][offering].any():
            model.add_cost(
                cp.sum(reserve_mw @ units["reserve_price"][offering]) * model.period_hours
            )

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        reserve_mw = solved.value("reserve_mw")
        price = solved.dual("reserve requirement") / solved.model.period_hours
        return {
            "reserves": solved.table(
                "participant", self._names, reserve_mw=reserve_mw, price=price @ self._serves.T
            ),
            "reserve_prices": solved.table(
                "zone",
                self._zones,
                requirement_mw=self._required_mw,
                held_mw=reserve_mw @ self._serves,
                price=price,
            ),
        }


def reserve_of(model: MarketModel, participants: np.ndarray) -> Any:
    """The flattened reserve of these participants, or None if none of them holds any."""
    units = model.case.table("units")
    place = pd.Index(units["participant"][units["reserve_mw"] > 0]).get_indexer(participants)
    if "reserve_mw" not in model.variables or (place < 0).all():
        return None
    return flat(
        cp.multiply(
            model.variables["reserve_mw"][:, np.maximum(place, 0)],
            (place >= 0)[None] * np.ones((len(model.periods), 1)),
        )
    )
