"""Who supplies the energy, and what is curtailed."""

import numpy as np
import pandas as pd

from gridmarket.report import facts
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import View
from gridmarket.report.words import known, percent, plain, rounded


def generation(view: View) -> c.Chart | None:
    """By technology, or by seller if the case states none."""
    if (table := facts.by_technology(view.result)) is not None:
        energy_mwh, note = table["energy_mwh"], "Energy sold by each technology."
    elif (table := view.table("settlement")) is not None:
        energy_mwh = table.set_index("participant")["sold_mwh"].sort_values(ascending=False)
        note = "Energy sold by each seller."
    else:
        return None
    if not len(energy_mwh := energy_mwh[energy_mwh.abs() > 1e-6]):
        return None
    share = percent(energy_mwh.iloc[0] / (energy_mwh[energy_mwh > 0].sum() or np.nan))
    title = f"{share} of the energy comes from {plain(energy_mwh.index[0], 40)}"
    return c.bar_chart("generation", title, energy_mwh.to_frame("Energy"), "MWh", note=note)


def curtailment(view: View) -> c.Chart | None:
    """By seller, since where it stands is what a planner can act on."""
    if (units := view.table("units", "curtailed_mwh", "bus")) is None:
        return None
    units = units[units["curtailed_mwh"] > 1e-6].sort_values("curtailed_mwh", ascending=False)
    if units.empty:
        return None
    names = [
        f"{plain(unit.participant, 30)} at bus {view.titles.bus(unit.bus)}"
        for unit in units.itertuples()
    ]
    total_mwh, share = units["curtailed_mwh"].sum(), facts.curtailed_share(view.result)
    first = percent(units["curtailed_mwh"].iloc[0] / total_mwh)
    title = (
        f"{rounded(total_mwh, 'MWh')} is curtailed, {first} of it at {names[0].split(' at bus')[0]}"
    )
    note = "What each seller with a profile, such as a wind farm, could have made and did not."
    if known(share):
        note += f" In all it is {percent(share)} of what the curtailed technologies could make."
    table = pd.DataFrame({"Curtailed": units["curtailed_mwh"].to_numpy()}, names)
    return c.bar_chart("curtailment", title, table, "MWh", note=note, colours=[c.GREEN])
