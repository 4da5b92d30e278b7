"""One schedule under each pricing rule, side by side."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Unpack

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.errors import InputError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.studies.common import lazy_tables, prices_side_by_side

_UPLIFT = ("make_whole", "lost_opportunity_cost")
_FIGURES = (
    *("cost", "welfare", "load_payment", "producer_surplus", "consumer_surplus"),
    *("congestion_rent", *_UPLIFT, "network_lost_opportunity_cost"),
    *("load_weighted_price", "min_price", "max_price"),
)
_OF_SCHEDULE = (
    *("status", "case", "network", "currency", "periods", "period_hours", "hours"),
    *("cost", "benefit", "welfare", "volume_mwh", "mip_gap", "block_rule", "reference"),
    *("audit", "optimality_gap", "unproved", "plugins"),
)


def compare_pricing(case: Any, **keywords: Unpack[ClearOptions]) -> Result:
    """Find one schedule, and price it by the fixed, relaxed and convex-hull rules.

    `rules` has one row a rule. `prices` has one column a rule, and `uplift` each participant's
    surplus, make-whole and lost opportunity cost under each.

    Args:
        case: A case or a result, as for `clear`.
        **keywords: As for `clear`, but for `pricing`.
    """
    options = given_options(**keywords)
    if options.get("pricing") is not None:
        raise InputError("compare_pricing applies every rule, so it takes no pricing option.")
    setup = set_up(case, options | {"pricing": None})
    results = MarketOperator(**setup.options).clear_by_rules(setup.case)
    fixed = results["fixed"]
    # With no on/off decision, every participant is at its best and none is owed anything.
    figures = {rule: dict.fromkeys(_FIGURES, 0.0) | dict(r.summary) for rule, r in results.items()}
    rules = pd.DataFrame.from_dict(figures, orient="index")[list(_FIGURES)]
    summary = {
        **{key: fixed.summary[key] for key in _OF_SCHEDULE if key in fixed.summary},
        "hull_gap": results["convex-hull"].summary.get("hull_gap", 0.0),
        "rules": rules.to_dict("index"),
        "findings": list(_findings(rules, fixed.summary)),
        "warnings": [text for result in results.values() for text in result.warnings],
    }
    schedule = lazy_tables(fixed)
    tables: dict[str, Any] = {
        "rules": rules.rename_axis("pricing").reset_index(),
        "prices": prices_side_by_side(results),
        "uplift": partial(_uplift, results),
        **{name: schedule[name] for name in ("dispatch", "commitment") if name in schedule},
    }
    return setup.conclude(Result("pricing", summary, tables, fixed.case))


def _uplift(results: Mapping[str, Result]) -> pd.DataFrame:
    columns = {
        f"{name}_{rule.replace('-', '_')}": result.settlement.get(name, 0.0)
        for name in ("surplus", *_UPLIFT)
        for rule, result in results.items()
    }
    return results["fixed"].settlement[["participant", "side"]].assign(**columns)


def _findings(rules: pd.DataFrame, summary: Mapping[str, Any]) -> Iterator[str]:
    if "mip_gap" not in summary:
        yield "Nothing here switches on or off, so the three rules give the same prices."
        return
    unit = f" {summary['currency']}".rstrip()
    for key, words in (
        ("lost_opportunity_cost", "Lost opportunity cost"),
        ("make_whole", "Make-whole"),
        ("load_payment", "Load payment"),
    ):
        values = rules[key].dropna().round(2)
        if values.nunique() > 1:
            least, most = (
                " and ".join(values.index[values == end]) for end in (values.min(), values.max())
            )
            yield (
                f"{words} is least under {least} pricing ({values.min():,.2f}{unit}), "
                f"and most under {most} ({values.max():,.2f})."
            )
        elif len(values):
            where = "every rule" if len(values) == len(rules) else " and ".join(values.index)
            yield f"{words} is {values.iloc[0]:,.2f}{unit} under {where}."
