"""Every column of the source tables: those that are used, and those that cannot matter.

The table reader refuses any other column that holds values.
"""

from math import inf, nan

from gridmarket.case import Column, TableSpec
from gridmarket.case.schema import amount, label, number, text

CURVE_POINTS = range(12)
"""The published heat-rate curves have five points at most. Variants of the system have more."""
STATES = ("Hot", "Warm", "Cold")
_SIGNED, _RAMP = ("MW Inj", "VOM"), "Ramp Rate MW/Min"
WHERE_EMPTY = {
    **dict.fromkeys((*_SIGNED, "PMin MW", "Min Down Time Hr", "Min Up Time Hr"), 0.0),
    **dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"), 0.0),
    "Emissions CO2 Lbs/MMBTU": 0.0,
    _RAMP: inf,
}
"""The numbers of `gen.csv` that Prescient's and Sienna's folders may lack, and what then counts."""


def _labels(*names: str) -> list[Column]:
    return [label(name, "") for name in names]


def _amounts(*names: str, default: float | None = None) -> list[Column]:
    return [amount(name, "", default) for name in names]


def _idle(why: str, names: str) -> list[Column]:
    return [text(name.strip(), why) for name in names.split(",")]


def _each(prefixes: tuple[str, ...], names: str) -> str:
    return ",".join(f"{prefix} {name.strip()}" for prefix in prefixes for name in names.split(","))


_AC = "voltage and reactive power, which a DC model lacks"
_RELIABILITY = "how often things fail, not when"
_LABEL = "a description"
_ENDS = ("From", "To")

BUS = TableSpec(
    "bus",
    "",
    (
        *_labels("Bus ID", "Area"),
        text("Bus Name", ""),
        Column("Bus Type", "text", "", required=True, choices=("pq", "pv", "ref")),
        number("MW Load", "", None),
        number("MW Shunt G", "", 0.0),
        number("lat", ""),
        number("lng", ""),
        *_idle(_AC, "BaseKV, MVAR Load, V Mag, V Angle, MVAR Shunt B"),
        *_idle(_LABEL, "Sub Area, Zone"),
    ),
    key=("Bus ID",),
)
BRANCH = TableSpec(
    "branch",
    "",
    (
        *_labels("UID", "From Bus", "To Bus"),
        number("R", "", 0.0),
        number("X", "", None),
        *_amounts("Cont Rating"),
        *_amounts("LTE Rating", "STE Rating", "Tr Ratio", default=0.0),
        *_idle(_AC, "B"),
        *_idle(_RELIABILITY, "Perm OutRate, Duration, Tran OutRate"),
        *_idle(_LABEL, "Length"),
    ),
    key=("UID",),
)
DC_BRANCH = TableSpec(
    "dc_branch",
    "",
    (
        *_labels("UID", "From Bus", "To Bus"),
        Column("Control Mode", "text", "", required=True, choices=("power",)),
        *_amounts("MW Load"),
        *_idle(
            "the converters and the line's resistance; the link is lossless",
            "R Line, V Mag kV, R Compound, Margin, Metered end,"
            + _each(
                _ENDS,
                "Series Bridges, Max Firing Angle, Min Firing Angle, R Commutating, X Commutating, "
                "baseKV, Tr Ratio, Tap Setpoint, Tap Max, Tap Min, Tap Step",
            ),
        ),
        *_idle(
            _RELIABILITY,
            "Line FOR Perm, Line FOR Trans, MTTR Line Hours, From Station Scheduled Maint Hours, "
            "To Station Scheduled Maint Dur Hours,"
            + _each(
                _ENDS,
                "Station FOR Active, Station FOR Passive, Station Scheduled Maint Rate, "
                "Switching Time Hours",
            ),
        ),
        *_idle(
            _RELIABILITY,
            _each(
                tuple(f"Line Outage {word}" for word in ("Prob", "Rate", "Dur", "Loading")),
                "0, 1, 2, 3",
            ),
        ),
    ),
    key=("UID",),
)
GEN = TableSpec(
    "gen",
    "",
    (
        *_labels("GEN UID", "Bus ID", "Unit Type", "Fuel"),
        text("Category", ""),
        text("Unit Group", ""),
        *_amounts("PMax MW"),
        *(number(name, "") for name in _SIGNED),
        amount(_RAMP, "", infinite=True),
        *_amounts(*(n for n in WHERE_EMPTY if n not in (*_SIGNED, _RAMP)), default=nan),
        *_amounts(*(f"Start Time {state} Hr" for state in STATES), default=nan),
        *_amounts(*(f"Start Heat {state} MBTU" for state in STATES), default=nan),
        *_amounts("Fuel Price $/MMBTU", "HR_avg_0", default=nan),
        *_amounts(*(f"Output_pct_{i}" for i in CURVE_POINTS), default=nan),
        *_amounts(*(f"HR_incr_{i}" for i in CURVE_POINTS[1:]), default=nan),
        *_amounts("Pump Load MW", default=0.0),
        amount("Storage Roundtrip Efficiency", "", 0.0, maximum=100.0),
        *_idle(_LABEL, "Gen ID"),
        *_idle(_AC, "MVAR Inj, V Setpoint p.u., QMax MVAR, QMin MVAR"),
        *_idle(_RELIABILITY, "FOR, MTTF Hr, MTTR Hr, Scheduled Maint Weeks"),
        *_idle(
            "pollutants that have no price or limit",
            "Fuel Sulfur Content %,"
            + ",".join(
                f"Emissions {gas} Lbs/MMBTU"
                for gas in ("SO2", "NOX", "Part", "CH4", "N2O", "CO", "VOCs")
            ),
        ),
        *_idle(
            "stability", "Damping Ratio, Inertia MJ/MW, Base MVA, Transformer X p.u., Unit X p.u."
        ),
    ),
    key=("GEN UID",),
)
STORAGE = TableSpec(
    "storage",
    "",
    (
        *_labels("GEN UID", "Storage"),
        *_amounts("Max Volume GWh", "Initial Volume GWh"),
        *_amounts("Start Energy", "Inflow Limit GWh", default=0.0),
        Column("position", "text", "", required=True, choices=("head", "tail")),
        *_idle("the generator's PMax MW says the same", "Rating MVA"),
    ),
    key=("GEN UID", "position"),
)
RESERVES = TableSpec(
    "reserves",
    "",
    (
        *_labels("Reserve Product", "Eligible Regions"),
        *_labels("Eligible Device Categories", "Eligible Device SubCategories"),
        *_amounts("Timeframe (sec)", "Requirement (MW)"),
        Column("Direction", "text", "", required=True, choices=("up", "down")),
    ),
    key=("Reserve Product",),
)
SIMULATION = TableSpec(
    "simulation_objects",
    "",
    (*_labels("Simulation_Parameters", "DAY_AHEAD"), *_idle(_LABEL, "Description, REAL_TIME")),
    key=("Simulation_Parameters",),
)
POINTERS = TableSpec(
    "timeseries_pointers",
    "",
    (
        *_labels("Simulation", "Category", "Object", "Parameter", "Data File"),
        number("Scaling Factor", "", 1.0),
    ),
    key=("Simulation", "Category", "Object", "Parameter"),
)
