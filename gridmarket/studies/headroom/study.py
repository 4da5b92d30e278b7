"""`headroom`: checks the request, clears the case once, and says what each bus can take."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.table import as_label
from gridmarket.case.titles import Titles, period_title
from gridmarket.errors import Caution, InputError, one_of, suggestion
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.options import ClearOptions, Options, given_options
from gridmarket.horizon.setup import set_up
from gridmarket.market.solved import period_column
from gridmarket.studies.common import live_result
from gridmarket.studies.headroom.search import HeadroomSearch, Worst
from gridmarket.studies.variants import heading, take_progress

DIRECTIONS = ("both", "load", "generation")
_FEW_PERIODS = 48
_RUNS_OUT = {"load": "supply", "generation": "demand"}
_BESIDE_THE_POINT = ("price-scarce", "price-unknown")


def headroom(
    case: Any,
    *,
    buses: str | int | Sequence[str | int] | None = None,
    direction: Literal["both", "load", "generation"] = "both",
    every_period: bool = False,
    **keywords: Unpack[ClearOptions],
) -> Result:
    """Find how many MW of new load, or of new generation, each bus can take by itself.

    `until_binding_mw` is where the market's cheapest redispatch first meets a limit that had room.
    `until_infeasible_mw` is where no redispatch can meet the limits. Each is that of the worst
    period, and comes with this period and the limit.

    Args:
        case: A case or a result, as for `clear`.
        buses: By default every bus in service.
        direction: "load", "generation" or "both".
        every_period: Try each period of a horizon of more than 48, not those that a screen picks.
        **keywords: As for `clear`, on a nodal network. `contingencies` asks for N-1.
    """
    options = given_options(**keywords)
    one_of("direction", direction, DIRECTIONS)
    progress = take_progress(options)
    setup = set_up(case, options, needs_costs=True)
    prepared, chosen = setup.case, Options.of(**setup.options)
    if chosen.network != "nodal" or chosen.losses or chosen.plugins or chosen.pricing != "fixed":
        raise InputError(
            "headroom works on the lossless nodal network, with no plug-ins and with fixed pricing."
        )
    listed, kinds = _find(prepared, buses), DIRECTIONS[1:] if direction == "both" else [direction]
    bus, kind = np.tile(listed, len(kinds)), np.repeat(np.array(kinds, dtype=object), len(listed))
    progress("Clearing the case as it stands", None)
    result = live_result(setup)
    search = HeadroomSearch(result, bus, np.where(kind == "load", -1, 1), progress)
    if every_period or len(prepared.periods) <= _FEW_PERIODS:
        search.through_every_period()
    else:
        search.through_screened_periods()
    table = pd.DataFrame(
        {
            "bus": prepared.table("buses")["bus"][bus],
            "direction": kind,
            **_columns(prepared, search.first, kind, "until_binding_mw", "binding"),
            **_columns(prepared, search.most, kind, "until_infeasible_mw", "blocking"),
        }
    )
    summary = {
        "status": result.summary["status"],
        **heading(result),
        "buses": len(listed),
        **({"outages": result.summary["outages"]} if "outages" in result.summary else {}),
        "periods_tried": len(search.tried),
        "warnings": [
            *(text for text in result.warnings if text.code not in _BESIDE_THE_POINT),
            *_cautions(result, screened=not every_period and len(prepared.periods) > _FEW_PERIODS),
        ],
    }
    summary["findings"] = list(_findings(summary, table, Titles(prepared)))
    return setup.conclude(Result("headroom", summary, {"headroom": table}, prepared))


def _find(case: Case, buses: Any) -> np.ndarray:
    table = case.table("buses")
    if buses is None:
        return np.flatnonzero(table["in_service"])
    given = buses if pd.api.types.is_list_like(buses) else [buses]
    if not (names := list(dict.fromkeys(as_label(name) for name in given))):
        raise InputError("buses names no bus.")
    places = pd.Index(table["bus"]).get_indexer(names)
    for name, place in zip(names, places, strict=True):
        if place < 0:
            raise InputError(f"There is no bus {name!r}.{suggestion(name, table['bus'])}")
        if not table["in_service"][place]:
            raise InputError(f"Bus {name} is out of service.")
    return places


def _columns(case: Case, worst: Worst, kind: np.ndarray, figure: str, word: str) -> dict[str, Any]:
    """What nothing stops has no limit or period."""
    mw = np.array([stop.mw for stop, _ in worst])
    period = pd.Series(period_column(case.periods)[[max(period, 0) for _, period in worst]])
    limits = [stop.name or _RUNS_OUT[own] for (stop, _), own in zip(worst, kind, strict=True)]
    return {
        figure: mw.round(3) + 0.0,
        f"{word}_limit": np.where(np.isinf(mw), "", np.array(limits, dtype=object)),
        f"{word}_outage": [stop.outage for stop, _ in worst],
        f"{word}_period": period.astype(
            "Int64" if period.dtype.kind == "i" else period.dtype
        ).where(mw < np.inf),
    }


def _cautions(result: LiveResult, *, screened: bool) -> Iterator[str]:
    if Options().plugins_for(result.book.case):
        yield Caution(
            "headroom-holds-schedule",
            "Each period is judged alone. Units stay on or off, and storage, blocks and reserve "
            "stay as they were cleared. Ramps and budgets count in the prices, not as limits.",
        )
    if result.summary.get("overload_mwh", 0) > 0:
        yield Caution(
            "headroom-beside-overloads",
            "Some limits are passed already. Headroom is what fits without passing them further.",
        )
    if screened:
        yield Caution(
            "periods-screened",
            "A screen picked the periods to try. Each figure is exact in its period, but another "
            "period may be worse. --every-period tries them all.",
        )


def _findings(summary: Mapping[str, Any], table: pd.DataFrame, titles: Titles) -> Iterator[str]:
    def stop(row: pd.Series, word: str) -> str:
        name, outage = row[f"{word}_limit"], row[f"{word}_outage"]
        runs_out = name in _RUNS_OUT.values()
        text = f"{name} runs out" if runs_out else f"{titles.the_line(name)} is full"
        text += f" after the outage of {titles.the_line(outage)}" * bool(outage)
        when = f" in period {period_title(row[f'{word}_period'])}"
        return text + when * (summary["periods"] > 1)

    def takes(row: pd.Series) -> str:
        first_mw, most_mw = row["until_binding_mw"], row["until_infeasible_mw"]
        if first_mw == np.inf:
            return f"can take any amount of new {row['direction']}."
        what = f"MW of new {row['direction']}"
        text = f"can take {first_mw:,.1f} {what} before {stop(row, 'binding')}"
        if most_mw == np.inf:
            return f"{text}, and any amount with redispatch."
        if most_mw - first_mw < 0.05:
            return f"{text}, and no redispatch makes more room."
        return (
            f"can take at most {most_mw:,.1f} {what}, since no redispatch helps once "
            f"{stop(row, 'blocking')}. New congestion begins sooner, at {first_mw:,.1f} MW, when "
            f"{stop(row, 'binding')}."
        )

    for _, own in table.groupby("direction", sort=False):
        ranked = own.sort_values(["until_infeasible_mw", "until_binding_mw"])
        if len(own) <= 2:
            yield from (f"Bus {titles.bus(row['bus'])} {takes(row)}" for _, row in own.iterrows())
            continue
        for word, row in (("most", ranked.iloc[-1]), ("least", ranked.iloc[0])):
            yield f"Bus {titles.bus(row['bus'])} has the {word} room: it {takes(row)}"
