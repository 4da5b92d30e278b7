"""Network models side by side, and who gains and loses from congestion."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.errors import Caution, InfeasibleError, InputError, deprecate, one_of
from gridmarket.formats.atomic import PathLike
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ONLY_UNDER, ClearOptions, NetworkName, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.common import (
    lazy_tables,
    options_for,
    prices_side_by_side,
)
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.worker import Variant
from gridmarket.studies.markets import Markets
from gridmarket.studies.redispatch import MOVABLE, repair

_ORDER = ("copper-plate", "zonal", "flow-based", "nodal")
_FIGURES = (
    *("cost", "benefit", "welfare", "volume_mwh", "load_payment"),
    *("producer_surplus", "consumer_surplus", "congestion_rent"),
    *("load_weighted_price", "min_price", "max_price"),
)
_REPAIR = ("redispatch_up_mwh", "redispatch_down_mwh", "redispatch_cost")


class Comparison(Result):
    """The most detailed model's result, with `models`, `gains` and `model_prices` added.

    `results` holds each model's own result, by name.
    """

    results: dict[str, Result]


def compare(
    case: Any,
    *,
    networks: NetworkName | Sequence[NetworkName] | None = None,
    movable: Literal["all", "sellers"] = "all",
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    **keywords: Unpack[ClearOptions],
) -> Comparison:
    """Clear on the copper plate and under constraints, before and after redispatch.

    Args:
        case: A Case, anything that `load` takes, or a result with its options.
        networks: The models to set beside the copper plate. By default nodal, and zonal and
            flow-based too if the case has zones.
        movable: Who redispatch may move: "all" or "sellers".
        workers: As for `clear`, and so is `scheduler`.
        checkpoint: As for `clear`. One checkpoint keeps every model.
        **keywords: As for `clear`. Each goes to the models that it applies to.
    """
    if keywords.get("network") is not None:
        deprecate("compare(network=)", "networks=", since="0.2.0")
    options = given_options(**keywords)
    one_of("movable", movable, MOVABLE)
    setup = set_up(case, options, several_networks=True)
    prepared, options, warnings = setup.case, setup.keywords, []
    if (network := options.pop("network", None)) and not networks:
        networks = [network]
    wanted = [networks] if isinstance(networks, str) else list(networks or _suitable(prepared))
    for name in wanted:
        one_of("networks", name, _ORDER)
    names = [name for name in _ORDER if name in wanted or name == "copper-plate"]
    for option, applies in ONLY_UNDER.items():
        if keywords.get(option) is not None and not set(applies) & {*names, "nodal"}:
            raise InputError(
                f"{option} applies to a {' or '.join(applies)} network, which is not compared here."
            )
    variants = {name: _model(prepared, name, options) for name in names}
    command = f"compare {' '.join(names)}, moving {movable}"
    sharing = Sharing.of(
        workers, scheduler, checkpoint, case=prepared, options=options, command=command
    )
    with Driver(prepared, {"progress": options.get("progress")}, sharing) as driver:
        markets = Markets(driver, variants)
    detailed = markets.detailed
    figures = [*_FIGURES, *["penalty_cost"] * ("reserve_shortage_cost" in detailed.summary)]
    results, rows = {}, []
    for name in names:
        row: dict[str, Any] = {"network": name, "status": "infeasible"}
        rows.append(row)
        try:
            results[name] = result = markets.result(name)
            row |= {key: result.summary.get(key, 0.0) for key in ("status", *figures)}
            row |= _after_redispatch(
                result,
                detailed,
                movable,
                _telling(f"repair of {name}", options),
                sharing.part(f"repair-{name}"),
            )
        except (InfeasibleError, InputError) as error:
            what = f"repair of the {name} schedule" if name in results else f"{name} market"
            warnings.append(
                Caution(
                    "model-left-out",
                    f"The {what} is left out. {' '.join(str(error).splitlines()[:3])}",
                )
            )
    models = pd.DataFrame(
        rows, columns=["network", "status", *figures, *_REPAIR, "welfare_after_redispatch"]
    )
    copper_welfare = models["welfare"].iloc[0]
    models.insert(
        models.columns.get_loc("congestion_rent") + 1,
        "efficiency_loss",
        (copper_welfare - models["welfare"]).round(6),
    )
    models["efficiency_loss_after_redispatch"] = (
        copper_welfare - models["welfare_after_redispatch"]
    ).round(6)
    if {"zonal", "flow-based"} & results.keys() and prepared.table("branches")["in_service"].any():
        warnings.append(
            Caution(
                "welfare-undeliverable",
                "A zonal or flow-based welfare before redispatch may not be deliverable on the "
                "real grid. Compare welfare after redispatch.",
            )
        )
    inherited = [
        text
        for result in results.values()
        for text in result.warnings
        if text.code != "schedule-undeliverable"
    ]
    summary = {
        **detailed.summary,
        "models": models.set_index("network").to_dict("index"),
        **markets.loss_range(),
        "warnings": [*inherited, *markets.warnings, *warnings],
    }
    tables = {
        "models": models,
        "gains": _gains(results, names[-1]),
        "model_prices": prices_side_by_side(results),
    }
    comparison = Comparison("compare", summary, {**tables, **lazy_tables(detailed)}, prepared)
    comparison.results = results
    # Its summary and tables are those of the most detailed model.
    return setup.on(names[-1]).conclude(comparison)


def _model(case: Case, network: str, options: Mapping[str, Any]) -> Variant:
    applying = options_for(network, _telling(network, options))
    return Variant(f"the {network} market", MarketOperator(**applying).prepare(case), applying)


def _telling(what: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options, with each line of progress saying which of the clearings it is about."""
    if not callable(progress := options.get("progress")):
        return options
    return {**options, "progress": lambda text, share: progress(f"[{what}] {text}", share)}


