"""What a forecast learns from: the features and cleared prices of cases, or of their variants."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import by_label
from gridmarket.case import Case
from gridmarket.case.edits import times
from gridmarket.clearing.control import Progress
from gridmarket.errors import Caution, GridmarketError, InputError, listing
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.setup import Setup
from gridmarket.studies.forecast.features import describe
from gridmarket.studies.offer_edits import resized
from gridmarket.studies.variants import failure, new_warnings

FEWEST = 4


@dataclass
class Samples:
    """One row for each cleared period of each case or scenario."""

    labels: pd.DataFrame
    features: pd.DataFrame
    prices: np.ndarray
    buses: list[str]


def _varied(case: Case, spread: float, random: np.random.Generator) -> Case:
    """Each price and quantity of a step, block or load, times a uniform factor of its own."""
    orders, loads, blocks, units = map(case.table, ("orders", "loads", "blocks", "units"))
    draw: Any = partial(random.uniform, 1 - spread, 1 + spread)
    parts, (size, price) = case.parts, draw((2, len(orders)))
    parts |= resized(parts, size)
    parts |= times(parts, "orders", price, "price", "price_end", "price_slope", "heat_rate")
    # A unit's minimum shrinks with its steps, or it could pass their total.
    least = pd.Series(size).groupby(orders["participant"]).min().clip(upper=1)
    parts |= times(parts, "units", least.reindex(units["participant"]).to_numpy(), "min_mw")
    block, names = pd.factorize(blocks["block"])
    size, price = draw((2, len(names)))[:, block]
    parts |= times(parts, "loads", draw(len(loads)), "demand_mw")
    parts |= times(parts, "blocks", size, "quantity_mw")
    parts |= times(parts, "blocks", price, "price")
    floor, cap = case.settings.price_floor, case.settings.price_cap
    bounds = (-np.inf if floor is None else floor, np.inf if cap is None else cap)
    for kind, column in (("orders", "price"), ("orders", "price_end"), ("blocks", "price")):
        parts[kind] = parts[kind].replace(**{column: parts[kind][column].clip(*bounds)})
        if series := parts.get(f"{kind}-{column}"):
            parts[series.name] = series.replace(series.values.clip(*bounds))
    return case.replace(**parts)


def gather(
    setups: list[Setup],
    operator: MarketOperator,
    scenarios: int,
    spread: float,
    seed: int,
    warnings: list[str],
    progress: Progress,
) -> Samples:
    cases = [setup.case for setup in setups]
    random, buses = np.random.default_rng(seed), cases[0].table("buses")["bus"]
    labels, features, prices, notes, errors = [], [], [], [], []
    each, noun = (scenarios, "scenario") if scenarios else (1, "case")
    total = each * len(cases)
    for number, case in enumerate(cases):
        own, first = (one.table("buses") for one in (case, cases[0]))
        if case.currency != cases[0].currency or (
            set(zip(own["bus"], own["zone"], strict=True))
            != set(zip(first["bus"], first["zone"], strict=True))
        ):
            raise InputError(f"{case.name} and {cases[0].name} differ in buses, zones or currency.")
        for scenario in range(1, scenarios + 1) if scenarios else [0]:
            name = f"scenario {scenario}" if scenario else case.name
            done = number * each + max(scenario - 1, 0)
            progress(f"Clearing {noun} {done + 1:,} of {total:,}", done / total)
            try:
                variant = _varied(case, spread, random) if scenario else case
                at_hand = None if scenario else setups[number].result
                result = at_hand or operator.clear(variant, baseline=False)
            except GridmarketError as error:
                if not scenario:
                    raise
                errors.append(error)
                continue
            notes.append((name, result.warnings))
            features.append(describe(variant))
            prices.append(by_label(result, "prices", "bus", buses, lambda rows: rows["price"]))
            labels += [(number, case.name, scenario, *when) for when in enumerate(case.periods)]
        if not scenarios and any(features[-1].equals(other) for other in features[:-1]):
            raise InputError(f"{case.name} repeats an earlier case, so it cannot be held out.")
    if not prices:
        raise errors[0]
    if errors:
        warnings.append(
            Caution(
                "not-cleared",
                f"{len(errors):,} of {total:,} scenarios did not clear and are left "
                f"out, so the model knows nothing of them. The first: {failure(errors[0])[1]}",
            )
        )
    warnings.extend(list(new_warnings(notes, warnings)))
    price = np.vstack(prices)
    prices.clear()
    priced = np.isnan(price).mean(axis=0) < 0.5
    full = ~np.isnan(price[:, priced]).any(axis=1) & priced.any()
    if not priced.all():
        warnings.append(
            Caution(
                "buses-not-forecast",
                f"These buses mostly lack a price, and get none: {listing(buses[~priced])}.",
            )
        )
    if not full.all():
        warnings.append(
            Caution(
                "periods-not-trained",
                f"{(~full).sum():,} periods with an unknown price are left out of training.",
            )
        )
    if full.sum() < FEWEST:
        raise InputError(
            f"A forecast needs at least {FEWEST} priced periods, and there are {full.sum()}. "
            "Give more cases or more scenarios."
        )
    table = pd.DataFrame(
        labels, columns=["number", "case", "scenario", "place", "period"], dtype=object
    )
    return Samples(
        table[full].reset_index(drop=True),
        pd.concat(features, ignore_index=True)[full].reset_index(drop=True),
        price[np.ix_(full, priced)],
        list(buses[priced]),
    )
