"""What becomes of every attribute of every PyPSA component: it is used, idle or refused.

To carry a refused attribute over, move it to `timed` or `static`, and read it through `Assets`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, Literal

Treatment = Literal["timed", "static", "idle", "refused", "unknown"]

NEWEST_KNOWN = (1, 4)
"""The last PyPSA whose attributes were gone through."""

REFUSED_KINDS = {"Process": "processes"}
SIZES = {
    **dict.fromkeys(("Generator", "Link", "StorageUnit"), "p_nom"),
    **dict.fromkeys(("Line", "Transformer"), "s_nom"),
    "Store": "e_nom",
}
"""The size of each kind. Its `_extendable` and `_opt` are read with it."""
IDLE_KINDS = ("Shape", "SubNetwork")

_RESULT = re.compile(r"mu_\w+|\w+_opt|maintenance(_start)?")
_FURTHER_PORT = re.compile(r"(bus|efficiency|delay|cyclic_delay|p)([2-9]|[1-9]\d+)")


@dataclass(frozen=True)
class Attributes:
    """The attributes of one kind, separated by spaces.

    Attributes:
        static: Used, and PyPSA knows no series of them.
        timed: Used, with their series.
        idle: No dispatch of fixed capacities depends on them, unless a refused one is set.
        refused: Each must keep the value given here.
    """

    static: str = ""
    timed: str = ""
    idle: str = ""
    refused: Mapping[str, Any] = field(default_factory=dict)


_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime"
_P_SIZING = f"{_INVESTMENT} p_nom_min p_nom_max p_nom_set"
_S_SIZING = f"{_INVESTMENT} s_nom_min s_nom_max s_nom_set s_nom_mod"
_MAINTENANCE = "maintenance_duration maintenance_pu maintenance_events"
_BRANCH = "bus0 bus1 active type x r s_nom num_parallel v_ang_min v_ang_max"
_RANGE = "p_min_pu p_max_pu"
_RAMPS = "ramp_limit_up ramp_limit_down"
_EDGES = "ramp_limit_start_up ramp_limit_shut_down"
_SWITCHING_COSTS = "start_up_cost shut_down_cost stand_by_cost"
_TIMES = "min_up_time min_down_time up_time_before down_time_before"

FIELDS = {
    "Bus": Attributes(
        static="v_nom carrier x y zone country",
        idle="type unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    ),
    "Line": Attributes(
        static=f"{_BRANCH} length carrier",
        timed="s_max_pu",
        idle=f"{_S_SIZING} g b terrain_factor v_nom",
    ),
    "Transformer": Attributes(
        static=f"{_BRANCH} model g b tap_ratio tap_position phase_shift_min phase_shift_max",
        timed="s_max_pu phase_shift",
        idle=f"{_S_SIZING} tap_side",
    ),
    "LineType": Attributes(
        static="r_per_length x_per_length",
        idle="f_nom c_per_length i_nom mounting cross_section references",
    ),
    "TransformerType": Attributes(
        static="s_nom vsc vscr pfe i0 phase_shift tap_neutral tap_step",
        idle="f_nom v_nom_0 v_nom_1 tap_side tap_min tap_max references",
    ),
    "ShuntImpedance": Attributes(static="bus active g", idle="b sign v_nom"),
    "Link": Attributes(
        static="bus0 bus1 active p_nom",
        timed=f"{_RANGE} p_set efficiency marginal_cost marginal_cost_quadratic",
        idle=f"type carrier {_P_SIZING} {_MAINTENANCE} {_SWITCHING_COSTS} {_TIMES} p_nom_mod "
        "p_init length terrain_factor cyclic_delay",
        refused={
            **dict.fromkeys(("committable", "maintainable"), False),
            **dict.fromkeys(f"{_RAMPS} {_EDGES}".split(), nan),
            "delay": 0,
        },
    ),
    "Load": Attributes(static="bus active sign", timed="p_set", idle="type carrier q_set"),
    "Generator": Attributes(
        static=f"bus active sign control carrier p_nom p_nom_mod p_init committable {_TIMES} "
        f"{_EDGES} e_sum_min e_sum_max",
        timed=f"{_RANGE} {_RAMPS} {_SWITCHING_COSTS} p_set marginal_cost marginal_cost_quadratic "
        "efficiency",
        idle=f"type {_P_SIZING} {_MAINTENANCE} q_set weight",
        refused={"maintainable": False},
    ),
    "StorageUnit": Attributes(
        static="bus active carrier p_nom max_hours state_of_charge_initial cyclic_state_of_charge",
        timed=f"{_RANGE} marginal_cost efficiency_store efficiency_dispatch state_of_charge_set "
        "standing_loss inflow spill_cost",
        idle=f"type {_P_SIZING} p_nom_mod control q_set "
        "state_of_charge_initial_per_period cyclic_state_of_charge_per_period",
        refused={
            "sign": 1,
            **dict.fromkeys(("marginal_cost_quadratic", "marginal_cost_storage"), 0),
            **dict.fromkeys(("p_set", "p_dispatch_set", "p_store_set"), nan),
        },
    ),
    "Store": Attributes(
        static="bus active carrier e_nom e_initial e_cyclic",
        timed="e_min_pu e_max_pu e_set p_set standing_loss marginal_cost marginal_cost_quadratic",
        idle=f"type {_INVESTMENT} e_nom_min e_nom_max e_nom_set e_nom_mod q_set "
        "e_initial_per_period e_cyclic_per_period",
        refused={"sign": 1, "marginal_cost_storage": 0},
    ),
    "Carrier": Attributes(
        static="co2_emissions", idle="color nice_name max_growth max_relative_growth"
    ),
    "GlobalConstraint": Attributes(
        static="type carrier_attribute sense constant investment_period", idle="bus"
    ),
}


def treatment(kind: str, attribute: str, results: frozenset[str] = frozenset()) -> Treatment:
    """What becomes of an attribute. `results` are those that the installed PyPSA computes."""
    fields = FIELDS[kind]
    if attribute in fields.refused:
        return "refused"
    if attribute in fields.timed.split():
        return "timed"
    if attribute in fields.static.split():
        return "static"
    if kind in SIZES and attribute in (f"{SIZES[kind]}_extendable", f"{SIZES[kind]}_opt"):
        return "static"
    if kind == "Link" and (port := _FURTHER_PORT.fullmatch(attribute)):
        return "static" if port[1] == "bus" else "idle"
    idle = attribute in fields.idle.split() or attribute in results or _RESULT.fullmatch(attribute)
    return "idle" if idle else "unknown"
