"""Every table of a case, with each column's unit, sign and default, declared once."""

from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, Literal

BASE_MVA = 100.0
ANY_PERIOD = "any"
SPINNING = "spinning"
ZONE_SEPARATOR = ";"

Kind = Literal["text", "number", "flag", "period", "side"]


@dataclass(frozen=True)
class Column:
    """One column. An empty cell takes `default`, or is refused if the column is `required`."""

    name: str
    kind: Kind
    doc: str
    required: bool = False
    default: Any = None
    minimum: float = -inf
    maximum: float = inf
    infinite: bool = False
    """Whether ±inf is a valid value."""
    choices: tuple[str, ...] = ()
    since: int = 1
    """The format version that brought it."""

    @property
    def is_size(self) -> bool:
        """Whether it is in MW or MWh."""
        return self.name.lower().endswith(("mw", "mwh"))


@dataclass(frozen=True)
class TableSpec:
    """One table. No two rows may agree in all the `key` columns.

    Each of its numbers may be a series, but for the `constant` ones. A series names rows by the
    column `named_by`, and as NAME:DETAIL by `detail` too where a name has several.
    """

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    named_by: str = ""
    detail: str = ""
    constant: tuple[str, ...] = ()
    since: int = 1

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def split_zones(cell: str) -> set[str]:
    """The zones that a reserve offer names."""
    return {zone.strip() for zone in cell.split(ZONE_SEPARATOR)} - {""}


def format_2(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, since=2) for column in columns)


def label(name: str, doc: str) -> Column:
    """A required identifier."""
    return Column(name, "text", doc, required=True)


def text(name: str, doc: str) -> Column:
    """Optional text."""
    return Column(name, "text", doc, default="")


def number(name: str, doc: str, default: float | None = nan, **limits: Any) -> Column:
    """A number, required if `default` is None. NaN stands for "not given"."""
    return Column(name, "number", doc, required=default is None, default=default, **limits)


def amount(name: str, doc: str, default: float | None = nan, **limits: Any) -> Column:
    """A number that cannot be negative."""
    return number(name, doc, default, minimum=0.0, **limits)


def limit(name: str, doc: str) -> Column:
    """A non-negative limit; empty means unlimited."""
    return amount(name, doc, inf, infinite=True)


def flag(name: str, doc: str, default: bool = False) -> Column:
    """True or false."""
    return Column(name, "flag", doc, default=default)


PERIOD = Column("period", "period", "an integer or a timestamp; empty: every period")
_ONE_PERIOD = Column("period", "period", "an integer or a timestamp", required=True)
_DURING = (
    Column("start", "period", "the first period", required=True),
    Column("end", "period", "the last period; a bare date counts whole", required=True),
)
_SIDE = Column("side", "side", "`sell` or `buy`", required=True)
_BUS = label("bus", "the bus")
_PARTICIPANT = label("participant", "who trades")
_ENDS = (label("from_bus", "positive flow leaves here"), label("to_bus", "and arrives here"))
_IN_SERVICE = flag("in_service", "false takes it out of the network", True)
_RANGE = (
    number("min_mw", "least flow; empty: unlimited", -inf, infinite=True),
    number("max_mw", "greatest flow; empty: unlimited", inf, infinite=True),
)

