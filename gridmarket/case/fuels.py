"""What each unit's fuel costs and gives off. Arrays are periods × the rows of `units`."""

import numpy as np
import pandas as pd

from gridmarket.case.contents import Contents


def co2_t_per_fuel(case: Contents, span: range) -> np.ndarray:
    return _by_unit(case, case.values("fuels", "co2_t", span))


def fuel_cost(case: Contents, span: range) -> np.ndarray:
    """cost = price + carbon_price × co2_t, per unit of fuel."""
    price, co2_t = (case.values("fuels", column, span) for column in ("price", "co2_t"))
    return _by_unit(case, price + (case.settings.carbon_price or 0.0) * co2_t)


def no_load_cost_per_h(case: Contents, span: range) -> np.ndarray:
    """The stated cost, and that of the fuel burnt while on."""
    fuel_per_h = case.values("units", "no_load_fuel_per_h", span)
    return case.values("units", "no_load_cost_per_h", span) + fuel_per_h * fuel_cost(case, span)


def _by_unit(case: Contents, by_fuel: np.ndarray) -> np.ndarray:
    fuels, units = case.table("fuels"), case.table("units")
    if not len(fuels):
        return np.zeros((len(by_fuel), len(units)))
    return np.pad(by_fuel, ((0, 0), (0, 1)))[:, pd.Index(fuels["fuel"]).get_indexer(units["fuel"])]
