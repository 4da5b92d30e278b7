"""PyPSA's generators as orders, units and energy limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridmarket.formats.pypsa.assets import Assets, NetworkSource
from gridmarket.formats.pypsa.emissions import Emissions

_EVENTS = {"up": "start_up", "down": "shut_down"}
_DOWN_FIRST_SINCE = (1, 4)


def read_generators(
    source: NetworkSource, emissions: Emissions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`orders` and `units`. `sign` turns a generator's own unit of power into MW injected."""
    generators = Assets(source, "Generator")
    sign, committable = generators["sign"][0], generators["committable"][0] != 0
    generators.refuse(sign == 0, "has sign 0")
    generators.refuse(
        committable & (generators["p_nom_mod"][0] > 0),
        "is committed in modules of p_nom_mod, which cannot be represented",
    )
    low_mw, high_mw = (abs(sign) * end for end in generators.range_mw())
    mirrored = _mirrored(low_mw, high_mw)
    low_mw, high_mw = (
        np.where(mirrored, 0 - high_mw, low_mw),
        np.where(mirrored, 0 - low_mw, high_mw),
    )
    sells = (sign > 0) != mirrored
    generators.refuse(
        committable & ((low_mw < 0) | ~np.isnan(generators["p_set"])).any(axis=0),
        "is committable, so it needs a p_min_pu of at least 0, and no p_set",
    )
    slope = np.where(sells, 2, -2) * generators["marginal_cost_quadratic"] / sign**2
    heat_rate = emissions.heat_rates(generators, (sign > 0) & ~mirrored)
    orders = generators.rows(
        "participant",
        {"bus": generators.text("bus"), "side": np.where(sells, "sell", "buy")},
        min_mw=np.where(committable, 0, low_mw),
        quantity_mw=high_mw,
        price=generators["marginal_cost"] / sign,
        price_slope=np.where(slope == 0, np.nan, slope),
        heat_rate=heat_rate,
    )
    units, constrained = _units(generators, committable, mirrored, low_mw)
    carrier = generators.carriers()
    units = units.assign(technology=carrier, fuel=np.where(heat_rate.any(axis=0), carrier, ""))
    return orders, units[constrained | (carrier != "")]


def _mirrored(low_mw: np.ndarray, high_mw: np.ndarray) -> np.ndarray:
    """One whose power is never positive trades on the other side."""
    return np.asarray((high_mw <= 0).all(axis=0) & (low_mw < 0).any(axis=0))


def read_energy_sums(source: NetworkSource) -> pd.DataFrame:
    """e_sum_min ≤ Σ the weighting `generators` × p ≤ e_sum_max, as `energy_limits`."""
    # The notes of `range_mw` are made already.
    generators, time = Assets(replace(source, notes=[]), "Generator"), source.time
    least, most = generators["e_sum_min"][0], generators["e_sum_max"][0]
    if not (limited := (least > -np.inf) | (most < np.inf)).any():
        return pd.DataFrame()
    ratio = time.summed_h / time.hours
    generators.refuse(
        limited & ~(np.allclose(ratio, ratio[0], rtol=1e-9, atol=0) & (ratio[0] > 0)),
        "has an energy sum, which needs the weightings generators and stores to be in proportion",
        "A case counts storage and energy limits in the same hours.",
    )
    to_mwh = np.where(_mirrored(*generators.range_mw()), -1, 1) * abs(generators["sign"][0])
    ends_mwh = np.where(to_mwh < 0, [most, least], [least, most]) * to_mwh / ratio[0]
    frame = pd.DataFrame({"participant": generators.labels})
    for name, period in (("start", time.periods[0]), ("end", time.periods[-1])):
        frame[name] = pd.Series([period] * len(frame), dtype=object)
    return frame.assign(min_mwh=ends_mwh[0], max_mwh=ends_mwh[1])[limited]


