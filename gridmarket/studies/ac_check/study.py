"""`ac_check`: finds the schedule and the AC data, runs the chosen periods, and reports."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result, find_period, snapshot_of
from gridmarket.accounts.snapshot import Snapshot
from gridmarket.case import Case
from gridmarket.case.titles import Titles, period_title
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.matpower import open_struct
from gridmarket.formats.sources import Source, identify
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.horizon.ties import cut_to
from gridmarket.studies.ac_check.added_demand import with_added_demand_apart
from gridmarket.studies.ac_check.matpower_grid import MatpowerGrid
from gridmarket.studies.ac_check.pandapower_grid import PandapowerGrid
from gridmarket.studies.ac_check.power_flow import AcState, Rules
from gridmarket.studies.variants import heading, take_progress

_WITH_AC_DATA = ("matpower", "pandapower")
_FEW_PERIODS = 3
_OVER_PERCENT, _OFF_PU = 100.01, 1e-5


def ac_check(
    case: Any,
    *,
    periods: Any = None,
    net: Any = None,
    distributed_slack: bool = False,
    reactive_limits: bool = False,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Run periods of a DC schedule through pandapower's AC power flow.

    `periods` has a row for each, `flows` each branch's AC and DC flow, and `buses` each voltage.
    `overloads` and `voltages` list those that are out of range.

    Args:
        case: A case to clear, or a result, saved or not, whose schedule to check.
        periods: One or several. By default those of the highest demand, the lowest demand and the
            greatest congestion rent, or all of up to three.
        net: The MATPOWER case or pandapower net that the case came from, with its AC data. By
            default the file that it was read from.
        distributed_slack: Generators share the losses by their output. Else the slack takes all.
        reactive_limits: A generator at its reactive limit lets go of its voltage.
        **keywords: As for `clear`, on a nodal network or the copper plate.
    """
    options = given_options(**keywords)
    progress = take_progress(options)
    setup = set_up(case, options)
    prepared, result, network = setup.case, setup.result, setup.known.get("network", "nodal")
    if network not in ("nodal", "copper-plate"):
        raise InputError(
            f"A {network} market sets no flows on the grid. Check a nodal or copper-plate schedule."
        )
    grid, wanted = _ac_grid(prepared, case, net), _named(prepared, periods)
    if result is None:
        progress("Clearing the case", None)
        operator = MarketOperator(**setup.options)
        part = cut_to(prepared, wanted or prepared.periods, operator.options)
        result = operator.clear(part, baseline=False)
    wanted, notes, parts = wanted or _telling(result), list[str](), []
    for done, period in enumerate(wanted):
        progress(f"Running the power flow of period {period}", done / len(wanted))
        snapshot = snapshot_of(result, period)
        if snapshot.link_ends["quantity_mw"].hasnans:
            raise InputError(f"In period {period} the links cannot carry this schedule.")
        snapshot.dispatch = with_added_demand_apart(snapshot.case, period, snapshot.dispatch, notes)
        state = grid.flow(snapshot, Rules(bool(distributed_slack), bool(reactive_limits)), notes)
        parts.append(_compared(snapshot, state, notes))
    tables = _tables(parts)
    each = tables["periods"]
    if len(failed := each.loc[~each["converged"], "period"]):
        text = f"The AC power flow does not converge in these periods: {listing(failed)}."
        notes.append(Caution("ac-not-converged", text))
    summary = {
        "status": result.summary["status"],
        **heading(result),
        "periods": len(prepared.periods),
        "periods_checked": len(wanted),
        "periods_converged": int(each["converged"].sum()),
        **{name: len(tables[name]) for name in ("overloads", "voltages")},
        "max_error_mw": float(each["max_error_mw"].max()),
        "warnings": list(dict.fromkeys([*result.warnings, *notes])),
    }
    unsupplied = any(getattr(text, "code", "") == "ac-unsupplied" for text in notes)
    summary["passed"] = not (
        len(failed) or summary["overloads"] or summary["voltages"] or unsupplied
    )
    summary["findings"] = list(_findings(summary, tables, Titles(prepared)))
    return setup.conclude(Result("ac-check", summary, tables, prepared))


def _ac_grid(case: Case, given: Any, net: Any) -> MatpowerGrid | PandapowerGrid:
    source: Source | None = None if net is None else identify(net)
    for candidate in () if source else (given, *case.sources):
        with suppress(InputError):
            if (found := identify(candidate)).format in _WITH_AC_DATA:
                source = found
                break
    if source is None or source.format not in _WITH_AC_DATA:
        raise InputError(
            "An AC power flow needs voltages and reactive power, which only a MATPOWER case or a "
            "pandapower net states. If this case came from one, give it with --net."
        )
    if source.format == "matpower":
        return MatpowerGrid(open_struct(source.data, []), case)
    from gridmarket.formats.pandapower.files import read_file

    return PandapowerGrid(read_file(source.data) if isinstance(source.data, Path) else source.data)


def _named(case: Case, periods: Any) -> list[Any]:
    if periods is None:
        return []
    given = list(periods) if pd.api.types.is_list_like(periods) else [periods]
    if not given:
        raise InputError("periods names no period.")
    return sorted({find_period(case, period) for period in given})


def _telling(result: Result) -> list[Any]:
    assert result.case is not None
    labels, table = result.case.periods, result.periods
    if len(labels) <= _FEW_PERIODS:
        return list(labels)
    demand_mw, rent = (
        table[name].to_numpy() / result.case.calendar.counted_h
        for name in ("volume_mwh", "congestion_rent")
    )
    places = {demand_mw.argmax(), demand_mw.argmin()}
    places |= {np.nanargmax(rent)} if (rent > 1e-6).any() else set()
    return [labels[place] for place in sorted(places)]


