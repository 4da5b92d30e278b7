"""Predicts prices from supply and demand features, without solving."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import in_blocks
from gridmarket.accounts.result import Result, TableMaker, case_of
from gridmarket.accounts.tables import InParts
from gridmarket.case import Case
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.atomic import PathLike, check_file_target
from gridmarket.formats.text import as_path
from gridmarket.horizon.fingerprint import digest
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.options import ClearOptions, given_options
from gridmarket.horizon.setup import Setup, set_up
from gridmarket.market.solved import long_table
from gridmarket.studies.forecast.features import describe
from gridmarket.studies.forecast.model import PriceModel, folds, open_model, train
from gridmarket.studies.forecast.samples import FEWEST, Samples, gather
from gridmarket.studies.variants import (
    check_number,
    take_progress,
)

SCENARIOS = 200
_NEAR_ZERO = 0.01
"""MAPE leaves out prices below this share of the mean absolute price."""


def forecast(
    case: Any,
    *,
    scenarios: int | None = None,
    spread: float = 0.1,
    seed: int = 0,
    predict: Any = None,
    model: PathLike | None = None,
    save: PathLike | None = None,
    overwrite: bool = False,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Train a linear price model and score it on held-out data, or predict with a saved one.

    `scores` sets its errors beside a naive forecast's, `held_out` has each held-out prediction,
    and `forecast` the prices predicted for `predict`.

    Args:
        case: The case or result to train on, or a list of them with the same buses, such as days.
            With `model`, the case to predict.
        scenarios: Train on so many random variants of each case. By default on the case's own
            periods, or on 200 variants if there are fewer than 4.
        spread: A variant has each price and quantity moved by up to this share, up or down.
        seed: Fixes the variants.
        predict: A case whose prices to predict. It is not cleared.
        model: A model's JSON file, to use in place of training.
        save: A JSON file to write the model to. `overwrite` lets it replace one.
        **keywords: As for `clear`.
    """
    options = given_options(**keywords)
    sources = list(case) if isinstance(case, list | tuple) else [case]
    if not sources:
        raise InputError("forecast needs at least one case.")
    progress = take_progress(options)
    setups = [set_up(source, options, needs_costs=True) for source in sources]
    cases, first, target = [setup.case for setup in setups], setups[0], None
    if predict is not None:
        target = set_up(case_of(predict), first.known, needs_costs=True).case
    inputs = [path for one in (*cases, target) if one is not None for path in one.sources]
    warnings = [text for one in (*cases, target) if one is not None for text in one.warnings]
    tables: dict[str, TableMaker] = {}
    if model is not None:
        if not isinstance(model, str | os.PathLike):
            raise InputError("model must be the path of a saved model.")
        if scenarios is not None or save is not None or len(cases) > 1:
            raise InputError("A saved model predicts one case. It takes no scenarios and no save.")
        fitted, target = open_model(model), target or cases[0]
    else:
        if save is not None:  # refused before the training, not after it
            check_file_target(save, overwrite=overwrite, inputs=inputs)
        if scenarios is None:
            scenarios = SCENARIOS * (sum(len(one.periods) for one in cases) < FEWEST)
        for name, value in (("scenarios", scenarios), ("seed", seed)):
            check_number(name, value, 0, whole=True)
        check_number("spread", spread, 0)
        if not 0 < spread < 1:
            raise InputError(f"spread is a share between 0 and 1, such as 0.1, not {spread!r}.")
        operator = MarketOperator(**_shared_options(setups))
        samples = gather(setups, operator, scenarios, spread, seed, warnings, progress)
        progress("Training the model", None)
        fitted, tables = _evaluated(samples, len(cases) > 1, scenarios > 0)
        origin = {
            "trained_on": listing(one.name for one in cases),
            "network": operator.options.network,
            "currency": cases[0].currency,
            "scenarios": scenarios,
            **({"spread": spread, "seed": seed} if scenarios else {}),
        }
        fitted = replace(fitted, facts=origin | fitted.facts)
    summary = {**fitted.facts, "status": "optimal", "case": (target or cases[0]).name}
    findings = list(_findings(fitted.facts))
    if target is not None:
        table = _predicted(fitted, target, warnings)
        tables = {"forecast": table, **tables}
        findings.append(
            f"Predicted prices for {target.name} run from {table['price'].min():,.2f} to "
            f"{table['price'].max():,.2f}. They are estimates: the market was not cleared."
        )
    if save is not None:
        fitted.save(save, overwrite, inputs)
    summary |= {"findings": findings, "warnings": warnings}
    shown = (target or cases[0]).replace(sources=[*inputs, *([as_path(model)] if model else [])])
    tables["coefficients"] = fitted.coefficients
    return first.conclude(Result("forecast", summary, tables, shown))


def _shared_options(setups: list[Setup]) -> dict[str, Any]:
    """Results bring their own options, and one model is of one market."""
    first, *others = (setup.options for setup in setups)
    for other in others:
        names = sorted(first.keys() | other.keys())
        if differing := [n for n in names if digest(first.get(n)) != digest(other.get(n))]:
            raise InputError(
                f"These runs differ in {listing(differing)}, so one model cannot learn from them "
                "all. Give each such option once, for all of them."
            )
    return first


