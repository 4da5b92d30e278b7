"""Commitment on the Texas grid and on RTS-GMLC, for each contestant."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridmarket as gm
from benchmarks.cases import rts_gmlc
from benchmarks.cases.texas import PENALTY
from benchmarks.cases.texas import tables as texas_tables
from benchmarks.contestants import Work
from benchmarks.yardsticks.commitment import cost_and_bound

GAP = 0.005


def _cleared(tables: dict[str, Any], **options: Any) -> Work:
    case = gm.Case(**tables)

    def work() -> dict[str, float]:
        start = time.process_time()
        summary = gm.clear(case, mip_gap=GAP, **options).summary
        return {
            "objective": summary["cost"] + summary.get("penalty_cost", 0.0),
            "gap %": 100 * summary["mip_gap"],
            "CPU s": time.process_time() - start,
        }

    return work


def texas(first_hour: int, hours: int, secure: bool) -> Work:
    tables = texas_tables(first_hour, hours, commitment=True)
    return _cleared(tables, limit_penalty=PENALTY, contingencies="n-1" if secure else None)


def texas_floor(first_hour: int, hours: int, secure: bool) -> Work:
    tables = texas_tables(first_hour, hours, commitment=True)

    def work() -> dict[str, float]:
        start = time.process_time()
        cost, bound = cost_and_bound(tables, PENALTY, secure)
        gap = 100 * (1 - bound / cost)
        return {"objective": cost, "gap %": gap, "CPU s": time.process_time() - start}

    return work


def rts(folder: str, start: str, hours: int, **options: Any) -> Work:
    return _cleared(rts_gmlc.tables(Path(folder), start, hours), **options)


def rts_egret(folder: str, start: str, hours: int) -> Work:
    """Build and solve Egret's tight model alone: no prices, and no schedule read back."""
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from pyomo.contrib.appsi.solvers import Highs

    model_data = ModelData(_for_egret(rts_gmlc.tables(Path(folder), start, hours), hours))

    def work() -> dict[str, float]:
        solver, begun = Highs(), time.process_time()
        solver.config.mip_gap, solver.config.load_solution = GAP, False
        found = solver.solve(create_tight_unit_commitment_model(model_data, "btheta_power_flow"))
        cost = found.best_feasible_objective
        gap = 100 * (1 - found.best_objective_bound / cost)
        return {"objective": cost, "gap %": gap, "CPU s": time.process_time() - begun}

    return work


def _for_egret(tables: dict[str, pd.DataFrame], hours: int) -> dict[str, Any]:
    def series(values: Any) -> dict[str, Any]:
        return {"data_type": "time_series", "values": list(values)}

    def ends(row: Any) -> dict[str, Any]:
        return {"from_bus": str(row.from_bus), "to_bus": str(row.to_bus), "in_service": True}

    units, generators = tables["units"].set_index("participant"), {}
    factors = dict(list(tables["availability"].groupby("participant")["factor"]))
    for name, steps in tables["orders"].groupby("participant"):
        own = {"bus": str(steps["bus"].iloc[0]), "in_service": True}
        if name in factors:
            most_mw = series(factors[name] * steps["quantity_mw"].sum())
            own |= {"generator_type": "renewable", "p_min": 0.0, "p_max": most_mw}
        else:
            own |= _egret_unit(units.loc[name], steps)
        generators[name] = own
    line = {"branch_type": "line", "resistance": 0.0, "charging_susceptance": 0.0}
    free = {"angle_diff_min": -360, "angle_diff_max": 360}
    elements = {
        "bus": {str(bus): {"base_kv": 230} for bus in tables["buses"]["bus"]},
        "branch": {
            row.branch: ends(row) | line | free | {"reactance": row.x_pu}
            | {"rating_long_term": row.limit_mw}
            for row in tables["branches"].itertuples()
        },
        "dc_branch": {
            row.link: ends(row) | {"rating_long_term": row.max_mw, "loss_factor": 0.0}
            for row in tables["links"].itertuples()
        },
        "load": {
            str(bus): {"bus": str(bus), "in_service": True, "p_load": series(mw)}
            for bus, mw in tables["loads"].groupby("bus")["demand_mw"]
        },
        "generator": generators,
    }  # fmt: skip
    system = {
        "baseMVA": 100.0,
        "reference_bus": str(tables["buses"]["bus"].iloc[0]),
        "reference_bus_angle": 0.0,
        "time_keys": [str(hour) for hour in range(hours)],
        "time_period_length_minutes": 60,
    }
    return {"elements": elements, "system": system}


def _egret_unit(unit: Any, steps: pd.DataFrame) -> dict[str, Any]:
    ends_mw = steps["quantity_mw"].cumsum()
    cost = unit["no_load_cost_per_h"] + (steps["quantity_mw"] * steps["price"]).cumsum()
    curve = {"cost_curve_type": "piecewise", "values": list(zip(ends_mw, cost, strict=True))}
    down_h = float(np.ceil(unit["min_down_h"]))
    return {
        "generator_type": "thermal",
        "p_min": ends_mw.iloc[0],
        "p_max": ends_mw.iloc[-1],
        "p_cost": {"data_type": "cost_curve", **curve},
        "startup_cost": [(down_h, unit["startup_cost"])],
        "shutdown_cost": unit["shutdown_cost"],
        "min_up_time": float(np.ceil(unit["min_up_h"])),
        "min_down_time": down_h,
        "ramp_up_60min": unit["ramp_up_mw_per_h"],
        "ramp_down_60min": unit["ramp_down_mw_per_h"],
        "startup_capacity": unit["startup_limit_mw"],
        "shutdown_capacity": unit["shutdown_limit_mw"],
        "initial_status": unit["initial_status_h"],
        "initial_p_output": ends_mw.iloc[0] * (unit["initial_status_h"] > 0),
    }
