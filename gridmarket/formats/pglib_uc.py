"""PGLib-UC instances: unit commitment at one bus, as the library's MODEL.pdf defines it."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from gridmarket.case import TABLES, Case, Table
from gridmarket.case.table import HAIR, LARGEST_NUMBER
from gridmarket.errors import Caution, InputError, suggestion
from gridmarket.formats.foreign import note

_BUS = "system"
_OPTIONAL = {"reserves", "renewable_generators"}
_ROUNDING = 1e-6
# The library's model counts these by the period.
_TIMES = ("min_up_h", "min_down_h", "initial_status_h", "offline_h")
_RAMPS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")


def is_pglib_uc(data: Any) -> bool:
    """Whether parsed JSON is meant as a PGLib-UC instance."""
    return isinstance(data, Mapping) and "thermal_generators" in data


def read_pglib_uc(
    data: Mapping[str, Any], origin: str, *, period_hours: float | None = None
) -> Case:
    """The case of a parsed instance. `origin` names its file."""
    tables = _Tables(origin)
    system = _Record(data, origin)
    demand_mw = system.series("demand", system.number("time_periods", least=1))
    hours = len(demand_mw)
    reserve_mw = system.series("reserves", hours) if system.has("reserves") else [0.0] * hours
    for hour, (demand, reserve) in enumerate(zip(demand_mw, reserve_mw, strict=True), 1):
        tables.add("loads", f"demand[{hour}]", bus=_BUS, demand_mw=demand, period=hour)
        if any(reserve_mw):
            tables.add("reserves", f"reserves[{hour}]", requirement_mw=reserve, period=hour)
    thermal, renewable = (
        system.members("thermal_generators"),
        system.members("renewable_generators"),
    )
    for name, unit in thermal.items():
        _add_thermal(tables, name, unit)
    for name, unit in renewable.items():
        _add_renewable(tables, f"renewable:{name}" if name in thermal else name, unit, hours)
    notes = note(
        "unknown-field",
        "These keys are not part of PGLib-UC, and their text is not read",
        sorted(system.check_unread()),
    )
    if period_hours not in (None, 1):
        text = f"PGLib-UC's ramps and times are taken to count periods of {period_hours:g} h."
        notes.append(Caution("counted-by-period", text))
    return Case(
        name=PurePath(origin).stem,
        currency="USD",
        period_hours=period_hours,
        notes=notes,
        **tables.build(period_hours or 1.0),
    )


class _Record:
    """A JSON object whose errors say where it stands."""

    def __init__(self, data: Any, place: str) -> None:
        self._data, self._place, self._read = data, place, {"name"}
        self._parts: list[_Record] = []
        if not isinstance(data, Mapping):
            raise self.error("this must be a JSON object.")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._place}: {cause}")

    def has(self, key: str) -> bool:
        return key in self._data

    def check_unread(self) -> set[str]:
        """Refuse an unknown key that sets anything, here or below. Returns those that hold text."""
        remarks = set()
        for key, value in self._data.items():
            if key in self._read or _is_unset(value):
                continue
            if not isinstance(value, str):
                raise self.error(
                    f"{key!s:.60} is not part of PGLib-UC, so its meaning is unknown."
                    + (suggestion(key, _OPTIONAL - self._read) or " Remove it to clear without it.")
                )
            remarks.add(str(key))
        return remarks.union(*(part.check_unread() for part in self._parts))

    def number(self, key: str, least: float = 0.0) -> float:
        return self._as_number(key, self._get(key), least)

    def flag(self, key: str) -> bool:
        if self._get(key) not in (0, 1):
            raise self.error(f"{key} must be 0 or 1.")
        return bool(self._data[key])

    def series(self, key: str, hours: float) -> list[float]:
        values = self._get(key)
        if not isinstance(values, list) or len(values) != hours:
            raise self.error(f"{key} must list one number for each of the {hours:g} time_periods.")
        return [self._as_number(key, value, -np.inf) for value in values]

    def points(self, key: str, along: str) -> tuple[np.ndarray, np.ndarray]:
        """The rising `along` values and the costs of a list of objects."""
        items = self._get(key)
        if not isinstance(items, list) or not items:
            raise self.error(f"{key} must list at least one {along} and cost.")
        records = [_Record(item, f"{self._place}, {key}") for item in items]
        self._parts += records
        places = np.array([record.number(along) for record in records])
        if (np.diff(places) < _ROUNDING).any():
            raise self.error(f"{along} must rise from each entry of {key} to the next.")
        return places, np.array([record.number("cost", -np.inf) for record in records])

    def members(self, key: str) -> dict[str, "_Record"]:
        group = self._get(key) if self.has(key) else {}
        if not isinstance(group, Mapping):
            raise self.error(f"{key} must be a JSON object, with a key for each generator.")
        members = {
            str(name): _Record(item, f"{self._place}, generator {name}")
            for name, item in group.items()
        }
        self._parts += members.values()
        return members

    def _get(self, key: str) -> Any:
        if not self.has(key):
            raise self.error(f"{key} is missing.")
        self._read.add(key)
        return self._data[key]

    def _as_number(self, key: str, value: Any, least: float) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(f"{key} holds {value!r:.40}, which is not a number.")
        if not abs(value) <= LARGEST_NUMBER:
            raise self.error(f"{key} is NaN or too large.")
        if key.startswith("power_output") and abs(value) < HAIR:
            return 0.0
        if value < least:
            raise self.error(f"{key} is {value:g}, but must be at least {least:g}.")
        return float(value)


def _is_unset(value: Any) -> bool:
    return not any(value) if isinstance(value, list) else not value


class _Tables:
    """Gathers rows, each under the name that a message gives it."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._rows: dict[str, list[tuple[str, dict[str, Any]]]] = defaultdict(list)

    def add(self, table: str, place: str, **cells: Any) -> None:
        self._rows[table].append((place, cells))

    def offer(self, name: str, mw: float, price: float, hour: int | None, least_mw: float) -> None:
        cells = {"quantity_mw": mw, "price": price, "period": hour, "min_mw": least_mw}
        self.add("orders", name, participant=name, bus=_BUS, side="sell", **cells)

    def build(self, period_hours: float) -> dict[str, Any]:
        factors = dict.fromkeys(_TIMES, period_hours) | dict.fromkeys(_RAMPS, 1 / period_hours)
        for _, cells in (*self._rows.get("units", ()), *self._rows.get("startups", ())):
            cells.update({key: cells[key] * factors[key] for key in factors.keys() & cells})
        return {
            name: Table(
                TABLES[name],
                {column: [cells[column] for _, cells in rows] for column in rows[0][1]},
                self._origin,
                [place for place, _ in rows],
            )
            for name, rows in self._rows.items()
        }


