"""`gen.csv` and `storage.csv` to orders, units, fuels, start-up costs and storage."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from gridmarket.case import Series, Table
from gridmarket.case.table import among
from gridmarket.errors import Caution
from gridmarket.formats.foreign import note
from gridmarket.formats.rts_gmlc.columns import CURVE_POINTS, STATES, WHERE_EMPTY
from gridmarket.formats.rts_gmlc.source import SourceData, as_table

_FUELLESS = ("PV", "RTPV", "WIND", "HYDRO", "ROR", "SYNC_COND")
_STORING = ("STORAGE", "CSP")
_T_PER_LB = 0.45359237e-3
_BTU_PER_KWH = 1e-3
"""In MMBTU per MWh."""
_OF_COMMITMENT = (
    *("Min Up Time Hr", "Min Down Time Hr", "Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"),
    *("Fuel Price $/MMBTU", "Emissions CO2 Lbs/MMBTU"),
)


def with_defaults(source: SourceData) -> Table:
    """`gen.csv` with its optional cells filled in. A thermal unit needs the cost of its fuel."""
    gen = source.gen
    thermal = _kinds(source)[1] & (gen["PMax MW"] > 0)
    for column in ("Fuel Price $/MMBTU", "HR_avg_0"):
        cause = f"{{GEN UID}} is thermal by its Unit Type, {{Unit Type}}, so it needs its {column}."
        gen.refuse(thermal & np.isnan(gen[column]), cause)
    lacking = [column for column in WHERE_EMPTY if np.isnan(gen[column][thermal]).any()]
    if np.isnan([gen[f"Start Heat {state} MBTU"][thermal] for state in STATES]).all(axis=0).any():
        lacking.append("Start Heat")
    if lacking:
        text = "some thermal units state none of these, which then count as 0, or as no ramp limit"
        source.notes.append(Caution("rts-defaults", f"{gen.origin}: {text}: {', '.join(lacking)}."))
    filled = {c: np.where(np.isnan(gen[c]), empty, gen[c]) for c, empty in WHERE_EMPTY.items()}
    category = np.where(gen["Category"] == "", gen["Unit Type"], gen["Category"])
    return gen.replace(**filled, Category=category)


def _kinds(source: SourceData) -> tuple[np.ndarray, np.ndarray]:
    """Which generators draw on a store, and which are thermal."""
    gen = source.gen
    kind = np.array([word.upper() for word in gen["Unit Type"]], dtype=object)
    stores = among(kind, _STORING) | among(gen["GEN UID"], source.series["Natural_Inflow"])
    return stores, ~stores & ~among(kind, _FUELLESS)


def read_generators(source: SourceData) -> dict[str, Table | Series]:
    """A generator is thermal, has no fuel, or draws on a store. One of 0 MW is left out."""
    gen = source.gen
    gen.refuse(gen["PMin MW"] > gen["PMax MW"], "{GEN UID} has PMin MW above PMax MW.")
    live, (stores, thermal) = gen["PMax MW"] > 0, _kinds(source)
    for parameter in ("PMax MW", "PMin MW"):
        gen.refuse(
            (stores | ~live) & among(gen["GEN UID"], source.series[parameter]),
            f"{parameter} of {{GEN UID}} cannot be a series: it is storage, or has no capacity.",
        )
    gen.refuse(~stores & (gen["Pump Load MW"] > 0), "{GEN UID} pumps, but is no STORAGE.")
    source.storage.refuse(
        ~among(source.storage["GEN UID"], gen["GEN UID"]), "there is no generator {GEN UID}."
    )
    source.notes += note(
        "rts-no-commitment",
        "These units are not thermal, so their minimum times, start-up costs and fuel are left out",
        gen["GEN UID"][live & ~thermal & np.any([gen[c] > 0 for c in _OF_COMMITMENT], axis=0)],
    )
    sellers = live & ~stores
    return _sellers(source, gen.select(sellers), thermal[sellers]) | _storage(
        source, gen.select(live & stores)
    )


def _sellers(source: SourceData, gen: Table, thermal: np.ndarray) -> dict[str, Table | Series]:
    names, most_mw, least_mw = gen["GEN UID"], gen["PMax MW"], gen["PMin MW"]
    curves = [_curve(gen, k) if thermal[k] else ([most_mw[k]], [0.0], 0.0) for k in range(len(gen))]
    unit = np.repeat(np.arange(len(gen)), [len(curve[0]) for curve in curves])
    orders = as_table(
        "orders",
        gen,
        unit,
        participant=names[unit],
        bus=gen["Bus ID"][unit],
        side=["sell"] * len(unit),
        quantity_mw=[size_mw for curve in curves for size_mw in curve[0]],
        heat_rate=[rate for curve in curves for rate in curve[1]],
        price=gen["VOM"][unit],
        min_mw=np.where(thermal, 0.0, least_mw)[unit],
    )
    fuel, fuels = _fuels(gen, thermal)
    startup_fuel, startups = _starts(source, gen, thermal)
    ramp_mw_per_h = 60 * gen["Ramp Rate MW/Min"]
    ramp_mw = ramp_mw_per_h * (source.period_hours or 1.0)
    # Long enough to be free to switch in the first period.
    usual_h = np.where(gen["MW Inj"] > 0, gen["Min Up Time Hr"] + 1, np.nan)
    stated_h, initial_mw = source.initial.reindex(columns=names).to_numpy()
    of_thermal: dict[str, Any] = {
        "min_mw": least_mw,
        "min_up_h": gen["Min Up Time Hr"],
        "min_down_h": gen["Min Down Time Hr"],
        "startup_cost": gen["Non Fuel Start Cost $"],
        "shutdown_cost": gen["Non Fuel Shutdown Cost $"],
        "startup_fuel": startup_fuel,
        "no_load_fuel_per_h": [curve[2] for curve in curves],
        "initial_status_h": np.where(np.isnan(stated_h), usual_h, stated_h),
        "initial_mw": np.where(stated_h > 0, initial_mw, np.nan),
        "startup_limit_mw": np.where(ramp_mw < least_mw, least_mw, np.nan),
        "shutdown_limit_mw": np.where(ramp_mw < least_mw, least_mw, np.nan),
    }
    # A ramp that can never bind would only tie the periods together.
    ramp_mw_per_h = np.where(thermal | (ramp_mw < most_mw), ramp_mw_per_h, np.inf)
    units = as_table(
        "units",
        gen,
        participant=names,
        committable=thermal,
        technology=gen["Category"],
        fuel=fuel,
        ramp_up_mw_per_h=ramp_mw_per_h,
        ramp_down_mw_per_h=ramp_mw_per_h,
        **{column: np.where(thermal, values, np.nan) for column, values in of_thermal.items()},
    )
    tables = {"orders": orders, "units": units, "fuels": fuels, "startups": startups}
    return {**tables, **_varying_limits(source, gen, thermal)}


def _curve(gen: Table, row: int) -> tuple[list[float], list[float], float]:
    """The MW and heat rate of each step, and the no-load fuel.

    Fuel at the first point is HR_avg_0 × its MW. Beyond it, each segment burns its HR_incr.
    """
    name, shares = gen["GEN UID"][row], [gen[f"Output_pct_{i}"][row] for i in CURVE_POINTS]
    # Unused points are NA, or 0.
    count = max((i + 1 for i, share in enumerate(shares) if share > 0), default=1)
    ends_mw = gen["PMax MW"][row] * np.array(shares[:count])
    average = gen["HR_avg_0"][row] * _BTU_PER_KWH
    rates = [gen[f"HR_incr_{i}"][row] * _BTU_PER_KWH for i in range(1, count)]
    if not (np.diff(ends_mw) > 0).all() or not np.isclose(shares[count - 1], 1):
        raise gen.error(row, f"the Output_pct of {name} must rise, and end at 1.")
    if np.isnan(rates).any():
        raise gen.error(row, f"{name} needs an HR_incr for each Output_pct after the first.")
    if (np.diff(rates) < 0).any():
        raise gen.error(row, f"the HR_incr of {name} fall with output, which no offer can state.")
    ends_mw[-1] = gen["PMax MW"][row]
    if rates and average >= rates[0]:
        return np.diff(ends_mw[1:], prepend=0).tolist(), rates, ends_mw[0] * (average - rates[0])
    return np.diff(ends_mw, prepend=0).tolist(), [average, *rates], 0.0


def _fuels(gen: Table, thermal: np.ndarray) -> tuple[np.ndarray, Table]:
    """Each unit's fuel, and the fuels. One with several prices or CO2 rates is split by them."""
    price, co2_lb = gen["Fuel Price $/MMBTU"], gen["Emissions CO2 Lbs/MMBTU"]
    kinds = list(zip(gen["Fuel"], price, co2_lb, strict=True))
    first: dict[Any, int] = {}
    for row in np.flatnonzero(thermal):
        first.setdefault(kinds[row], int(row))
    rows = list(first.values())
    names = {row: gen["Fuel"][row] for row in rows}
    for column in ("Unit Group", "GEN UID"):
        uses = Counter(names.values())
        names |= {r: f"{gen['Fuel'][r]} ({gen[column][r]})" for r in rows if uses[names[r]] > 1}
    fuel = [names[first[kind]] if burns else "" for kind, burns in zip(kinds, thermal, strict=True)]
    data = {"fuel": list(names.values()), "price": price[rows], "co2_t": co2_lb[rows] * _T_PER_LB}
    return np.array(fuel, dtype=object), as_table("fuels", gen, rows, **data)


