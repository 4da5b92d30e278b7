"""Transformer impedances, ratios and shifts, as pandapower itself derives them."""

import copy
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA
from gridmarket.errors import InputError
from gridmarket.formats.foreign import relayed
from gridmarket.formats.pandapower.net import Elements, Net

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_TAP_NUMBERS = ("pos", "neutral", "min", "max", "step_percent", "step_degree")
_TAP_TYPES = ("", "Ratio", "Symmetrical", "Ideal", "Tabular")
# pandapower's own converters leave these where there is no tap changer.
_NO_TYPE = ("false", "0", "none", "nan", "<na>")
_RATIO_DEFAULTS = {"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5}


def equivalent_branches(net: Net, elements: Elements) -> dict[str, np.ndarray]:
    """r_pu, x_pu, tap and shift_deg. For trafo3w: every hv winding, then every mv, then every lv.

    pandapower converts a bare net that holds only these transformers, all in service, so that no
    switch, outage or island of the real net can drop or reorder a row.
    """
    import pandapower
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT, TAP

    bare = copy.deepcopy(_empty_net())
    pandapower.create_buses(bare, len(net.buses), net.buses.positive("vn_kv"))
    bare[elements.kind] = table = _clean_table(net, elements)
    pandapower.create_ext_grid(bare, table["hv_bus"].iloc[0])
    if table["tap_dependency_table"].any():
        bare["trafo_characteristic_table"] = _characteristics(net, elements, table)
    try:
        with relayed("pandapower", net.notes), np.errstate(all="ignore"):
            rows = to_ppc(bare, init="flat", mode="pf", check_connectivity=False)["branch"].real
    except (UserWarning, ValueError, KeyError, IndexError, FloatingPointError) as error:
        cause = f"pandapower cannot model the table {elements.kind}: {error}"
        raise InputError(f"{net.origin}: {cause}") from error
    found = {"r_pu": BR_R, "x_pu": BR_X, "tap": TAP, "shift_deg": SHIFT}
    undefined = ~np.isfinite(rows[:, list(found.values())]).all(axis=1)
    elements.refuse(
        undefined.reshape(-1, len(elements)).any(axis=0),
        "its tap and short-circuit data give no finite reactance, ratio and shift.",
    )
    return {name: rows[:, column] for name, column in found.items()}


@cache
def _empty_net() -> Any:
    """Copying an empty net is much quicker than making one."""
    import pandapower

    return pandapower.create_empty_network(sn_mva=BASE_MVA, add_stdtypes=False)


def _clean_table(net: Net, elements: Elements) -> pd.DataFrame:
    sides = SIDES[elements.kind]
    windings = [f"_{side}" for side in sides] if elements.kind == "trafo3w" else [""]
    columns = {f"{side}_bus": elements.place(f"{side}_bus", net.buses) for side in sides}
    for name in [f"vn_{side}_kv" for side in sides] + [f"sn{w}_mva" for w in windings]:
        columns[name] = elements.positive(name)
    for winding in windings:
        total, real = f"vk{winding}_percent", f"vkr{winding}_percent"
        columns[total], columns[real] = elements.number(total), elements.number(real)
        elements.refuse(columns[total] == 0, f"{total} must not be 0.")
        elements.refuse(abs(columns[real]) > abs(columns[total]), f"{real} exceeds {total}.")
    defaults = {"pfe_kw": 0.0, "i0_percent": 0.0, "id_characteristic_table": np.nan}
    if elements.kind == "trafo":
        defaults |= {"shift_degree": 0.0, **_RATIO_DEFAULTS}
        columns |= {name: elements.positive(name, 1.0) for name in ("parallel", "df")}
    else:
        defaults |= {"shift_mv_degree": 0.0, "shift_lv_degree": 0.0}
        columns["tap_at_star_point"] = elements.flag("tap_at_star_point", False)
        if "loss_side" in elements.frame:
            columns["loss_side"] = elements.text("loss_side")
    columns |= {name: elements.number(name, default) for name, default in defaults.items()}
    columns["tap_dependency_table"] = elements.flag("tap_dependency_table", False)
    for tap in ("tap", "tap2") if "tap2_pos" in elements.frame else ("tap",):
        columns |= _tap_changer(net, elements, tap, columns["tap_dependency_table"])
    net.note(
        "impedance-correction-unused",
        "These transformers keep their nominal impedance, as spline characteristics are not read",
        elements.labels[elements.flag("tap_dependent_impedance", False)],
        "Use tap_dependency_table.",
    )
    return pd.DataFrame(columns).assign(in_service=True)


def _tap_changer(
    net: Net, elements: Elements, tap: str, tabular: np.ndarray
) -> dict[str, np.ndarray]:
    columns = {f"{tap}_{part}": elements.number(f"{tap}_{part}", np.nan) for part in _TAP_NUMBERS}
    kind, side = elements.text(f"{tap}_changer_type"), elements.text(f"{tap}_side")
    kind[[text.lower() in _NO_TYPE for text in kind]] = ""
    if f"{tap}_changer_type" not in elements.frame and net.content.get("format") == "2":
        # Format 2 had no types: every tap acted, and a flag marked the ideal shifters.
        ideal = elements.flag(f"{tap}_phase_shifter", False)
        kind = np.where(ideal, "Ideal", "Ratio").astype(object)
    elements.refuse(
        ~np.isin(kind, _TAP_TYPES),
        f"{tap}_changer_type must be {', '.join(_TAP_TYPES[1:])} or empty.",
    )
    moved = abs(columns[f"{tap}_pos"] - columns[f"{tap}_neutral"]) > 0
    acts = (np.isin(kind, _TAP_TYPES[1:4]) | tabular) & np.isin(side, SIDES[elements.kind])
    net.note(
        "tap-without-effect",
        f"These taps do nothing, as in pandapower, for want of a {tap}_changer_type or {tap}_side",
        elements.labels[moved & ~acts],
    )
    return columns | {f"{tap}_changer_type": kind, f"{tap}_side": side}


def _characteristics(net: Net, elements: Elements, table: pd.DataFrame) -> pd.DataFrame:
    """The tap table. pandapower looks rows up by id alone, so each transformer gets its own id."""
    source = net["trafo_characteristic_table"]
    names = {"id_characteristic", "step", "voltage_ratio", "angle_deg"}
    names |= {name for name in table if name.startswith("vk")}
    steps = pd.DataFrame({name: source.number(name, np.nan) for name in sorted(names)})
    uses = table[table["tap_dependency_table"]]
    wanted = {"id_characteristic": uses["id_characteristic_table"], "step": uses["tap_pos"]}
    found = pd.DataFrame(wanted).assign(own=uses.index).merge(steps)
    elements.refuse(
        table["tap_dependency_table"].to_numpy()
        & (np.bincount(found["own"], minlength=len(table)) != 1),
        "trafo_characteristic_table needs exactly one row for its id and tap_pos.",
    )
    table["id_characteristic_table"] = table.index
    return found.assign(id_characteristic=found["own"])