def _add_thermal(tables: _Tables, name: str, unit: _Record) -> None:
    low = unit.number("power_output_minimum")
    high = unit.number("power_output_maximum", least=low)
    ramp_up, ramp_down = unit.number("ramp_up_limit"), unit.number("ramp_down_limit")
    on, min_down_h = unit.flag("unit_on_t0"), unit.number("time_down_minimum")
    up_h, down_h = unit.number("time_up_t0", int(on)), unit.number("time_down_t0", int(not on))
    initial_mw = unit.number("power_output_t0")
    lags_h, startup_costs = unit.points("startup", "lag")
    if len(lags_h) > 1:
        if lags_h[0] > max(min_down_h, 1):
            raise unit.error("the first startup lag must not be above time_down_minimum.")
        for lag_h, cost in zip(lags_h, startup_costs, strict=True):
            tables.add("startups", name, participant=name, offline_h=lag_h, cost=cost)
    tables.add(
        "units",
        name,
        participant=name,
        committable=True,
        min_mw=low,
        no_load_cost_per_h=_add_steps(tables, name, unit, low, high),
        startup_cost=startup_costs[0] if len(lags_h) == 1 else 0.0,
        ramp_up_mw_per_h=ramp_up,
        ramp_down_mw_per_h=ramp_down,
        # The model ramps the output above the minimum, in starting and stopping hours too.
        startup_limit_mw=min(unit.number("ramp_startup_limit"), low + ramp_up),
        shutdown_limit_mw=min(unit.number("ramp_shutdown_limit"), low + ramp_down),
        min_up_h=unit.number("time_up_minimum"),
        min_down_h=min_down_h,
        initial_mw=initial_mw if on else 0.0,
        initial_status_h=up_h if on else -down_h,
        must_run=unit.flag("must_run"),
        reserve_mw=np.inf,
    )


def _add_steps(tables: _Tables, name: str, unit: _Record, low: float, high: float) -> float:
    """Offer the production curve as steps from 0 MW, and return the no-load cost that is left."""
    mw, cost = unit.points("piecewise_production", "mw")
    if abs(mw[0] - low) > _ROUNDING or mw[-1] < high - _ROUNDING:
        raise unit.error(f"piecewise_production must run from {low:g} to {high:g} MW.")
    slopes = np.diff(cost) / np.diff(mw)
    prices = np.maximum.accumulate(slopes)
    if (prices - slopes > _ROUNDING * (1 + np.abs(prices))).any():
        raise unit.error("piecewise_production is not convex: its price falls as output rises.")
    # The average cost at the minimum, unless that is above the next step's price.
    first_price = min([cost[0] / low if low > _ROUNDING else 0.0, *prices[:1]])
    if low > 0 or high == 0:
        tables.offer(name, low, first_price, None, 0.0)
    edges = np.minimum([low, *mw[1:-1], high], high)
    for width, price in zip(np.diff(edges), prices if len(prices) else [first_price], strict=True):
        if width > 0:
            tables.offer(name, width, price, None, 0.0)
    return float(cost[0] - first_price * low)


def _add_renewable(tables: _Tables, name: str, unit: _Record, hours: int) -> None:
    lows, highs = (unit.series(f"power_output_{end}", hours) for end in ("minimum", "maximum"))
    for hour, (low, high) in enumerate(zip(lows, highs, strict=True), 1):
        if not 0 <= low <= high:
            raise unit.error(f"its output in period {hour} cannot run from {low:g} to {high:g} MW.")
        tables.offer(name, high, 0.0, hour, low)
