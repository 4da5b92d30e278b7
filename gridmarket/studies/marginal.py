"""Who moves to serve one more MW at a bus, found by clearing again with a little more demand."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.errors import InfeasibleError
from gridmarket.horizon.collector import LiveResult
from gridmarket.horizon.operator import MarketOperator
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel, long_table, period_column
from gridmarket.plugins.block_book import BlockBook
from gridmarket.plugins.builtin import plugins_for
from gridmarket.studies.common import HeldDecisions
from gridmarket.studies.sweep.levers import slopes

_PROBE_MW = 0.01
_COLUMNS = ["period", "participant", "bus", "side", "price", "response_mw", "held_by"]
_DERIVING = ("margin", "min_ram", "shift_keys", "critical_branches")


def marginal_moves(
    result: LiveResult, bus: str, period: Any, price: float, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The moves, and what must be said of them.

    What the price takes as given stays so: integer decisions, a flow-based domain, and all that
    earlier windows of a rolling horizon chose.
    """
    if (rule := result.summary.get("pricing", "fixed")) != "fixed":
        why = (
            f"This is a {rule} price. It includes a share of fixed costs, so no single order "
            "sets it."
        )
        return pd.DataFrame(columns=_COLUMNS), [why]
    case, window = result.case, result.summary.get("window")
    assert case is not None
    plugins = list(MarketOperator(**options).options.plugins)
    if len(case.periods) > 1 and not plugins and not plugins_for(case, "welfare"):
        case = case.with_periods([period])
    kept = {**options, "block_rule": "welfare", "price_ranges": False}
    if result.summary["network"] == "flow-based" and not len(case.table("domain")):
        case = case.replace(domain=_domain(result, case.periods))
        kept |= dict.fromkeys(_DERIVING) if len(case.table("domain")) else {}
    # A window's lookahead has decisions that the result does not keep, so it is searched again.
    if "mip_gap" in result.summary and not window:
        plugins.append(HeldDecisions(result, units=True))

    def probed(mw: float, like: _Probe | None) -> _Probe:
        probe = _Probe(result.steps, bus, period, window, mw, like)
        with suppress(InfeasibleError):  # in a later window, it is beside the point
            MarketOperator(**kept | {"plugins": [*plugins, probe]}).clear(case, baseline=False)
        return probe

    before = probed(0.0, None)
    for mw in (_PROBE_MW, -_PROBE_MW) if before.values else ():
        if not (after := probed(mw, before)).values:
            continue
        parts = [moves[_COLUMNS] for moves in _moves(result, before, after)]
        table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        table["response_mw"] = (table["response_mw"] / mw).round(5)
        table = table[table["response_mw"].abs() > 1e-4]
        order = np.argsort(-table["response_mw"].abs().to_numpy(), kind="stable")
        notes = ["No more can be served here, so these are the moves for the last MW."] * (mw < 0)
        if window and table["period"].isin(before.periods[window:]).any():
            notes.append(
                "Moves in the lookahead are this window's plan, which the next may change."
            )
        return table.iloc[order].reset_index(drop=True), [*notes, *_rest(result, table, price)]
    why = "Demand here can neither rise nor fall, so no order is marginal."
    return pd.DataFrame(columns=_COLUMNS), [why]


class _Probe(Plugin):
    """Adds `mw` of demand in the one solve that prices a period, and notes that solve's values.

    The integer variables are held at those of `like`.
    """

    couples_periods = False

    def __init__(
        self,
        steps: pd.DataFrame,
        bus: str,
        period: Any,
        window: int | None,
        mw: float,
        like: "_Probe | None",
    ) -> None:
        self._steps, self._bus, self._period, self._window = steps, bus, period, window
        self._mw, self._like = mw, like
        self.steps = steps
        self.periods: tuple[Any, ...] = ()
        self.values: dict[str, np.ndarray] = {}
        """Empty until that solve has succeeded."""

    def _prices_period(self, model: MarketModel) -> bool:
        return self._period in model.periods[: self._window]

    def build(self, model: MarketModel) -> None:
        mw = np.zeros((len(model.periods), 1))
        if self._prices_period(model):
            mw[model.periods.index(self._period)], self.values = self._mw, {}
            for name, variable in model.variables.items():
                if self._like is not None and variable.attributes["integer"]:
                    model.constrain(f"probed {name}", variable == self._like.values[name].round())
        position = model.join(["one more MW"], [self._bus], ["buy"])
        model.trade(position, model.variable("probe_mw", position, lower=mw, upper=mw))

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        model = solved.model
        if self._prices_period(model):
            self.periods = model.periods
            steps = self._steps[self._steps["period"].isin(model.periods)]
            self.values = {name: solved.value(name) for name in model.variables}
            names = list(dict.fromkeys(steps["participant"]))
            accepted_mw = solved.value(model.steps(names).accepted_mw) if names else np.zeros(0)
            self.steps = steps.assign(planned_mw=accepted_mw)
        return {}