def _starts(source: SourceData, gen: Table, thermal: np.ndarray) -> tuple[np.ndarray, Table]:
    """The fuel of each unit's hottest start, and what colder ones cost beside that fuel."""
    hottest, rows, offline_h, cost = np.zeros(len(gen)), [], [], []
    for row in np.flatnonzero(thermal).tolist():
        states = [
            (gen[f"Start Time {s} Hr"][row], gen[f"Start Heat {s} MBTU"][row]) for s in STATES
        ]
        states = [state for state in states if not np.isnan(state[1])] or [(0.0, 0.0)]
        if len(states) > 1 and np.isnan(states).any():
            raise gen.error(row, f"each Start Heat of {gen['GEN UID'][row]} needs its Start Time.")
        if any(hotter[0] > colder[0] for hotter, colder in pairwise(states)):
            raise gen.error(row, f"the Start Times of {gen['GEN UID'][row]} must rise to Cold.")
        # A state that has passed before the unit may start again never applies.
        down_h = gen["Min Down Time Hr"][row]
        reached = [one for one, colder in pairwise(states) if colder[0] > max(one[0], down_h)]
        reached.append(states[-1])
        hottest[row] = reached[0][1]
        for hours, heat in reached if len(reached) > 1 else ():
            if heat < hottest[row]:
                raise gen.error(row, f"the Start Heats of {gen['GEN UID'][row]} must rise to Cold.")
            extra = (heat - hottest[row]) * gen["Fuel Price $/MMBTU"][row]
            rows.append(row)
            offline_h.append(hours)
            cost.append(gen["Non Fuel Start Cost $"][row] + extra)
    names = gen["GEN UID"][rows]
    source.notes += note(
        "rts-colder-starts",
        "The extra heat of a colder start is a cost at the stated fuel price, with no CO2, for",
        dict.fromkeys(names),
    )
    return hottest, as_table(
        "startups", gen, rows, participant=names, offline_h=offline_h, cost=cost
    )