def _evaluated(
    samples: Samples, several: bool, varied: bool
) -> tuple[PriceModel, dict[str, TableMaker]]:
    """Predict each row by a model that saw nothing of its case, scenario or run of periods."""
    labels, features, prices = samples.labels, samples.features, samples.prices
    unit = "number" if several else "scenario" if varied else "place"
    group, place = (labels[name].to_numpy(dtype=int) for name in (unit, "place"))
    word = {"number": "cases", "scenario": "scenarios", "place": "periods"}[unit]
    if len(np.unique(group)) < 2:
        raise InputError(f"At least 2 {word} must clear, so that one can be held out.")
    predicted, naive = np.zeros((2, *prices.shape))
    for out in folds(group):
        fitted = train(features[~out], prices[~out], samples.buses, group[~out])
        predicted[out] = fitted.predict(features[out])
        alike = ~out & np.isin(place, place[out])
        usual = pd.DataFrame(prices[alike]).groupby(place[alike]).mean().reindex(place[out])
        naive[out] = np.where(usual.isna(), prices.mean(axis=0, where=~out[:, None]), usual)
    sizeable = np.abs(prices) > _NEAR_ZERO * np.abs(prices).mean()
    scores = pd.DataFrame(
        {"method": name, **_errors(guess, prices, sizeable)}
        for name, guess in (("regression", predicted), ("naive", naive))
    )
    model = train(features, prices, samples.buses, group)
    facts = {
        "samples": len(prices),
        "held_out": word,
        "folds": sum(1 for _ in folds(group)),
        **{
            prefix + name: float(scores[name].iloc[row])
            for row, prefix in enumerate(("", "naive_"))
            for name in ("mae", "mape_percent")
        },
        "prices_near_zero": int((~sizeable).sum()),
        **model.facts,
    }

    def held_out(rows: range) -> pd.DataFrame:
        own = slice(rows.start, rows.stop)
        table = labels.loc[np.repeat(rows, len(samples.buses)), ["case", "scenario", "period"]]
        return (
            table.reset_index(drop=True)
            .astype({"scenario": int})
            .assign(
                bus=np.tile(np.array(samples.buses, dtype=object), len(rows)),
                price=prices[own].ravel(),
                predicted=predicted[own].ravel(),
                naive=naive[own].ravel(),
            )
        )

    every = range(len(labels))
    in_parts = InParts(partial(held_out, every), lambda _: map(held_out, in_blocks(every)))
    return replace(model, facts=facts), {"scores": scores, "held_out": in_parts}


def _errors(guess: np.ndarray, prices: np.ndarray, sizeable: np.ndarray) -> dict[str, float]:
    """In one array, since a year's prices on a large grid are many."""
    error = guess - prices
    mae, largest = np.abs(error, out=error).mean(), error.max()
    share = np.abs(np.divide(error, prices, out=error, where=sizeable), out=error)
    mape = 100 * share.mean(where=sizeable) if sizeable.any() else np.nan
    return {"mae": mae, "mape_percent": mape, "max_error": largest}


def _predicted(model: PriceModel, case: Case, warnings: list[str]) -> pd.DataFrame:
    features, buses = describe(case), case.table("buses")["bus"]
    if absent := sorted(set(model.buses) - set(buses)):
        raise InputError(
            f"The model is of another market: {case.name} has no bus {listing(absent)}."
        )
    if set(features) != set(model.features):
        raise InputError(f"The model is of another market: {case.name} has other zones.")
    if case.currency != model.facts.get("currency"):
        warnings.append(
            Caution(
                "currency-differs",
                f"{case.name} does not state the currency that the model was trained in.",
            )
        )
    if unknown := sorted(set(buses) - set(model.buses)):
        warnings.append(
            Caution(
                "buses-not-forecast", f"The model has no price for these buses: {listing(unknown)}."
            )
        )
    outside = model.outside(features)
    if outside.any():
        names = np.array(model.features)[outside.any(axis=0)]
        periods = (case.periods[k] for k in np.flatnonzero(outside.any(axis=1)))
        warnings.append(
            Caution(
                "outside-training-range",
                f"{case.name} lies outside the training range in period {listing(periods)}, so the "
                f"held-out error does not hold there. Outside: {listing(names)}.",
            )
        )
    price = model.predict(features)
    inside = np.broadcast_to(~outside.any(axis=1, keepdims=True), price.shape)
    labels = {"bus": np.array(model.buses, dtype=object)}
    return long_table(case.period_index, labels, {"price": price, "in_range": inside})


def _findings(facts: Mapping[str, Any]) -> Iterator[str]:
    def errors(prefix: str) -> str:
        mae, mape = (facts.get(prefix + name) for name in ("mae", "mape_percent"))
        share = f" (MAPE {mape:.2f}%)" if isinstance(mape, float) and np.isfinite(mape) else ""
        return f"{mae:,.2f}{share}"

    if not all(isinstance(facts.get(name), float) for name in ("mae", "naive_mae")):
        return
    yield (
        f"On held-out {facts.get('held_out')}, the mean error per MWh is {errors('')}, against "
        f"{errors('naive_')} for the naive forecast."
    )
    if facts["mae"] >= facts["naive_mae"]:
        yield "The regression does no better than the naive forecast here."
    if facts.get("prices_near_zero"):
        yield f"MAPE leaves out {facts['prices_near_zero']} prices near zero."