def _domain(result: LiveResult, periods: tuple[Any, ...]) -> pd.DataFrame:
    """The derived domain of these periods, as a table. Derived again, it would move with demand."""
    assert result.case is not None
    labels, parts = period_column(result.case.periods), []
    wanted = labels.isin(periods)
    for cleared in result.cleared_spans:
        network: Any = cleared.network
        rows = np.flatnonzero(wanted[cleared.span.start : cleared.span.stop])
        row, branch, zone = np.indices((len(rows), *network.ptdf.shape)).reshape(3, -1)
        now = rows[row]
        columns = {
            "branch": network.names[branch],
            "zone": network.zones.names[zone],
            "ptdf": network.ptdf[branch, zone],
            "ram_mw": network.upper[now, branch],
            "ram_reverse_mw": -network.lower[now, branch],
            "period": labels[cleared.span.start + now],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _moves(result: LiveResult, before: _Probe, after: _Probe) -> Iterator[pd.DataFrame]:
    """The MW by which steps, storage and partly accepted blocks differ between two solves."""
    case, steps = result.case, before.steps
    assert case is not None
    orders, periods = case.table("orders"), period_column(before.periods)
    yield steps.assign(
        price=steps["price"] + np.append(slopes(orders), 0)[steps["order"]] * steps["planned_mw"],
        held_by=_held_by(result)[steps.index],
        response_mw=after.steps["planned_mw"] - steps["planned_mw"],
    )
    if len(storage := case.table("storage")):
        labels = {name: storage[name] for name in ("participant", "bus")}
        for side, name in (("sell", "discharge_mw"), ("buy", "charge_mw")):
            columns = {
                "price": storage["discharge_price"] * (side == "sell"),
                "response_mw": after.values[name] - before.values[name],
            }
            yield long_table(periods, labels, columns).assign(side=side, held_by="storage")
    if "block_ratio" in before.values:
        book = BlockBook(case)
        options = np.flatnonzero(book.heads["min_ratio"][book.block] < 1)
        profile = book.profile_mw[options].tocoo()
        block = book.block[options[profile.row]]
        change = after.values["block_ratio"] - before.values["block_ratio"]
        blocks = case.blocks
        timed = blocks[case.period_of("blocks") >= 0].set_index(["block", "period"])["price"]
        yield pd.DataFrame(
            {
                "period": periods[profile.col],
                "participant": book.participant[block],
                **{name: book.heads[name][block] for name in ("bus", "side")},
                "price": [
                    timed.get((book.names[k], period), book.heads["price"][k])
                    for k, period in zip(block, periods[profile.col], strict=True)
                ],
                "response_mw": change[profile.row] * profile.data,
                "held_by": "block " + book.names[block],
            }
        )


def _rest(result: Result, moves: pd.DataFrame, price: float) -> Iterator[str]:
    """Why the moves, at their own prices, do not come to the price."""
    case, summary = result.case, result.summary
    assert case is not None
    costs = np.where(moves["side"] == "sell", 1, -1) * moves["price"] * moves["response_mw"]
    if abs(price - costs.sum()) < 0.005 + 1e-4 * costs.abs().sum():
        return
    links = case.table("links")
    causes = {
        "the price of sending over links": links["price"].any() or links["price_slope"].any(),
        "the price of reserve": case.table("units")["reserve_price"].any(),
        "the penalty on overloads": "penalty_cost" in summary,
        "prices that are not unique": not summary["unique_prices"],
    }
    named = " or ".join(cause for cause, applies in causes.items() if applies)
    named = named or f"a plug-in's costs, or a limit reached within {_PROBE_MW:g} MW"
    yield f"These moves cost {costs.sum():,.2f}. The difference from the price comes of {named}."


def _held_by(result: LiveResult) -> np.ndarray:
    """For each step, the priced constraints that drive a wedge between its price and its bus's."""
    parts = []
    for cleared in result.cleared_spans:
        names = np.full(len(cleared.accepted_mw), "", dtype=object)
        for name, wedge in (cleared.extras.wedges if cleared.extras else {}).items():
            if not name.startswith(("minimum output", "commitment")):
                hit = np.abs(wedge) > 1e-6
                names[hit] = np.where(names[hit] == "", name, names[hit] + ", " + name)
        parts.append(names)
    return np.concatenate(parts)