def _suitable(case: Case) -> list[str]:
    buses = case.table("buses")
    zones, wired = (
        set(buses["zone"][buses["in_service"]]),
        case.table("branches")["in_service"].any(),
    )
    if len(case.table("domain")) and not wired:
        return ["flow-based"]
    if len(zones) < 2 or (len(zones) == buses["in_service"].sum() and not wired):
        return ["nodal"]
    return ["zonal", "flow-based", "nodal"] if wired else ["zonal", "nodal"]


def _after_redispatch(
    result: Result, detailed: Result, movable: str, options: Mapping[str, Any], sharing: Sharing
) -> dict[str, float]:
    assert result.case is not None
    summary = detailed.summary
    gridless = (
        summary["network"] != "nodal" and not result.case.table("branches")["in_service"].any()
    )
    if result is detailed and (gridless or summary["network"] == "nodal"):
        return dict.fromkeys(_REPAIR, 0.0) | {"welfare_after_redispatch": summary["welfare"]}
    # Where anything may move, the cheapest repair of the copper plate is the detailed optimum.
    unrestricted = (
        summary["network"] == "nodal" and movable == "all" and not len(result.case.table("blocks"))
    )
    if result.summary["network"] != "copper-plate" or not (gridless or unrestricted):
        summary = repair(result, movable, options, sharing).summary
    return {name: summary[name] for name in _REPAIR} | {
        "welfare_after_redispatch": summary["welfare"]
    }


def _column(network: str) -> str:
    return network.replace("-", "_")


def _gains(results: Mapping[str, Result], detailed: str) -> pd.DataFrame:
    """Surplus under each model. `gain` is the detailed model's less the copper plate's."""
    accounts = {
        name: result.settlement.set_index("participant") for name, result in results.items()
    }
    table = accounts[detailed][["side"]].copy()
    for name, account in accounts.items():
        table[f"surplus_{_column(name)}"] = account["surplus"].reindex(table.index, fill_value=0.0)
    table["gain"] = (
        table[f"surplus_{_column(detailed)}"] - table.get("surplus_copper_plate", np.nan)
    ).round(6) + 0.0
    return table.sort_values("gain", ascending=False, kind="stable").reset_index()