def _compared(
    snapshot: Snapshot, state: AcState | None, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """One period's rows of `periods`, `flows` and `buses`."""
    period = snapshot.period
    if state is None:
        return {"periods": pd.DataFrame([{"period": period, "converged": False}])}
    flows = snapshot.branches.loc[
        snapshot.branches["in_service"], ["branch", "from_bus", "to_bus", "limit_mw"]
    ]
    flows["dc_mw"] = flows["branch"].map(snapshot.flows.set_index("branch")["flow_mw"])
    flows = flows.join(state.branches, on="branch")
    flows["limit_mw"] = flows["limit_mw"].where(
        np.isfinite(flows["limit_mw"]), flows.get("rating_mva", np.nan)
    )
    flows["error_mw"] = flows["ac_mw"] - flows["dc_mw"]
    flows["loading_percent"] = 100 * flows["mva"] / flows["limit_mw"]
    buses = state.buses.rename_axis("bus").reset_index()
    trading = snapshot.dispatch.loc[snapshot.dispatch["quantity_mw"].abs() > 1e-6, "bus"]
    if len(dark := buses.loc[buses["voltage_pu"].isna() & buses["bus"].isin(trading), "bus"]):
        text = f"In period {period} no slack supplies these buses, so they are not checked"
        notes.append(Caution("ac-unsupplied", f"{text}: {listing(dark)}."))
    buses = buses.dropna(subset="voltage_pu")
    buses["beyond_pu"] = buses["voltage_pu"] - buses["voltage_pu"].clip(
        buses["min_pu"], buses["max_pu"]
    )
    row = {
        "period": period,
        "converged": True,
        "losses_mw": flows["loss_mw"].sum(),
        "overloads": int((flows["loading_percent"] > _OVER_PERCENT).sum()),
        "max_loading_percent": flows["loading_percent"].max(),
        "voltages": int((buses["beyond_pu"].abs() > _OFF_PU).sum()),
        "min_voltage_pu": buses["voltage_pu"].min(),
        "max_voltage_pu": buses["voltage_pu"].max(),
        "max_error_mw": flows["error_mw"].abs().max(),
        "mean_error_mw": flows["error_mw"].abs().mean(),
    }
    return {
        "periods": pd.DataFrame([row]),
        "flows": flows.assign(period=period),
        "buses": buses.assign(period=period),
    }


_COLUMNS = {
    "periods": (
        *("converged", "losses_mw", "overloads", "max_loading_percent", "voltages"),
        *("min_voltage_pu", "max_voltage_pu", "max_error_mw", "mean_error_mw"),
    ),
    "flows": (
        *("branch", "from_bus", "to_bus", "dc_mw", "ac_mw", "error_mw", "loss_mw", "mva"),
        *("limit_mw", "loading_percent"),
    ),
    "buses": ("bus", "voltage_pu", "angle_deg", "min_pu", "max_pu", "beyond_pu"),
}


def _tables(parts: list[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, columns in _COLUMNS.items():
        own = [part[name] for part in parts if name in part] or [pd.DataFrame()]
        tables[name] = (
            pd.concat(own, ignore_index=True).reindex(columns=["period", *columns]).round(6)
        )

    def worst_first(table: pd.DataFrame, size: pd.Series, least: float) -> pd.DataFrame:
        return table.loc[
            size[size > least].sort_values(ascending=False, kind="stable").index
        ].reset_index(drop=True)

    flows, buses = tables["flows"], tables["buses"]
    return tables | {
        "overloads": worst_first(flows, flows["loading_percent"], _OVER_PERCENT),
        "voltages": worst_first(buses, buses["beyond_pu"].abs(), _OFF_PU),
    }


def _findings(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], titles: Titles
) -> Iterator[str]:
    def when(row: pd.Series) -> str:
        return f" in period {period_title(row['period'])}" * (summary["periods"] > 1)

    each, checked, converged = (
        tables["periods"],
        summary["periods_checked"],
        summary["periods_converged"],
    )
    scope = f" in {converged:,} of the {checked:,} periods checked" * (summary["periods"] > 1)
    if converged < checked:
        failed = f" in period {listing(each.loc[~each['converged'], 'period'])}"
        yield (
            f"The AC power flow does not converge{failed * (summary['periods'] > 1)}. "
            "The grid may lack the reactive power to carry this schedule."
        )
    if not converged:
        return
    losses = "up to " * (converged > 1) + f"{each['losses_mw'].max():,.1f} MW"
    yield f"The AC power flow converges{scope}, with losses of {losses}."
    if len(over := tables["overloads"]):
        row = over.iloc[0]
        yield (
            f"Branches overloaded: {over['branch'].nunique():,}. The worst is "
            f"{titles.the_line(row['branch'])}, at {row['loading_percent']:,.1f}% of its "
            f"limit{when(row)}."
        )
    else:
        yield (
            "No branch is overloaded."
            if each["max_loading_percent"].notna().any()
            else "No branch has a limit."
        )
    if len(off := tables["voltages"]):
        row = off.iloc[0]
        yield (
            f"Buses out of their voltage range: {off['bus'].nunique():,}. The worst is "
            f"bus {titles.bus(row['bus'])}, at {row['voltage_pu']:.3f} p.u. against "
            f"{row['min_pu']:g} to {row['max_pu']:g}{when(row)}."
        )
    else:
        yield "Every voltage is within its range."
    if (error_mw := tables["flows"]["error_mw"].abs()).notna().any():
        row = tables["flows"].loc[error_mw.idxmax()]
        yield (
            f"The DC flows are off by {error_mw.mean():,.1f} MW on average. The largest error is "
            f"on {titles.the_line(row['branch'])}{when(row)}: {row['dc_mw']:,.1f} MW against "
            f"{row['ac_mw']:,.1f} MW."
        )
