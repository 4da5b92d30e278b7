"""What a comparison of two runs says, in sentences. The first is the one to quote."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.titles import Titles
from gridmarket.errors import Caution, listing
from gridmarket.studies.driver.pairing import Run
from gridmarket.studies.impact.likeness import load_bid
from gridmarket.studies.ranges import range_words
from gridmarket.studies.variants import CENT, money

YEAR_H = 8760.0
_LEAP_YEAR_H = 8784.0
_SOME_MWH = 1e-3

Summary = Mapping[str, Any]


def year_scale(hours: float) -> float:
    """What turns a total over these hours into one for a year. A leap year is a year."""
    return 1.0 if abs(hours - _LEAP_YEAR_H) < 1e-6 else YEAR_H / hours


def scale_words(summary: Summary) -> Iterator[str]:
    hours, scale = summary["hours"], summary["year_scale"]
    if abs(scale - 1) > 1e-9:
        yield (
            f"Figures for a year are those of the {hours:,.6g} h cleared times {scale:,.6g}, as "
            "if all 8,760 h were like them. All others are for the hours cleared."
        )


def findings(summary: Summary, tables: Mapping[str, pd.DataFrame], run: Run) -> Iterator[str]:
    """`run` is the one before."""
    yield _headline(summary)
    if "welfare_gain_low" in summary:
        low, high = summary["welfare_gain_low"], summary["welfare_gain_high"]
        yield from range_words(f"the gain over {summary['hours']:,.6g} h", low, high, run)
    yield from scale_words(summary)
    yield from _apart(summary, load_bid(run.case))
    yield from _shares(summary)
    yield from _limits(tables["limits"], Titles(run.case))
    yield from _physical(summary)
    yield from _timing(summary, tables)


def _headline(summary: Summary) -> str:
    cash = partial(money, currency=summary["currency"])
    gain, cost, name = summary["annual_gain"], summary["annual_cost"], summary["project"]
    subject = name[:1].upper() + name[1:] if name.startswith("the ") else name
    only_cost = abs(summary["benefit_change"]) <= CENT
    if abs(summary["welfare_gain"]) <= CENT:
        effect = "gains nothing"
    elif gain > 0:
        effect = f"{'saves' if only_cost else 'gains'} {cash(gain)} a year"
    elif only_cost:
        effect = f"adds {cash(-gain)} a year to the cost of supply"
    else:
        effect = f"loses {cash(-gain)} a year"
    if abs(penalty := summary["penalty_saving"] * summary["year_scale"]) > CENT:
        effect += f", and {'avoids' if penalty > 0 else 'adds'} {cash(abs(penalty))} of penalties"
    if not np.isnan(cost):
        effect += f", against a cost of {cash(cost)} a year"
        if gain > 0 and cost > 0 and summary["demand_change_mwh"] == 0:
            effect += f": a benefit-cost ratio of {summary['benefit_cost_ratio']:,.2f}"
    doubt = summary.get("welfare_gain_low", 0) < -CENT < CENT < summary.get("welfare_gain_high", 0)
    return f"{subject} {effect}{', but the sign is not certain' * doubt}."


def _apart(summary: Summary, voll: float | None) -> Iterator[str]:
    """What a reader might take the gain to include, or to leave out."""
    cash = partial(money, currency=summary["currency"])
    if abs(added_mwh := summary["demand_change_mwh"]) > _SOME_MWH:
        moved = f"Fixed demand {'rises' if added_mwh > 0 else 'falls'} by {abs(added_mwh):,.0f} MWh"
        if voll is None:
            each = f", {cash(-summary['welfare_gain'] / added_mwh)} for each MWh"
            yield (
                f"{moved}. It states no benefit, so the gain is only the change in what serving "
                f"demand costs{each}, and not what that demand is worth."
            )
        else:
            yield f"{moved}. The gain values what is served of it at {cash(voll)} a MWh."
    if abs(unserved_mwh := summary["unserved_change_mwh"]) > _SOME_MWH and voll is not None:
        yield (
            f"Unserved demand {'rises' if unserved_mwh > 0 else 'falls'} by "
            f"{abs(unserved_mwh):,.6g} MWh, which at {cash(voll)} a MWh counts for "
            f"{cash(-unserved_mwh * voll)} in the gain."
        )
    if abs(saved := summary["penalty_saving"]) > CENT:
        yield (
            f"Penalties for overloads or missing reserve {'fall' if saved > 0 else 'rise'} by "
            f"{cash(abs(saved))}. That is no part of the gain."
        )


def _shares(summary: Summary) -> Iterator[str]:
    parts = {
        "Buyers {}": ("consumer_gain", "gain", "lose"),
        "sellers {}": ("producer_gain", "gain", "lose"),
        "congestion rent {}": ("rent_change", "rises by", "falls by"),
        "the loss surplus {}": ("loss_surplus_change", "rises by", "falls by"),
    }
    amounts = [summary[key] for key, _, _ in parts.values()]
    said = [
        form.format(f"{up if amount > 0 else down} {money(abs(amount), summary['currency'])}")
        for (form, (_, up, down)), amount in zip(parts.items(), amounts, strict=True)
        if abs(amount) > CENT
    ]
    if said and not np.isnan(amounts).any():
        text = " and ".join(filter(None, (", ".join(said[:-1]), said[-1])))
        total = money(summary["welfare_gain"], summary["currency"])
        yield f"{text[:1].upper()}{text[1:]}, which makes {total}."


def _limits(table: pd.DataFrame, titles: Titles) -> Iterator[str]:
    freed = table.loc[table["effect"].isin(["relieved", "eased"]), "branch"]
    new = table.loc[table["effect"].isin(["binds instead", "tighter"]), "branch"][::-1]
    if len(freed):
        yield f"Limits that it relieves: {listing(map(titles.line, freed), 3)}."
    if len(new):
        names = listing(map(titles.line, new), 3)
        yield f"Limits that bind {'instead' if len(freed) else 'more'}: {names}."


def _physical(summary: Summary) -> Iterator[str]:
    said = [
        f"{name} {'rises' if summary[key] > 0 else 'falls'} by {abs(summary[key]):,.0f} {unit}."
        for name, key, unit in (
            ("Curtailment", "curtailment_change_mwh", "MWh"),
            ("CO2", "co2_change_t", "t"),
        )
        if abs(summary[key]) >= 0.5
    ]
    if said:
        yield " ".join(said)


def _timing(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    periods, gain = tables["periods"], summary["welfare_gain"]
    if len(periods) < 10 or abs(gain) <= CENT:
        return
    share, hours = periods["welfare_gain"].to_numpy() / gain, periods["hours"].to_numpy()
    order = np.argsort(-share / np.maximum(hours, 1e-12), kind="stable")
    count = int(np.argmax(np.cumsum(share[order]) >= 0.5)) + 1
    what, few_h = "gain" if gain > 0 else "loss", hours[order[:count]].sum()
    text = f"Half of the {what} comes in {few_h:,.6g} of {summary['hours']:,.6g} h"
    if len(months := tables.get("monthly", periods[:0])) > 1:
        best = months.loc[(months["welfare_gain"] / gain).idxmax()]
        text += f", and the largest month is {best['month']}, at {best['welfare_gain'] / gain:.0%}"
    yield f"{text}."


def cautions(summary: Summary, before: Run, after: Run) -> Iterator[str]:
    low, high = summary.get("welfare_gain_low", 0), summary.get("welfare_gain_high", 0)
    if low < -CENT and high > CENT:
        yield Caution(
            "gain-sign-uncertain",
            "The searches' gaps are larger than the gain, so its sign is not certain.",
        )
    if (before.searched or before.rolled) and None in (before.source, after.source):
        yield Caution(
            "runs-unpaired",
            "These runs were cleared apart, so their difference may be a search's or a window's "
            "luck. Give the two cases instead, to have them paired.",
        )
    if abs(summary["demand_change_mwh"]) > _SOME_MWH:
        yield Caution(
            "demand-changed",
            "Fixed demand differs, so the gain is not that of serving the same demand better.",
        )
    if before.case.settings.carbon_price != after.case.settings.carbon_price:
        yield Caution(
            "carbon-price-changed",
            "The carbon price differs. Cost includes what is paid for CO2, and the gain does not "
            "count that as anyone's income.",
        )
    if False in (before.result.summary["unique_prices"], after.result.summary["unique_prices"]):
        yield Caution(
            "shares-not-unique",
            "Other prices are valid too in some periods. They would share the gain differently, "
            "and leave its total as it is.",
        )
