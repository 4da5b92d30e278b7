"""Why a market cannot clear: the least shortage and surplus needed, and what forces them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case.arrays import membership
from gridmarket.case.names import LINES
from gridmarket.case.table import among
from gridmarket.case.titles import Titles, period_title, with_detail
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.decision import decide
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.clearing.discrete.search import Search
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.errors import InfeasibleError, listing, several_lines
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Infeasible, Solution, resized, widened
from gridmarket.tolerances import HAIR_MW, NOTICED_MW, NOTICED_PRICE, SLIGHT_MW
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits, Penalty

_NUDGE = 1e-3
"""The dearest order costs this, against 1 for a MW of demand: it steers, but sheds none."""
_TANGENTS = 8
"""With no costs the losses need not settle, and after so many they are near enough."""
_SEARCH_SECONDS, _SEARCH_GAP = 120, 1e-4
"""An explanation is worth neither a long search nor an exact one."""
_LAST_RESORT = 1000.0
"""The cost of passing a line limit or a unit's own constraint, against 1 for a MW of demand."""


def diagnose(
    market: CompiledMarket,
    network: Transmission,
    demand_mw: np.ndarray,
    known: Limits | None = None,
) -> InfeasibleError | None:
    """The explanation, or None if the market turns out to be feasible.

    `known` are limits that the failed solve had found.
    """
    for last_resort in (False, True):
        stated = partial(_Elastic, market, network, demand_mw, known, last_resort=last_resort)
        try:
            solution = (elastic := stated(strict=False)).solve()
            if elastic.loop.cost(solution.x) < SLIGHT_MW:
                solution = (elastic := stated(strict=True)).solve()
        except Infeasible:
            continue
        if elastic.loop.cost(solution.x) < HAIR_MW:
            return None
        imbalances, limits = elastic.imbalances(solution), elastic.limits(solution)
        return InfeasibleError(_message(market, imbalances, limits), imbalances, limits)
    crossed = network.names[(network.lower > network.upper).any(axis=0)]
    limits = [{"name": name, "kind": "branch"} for name in crossed]
    cause = f"the angle and flow limits of {listing(crossed)}" if limits else "its constraints"
    return InfeasibleError(
        f"{market.model.case.name} is infeasible: {cause} contradict each other.", (), limits
    )


