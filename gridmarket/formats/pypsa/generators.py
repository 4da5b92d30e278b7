"""PyPSA's generators as orders and units."""

import numpy as np
import pandas as pd

from gridmarket.formats.pypsa.assets import Assets, Source, varies

_EVENTS = {"up": "start_up", "down": "shut_down"}


def read_generators(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`orders` and `units`. `sign` turns a generator's own unit of power into MW injected."""
    generators = Assets(source, "Generator")
    sign, committable = generators["sign"][0], generators["committable"][0] != 0
    generators.refuse(sign == 0, "has sign 0")
    generators.refuse(
        committable & (generators["p_nom_mod"][0] > 0),
        "is committed in modules of p_nom_mod, which cannot be represented",
    )
    low_mw, high_mw = (abs(sign) * end for end in generators.range_mw())
    # One whose power is never positive trades on the other side.
    mirrored = (high_mw <= 0).all(axis=0) & (low_mw < 0).any(axis=0)
    low_mw, high_mw = (
        np.where(mirrored, 0 - high_mw, low_mw),
        np.where(mirrored, 0 - low_mw, high_mw),
    )
    sells = (sign > 0) != mirrored
    generators.refuse(
        committable & (varies(low_mw) | (low_mw[0] < 0) | ~np.isnan(generators["p_set"]).all(0)),
        "is committable, so it needs a steady p_min_pu of at least 0, and no p_set",
    )
    slope = np.where(sells, 2, -2) * generators["marginal_cost_quadratic"] / sign**2
    orders = generators.rows(
        "participant",
        {"bus": generators.text("bus"), "side": np.where(sells, "sell", "buy")},
        min_mw=np.where(committable, 0, low_mw),
        quantity_mw=high_mw,
        price=generators["marginal_cost"] / sign,
        price_slope=np.where(slope == 0, np.nan, slope),
    )
    return orders, _units(generators, committable, mirrored, low_mw[0])


def _units(
    assets: Assets, committable: np.ndarray, mirrored: np.ndarray, low_mw: np.ndarray
) -> pd.DataFrame:
    """PyPSA counts ramps and times in snapshots; a case counts them in hours."""
    hours, scale = assets.source.hours, abs(assets["sign"][0])
    size_mw = scale * assets["p_nom"][0]
    up_h, down_h = (assets[f"{way}_time_before"][0] * hours for way in _EVENTS)
    initial_mw = np.where(mirrored, -scale, scale) * assets["p_init"][0]
    units = {"participant": assets.labels, "committable": committable}
    units["initial_mw"] = np.where(up_h > 0, initial_mw + 0.0, 0)
    switching = {
        "min_mw": low_mw,
        "startup_cost": assets.steady("start_up_cost", committable),
        "shutdown_cost": assets.steady("shut_down_cost", committable),
        "no_load_cost_per_h": assets.steady("stand_by_cost", committable),
        "min_up_h": assets["min_up_time"][0] * hours,
        "min_down_h": assets["min_down_time"][0] * hours,
        "initial_status_h": np.where(up_h > 0, up_h, np.where(down_h > 0, -down_h, np.nan)),
    }
    assets.refuse(
        committable & (up_h > 0) & (down_h > 0) & (down_h < switching["min_down_h"]),
        "was both up and down before the first snapshot",
        "Set up_time_before to 0.",
    )
    ramped, kinked = np.zeros((2, len(size_mw)), dtype=bool)
    ramps_mw = {}
    for way, event in _EVENTS.items():
        ramp, edge = assets.steady(f"ramp_limit_{way}"), assets[f"ramp_limit_{event}"][0]
        limited = ~np.isnan(ramp) | ~np.isnan(edge)
        ramps_mw[way], edge_mw = (
            np.where(limited, np.nan_to_num(share, nan=1.0) * size_mw, np.inf)
            for share in (ramp, edge)
        )
        switching[f"{event.replace('_', '')}_limit_mw"] = edge_mw
        ramped |= limited
        kinked |= edge_mw > ramps_mw[way] + low_mw + 1e-6
    for way, other in (("up", "down"), ("down", "up")):
        units[f"ramp_{way}_mw_per_h"] = np.where(mirrored, ramps_mw[other], ramps_mw[way]) / hours
    assets.refuse(
        committable & mirrored & ramped,
        "is committable and has ramp limits, so its power cannot be negative",
        "Turn its sign round instead.",
    )
    assets.note(
        "ramp-at-start-differs",
        committable & kinked,
        "These units may start and stop at their minimum output. PyPSA asks for more, because "
        "their start-up or shut-down limit exceeds their ramp by more than p_min_pu",
    )
    units |= {name: np.where(committable, value, np.nan) for name, value in switching.items()}
    return pd.DataFrame(units)[committable | ramped]
