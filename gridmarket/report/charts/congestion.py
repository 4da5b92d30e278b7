"""What congestion costs, which lines cause it and who pays: in words, and as charts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from gridmarket.report import facts
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import View
from gridmarket.report.words import count, heading, joined, number, percent, plain, rounded

_CENT = 0.005
_NAMED = 3


class Congestion:
    """For a result of `clear` or `compare`."""

    def __init__(self, view: View) -> None:
        self._view, self._lines = view, view.table("lines")

    def findings(self) -> list[str]:
        """The first is the headline."""
        if not self._view.priced:
            return ["The case states no costs, so it has flows but no prices or congestion cost."]
        result = self._view.result
        return [
            *self._cost(),
            *result.summary.get("findings", ()),
            *facts.shortfalls(result),
            *self._causes(),
            *facts.supply(result),
            *self._payers(),
            *self._prices(),
            *self._models(),
        ]

    def causes(self) -> c.Chart | None:
        view, lines = self._view, self._lines
        if lines is None or not view.priced:
            return None
        names = [view.titles.the_line(name) for name in lines["branch"]]
        title, rent = "Congestion rent by line", lines["rent"]
        if (rent >= 0).all() and rent.sum() > _CENT:
            title = f"The only bottleneck is {plain(names[0], 60)}"
            if len(lines) > 1:
                share = percent(rent.iloc[0] / rent.sum())
                title = f"The main bottleneck is {plain(names[0], 60)}, with {share} of the rent"
        note = (
            "Rent is the shadow price × the flow while a limit binds. It ranks the lines, but it "
            "is money that changes hands, and not the congestion cost."
        )
        if len(view.periods) > 1:
            hours = lines["hours_binding"]
            names = [
                f"{plain(n, 40)}, binds {number(h)} h" for n, h in zip(names, hours, strict=True)
            ]
        table = rent.set_axis(names).to_frame("Rent")
        unit = f"Congestion rent, {view.money_unit}"
        return c.bar_chart("lines", title, table, unit, note=note, colours=[c.RED], most=8)

    def payers(self) -> Iterator[c.Chart | None]:
        view = self._view
        if self._gains is not None:
            yield c.bar_chart(
                "gains",
                "Who gains and who loses from congestion",
                self._gains.to_frame("Gain"),
                view.money_unit,
                note="Each participant's surplus, less its surplus on the copper plate.",
                colours=(c.GREEN, c.RED),
                signed=True,
            )
        elif self._premiums is not None:
            yield c.bar_chart(
                "buyers",
                "Which buyers pay more, and which less, for where they are",
                self._premiums.to_frame("Paid above the mean"),
                view.money_unit,
                note="Each buyer's bill, less its bill at each period's load-weighted mean price.",
                colours=(c.RED, c.GREEN),
                signed=True,
                most=10,
            )

    def against_copper_plate(self) -> Iterator[c.Chart | None]:
        view = self._view
        if (models := view.table("models")) is not None and len(models) > 1:
            parts = ["consumer_surplus", "producer_surplus", "congestion_rent", "welfare"]
            parts += ["welfare_after_redispatch"] * (len(models) > 2)
            table = models.set_index("network")[parts].astype(float)
            base = table.iloc[0].copy()
            base.iloc[3:] = base["welfare"]
            change = (table.iloc[1:] - base).dropna(how="all").T.rename(index=heading)
            title = "How the accounts differ from the copper plate's"
            title += f" under the {change.columns[0]} model" if change.shape[1] == 1 else ""
            note = "The copper plate is the same market with no network limits."
            yield c.bar_chart("models", title, change, view.money_unit, note=note)
            yield self._model_prices()
        yield redispatch_chart(view, "the copper plate")

    def _cost(self) -> Iterator[str]:
        view = self._view
        loss = view.figure("efficiency_loss")
        span = f" over {count(view.hours, 'hour')}"
        network, wired = view.summary["network"], view.case.table("branches")["in_service"].any()
        # A zonal or flow-based market does not see every line, so the grid may cost more.
        if partial := network != "nodal" and wired:
            span += f" in the {network} market, before any redispatch"
        if network == "copper-plate":
            yield "This market was cleared on a copper plate, so it shows no congestion."
        elif (passed_mwh := view.figure("overload_mwh")) > 0:
            yield f"Limits are passed by {rounded(passed_mwh, 'MWh')}{span}."
            penalty = facts.overload_penalty(view.result)
            yield (
                f"The penalty is {view.money(penalty)}. Beside it, the "
                f"{facts.loss_name(view.result)} is {view.money(loss)}."
            )
        elif np.isnan(loss):
            yield "The congestion cost is unknown, as there is no copper plate to compare with."
        elif loss > _CENT:
            what = "Congestion costs"
            if view.figure("losses_mwh") > 0:
                what = "Losses cost" if self._lines is None else "Congestion and losses cost"
            yield f"{what} {view.money(loss)}{span}."
            moved = rounded(view.figure("redispatch_up_mwh"), "MWh")
            yield (
                f"The {facts.loss_name(view.result)} is the welfare lost against a copper plate, "
                f"the same market with no network limits. The network forces {moved} of redispatch."
            )
        elif loss < -_CENT:
            yield "The congestion cost cannot be told from this result."
            yield (
                f"Its welfare is {view.money(-loss)} above the copper plate's, which a block rule, "
                "a rolling horizon or a search that stopped early can cause."
            )
        elif self._lines is not None:
            yield f"Limits bind, but they cost no welfare{span}."
        elif why := facts.why_uncongested(view.result):
            yield f"No limit binds{span}, but {why}: congestion cannot show."
        elif partial:
            yield f"No limit binds{span}."
        else:
            volume = rounded(view.figure("volume_mwh"), "MWh")
            yield f"{volume} clear{span}, with no congestion."

    def _prices(self) -> Iterator[str]:
        view, rent = self._view, self._view.figure("congestion_rent")
        low, high = view.figure("min_price"), view.figure("max_price")
        if high - low > _CENT:
            yield f"Prices run from {number(low)} to {view.price(high)}."
        elif np.isfinite(low):
            yield f"The price is {view.price(low)}."
        if abs(rent) > _CENT:
            yield f"The network collects {view.money(rent)} of congestion rent."

    def _causes(self) -> Iterator[str]:
        if self._lines is None:
            return
        view, lines = self._view, self._lines
        named = [
            f"{plain(view.titles.the_line(line.branch), 80)} with {view.money(line.rent)} of rent"
            + f" in {count(line.hours_binding, 'hour')}" * (len(view.periods) > 1)
            for line in lines.head(_NAMED).itertuples()
        ]
        lead = count(len(lines), "limit binds", "limits bind")
        if "outages" in view.summary:  # where a line has a limit for each outage
            lead = f"Limits bind on {count(len(lines), 'line')}"
        yield f"{lead}{', led by' if len(lines) > _NAMED else ':'} {joined(named)}."

    @cached_property
    def _gains(self) -> pd.Series | None:
        table = self._view.table("gains")
        if table is None or table["gain"].isna().all():
            return None
        gains = table.set_index("participant")["gain"]
        return gains[~(gains.abs() <= _CENT)]

    @cached_property
    def _premiums(self) -> pd.Series | None:
        """Each buyer's MWh × (its bus's price − that period's load-weighted price)."""
        view, parts = self._view, []
        if view.too_long or not view.priced:
            return None
        buses, mean = (
            view.case.table("buses")["bus"],
            view.result.tables["periods"]["load_weighted_price"],
        )
        prices = view.result.wide("prices").reindex(columns=buses).to_numpy()
        for dispatch in view.parts("dispatch"):
            bought = dispatch[(dispatch["side"] == "buy") & (dispatch["quantity_mw"] > 0)]
            bought = bought[~bought["participant"].isin(view.case.table("storage")["participant"])]
            period = view.period_of(bought)
            above = prices[period, view.bus_of(bought["bus"])] - mean.to_numpy()[period]
            if np.isnan(above).any():
                return None
            paid = bought["quantity_mw"] * above.round(6) * view.case.calendar.counted_h[period]
            parts.append(paid.groupby(bought["participant"]).sum())
        if not parts:
            return None
        paid = pd.concat(parts).groupby(level=0).sum().sort_values(ascending=False)
        return paid[paid.abs() > _CENT]

    def _payers(self) -> Iterator[str]:
        view = self._view

        def leading(amounts: pd.Series) -> str:
            largest = amounts[amounts > _CENT].nlargest(_NAMED).items()
            return joined(f"{plain(name, 60)} ({view.money(money)})" for name, money in largest)

        if self._gains is not None and len(self._gains):
            models = view.result.tables["models"]
            changes = [
                f"{who} {'gain' if change > 0 else 'lose'} {view.money(abs(change))}"
                for who, key in (("buyers", "consumer_surplus"), ("sellers", "producer_surplus"))
                if abs(change := models[key].iloc[-1] - models[key].iloc[0]) > _CENT
            ]
            if changes:
                yield f"Against the copper plate, {joined(changes)}."
            for verb, amounts in (("lose", -self._gains), ("gain", self._gains)):
                if (amounts > _CENT).any():
                    yield f"Those who {verb} most: {leading(amounts)}."
            return
        if np.isfinite(paid := view.figure("load_payment")):
            mean = view.price(view.figure("load_weighted_price"))
            yield f"Buyers pay {view.money(paid)}. The load-weighted price is {mean}."
        if self._premiums is not None and (self._premiums > _CENT).any():
            yield (
                f"Those who pay most above the mean price: {leading(self._premiums)}. For each "
                "participant's gain or loss against the copper plate, run compare."
            )

    def _models(self) -> Iterator[str]:
        if (models := self._view.table("models")) is None:
            return
        for model in models.iloc[1:-1].dropna(subset="redispatch_cost").itertuples():
            cost = model.redispatch_cost
            if abs(cost) > _CENT:
                yield (
                    f"Redispatch after a {model.network} market would "
                    f"{'cost' if cost > 0 else 'win back'} {self._view.money(abs(cost))}."
                )

    def _model_prices(self) -> c.Chart | None:
        view, table = self._view, self._view.table("model_prices")
        if table is None:
            return None
        prices, hours = table.drop(columns=["period", "bus"]), facts.counted_h(view.result, table)
        total, known_h = (
            values.mul(hours, axis=0).groupby(table["bus"], sort=False).sum()
            for values in (prices, prices.notna())
        )
        means = total / known_h.where(known_h > 0)
        means = means.dropna(how="all").dropna(how="all", axis=1)
        if not (means.max(axis=1) - means.min(axis=1) > _CENT).any():
            return None
        means = means.rename(columns=heading).sort_values(heading(means.columns[-1]), kind="stable")
        what = "Mean price" if len(view.periods) > 1 else "Price"
        x, names = np.arange(len(means)) + 1, [f"Bus {view.titles.bus(bus)}" for bus in means.index]
        marks: list[c.Mark] = []
        for (model, prices), colour in zip(means.items(), (c.GREY, *c.SERIES), strict=False):
            hover = c.Hover(names, {f"{model}, {view.price_unit}": prices})
            if model == "Copper plate":
                marks.append(c.Line(model, x, prices, colour, dashed=True, hover=hover))
            else:
                size = float(np.clip(70 / np.sqrt(len(x)), 3, 11)) + 2 * (
                    means.shape[1] - 1 - len(marks)
                )
                marks.append(c.Points(str(model), x, prices, colour, size, hover=hover))
        return c.Chart(
            "model_prices",
            f"{what} at each bus under each model",
            marks,
            c.bus_axis([view.titles.short_bus(bus) for bus in means.index]),
            c.Axis(f"{what}, {view.price_unit}"),
        )


def redispatch_chart(view: View, start: str) -> c.Chart | None:
    if (table := view.table("redispatch", "participant", "up_mwh", "down_mwh")) is None:
        return None
    moves = table.groupby("participant")[["up_mwh", "down_mwh"]].sum(min_count=1) * [1, -1]
    moves = moves.iloc[np.argsort(-moves.sum(axis=1).to_numpy(), kind="stable")]
    moves = moves.set_axis(["Up", "Down"], axis=1).where(lambda mwh: mwh.abs() > 1e-6)
    moves = moves.dropna(how="all")
    title, note = (
        f"Who is redispatched from {start}",
        "Up, to the right, is more sold or less bought.",
    )
    return c.bar_chart("redispatch", title, moves, "MWh", note=note, opposed=True)