def _varying_limits(source: SourceData, gen: Table, thermal: np.ndarray) -> dict[str, Series]:
    factor: dict[str, np.ndarray] = {}
    least: dict[bool, dict[str, np.ndarray]] = {True: {}, False: {}}
    for row, (name, size_mw) in enumerate(zip(gen["GEN UID"], gen["PMax MW"], strict=True)):
        most_mw = source.series["PMax MW"].get(name, np.full(len(source.periods), size_mw))
        least_mw = source.series["PMin MW"].get(name, np.zeros(len(source.periods)))
        for over, cause in (
            (most_mw > size_mw * (1 + 1e-9), f"passes its PMax MW of {size_mw:g}"),
            (least_mw > most_mw, "has PMin MW above PMax MW"),
        ):
            for period in np.flatnonzero(over)[:1]:
                raise gen.error(row, f"the series of {name} {cause} at {source.periods[period]}.")
        share = np.minimum(most_mw / size_mw, 1)
        if name in source.series["PMax MW"]:
            factor[name] = share
        if name in source.series["PMin MW"]:
            # To the last digit, a unit that is fixed must have what it has to give.
            least[bool(thermal[row])][name] = np.minimum(least_mw, share * size_mw)
    return (
        source.wide("availability-factor", factor)
        | source.wide("units-min_mw", least[True])
        | source.wide("orders-min_mw", least[False])
    )


def _storage(source: SourceData, gen: Table) -> dict[str, Table | Series]:
    """The head holds the energy. A tail, where there is one, holds what has left the head."""
    stores, names = source.storage, gen["GEN UID"]

    def at(position: str, column: str, absent: float) -> np.ndarray:
        own = stores["position"] == position
        stated = dict(zip(stores["GEN UID"][own], stores[column][own], strict=True))
        return 1000 * np.array([stated.get(name, absent) for name in names], dtype=float)

    size_mwh, initial_mwh = (at("head", f"{c} Volume GWh", np.nan) for c in ("Max", "Initial"))
    gen.refuse(np.isnan(size_mwh), "{GEN UID} stores energy, but storage.csv gives it no head.")
    both_mwh = initial_mwh + at("tail", "Initial Volume GWh", np.nan)
    pumps = gen["Pump Load MW"] > 0
    efficiency = gen["Storage Roundtrip Efficiency"] / 100
    gen.refuse(pumps & (efficiency <= 0.01), "{GEN UID} needs its Roundtrip Efficiency in percent.")
    inflow = source.series["Natural_Inflow"]
    slow = 60 * gen["Ramp Rate MW/Min"] * (source.period_hours or 1.0) < gen["PMax MW"]
    source.notes += note(
        "rts-plain-storage",
        "These are plain storage, with no PMin MW, ramp, heat-rate curve, Start Energy or Inflow "
        "Limit",
        names[
            slow
            | (gen["PMin MW"] > 0)
            | (gen["HR_avg_0"] > 0)
            | (at("head", "Start Energy", 0) > 0)
            | (among(names, inflow) & (at("head", "Inflow Limit GWh", 0) > 0))
        ],
    )
    table = as_table(
        "storage",
        gen,
        participant=names,
        bus=gen["Bus ID"],
        power_mw=gen["PMax MW"],
        charge_mw=gen["Pump Load MW"],
        charge_efficiency=np.where(pumps, efficiency, 1.0),
        energy_mwh=np.fmin(size_mwh, both_mwh),
        min_mwh=np.fmax(both_mwh - at("tail", "Max Volume GWh", np.nan), 0),
        initial_mwh=initial_mwh,
        discharge_price=gen["VOM"],
        technology=gen["Category"],
    )
    flows = {name: inflow[name] for name in names if name in inflow}
    return {"storage": table, **source.wide("storage-inflow_mw", flows)}
