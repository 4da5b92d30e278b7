"""Batteries and pumped hydro."""

from collections.abc import Iterable, Mapping

import cvxpy as cp
import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.errors import Caution, listing
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.timing import flat, lagged

_FLOWING_MW = 1e-5


class Storage(Plugin):
    """level_t = level_{t−1} + h × (η_charge × charge_t − discharge_t / η_discharge).

    Where `exclusive`, a binary lets a unit either charge or discharge in each period.
    """

    def __init__(self, table: Table) -> None:
        self._table = table

    def build(self, model: MarketModel) -> None:
        table, hours, count = self._table, model.period_hours, len(model.periods)
        names, power_mw = table["participant"], table["power_mw"]
        intake_mw = np.where(np.isnan(table["charge_mw"]), power_mw, table["charge_mw"])
        selling = model.join(names, table["bus"], ["sell"] * len(names))
        buying = model.join(names, table["bus"], ["buy"] * len(names))
        discharge_mw = model.variable("discharge_mw", selling, upper=power_mw, prefer_zero=True)
        charge_mw = model.variable("charge_mw", buying, upper=intake_mw, prefer_zero=True)
        level_mwh = model.variable("level_mwh", selling, upper=table["energy_mwh"])
        model.trade(selling, discharge_mw)
        model.trade(buying, charge_mw)
        ones = np.ones((count, len(names)))
        gain_h, drain_h = hours * table["charge_efficiency"], hours / table["discharge_efficiency"]
        before_mwh = np.zeros(ones.shape)
        before_mwh[0] = table["initial_mwh"]
        change_mwh = (lagged(ones) - lagged(ones, 1)) @ flat(level_mwh)
        stored_mwh = lagged(ones * gain_h) @ flat(charge_mw) - lagged(ones * drain_h) @ flat(
            discharge_mw
        )
        model.constrain("storage level", change_mwh - stored_mwh == flat(before_mwh))
        if len(bound := np.flatnonzero(~np.isnan(table["final_mwh"]))):
            # A rolling window that ends early must leave the final level within reach.
            left = len(model.case.periods) - model.span.stop
            last_mwh, final_mwh = level_mwh[count - 1, bound], table["final_mwh"][bound]
            model.constrain(
                "final level, at least", last_mwh >= final_mwh - left * (gain_h * intake_mw)[bound]
            )
            model.constrain(
                "final level, at most", last_mwh <= final_mwh + left * (drain_h * power_mw)[bound]
            )
        if len(own := np.flatnonzero(table["exclusive"])):
            charging = model.variable("charging", selling[own], upper=1, integer=True)
            model.constrain(
                "charging only", charge_mw[:, own] <= charging @ np.diag(intake_mw[own])
            )
            model.constrain(
                "discharging only", discharge_mw[:, own] <= (1 - charging) @ np.diag(power_mw[own])
            )
        if table["discharge_price"].any():
            model.add_cost(cp.sum(discharge_mw @ table["discharge_price"]) * hours)

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        columns = {name: solved.value(name) for name in ("charge_mw", "discharge_mw", "level_mwh")}
        value = solved.dual("storage level").reshape(columns["level_mwh"].shape, order="F")
        names = self._table["participant"]
        return {
            "storage": solved.table(
                "participant", names, **columns, stored_value=value, simultaneous=_both(solved)
            )
        }

    def warnings(self, solved: SolvedModel) -> Iterable[str]:
        if (names := self._table["participant"][_both(solved).any(axis=0)]).size:
            yield Caution(
                "storage-burns-energy",
                f"Storage charges and discharges at once, to burn energy: {listing(names)}. "
                "The storage table marks those periods. Set exclusive to true to forbid it.",
            )

    def carry(self, solved: SolvedModel, kept: int) -> "Storage":
        return Storage(self._table.replace(initial_mwh=solved.value("level_mwh")[kept - 1]))


def _both(solved: SolvedModel) -> np.ndarray:
    return np.minimum(solved.value("charge_mw"), solved.value("discharge_mw")) > _FLOWING_MW
