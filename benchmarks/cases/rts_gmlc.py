"""RTS-GMLC (DOE/NREL/ALLIANCE) under the conventions of its published PLEXOS solution.

There are no taps, reserves, storage or CSP. Hydro and rooftop PV are taken off the load. A start
and a stop each cost the fuel of a cold start. That leaves only what Egret can be given too.
"""

from pathlib import Path

import numpy as np
import pandas as pd

_THERMAL_FUELS = ("Coal", "NG", "Nuclear", "Oil")
_LINK = {"link": "DC1", "from_bus": 113, "to_bus": 316, "min_mw": -100, "max_mw": 100}
_SETTLED_H = 100
"""Longer than any minimum time, so that every unit is free in the first hour."""


def series(folder: Path, name: str) -> pd.DataFrame:
    """A day-ahead series in MW, by the hour."""
    # The folder of the hydro series is spelt in two ways, so it is found by the file's name.
    pattern = f"timeseries_data_files/*/DAY_AHEAD_{name}.csv"
    if (path := next(folder.glob(pattern), None)) is None:
        raise FileNotFoundError(f"There is no {folder / pattern}.")
    table = pd.read_csv(path)
    day = pd.to_datetime({part: table.pop(part) for part in ("Year", "Month", "Day")})
    hour = pd.to_timedelta(table.pop("Period") - 1, unit="h")
    return table.set_index(pd.Index(day + hour, name="period"))


def tables(folder: Path, start: str, hours: int) -> dict[str, pd.DataFrame]:
    """The arguments of `gridmarket.Case`."""

    def hourly_mw(*names: str) -> pd.DataFrame:
        return pd.concat([series(folder, name) for name in names], axis=1)[start:].head(hours)

    buses, branches, generators = (
        pd.read_csv(folder / "SourceData" / f"{name}.csv", index_col=0)
        for name in ("bus", "branch", "gen")
    )
    thermal = generators[generators["Fuel"].isin(_THERMAL_FUELS)]
    weather_mw = hourly_mw("wind", "pv")
    factors = (weather_mw / generators["PMax MW"][weather_mw.columns]).clip(upper=1)
    taken_mw = hourly_mw("hydro", "rtpv").T.groupby(generators["Bus ID"]).sum().T
    demand_mw = _bus_demand_mw(buses, hourly_mw("regional_Load")).sub(taken_mw, fill_value=0)
    names = {"From Bus": "from_bus", "To Bus": "to_bus", "X": "x_pu", "Cont Rating": "limit_mw"}
    return {
        "buses": buses["Area"].rename_axis("bus").reset_index(name="zone"),
        "branches": branches[[*names]].rename(columns=names).reset_index(names="branch"),
        "links": pd.DataFrame([_LINK]),
        "orders": _orders(generators[generators.index.isin([*thermal.index, *factors])]),
        "units": _units(thermal),
        "loads": _long(demand_mw, "bus", "demand_mw"),
        "availability": _long(factors, "participant", "factor"),
    }


def _long(wide: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    return wide.rename_axis(columns=column).unstack().reset_index(name=value)


def _bus_demand_mw(buses: pd.DataFrame, area_mw: pd.DataFrame) -> pd.DataFrame:
    loaded = buses[buses["MW Load"] > 0]
    share = loaded["MW Load"] / loaded["Area"].map(loaded.groupby("Area")["MW Load"].sum())
    return area_mw[loaded["Area"].astype(str)].set_axis(loaded.index, axis=1) * share


def _steps(generator: pd.Series) -> list[tuple[float, float]]:
    """Each step's MW and price. That up to the minimum output has the price of the next."""
    if generator["Fuel"] not in _THERMAL_FUELS:
        return [(generator["PMax MW"], 0.0)]
    ends_mw = [0, *(generator["PMax MW"] * generator[f"Output_pct_{k}"] for k in range(4))]
    heat_rates = np.array([generator[f"HR_incr_{max(k, 1)}"] for k in range(4)])
    prices = heat_rates * generator["Fuel Price $/MMBTU"] / 1000 + generator["VOM"]
    return list(zip(np.diff(ends_mw), prices, strict=True))


def _orders(generators: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "participant": name,
            "bus": row["Bus ID"],
            "side": "sell",
            "quantity_mw": mw,
            "price": cost,
        }
        for name, row in generators.iterrows()
        for mw, cost in _steps(row)
    )


def _units(thermal: pd.DataFrame) -> pd.DataFrame:
    """Coal, nuclear and combined-cycle units are on at first."""
    fuel_price, ramp_mw_per_h = thermal["Fuel Price $/MMBTU"], 60 * thermal["Ramp Rate MW/Min"]
    min_mw = thermal["PMax MW"] * thermal["Output_pct_0"]
    no_load_cost = min_mw * (thermal["HR_avg_0"] - thermal["HR_incr_1"]) * fuel_price / 1000
    on = thermal["Fuel"].isin(["Coal", "Nuclear"]) | (thermal["Unit Type"] == "CC")
    columns = {
        "committable": True,
        "min_mw": min_mw,
        "no_load_cost_per_h": no_load_cost.clip(lower=0),
        "min_up_h": thermal["Min Up Time Hr"],
        "min_down_h": thermal["Min Down Time Hr"],
        "initial_status_h": np.where(on, _SETTLED_H, -_SETTLED_H),
    }
    for change, ramp in (("startup", "up"), ("shutdown", "down")):
        columns[f"{change}_cost"] = thermal["Start Heat Cold MBTU"] * fuel_price
        columns[f"{change}_limit_mw"] = np.maximum(ramp_mw_per_h, min_mw)
        columns[f"ramp_{ramp}_mw_per_h"] = ramp_mw_per_h
    return pd.DataFrame(columns).reset_index(names="participant")
