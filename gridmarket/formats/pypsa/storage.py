"""PyPSA's storage units and stores as `storage`."""

import numpy as np
import pandas as pd

from gridmarket.formats.pypsa.assets import Assets, NetworkSource

_ROUNDING_MWH = 1e-6


def read_storage_units(source: NetworkSource) -> pd.DataFrame:
    units = Assets(source, "StorageUnit")
    inflow_mw = units["inflow"]
    units.refuse((inflow_mw < 0).any(axis=0), "has a negative inflow, which cannot be represented")
    units.refuse(
        ((inflow_mw > 0) & (units["spill_cost"] != 0)).any(axis=0),
        "sets spill_cost, which cannot be represented",
    )
    power_mw, charge_mw = units.scaled("p_max_pu"), 0 - units.scaled("p_min_pu")
    # A reservoir that cannot pump often has an efficiency_store of 0.
    charging, drawing = (
        np.where((most_mw == 0) & (units[name] == 0), 1.0, units[name])
        for name, most_mw in (("efficiency_store", charge_mw), ("efficiency_dispatch", power_mw))
    )
    size_mwh = units.scaled("max_hours")
    return _rows(
        units,
        np.zeros(size_mwh.shape),
        size_mwh,
        set_mwh=units["state_of_charge_set"],
        initial_mwh=units["state_of_charge_initial"][0],
        cyclic=units["cyclic_state_of_charge"][0] != 0,
        power_mw=power_mw,
        charge_mw=charge_mw,
        charge_efficiency=charging,
        discharge_efficiency=drawing,
        discharge_price=units["marginal_cost"],
        inflow_mw=inflow_mw,
    )


def read_stores(
    source: NetworkSource, buses: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The rows of `storage`, and the buses and links that they need.

    A store's cost and p_set apply to its power either way, as a link's do. So one that has them
    stands at a bus of its own, behind a link.
    """
    stores = Assets(source, "Store")
    least_mwh, most_mwh = (stores.scaled(f"e_{end}_pu") for end in ("min", "max"))
    stores.refuse(np.isinf(most_mwh - least_mwh).any(axis=0), "needs a finite e_nom")
    initial_mwh, cyclic = stores["e_initial"][0], stores["e_cyclic"][0] != 0
    start_mwh = np.where(cyclic, 0, initial_mwh)
    floor_mwh = np.minimum(least_mwh.min(axis=0), start_mwh).clip(max=0)
    stores.refuse(
        (floor_mwh < 0) & stores["standing_loss"].any(axis=0),
        "has a standing_loss and may run below 0, which cannot be represented",
    )
    stores.note(
        "level-shifted",
        floor_mwh < 0,
        "These may run below 0, so their level counts from its lowest",
    )
    # A store has no limit on power: this one cannot bind.
    range_mwh = np.maximum(most_mwh.max(axis=0), start_mwh) - floor_mwh
    power_mw = 2 * range_mwh[np.newaxis] / source.time.hours.min()
    rows = _rows(
        stores,
        least_mwh - floor_mwh,
        most_mwh - floor_mwh,
        set_mwh=stores["e_set"] - floor_mwh,
        initial_mwh=initial_mwh - floor_mwh,
        cyclic=cyclic,
        power_mw=power_mw,
    )
    price, square, set_mw = (
        stores[name] for name in ("marginal_cost", "marginal_cost_quadratic", "p_set")
    )
    apart = ((price != 0) | (square != 0) | ~np.isnan(set_mw)).any(axis=0)
    own = "Store:" + stores.names
    stores.note(
        "store-behind-link",
        apart,
        "For their cost or p_set, these stand behind a link, at a bus of their own",
    )
    links = stores.rows(
        "link",
        {"link": own, "from_bus": own, "to_bus": stores.text("bus")},
        min_mw=np.where(np.isnan(set_mw), -power_mw, set_mw),
        max_mw=np.where(np.isnan(set_mw), power_mw, set_mw),
        price=price,
        price_slope=2 * square,
    )
    beside = buses.set_index("bus").loc[stores.text("bus")].assign(bus=own, reference=False)
    rows["bus"] = np.where(apart, own, stores.text("bus"))
    return rows, beside[apart], links[links["link"].isin(own[apart])]


def _rows(
    assets: Assets,
    least_mwh: np.ndarray,
    most_mwh: np.ndarray,
    *,
    set_mwh: np.ndarray,
    initial_mwh: np.ndarray,
    cyclic: np.ndarray,
    **numbers: np.ndarray,
) -> pd.DataFrame:
    """A level that is set is the final level in the last snapshot, and both bounds in another."""
    shape = (len(assets.source.time.periods), len(assets))
    outside = (set_mwh < least_mwh - _ROUNDING_MWH) | (set_mwh > most_mwh + _ROUNDING_MWH)
    assets.refuse(outside.any(axis=0), "sets its level outside its limits")
    set_mwh = np.broadcast_to(np.clip(set_mwh, least_mwh, most_mwh), shape)
    final_mwh, pinned = set_mwh[-1], ~np.isnan(set_mwh)
    pinned[-1] = False
    # PyPSA takes no standing loss from an initial level.
    loss = np.broadcast_to(assets["standing_loss"], shape).copy()
    loss[0, ~cyclic & (initial_mwh != 0)] = 0
    columns = assets.constants(
        "storage",
        min_mwh=np.where(pinned, set_mwh, least_mwh),
        energy_mwh=np.where(pinned, set_mwh, most_mwh),
        standing_loss_per_h=loss,
        **numbers,
    )
    return pd.DataFrame(
        {
            "participant": assets.labels,
            "bus": assets.text("bus"),
            "technology": assets.carriers(),
            "initial_mwh": np.where(cyclic, np.nan_to_num(final_mwh), initial_mwh),
            "final_mwh": final_mwh,
            "cyclic": cyclic & np.isnan(final_mwh),
            **columns,
        }
    )
