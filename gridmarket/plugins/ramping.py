"""Ramp limits of participants that are always on. Commitment states those of the others."""

import numpy as np

from gridmarket.case import Table
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.reserves import reserve_of
from gridmarket.plugins.timing import flat, lagged, rows_at_most


class Ramping(Plugin):
    """output_{t−1} − ramp_down × h ≤ output_t ≤ output_{t−1} + ramp_up × h − reserve_t.

    h is the period's length in hours. The first period ramps from `initial_mw`, if that is given.
    """

    def __init__(self, units: Table) -> None:
        self._units = units

    def build(self, model: MarketModel) -> None:
        units, names = self._units, self._units["participant"]
        output_mw, ones = flat(model.output_mw(names)), np.ones((len(model.periods), len(names)))
        before_mw = np.zeros(ones.shape)
        before_mw[0] = units["initial_mw"]
        rise = lagged(ones) - lagged(ones, 1)
        for way, sign, reserve_mw in (("up", 1, reserve_of(model, names)), ("down", -1, None)):
            most_mw = units[f"ramp_{way}_mw_per_h"] * model.period_hours + sign * before_mw
            if (limited := np.isfinite(most_mw)).any():
                terms = [(sign * rise, output_mw), (lagged(ones), reserve_mw)]
                model.constrain(f"ramp {way}", rows_at_most(terms, most_mw, limited))

    def carry(self, solved: SolvedModel, kept: int) -> "Ramping":
        output_mw = solved.value(solved.model.output_mw(self._units["participant"]))
        return Ramping(self._units.replace(initial_mw=output_mw[kept - 1]))
