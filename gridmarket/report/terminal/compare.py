"""The screens of the studies that set clearings side by side, and of `explain`."""

from collections.abc import Iterator

from gridmarket.accounts.result import Result
from gridmarket.report import facts
from gridmarket.report.terminal import clear as clearing
from gridmarket.report.terminal import limits
from gridmarket.report.terminal.clear import heading
from gridmarket.report.terminal.screen import FEW, SOME, WHOLE, Screen, ends
from gridmarket.report.words import brief, count, known

_PRICES = {
    "load_weighted_price": "load-weighted price",
    "min_price": "lowest price",
    "max_price": "highest price",
}


def show_compare(screen: Screen, result: Result) -> None:
    summary, models = result.summary, result.models.set_index("network")
    heading(screen, result, "networks compared")
    names, binding = {"volume_mwh": "volume, MWh"}, limits.binding(result)
    if facts.priced(result):
        found = [*clearing.congestion(screen, result, binding), *_winners(screen, result)]
        found = found or ["With one bus there is no congestion, so the models agree."]
        screen.say(*found, *summary.get("findings", ()), *clearing.footnotes(result))
        names = clearing.account_names(result) | {"efficiency_loss": facts.loss_name(result)}
        names.pop("benefit", None)
        if models.index.isin(("zonal", "flow-based")).any():
            names["efficiency_loss_after_redispatch"] = "  after redispatch"
            names["redispatch_cost"] = "redispatch cost"
        names |= _PRICES
    screen.side_by_side(models, names)
    gains = result.gains[result.gains["gain"].abs() >= 0.005]
    columns = {"participant": "participant", "side": "side", "gain": "gain"}
    title = screen.money_title(f"Gain under {summary['network']}")
    shown = ends(gains, "gain", WHOLE if len(gains) <= WHOLE else FEW)
    screen.table(title, shown, columns, most=WHOLE, of=len(gains))
    limits.show_binding(screen, result, binding)
    if summary["periods"] == 1 and 1 < len(result.bus_prices) <= WHOLE and len(binding):
        prices = result.model_prices.drop(columns="period")
        columns = {name: name.replace("_", "-") for name in prices}
        screen.table(f"Prices, {screen.price_unit}", prices, columns, most=WHOLE, spare=True)


def _winners(screen: Screen, result: Result) -> Iterator[str]:
    copper, last = result.models.iloc[0], result.models.iloc[-1]
    groups = {"sellers": "producer_surplus", "buyers": "consumer_surplus"}
    if facts.has_fixed_load(result):
        change = last["load_payment"] - copper["load_payment"]
        if abs(change) >= 0.005:
            way = "more" if change > 0 else "less"
            yield f"Load pays {screen.money(abs(change))} {way} than on a copper plate."
        if not result.summary["benefit"]:
            del groups["buyers"]
    parts = [
        f"{who} {'gain' if change > 0 else 'lose'} {screen.money(abs(change))}"
        for who, key in groups.items()
        if abs(change := last[key] - copper[key]) >= 0.005
    ]
    if abs(last["congestion_rent"]) >= 0.005:
        parts.append(f"the rent is {screen.money(last['congestion_rent'])}")
    if sentence := "; ".join(parts):
        yield f"{sentence[0].upper()}{sentence[1:]}."


def show_pricing(screen: Screen, result: Result) -> None:
    heading(screen, result, "pricing rules compared")
    screen.say(*result.summary["findings"])
    names = {"cost": "cost of offers", "load_payment": "load payment"}
    names |= {"producer_surplus": "producer surplus", "congestion_rent": "congestion rent"}
    names |= {"make_whole": "make-whole", "lost_opportunity_cost": "lost opportunity cost"}
    screen.side_by_side(result.rules.set_index("pricing"), names | _PRICES)
    if result.case is not None and len(result.case.periods) * len(result.case.buses) <= WHOLE:
        prices = result.prices
        columns = {name: name.replace("_", "-") for name in prices}
        screen.table(f"Prices, {screen.price_unit}", prices, columns, most=WHOLE)
    uplift = result.uplift
    lost = [name for name in uplift if name.startswith("lost_opportunity_cost_")]
    worst = uplift[lost].max(axis=1)
    columns = {"participant": "participant"}
    columns |= {n: n.removeprefix("lost_opportunity_cost_").replace("_", "-") for n in lost}
    ranked = uplift.loc[worst[worst >= 0.005].sort_values(ascending=False, kind="stable").index]
    screen.table(screen.money_title("Lost opportunity cost"), ranked, columns, most=SOME)


def show_redispatch(screen: Screen, result: Result) -> None:
    summary, overloads, moves = result.summary, result.overloads, result.redispatch
    heading(screen, result, f"redispatch of the {summary['network']} schedule")
    if len(overloads):
        lines = count(overloads["branch"].nunique(), "line")
        found = f"The schedule overloads {lines}, by {brief(summary['overload_mwh'])} MWh in all."
    else:
        found = "The schedule overloads nothing on the intact grid."
    if len(moves):
        up, down = (brief(summary[f"redispatch_{way}_mwh"]) for way in ("up", "down"))
        cost = summary["redispatch_cost"]
        price = f", and costs {screen.money(cost)}" if known(cost) else ""
        screen.say(found, f"The cheapest repair moves {up} MWh up and {down} MWh down{price}.")
    else:
        screen.say(found, "No redispatch is needed.")
    columns = {"period": "period"} if summary["periods"] > 1 else {}
    columns |= {"branch": "line", "flow_mw": "flow MW", "limit_mw": "limit MW"}
    worst = overloads.sort_values("overload_mw", ascending=False, kind="stable")
    worst = worst.drop_duplicates("branch")
    title = "Worst overload of each line" if summary["periods"] > 1 else "Overloads"
    screen.table(title, worst, columns | {"overload_mw": "over MW"}, most=SOME)
    size = (moves["up_mwh"] + moves["down_mwh"]).sort_values(ascending=False, kind="stable")
    columns = {"participant": "participant", "side": "side", "up_mwh": "up MWh"}
    columns |= {"down_mwh": "down MWh", "cost": screen.money_header("cost")}
    screen.table("Moves", moves.loc[size.index], columns)
    if (moves["side"] != "sell").any():
        screen.say("Up is more injection: more sold, or less bought.", style="dim")


def show_explain(screen: Screen, result: Result) -> None:
    summary = result.summary
    heading(screen, result, f"{summary['network']} market")
    screen.say(*summary["explanation"])
    if len(result.terms) > 1:
        columns = {"kind": "term", "constraint": "limit", "outage": "after outage of"}
        columns |= {"contribution": screen.price_unit}
        screen.table("The price as a sum", result.terms, columns)
    if summary["unique_prices"] is False and "price_low" not in summary:
        screen.say("Other prices may be valid too. --price-ranges gives the bounds.", style="dim")
