"""What becomes of every table and column of a pandapower net: it is used, idle or refused."""

import re
from dataclasses import dataclass
from typing import Literal

Treatment = Literal["used", "idle", "unknown"]

NEWEST_KNOWN = (3, 5)
"""The last pandapower whose tables were gone through."""

REFUSED_TABLES = (
    *("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "load_dc", "source_dc"),
)
"""Refused while an element is in service."""

LEFT_OUT_TABLES = ("asymmetric_load", "asymmetric_sgen", "controller")
"""pandapower's own DC calculations pass these over. A warning names those that are not read."""

_RATED = "max_loading_percent in_service"
TIMED = {
    **dict.fromkeys(("load", "sgen", "gen"), "p_mw scaling min_p_mw max_p_mw in_service"),
    "storage": "p_mw scaling in_service",
    "ext_grid": "min_p_mw max_p_mw",
    "poly_cost": "cp1_eur_per_mw",
    "line": f"{_RATED} max_i_ka df",
    "trafo": f"{_RATED} df",
    "trafo3w": _RATED,
    "switch": "closed",
    **dict.fromkeys(("impedance", "dcline", "motor", "shunt", "ward", "xward"), "in_service"),
}
"""The columns that may follow a `ConstControl`."""

LOOK_UP_TABLES = ("bus_geodata", "trafo_characteristic_table", "shunt_characteristic_table")

# Results, reactive power, drawings, and what only serves other studies.
_IDLE_TABLE = re.compile(
    r"_.*|res_.*|\w*(std_types|_geodata|_spline)|q_capability_\w+|characteristic|svc|ssc|bus_dc"
    r"|measurement|group|protection|output_writer|user_pf_options"
)

# In any table: labels; voltage and reactive power; short circuits and the zero sequence.
_IDLE_COLUMN = re.compile(
    r"name|type|std_type|geo|zone"
    r"|(min_|max_)?(vm(_from|_to|_nminus1)?_pu|q[sz]?(_from|_to)?_mvar)"
    r"|id_q_capability_characteristic|reactive_capability_curve|curve_style"
    r"|(r|x|c|g|[rx](ft|tf)|[gb][ft]|vkr?|mag|si)0_\w+|vector_group"
)


@dataclass(frozen=True)
class Fields:
    """The columns of one table, separated by spaces. No DC power flow depends on an idle one."""

    used: str
    idle: str = ""


_LOADING = "max_loading_percent max_loading_percent_nminus1 max_loading_nminus1_percent"
_TRADER = "bus in_service p_mw scaling controllable min_p_mw max_p_mw"
_TAP = "side pos neutral min max step_percent step_degree changer_type phase_shifter"
_TRANSFORMER = " ".join(
    [
        f"hv_bus lv_bus in_service vn_hv_kv vn_lv_kv pfe_kw i0_percent {_LOADING}",
        "tap_dependency_table id_characteristic_table tap_dependent_impedance",
        *(f"{tap}_{part}" for tap in ("tap", "tap2") for part in _TAP.split()),
    ]
)
_WARD = "bus in_service ps_mw pz_mw"

FIELDS = {
    "bus": Fields("vn_kv in_service name zone geo"),
    "line": Fields(
        "from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km max_i_ka df parallel "
        + _LOADING,
        # Temperatures act only in an AC power flow that is asked to consider them.
        "c_nf_per_km g_us_per_km alpha temperature_degree_celsius endtemp_degree tdpf "
        "wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m emissivity "
        "air_temperature_degree_celsius reference_temperature_degree_celsius solar_absorptivity "
        "solar_radiation_w_per_sq_m r_theta_kelvin_per_mw mc_joule_per_m_k",
    ),
    "trafo": Fields(
        f"{_TRANSFORMER} sn_mva vk_percent vkr_percent shift_degree parallel df "
        "leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        "oltc pt_percent power_station_unit xn_ohm rn_ohm "
        "vk_percent_characteristic vkr_percent_characteristic",
    ),
    "trafo3w": Fields(
        f"{_TRANSFORMER} name mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent "
        "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent "
        "shift_mv_degree shift_lv_degree tap_at_star_point loss_side"
    ),
    "impedance": Fields(
        "from_bus to_bus in_service sn_mva rft_pu xft_pu xtf_pu", "rtf_pu gf_pu bf_pu gt_pu bt_pu"
    ),
    "switch": Fields("bus element et closed z_ohm in_ka"),
    "dcline": Fields("from_bus to_bus in_service p_mw min_p_mw max_p_mw loss_percent loss_mw"),
    "ext_grid": Fields(
        "bus in_service min_p_mw max_p_mw va_degree",
        # Here `controllable` frees the voltage. A slack_weight acts only in a distributed slack.
        "controllable slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min "
        "r0x0_max r0x0_min x0x_max x0x_min",
    ),
    "gen": Fields(
        f"{_TRADER} slack",
        "sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "sgen": Fields(_TRADER, "sn_mva current_source generator_type k rx max_ik_ka kappa lrc_pu"),
    "load": Fields(
        _TRADER,
        # Demand is taken at rated voltage.
        "sn_mva const_z_percent const_i_percent const_z_p_percent const_i_p_percent "
        "const_z_q_percent const_i_q_percent",
    ),
    "storage": Fields(f"{_TRADER} soc_percent min_e_mwh max_e_mwh", "sn_mva"),
    "motor": Fields(
        "bus in_service pn_mech_mw loading_percent efficiency_percent scaling",
        "cos_phi cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": Fields(
        "bus in_service p_mw vn_kv step step_dependency_table id_characteristic_table", "max_step"
    ),
    "ward": Fields(_WARD),
    # No active power flows to the source behind an extended ward's impedance.
    "xward": Fields(_WARD, "r_ohm x_ohm slack_weight"),
    "poly_cost": Fields(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 "
        "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    ),
    "pwl_cost": Fields("element et power_type points"),
}

READ_TABLES = (*FIELDS, *REFUSED_TABLES, *LEFT_OUT_TABLES, *LOOK_UP_TABLES)


def is_known_table(name: str) -> bool:
    return name in READ_TABLES or bool(_IDLE_TABLE.fullmatch(name))


def treatment(kind: str, column: str) -> Treatment:
    """What becomes of a column of one of the tables in `FIELDS`."""
    if column in FIELDS[kind].used.split():
        return "used"
    idle = column in FIELDS[kind].idle.split() or _IDLE_COLUMN.fullmatch(column)
    return "idle" if idle else "unknown"