_SPECS = (
    TableSpec(
        "buses",
        "The nodes of the network.",
        (
            _BUS,
            text("zone", "its bidding zone"),
            text("name", "a name to show"),
            _IN_SERVICE,
            flag("reference", "its price is the energy part of every price in its island"),
            number("angle_deg", "a fixed voltage angle; two in one island constrain flows"),
            number("x", "map coordinate, or longitude"),
            number("y", "map coordinate, or latitude"),
            *format_2(
                text("profile_zone", "its zone in the load profile; empty: `zone`"),
                text("reserve_zone", "its zone in `reserves`; empty: `zone`"),
            ),
        ),
        key=("bus",),
        named_by="bus",
        constant=("x", "y"),
    ),
    TableSpec(
        "branches",
        "Lines and transformers: MW = 100 (θ_from − θ_to − shift) / (x_pu × tap).",
        (
            label("branch", "the branch"),
            *_ENDS,
            number("x_pu", "reactance on a 100 MVA base; 0 ties the two angles", None),
            limit("limit_mw", "in both directions; empty: unlimited"),
            number("r_pu", "resistance on a 100 MVA base", 0.0),
            amount("tap", "turns ratio; 0 means 1", 1.0),
            number("shift_deg", "phase shift", 0.0),
            amount("emergency_limit_mw", "after an outage; empty: `limit_mw`", infinite=True),
            number("min_angle_deg", "least θ_from − θ_to", -inf, infinite=True),
            number("max_angle_deg", "greatest θ_from − θ_to", inf, infinite=True),
            _IN_SERVICE,
            *format_2(
                number("shift_min_deg", "the market sets the phase shift from here"),
                number("shift_max_deg", "up to here"),
                number("circuits", "equal circuits in this row; N-1 loses one", 1.0, minimum=1.0),
            ),
        ),
        key=("branch",),
        named_by="branch",
        constant=("x_pu", "tap", "circuits"),
    ),
    TableSpec(
        "links",
        "Controllable transfers: received = sent − loss_mw − loss_fraction × sent.",
        (
            label("link", "the link"),
            *_ENDS,
            *_RANGE,
            PERIOD,
            number("loss_mw", "fixed loss, also at zero flow", 0.0),
            number("loss_fraction", "loss per MW sent", 0.0, minimum=-1.0, maximum=0.999),
            number("price", "cost per MWh sent, at zero flow", 0.0),
            amount("price_slope", "rise of that cost per MW sent", 0.0),
            number("cost_per_h", "constant cost", 0.0),
            *format_2(
                amount("two_way_loss_fraction", "loss per MW sent, either way", 0.0, maximum=0.999),
            ),
        ),
        key=("link", "period"),
        named_by="link",
    ),
    TableSpec(
        "interfaces",
        "Limits on a weighted sum of branch flows; one row a member branch.",
        (
            label("interface", "the interface"),
            label("branch", "a member"),
            number("weight", "1 counts its flow from → to, −1 the other way", 1.0),
            *_RANGE,
        ),
        key=("interface", "branch"),
        named_by="interface",
        detail="branch",
    ),
    TableSpec(
        "orders",
        "Offers and bids; one row a step, accepted between `min_mw` and `quantity_mw`.",
        (
            _PARTICIPANT,
            _BUS,
            _SIDE,
            number("quantity_mw", "size of the step", None, infinite=True),
            number("price", "per MWh, for the first MW", None),
            PERIOD,
            number("price_end", "for the last MW: the price runs linearly over the step"),
            number("price_slope", "change of price per MW, in place of `price_end`"),
            number("min_mw", "must be accepted; below 0 a seller may absorb", 0.0, infinite=True),
            *format_2(amount("heat_rate", "fuel per MWh, whose cost adds to the price", 0.0)),
        ),
        named_by="participant",
    ),
    TableSpec(
        "loads",
        "Fixed demand. Rows add up; a negative one is a fixed injection.",
        (
            _BUS,
            number("demand_mw", "positive when consuming", None),
            PERIOD,
            text("participant", "who pays; empty: `load:BUS`"),
            *format_2(flag("flat", "no load profile scales it")),
        ),
        named_by="participant",
    ),
    TableSpec(
        "load_profile",
        "Multiplies fixed demand. A zone's own row replaces the row with no zone.",
        (_ONE_PERIOD, amount("scale", "the factor", None), text("zone", "empty: every bus")),
        key=("period", "zone"),
        named_by="zone",
    ),
    TableSpec(
        "units",
        "Physical limits and fixed costs of a participant that has orders at one bus and side.",
        (
            _PARTICIPANT,
            flag("committable", "it may switch off"),
            amount("min_mw", "least output while on; a buyer's minimum demand", 0.0),
            limit("ramp_up_mw_per_h", "fastest rise"),
            limit("ramp_down_mw_per_h", "fastest fall"),
            number("initial_mw", "output before the first period; empty: no ramp from it"),
            amount("startup_cost", "per start, unless `startups` lists the unit", 0.0),
            number("no_load_cost_per_h", "while on", 0.0),
            amount("min_up_h", "least time on after a start", 0.0),
            amount("min_down_h", "least time off after a stop", 0.0),
            amount("shutdown_cost", "per stop", 0.0),
            amount("startup_limit_mw", "most in a starting period; empty: one ramp", infinite=True),
            amount("shutdown_limit_mw", "most just before a stop; empty: one ramp", infinite=True),
            number(
                "initial_status_h",
                "hours on (positive) or off (negative) so far; empty: long on if `initial_mw` "
                "is positive, else long off",
            ),
            flag("must_run", "on in every period"),
            amount("reserve_mw", "most spinning reserve that it offers", 0.0, infinite=True),
            number("reserve_price", "per MW of reserve and hour", 0.0),
            text("owner", "the firm, for market power; empty: the participant"),
            *format_2(
                text("technology", "what results group it under"),
                text("fuel", "what it burns, from `fuels`"),
                amount("no_load_fuel_per_h", "fuel burnt while on", 0.0),
                amount("startup_fuel", "fuel burnt per start, on top of its start-up cost", 0.0),
            ),
        ),
        key=("participant",),
        named_by="participant",
        constant=("initial_mw", "initial_status_h"),
    ),
    TableSpec(
        "startups",
        "Start-up costs from hot to cold; one row a category.",
        (
            _PARTICIPANT,
            amount("offline_h", "applies after at least this time off", None),
            amount("cost", "per start", None),
        ),
        key=("participant", "offline_h"),
        named_by="participant",
        detail="offline_h",
        constant=("offline_h",),
    ),
    TableSpec(
        "availability",
        "Wind and solar profiles: caps a participant's total. A period not listed has no cap.",
        (_PARTICIPANT, PERIOD, amount("factor", "share of its quantity", None, maximum=1.0)),
        key=("participant", "period"),
        named_by="participant",
    ),
    TableSpec(
        "storage",
        "Batteries and pumped hydro. Power is measured at the bus.",
        (
            _PARTICIPANT,
            _BUS,
            amount("power_mw", "most discharge", None),
            amount("energy_mwh", "capacity", None),
            amount("charge_mw", "most charge; empty: `power_mw`"),
            number("charge_efficiency", "stored per MWh bought", 1.0, minimum=1e-3, maximum=1.0),
            number("discharge_efficiency", "sold per MWh drawn", 1.0, minimum=1e-3, maximum=1.0),
            amount("initial_mwh", "level before the first period", 0.0),
            amount("final_mwh", "level after the last period; empty: free"),
            number("discharge_price", "cost per MWh sold", 0.0),
            flag("exclusive", "forbid charging and discharging in one period"),
            *format_2(
                amount("inflow_mw", "natural inflow, which may be spilled", 0.0),
                amount("min_mwh", "least level", 0.0),
                amount("standing_loss_per_h", "share of the level lost", 0.0, maximum=1.0),
                flag("cyclic", "each group ends at the level at which it began, which is free"),
                text("technology", "what results group it under; empty: `storage`"),
            ),
        ),
        key=("participant",),
        named_by="participant",
        constant=("initial_mwh", "final_mwh"),
    ),
    TableSpec(
        "reserves",
        "Reserve to hold; one row a product and zone.",
        (
            amount("requirement_mw", "least reserve", None),
            text("zone", "empty: the whole system"),
            PERIOD,
            *format_2(
                Column("product", "text", "what is held", default=SPINNING),
                Column("direction", "text", "`up` or `down`", default="up", choices=("up", "down")),
                amount("shortage_price", "per MW missing and hour; empty: none may be missing"),
            ),
        ),
        key=("product", "zone", "period"),
        named_by="product",
        detail="zone",
    ),
    TableSpec(
        "reserve_offers",
        "Reserve that sellers and storage offer. A unit's `reserve_mw` offers `spinning`.",
        (
            _PARTICIPANT,
            label("product", "a product in `reserves`"),
            amount("quantity_mw", "most that it holds", None, infinite=True),
            number("price", "per MW of reserve and hour", 0.0),
            text("zones", "the zones that it serves, with `;` between them; empty: its bus's"),
        ),
        key=("participant", "product"),
        named_by="participant",
        detail="product",
        since=2,
    ),
    TableSpec(
        "blocks",
        "Orders accepted in all their periods or none; one row a period.",
        (
            label("block", "the block"),
            _BUS,
            _SIDE,
            amount("quantity_mw", "in this period", None),
            number("price", "per MWh", None),
            Column("period", "period", "`any`: a flexible order; empty: every period"),
            text("participant", "who trades; empty: the block's name"),
            text("parent", "a block that must be accepted first"),
            text("exclusive_group", "at most one block of a group is accepted"),
            amount("min_ratio", "least accepted share", 1.0, maximum=1.0),
        ),
        key=("block", "period"),
        named_by="block",
        constant=("min_ratio",),
    ),
    TableSpec(
        "domain",
        "A flow-based domain: Σ ptdf × net export of a zone; one row a branch and zone.",
        (
            label("branch", "the critical branch"),
            label("zone", "a zone; one not listed has 0"),
            number("ptdf", "MW on the branch per MW that the zone exports", None),
            amount("ram_mw", "remaining available margin, forward", None, infinite=True),
            amount("ram_reverse_mw", "and backward; empty: `ram_mw`", infinite=True),
            PERIOD,
        ),
        key=("branch", "zone", "period"),
        named_by="branch",
        detail="zone",
    ),
    TableSpec(
        "periods",
        "The horizon. Totals count hours × weight; ramps, storage and budgets count hours alone.",
        (
            _ONE_PERIOD,
            number("hours", "its length; empty: `period_hours`", minimum=1e-6),
            number("weight", "how many times it stands in the year", 1.0, minimum=1e-9),
            text("group", "such as a typical day; each starts from the initial state"),
        ),
        key=("period",),
        since=2,
    ),
    TableSpec(
        "outages",
        "Planned outages and derates. Those that overlap multiply.",
        (
            label("name", "a branch, link or participant"),
            *_DURING,
            amount("share", "of its limit or quantity that is left", 0.0, maximum=1.0),
        ),
        since=2,
    ),
    TableSpec(
        "fuels",
        "A unit of fuel costs price + carbon_price × co2_t.",
        (
            label("fuel", "the fuel"),
            number("price", "per unit of fuel", None),
            number("co2_t", "tonnes per unit of fuel", 0.0),
        ),
        key=("fuel",),
        named_by="fuel",
        since=2,
    ),
    TableSpec(
        "energy_limits",
        "Hydro and fuel budgets: bounds on a participant's MWh over a span of periods.",
        (
            _PARTICIPANT,
            *_DURING,
            number("min_mwh", "least energy; empty: none", -inf, infinite=True),
            number("max_mwh", "most energy; empty: unlimited", inf, infinite=True),
        ),
        since=2,
    ),
)

TABLES: dict[str, TableSpec] = {spec.name: spec for spec in _SPECS}

FIXED_STATE = "units-on"
SERIES: dict[str, Column] = {
    f"{spec.name}-{column.name}": column
    for spec in _SPECS
    for column in spec.columns
    if spec.named_by and column.kind == "number" and column.name not in spec.constant
} | {FIXED_STATE: amount("on", "1 or 0 fixes a unit's state; empty: free", maximum=1.0)}
"""Every series that a case may have, as TABLE-COLUMN, with the column that it stands for."""
