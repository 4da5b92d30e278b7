"""A storage plant as a user would write it, with nothing of gridmarket but `Plugin`."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

import gridmarket as gm


@dataclass
class PumpedHydro(gm.Plugin):
    """Its pump runs at full power or not at all. Each group of periods starts half full."""

    bus: str
    power_mw: float
    energy_mwh: float
    carried_mwh: float | None = None
    targets: Any = None

    plans_ahead = True

    def tied_periods(self, case):
        return case.calendar.groups()

    def decision_count(self, case):
        return 1

    def build(self, model):
        selling, buying = (model.join(["dam"], [self.bus], [side]) for side in ("sell", "buy"))
        pumping = model.variable("pumping", buying, upper=1, integer=True, relaxable=True)
        output_mw = model.variable("dam_mw", selling, upper=self.power_mw)
        level_mwh = model.variable("dam_mwh", selling, upper=self.energy_mwh)
        model.trade(selling, output_mw)
        model.trade(buying, self.power_mw * pumping)
        model.constrain("one way", output_mw <= self.power_mw * (1 - pumping))
        first_mwh = self.energy_mwh / 2 if self.carried_mwh is None else self.carried_mwh
        before_mwh = cp.vstack([np.array([[first_mwh]]), level_mwh])[:-1]
        stored_mw = 0.8 * self.power_mw * pumping - output_mw
        stored_mwh = cp.multiply(model.calendar.hours[:, None], stored_mw)
        model.constrain("dam level", level_mwh == before_mwh + stored_mwh)
        if self.targets is not None and not model.case.calendar.closes[model.span[-1]]:
            self.targets.steer(model, "dam", level_mwh[-1], np.array([0]))

    def report(self, solved):
        columns = {name: solved.value(name) for name in ("pumping", "dam_mwh")}
        return {"dam": solved.table("name", ["dam"], **columns, value=solved.dual("dam level"))}

    def decisions_in(self, case, tables):
        return {"pumping": tables["dam"][["pumping"]].to_numpy().round()}

    def carry(self, solved, kept):
        closes = solved.model.case.calendar.closes[solved.model.span[kept - 1]]
        return replace(self, carried_mwh=None if closes else solved.value("dam_mwh")[kept - 1, 0])

    def planned(self, plan):
        after_mwh = plan.column("dam", "dam_mwh")
        opens = plan.case.calendar.opens[:, None]
        before_mwh = np.where(opens, self.energy_mwh / 2, np.roll(after_mwh, 1, axis=0))
        targets = plan.targets(before_mwh, after_mwh, plan.column("dam", "value"), least_pull=0.05)
        return replace(self, targets=targets)

    def starting_at(self, case, period):
        if case.calendar.opens[period]:
            return self
        return replace(self, carried_mwh=self.targets.left(period - 1)[0])