class _Elastic:
    """The market with no costs, in which demand may go unserved and output may be spilled."""

    def __init__(
        self,
        market: CompiledMarket,
        network: Transmission,
        demand_mw: np.ndarray,
        known: Limits | None,
        *,
        last_resort: bool,
        strict: bool,
    ) -> None:
        self._noticed_mw = HAIR_MW if strict else NOTICED_MW
        self.market, self.network = market, network
        program, injection = market.program, market.injection
        linked = np.zeros(program.width, dtype=bool)
        linked[market.places.links] = True
        sells, buys = injection.maximum(0), (-injection).maximum(0)
        must, never = (
            np.maximum(program.lower, 0) * ~linked,
            np.maximum(-program.upper, 0) * ~linked,
        )
        short_mw = np.maximum(demand_mw.ravel(), 0) + buys @ must + sells @ never
        spill_mw = np.maximum(-demand_mw.ravel(), 0) + sells @ must
        # Links and plug-ins can force power in or out in ways that no bound shows.
        tied = (linked & network.carries_links) | (
            np.bincount(program.matrix.indices, minlength=program.width) > 0
        )
        forced = np.where(abs(injection) @ tied > 0, np.inf, 0.0)
        room_mw = np.concatenate([short_mw, spill_mw, forced, forced])
        tier, self._cell = np.divmod(np.flatnonzero(room_mw), injection.shape[0])
        self._sign = 1.0 - 2 * (tier % 2)
        width, program = program.width, program.without_costs()
        program = program.with_columns(np.where(tier < 2, 1.0, 10.0), 0.0, room_mw[room_mw > 0])
        self._columns = slice(width, program.width)
        injection = sp.hstack(
            [injection, membership(self._cell, injection.shape[0], self._sign)], format="csr"
        )
        self._rows = rows = np.tile(np.flatnonzero(market.shared | last_resort), 2)
        entries = membership(rows, program.height, np.repeat([1.0, -1.0], len(rows) // 2))
        program = program.with_columns(
            np.where(market.shared[rows], 0.5, _LAST_RESORT), 0.0, np.inf, entries
        )
        added = (0, program.width - width)
        elastic = replace(
            market,
            program=program,
            injection=widened(injection, program.width),
            quantity=widened(market.quantity, program.width),
            steps=replace(market.steps, slope=np.zeros(len(market.steps))),
            role=np.pad(market.role, added),
            subject=np.pad(market.subject, added, constant_values=-1),
            period=np.pad(market.period, added),
        )
        self.loop = LimitLoop(
            elastic,
            network,
            demand_mw,
            Continuous(strict=strict),
            penalty=Penalty(_LAST_RESORT) if last_resort else None,
            known=known,
        )

    def solve(self) -> Solution:
        loop, program = self.loop, self.market.program
        integer = loop.market.program.integer
        if self.network.losses:  # with no costs, flows need not settle: a near tangent will do
            loop.settle(_TANGENTS)
            loop.freeze()
        if loop.form.sparse and not integer.any():
            return loop.solve()
        # With no costs at all, each round would land on a new dispatch that passes new limits.
        merit = program.cost * np.isfinite(program.upper - program.lower)
        merit *= _NUDGE / max(np.abs(merit).max(), 1.0)
        x = loop.solve(lambda p: replace(p, cost=p.cost + resized(merit, p.width, 0.0))).x
        if loop.cost(x) < self._noticed_mw and integer.any():
            search = Search(loop, RunControl(_SEARCH_SECONDS), _SEARCH_GAP, Responses(loop.market))
            return search.cleared_at(decide(search, ()).x)
        if loop.form.sparse:
            return loop.solve()
        exact = loop.optimum()
        return (
            Solution(x, exact.y)
            if loop.cost(x) < loop.cost(exact.x) + self._noticed_mw
            else loop.solve()
        )

    def imbalances(self, solution: Solution) -> list[dict[str, Any]]:
        buses = self.market.model.case.table("buses")["bus"]
        mw = np.bincount(self._cell, self._sign * solution.x[self._columns], 1)
        return [
            {
                "period": self.market.model.periods[cell // len(buses)],
                "bus": buses[cell % len(buses)],
                "kind": "short" if mw[cell] > 0 else "surplus",
                "mw": float(abs(mw[cell])),
            }
            for cell in np.argsort(-np.abs(mw), kind="stable")[
                : np.count_nonzero(np.abs(mw) > self._noticed_mw)
            ]
        ]

    def limits(self, solution: Solution) -> list[dict[str, Any]]:
        """Each limit that is priced in the elastic market: relaxing it would cut the shortfall."""
        market, network, duals = self.market, self.network, self.loop.duals(solution.y)
        periods, found = market.model.periods, []
        lower, upper = network.bounds(duals.limits)
        bound = np.where(duals.shadow_prices > 0, upper, lower)
        kinds = network.kinds_of(duals.limits, bound)
        for k in np.argsort(-np.abs(duals.shadow_prices), kind="stable"):
            monitor, outage, shadow = (
                duals.limits.monitor[k],
                duals.limits.outage[k],
                duals.shadow_prices[k],
            )
            if abs(shadow) > NOTICED_PRICE:
                kind, limit_mw = kinds[k], np.nan if kinds[k] == "angle" else float(abs(bound[k]))
                after = network.outage_names[outage] if outage >= 0 else None
                found.append(
                    {
                        "period": periods[duals.limits.period[k]],
                        "name": network.names[monitor],
                        "kind": kind,
                        "outage": after,
                        "limit_mw": limit_mw,
                    }
                )
        book, links = market.book, market.statement.inputs.links
        at_from, at_to = duals.prices[:, book.link_from], duals.prices[:, book.link_to]
        forward, back = at_to * links.delivered - at_from, at_from * links.delivered - at_to
        spread = np.where(book.two_way, forward.clip(0) - back.clip(0), forward)
        for period, link in zip(
            *np.nonzero((np.abs(spread) > NOTICED_PRICE) & network.carries_links), strict=True
        ):
            limit_mw = (links.max_mw if spread[period, link] > 0 else links.min_mw)[period, link]
            found.append(
                {
                    "period": periods[period],
                    "name": book.link_names[link],
                    "kind": "link",
                    "limit_mw": abs(float(limit_mw)),
                }
            )
        passed = np.bincount(
            self._rows, solution.x[self._columns.stop :][: len(self._rows)], len(duals.market_rows)
        )
        for name, (_, rows) in market.named.items():
            priced = rows[np.abs(duals.market_rows[rows]) > NOTICED_PRICE]
            owner = market.owner[market.program.matrix[priced].indices]
            if len(priced):
                who = list(dict.fromkeys(market.positions.participant[owner[owner >= 0]]))
                found.append(
                    {
                        "name": name,
                        "kind": "constraint",
                        "participants": who,
                        "missed_by": float(passed[rows][passed[rows] > self._noticed_mw].sum()),
                    }
                )
        return found


def _imposed(market: CompiledMarket, found: list[dict[str, Any]]) -> Iterator[str]:
    """The outages and fixed states that hold where the market fails, or on those named."""
    case, span, labels = market.model.case, market.span, market.model.periods
    periods = {entry["period"] for entry in found if "period" in entry}
    named = [name for entry in found for name in entry.get("participants", ())]
    failing = np.array([period in periods for period in labels])[:, None]
    out, units = pd.unique(case.table("outages")["name"]), case.table("units")["participant"]
    left, fixed = case.share_left(out, span), case.values("units", "on", span)
    line = Titles(case).line
    for title, names, values, holds, words in (
        ("Planned outages", out, left, left < 1, lambda v: f"at {v:.0%}" if v else "out"),
        ("Fixed states", units, fixed, ~np.isnan(fixed), lambda v: "on" if v else "off"),
    ):
        holds = holds & (failing | among(names, named))
        first = holds.argmax(axis=0)
        if items := [
            f"{line(names[k]) if names is out else names[k]} {words(values[first[k], k])} "
            f"in period {period_title(labels[first[k]])}"
            for k in np.flatnonzero(holds.any(axis=0))
        ]:
            yield f"{title} that may play a part: {listing(items, 8)}."


def _describe(limit: dict[str, Any], titles: Titles) -> str:
    name, kind = limit["name"], limit["kind"]
    if kind == "constraint":
        missed_by = limit["missed_by"]
        missed = f", missed by {missed_by:,.6g}" if missed_by else ""
        details = (listing(limit["participants"], 3) + missed).removeprefix(", ")
        return f"{name} ({details})" if details else name
    text = title = name if kind == "interface" else titles.line(name)
    if not np.isnan(limit["limit_mw"]):
        text = with_detail(title, name, f"{limit['limit_mw']:,.6g} MW")
    if title == name or kind not in LINES.values():
        text = f"{kind} {text}"
    outage = limit.get("outage")
    return f"{text} after the outage of {titles.line(outage)}" if outage else text


def _message(
    market: CompiledMarket, imbalances: list[dict[str, Any]], limits: list[dict[str, Any]]
) -> str:
    case = market.model.case
    titles = Titles(case)

    def when(*entries: dict[str, Any]) -> str:
        periods = sorted({entry["period"] for entry in entries if "period" in entry})
        if len(case.periods) == 1 or not periods:
            return ""
        others = f" and {len(periods) - 1:,} later" if len(periods) > 1 else ""
        return f" in period {period_title(periods[0])}{others}"

    lines = [f"{case.name} is infeasible: no dispatch meets every limit."]
    for kind, words in (("short", "Short"), ("surplus", "In surplus")):
        if of_kind := [entry for entry in imbalances if entry["kind"] == kind]:
            places = (f"bus {titles.bus(e['bus'])} by {e['mw']:,.6g} MW{when(e)}" for e in of_kind)
            total_mw = pd.DataFrame(of_kind).groupby("period")["mw"].sum()
            extent = "in all" if len(total_mw) == 1 else "in the worst period"
            lines.append(f"{words}, {total_mw.max():,.6g} MW {extent}: {listing(places, 6)}.")
    if limits:
        alike = defaultdict(list)
        for limit in limits:
            alike[_describe(limit, titles)].append(limit)
        named = (text + when(*entries) for text, entries in alike.items())
        lines.append(f"Limits responsible: {listing(named, 8)}.")
    else:
        lines.append("No line limit is responsible: the orders within reach cannot match demand.")
    lines += _imposed(market, [*imbalances, *limits])
    if any(entry["kind"] == "short" for entry in imbalances):
        lines.append("--voll PRICE lets fixed demand go unserved at that price.")
    if any(limit["kind"] not in ("link", "constraint") for limit in limits):
        lines.append("--limit-penalty PRICE lets line limits be passed at that price.")
    return several_lines(lines)