def _units(
    assets: Assets, committable: np.ndarray, mirrored: np.ndarray, low_mw: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Every generator's row, and which need theirs. PyPSA counts ramps by the snapshot."""
    scale, time = abs(assets["sign"][0]), assets.source.time
    size_mw = scale * assets.size[0]
    before = _snapshots_before(assets, committable)
    switching = {
        "min_mw": low_mw,
        # PyPSA does not weight a start or a stop.
        "startup_cost": assets["start_up_cost"] / time.weight,
        "shutdown_cost": assets["shut_down_cost"] / time.weight,
        "no_load_cost_per_h": assets["stand_by_cost"],
        **_times_h(assets, committable, before),
    }
    ramped, kinked = np.zeros((2, len(size_mw)), dtype=bool)
    ramps_mw = {}
    for way, event in _EVENTS.items():
        ramp, edge = assets[f"ramp_limit_{way}"], assets[f"ramp_limit_{event}"]
        limited = ~np.isnan(ramp) | ~np.isnan(edge)
        ramps_mw[way], edge_mw = (
            np.where(limited, np.nan_to_num(share, nan=1.0) * size_mw, np.inf)
            for share in (ramp, edge)
        )
        if way == "down":  # PyPSA's row is that of the stop, and a case's that of the period before
            edge_mw = np.vstack([edge_mw[1:], edge_mw[-1:]])
        switching[f"{event.replace('_', '')}_limit_mw"] = edge_mw
        ramped |= limited.any(axis=0)
        kinked |= (np.isfinite(edge_mw) & (edge_mw > ramps_mw[way] + low_mw + 1e-6)).any(axis=0)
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
    assets.note(
        "ramp-at-start-differs",
        ~committable & (before["up"] <= 0) & np.isfinite(ramps_mw["up"][0]),
        "These have an up_time_before of 0 but are not committable, so they ramp up from 0 MW. "
        "In the first snapshot, PyPSA holds them to 0 or to their start-up limit instead",
    )
    numbers = {name: np.where(committable, value, np.nan) for name, value in switching.items()}
    for way, other in (("up", "down"), ("down", "up")):
        ramp_mw = np.where(mirrored, ramps_mw[other], ramps_mw[way])
        numbers[f"ramp_{way}_mw_per_h"] = ramp_mw / time.hours
    initial_mw = np.where(mirrored, -scale, scale) * assets["p_init"][0]
    initial_mw = np.where(before["up"] > 0, initial_mw + 0.0, 0)
    units = {
        "participant": assets.labels,
        "committable": committable,
        "initial_mw": np.where(committable | ramped, initial_mw, np.nan),
        **assets.constants("units", **numbers),
    }
    return pd.DataFrame(units), committable | ramped


def _snapshots_before(assets: Assets, committable: np.ndarray) -> dict[str, np.ndarray]:
    """How long each has been up, and down.

    From PyPSA 1.4, down_time_before goes first, and one that is not committable was always on.
    """
    up, down = (assets[f"{way}_time_before"][0] for way in _EVENTS)
    if assets.source.network.version >= _DOWN_FIRST_SINCE:
        return {"up": np.where(committable, np.where(down > 0, 0, up), 1), "down": down}
    assets.note(
        "both-up-and-down",
        committable & (up > 0) & (down > 0),
        "These have both an up_time_before (1 by default) and a down_time_before. They start on, "
        "as before PyPSA 1.4, unless up_time_before is set to 0",
    )
    return {"up": up, "down": down}


def _times_h(
    assets: Assets, committable: np.ndarray, so_far: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """PyPSA counts minimum times in snapshots, and a case in hours."""
    time, times_h, so_far_h, owed = assets.source.time, {}, {}, {}
    for way in _EVENTS:
        least, before = assets[f"min_{way}_time"][0], so_far[way]
        times_h[f"min_{way}_h"], owed[way] = time.lasting_h(least), (least - before).clip(0)
        # What is left of the minimum time must be just the snapshots still owed.
        served_h = times_h[f"min_{way}_h"][0] - time.lasting_h(owed[way])[0]
        so_far_h[way] = served_h + (before - least).clip(0) * time.hours[0]
    up_h, down_h = so_far_h.values()
    assets.refuse(
        committable & (up_h > 0) & (down_h > 0) & (owed["down"] > 0),
        "was both up and down before the first snapshot",
        "Set up_time_before to 0.",
    )
    status_h = np.where(up_h > 0, up_h, np.where(down_h > 0, -down_h, np.nan))
    return times_h | {"initial_status_h": status_h[np.newaxis]}
