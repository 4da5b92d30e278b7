"""Each study against clearing again, on random cases that mix series with every plug-in."""

from contextlib import suppress
from itertools import combinations, count

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from tests.support.cases import buy, line, sell
from tests.support.year.cases import COUPLING, Draw
from tests.support.year.checks import value_of

ANY_PRICE = 1e5
"""An order at this price is served as far as anything can serve it."""
STRESSED = (
    ("contingencies", "timed_orders", "untidy", "links"),
    ("co2_limit", "outages", "reserves"),
    (),
)
"""In turn: what rests on the whole horizon, what changes a unit's bounds, and nothing special."""


def drawn(seed, never=(), always=()):
    """The first draw that clears, and its result. One in three has independent periods."""
    stressed = [name for name in (*STRESSED[seed % 3], *always) if name not in never]
    features = {"never": [*never, *COUPLING * (seed % 3 == 0)], "always": ["series", *stressed]}
    for attempt in count(seed, 100_000):
        draw = Draw(attempt, periods=2 + seed % 5, **features)
        with suppress(gm.InfeasibleError):
            return draw, gm.clear(draw.case, **draw.options)


def near(value):
    return pytest.approx(value, rel=1e-6, abs=0.02, nan_ok=True)


def value(case, options):
    try:
        return value_of(gm.clear(case, **options))
    except gm.InfeasibleError:
        return np.nan


def hours(result, table):
    counted_h = dict(zip(result.case.periods, result.case.calendar.counted_h, strict=True))
    return table["period"].map(counted_h).to_numpy(dtype=float)


def edited(case, table, names, **rules):
    """The case with a rule applied to some names' constants and series, column by column."""
    frame, series = getattr(case, table), case.series
    key = frame.columns[0]
    for column, rule in rules.items():
        own = frame[key].isin(names)
        frame.loc[own, column] = rule(frame.loc[own, column])
        wide = series.get(f"{table}-{column}", ())
        for name in (name for name in wide if name.split(":")[0] in names):
            wide[name] = rule(wide[name])
    return case.replace(**{table: frame}, series=series)


def some_projects(draw):
    """Three that change ratings, and one that does something else."""
    dice, projects = draw.dice, []
    for _ in range(3):
        name, mw = dice.choice(draw.names("branches")), dice.number(20, 120)
        series = {"period": draw.periods, name: [mw * dice.choice([1, 1.5]) for _ in draw.periods]}
        column = dice.choice(["limit_mw", "limit_mw", "emergency_limit_mw"])
        constant = {"branches": {"branch": name, column: mw}}
        projects.append({f"branches-{column}": series} if dice.chance(0.25) else constant)
    bus, other = dice.sample(draw.buses, 2)
    others = [
        {"branches": pd.DataFrame([line(bus, other, 0.2, 40, branch="new")])},
        {"orders": pd.DataFrame([sell("new", 30, 5, bus)])},
        {"storage": {"participant": "new", "bus": bus, "power_mw": 20, "energy_mwh": 40}},
        {"outages": {"name": "G1", "start": draw.periods[1], "end": draw.periods[-1]}},
    ]
    projects.insert(dice.randrange(4), dice.choice(others))
    return [own | {"name": f"p{k}"} for k, own in enumerate(projects)]


def load_payment(result):
    bought = result.dispatch.query("side == 'buy'").merge(result.prices, on=["period", "bus"])
    bought = bought[~bought["participant"].isin(result.case.storage["participant"])]
    return (bought["quantity_mw"] * bought["price"]) @ hours(result, bought)


def check_impact(seed):
    draw, before = drawn(seed)
    project = draw.dice.choice(some_projects(draw))
    try:
        after = gm.clear(draw.case.with_changes(project), **draw.options)
    except gm.InfeasibleError:
        with pytest.raises(gm.InfeasibleError):
            gm.impact(draw.case, projects=project, **draw.options)
        return
    found = gm.impact(draw.case, projects=project, **draw.options).summary
    gain = found["welfare_gain"] + found["penalty_saving"]
    assert gain == near(value_of(after) - value_of(before))
    saving = gm.impact(before, after).summary["load_payment_saving"]
    assert saving == near(load_payment(before) - load_payment(after))
    assert after.summary["load_payment"] == near(load_payment(after))


def check_ranking(seed):
    draw, base = drawn(seed)
    projects, every = some_projects(draw), range(4)
    sets = [own for size in range(5) for own in combinations(every, size)]
    made = {own: draw.case.with_changes([projects[k] for k in own]) for own in sets}
    gains = {own: value(case, draw.options) - value_of(base) for own, case in made.items()}
    scale = 8760 / draw.case.calendar.counted_h.sum()
    most = np.nanmax(np.abs(list(gains.values())))
    costs = np.array([most * draw.dice.uniform(0.01, 0.4) + 1 for _ in every])
    projects = [own | {"annual_cost": c * scale} for own, c in zip(projects, costs, strict=True)]
    budget = costs.sum() * draw.dice.uniform(0.3, 1.1)
    found = gm.impact(draw.case, projects=projects, budget=budget * scale, **draw.options)
    table = found.projects.sort_values("project")
    alone = table["welfare_gain"] + table["penalty_saving"]
    assert list(alone) == near([gains[k,] for k in every])
    nets = {own: gains[own] - cost for own in sets if (cost := costs[list(own)].sum()) <= budget}
    chosen = tuple(int(name[1]) for name in found.summary["chosen"])
    assert nets[chosen] == near(np.nanmax(list(nets.values())))
    if "penalty_cost" not in base.summary:
        last = [gains[sets[-1]] - gains[tuple(j for j in every if j != k)] for k in every]
        assert list(table["welfare_gain_last_in"]) == near(last)


def widened(case, name, mw):
    up, down = (lambda stated: stated + mw), (lambda stated: stated - mw)
    case = edited(case, "branches", [name], limit_mw=up, emergency_limit_mw=up)
    case = edited(case, "interfaces", [name], max_mw=up, min_mw=down)
    case = edited(case, "domain", [name], ram_mw=up, ram_reverse_mw=up)
    two_way = (case.links.query("link == @name")["min_mw"] < 0).any()
    return edited(case, "links", [name], max_mw=up, **{"min_mw": down} if two_way else {})


def check_upgrades(seed):
    draw, base = drawn(seed)
    mw, new = draw.dice.number(10, 30), line(*draw.dice.sample(draw.buses, 2), 0.2, 40, branch="x")
    if draw.options["network"] == "copper-plate":
        draw.options["network"] = "zonal"
        if np.isnan(value(draw.case, draw.options)):
            return
        base = gm.clear(draw.case, **draw.options)
    found = gm.upgrades(draw.case, added_mw=mw, top=3, candidates=new, **draw.options)
    built = draw.case.replace(branches=pd.DataFrame([*draw.case.branches.to_dict("records"), new]))
    assert found.candidates["gain"][0] == near(value(built, draw.options) - value_of(base))
    for row in found.upgrades.query("status != 'not tried'").itertuples():
        if "→" not in row.branch:
            again = value(widened(draw.case, row.branch, mw), draw.options)
            assert row.gain == near(again - value_of(base))
        if "mip_gap" not in base.summary and "losses" not in draw.has:
            assert -0.02 <= row.gain <= row.estimate + 0.02


def check_sweep(seed):
    draw, base = drawn(seed)
    dice, case, options = draw.dice, draw.case, draw.options
    name, markup = dice.choice(["G0", "G1", "wind"]), dice.number(10, 40)
    step = dice.choice([None, 0])
    found = gm.sweep(
        case, vary="markup", participants=name, step=step, values=[0, markup], **options
    ).sweep
    assert found["welfare_true"][0] == near(found["welfare_offered"][0])
    assert (
        found["welfare_offered"][0] == near(base.summary["welfare"])
        or "penalty_cost" in base.summary
    )
    if step is None:
        dearer = dict.fromkeys(["price", "price_end"], lambda price: price + markup)
        again = gm.clear(edited(case, "orders", [name], **dearer), **options)
        sold_mwh = again.settlement.set_index("participant")["sold_mwh"][name]
        assert found["welfare_true"][1] == near(again.summary["welfare"] + markup * sold_mwh)
    elif "penalty_cost" not in base.summary:
        assert found["welfare_true"][1] <= base.summary["welfare"] + 0.02
    branch, mw = dice.choice(draw.names("branches")), dice.number(20, 90)
    if (
        case.branches.set_index("branch")["in_service"][branch]
        and "penalty_cost" not in base.summary
    ):
        found = gm.sweep(case, vary="limit", branch=branch, values=[mw, 900], **options).sweep
        assert found["welfare_true"][0] == near(value(case.with_limit(branch, mw), options))
    towns = list(
        set(base.dispatch.query("side == 'buy'")["participant"])
        - {*case.orders["participant"], *case.blocks["participant"], *case.storage["participant"]}
    )
    if "penalty_cost" not in base.summary:
        found = gm.sweep(case, vary="demand", participants=towns, values=[0.8, 1], **options).sweep
        assert found["welfare_true"][0] == near(value(case.with_load_scale(0.8), options))


class HeldReserve(gm.Plugin):
    """Units keep room for the reserve that they held."""

    def __init__(self, reserves):
        self.reserves = reserves[reserves["reserve_mw"] > 1e-6]

    def build(self, model):
        held = self.reserves[self.reserves["participant"].isin(model.case.orders["participant"])]
        totals = held.groupby(["participant", "period", "direction"])["reserve_mw"].sum()
        for (name, period, way), mw in totals.items():
            if period in model.periods:
                now, label = model.periods.index(period), f"{name} {period} {way}"
                output_mw = model.output_mw([name])[now, 0]
                if way == "up":
                    model.constrain(
                        label, output_mw + mw <= model.capacity_mw([name])[now, 0] + 1e-6
                    )
                else:
                    model.constrain(
                        label, output_mw - mw >= model.minimum_mw([name])[now, 0] - 1e-6
                    )


def with_orders_alone_free(result):
    """Whoever has no orders trades as cleared, units keep their states, and no CO2 is scarce."""
    case, dispatch = result.case, result.dispatch
    others = dispatch[~dispatch["participant"].isin(case.orders["participant"])]
    demand_mw = others["quantity_mw"] * np.where(others["side"] == "buy", 1, -1)
    loads = others[["bus", "period"]].assign(demand_mw=demand_mw, flat=True)
    case = case.with_outage(*set(others["participant"])).replace(voll=None, co2_limit_t=None)
    case = case.replace(loads=None, load_profile=None).replace(loads=loads)
    if "commitment" in result.tables:
        states = result.commitment.pivot(index="period", columns="participant", values="on")
        case = case.with_commitment(states.astype(float))
    return case


def check_headroom(seed):
    draw, base = drawn(seed, never=["areas", "losses", "penalty"])
    bus, way = draw.dice.choice(draw.buses), draw.dice.choice(["load", "generation"])
    found = gm.headroom(draw.case, buses=bus, direction=way, **draw.options).headroom.iloc[0]
    # A bid below 0 MW is generation that takes no share of a lost seller's MW.
    probe = (
        buy("new", 1e4, ANY_PRICE, bus)
        if way == "load"
        else buy("new", 0, -ANY_PRICE, bus, min_mw=-1e4)
    )
    case = with_orders_alone_free(base).with_changes({"orders": pd.DataFrame([probe])})
    held = [HeldReserve(base.reserves)] if "reserves" in base.tables else []
    free = ["ramping", "reserves", "energy_limits"]
    again = gm.clear(case, without=free, plugins=held, **draw.options)
    most_mw = again.dispatch.query("participant == 'new'")["quantity_mw"].abs().min()
    assert found["until_infeasible_mw"] == near(most_mw)
    assert found["until_binding_mw"] <= most_mw + 0.02


def check_market_power(seed):
    draw, base = drawn(seed)
    case, found = draw.case, gm.market_power(draw.case, **draw.options)
    sold_mw = base.dispatch.query("side == 'sell'").groupby("period")["quantity_mw"].sum()
    assert list(found.periods.query("area == 'system'")["required_mw"]) == near(list(sold_mw))
    probe = {"orders": pd.DataFrame([buy("all", 1e5, ANY_PRICE, "n0")])}
    free = ["ramping", "commitment", "reserves", "energy_limits", "storage", "blocks"]
    loose = case.with_changes(probe).replace(co2_limit_t=None)
    sales = gm.clear(loose, network="copper-plate", without=free).dispatch.query("side == 'sell'")
    capacity_mw = sales.pivot(index="period", columns="participant", values="quantity_mw")
    states = case.series.get("units-on", pd.DataFrame()).reindex_like(capacity_mw)
    counted_h = case.calendar.counted_h
    mean_mw = counted_h @ capacity_mw.mask(states == 0).fillna(0) / counted_h.sum()
    firms = found.suppliers.query("area == 'system'").set_index("owner")["capacity_mw"]
    assert list(firms.reindex(mean_mw.index, fill_value=0)) == near(list(mean_mw))


def check_idle_co2_limit(seed):
    """It loosens the bounds on steps, and must change no study. Even seeds have no ties."""
    draw, _ = drawn(2 * seed, never=["areas", "losses", "co2_limit"], always=["fuels", "outages"])
    options, name = draw.options, draw.dice.choice(["G0", "G1"])
    if not len(draw.case.fuels):
        return

    def figures(case):
        room = gm.headroom(case, buses=draw.buses[:2], **options).headroom
        markup = gm.sweep(case, vary="markup", participants=name, step=0, values=[30], **options)
        withheld = gm.sweep(case, vary="withhold", participants=name, values=[0, 10], **options)
        assert withheld.sweep["welfare_change"][0] == near(0)
        return [
            *room["until_binding_mw"],
            *room["until_infeasible_mw"],
            *markup.sweep["welfare_true"],
            *withheld.sweep["welfare_true"],
        ]

    assert figures(draw.case.replace(co2_limit_t=1e7)) == near(figures(draw.case))


def check_explain(seed):
    draw, base = drawn(seed)
    row = base.prices.dropna(subset="price").sample(random_state=seed).iloc[0]
    found = gm.explain(draw.case, row["bus"], period=row["period"], **draw.options)
    parts = ["price", "energy", "congestion", "loss"]
    assert [found.summary[part] for part in parts] == near(list(row[parts]))
    assert found.terms["contribution"].sum() == near(row["price"])
    if base.summary["unique_prices"] and "limit_penalty" not in draw.options:
        cost = found.marginal["cost"].sum() + found.other_moves["cost"].sum()
        assert cost == pytest.approx(row["price"], rel=1e-3, abs=0.05)


def check_redispatch(seed):
    draw, nodal = drawn(seed, never=["areas", "penalty", "blocks"])
    network = draw.dice.choice(["copper-plate", "copper-plate", "zonal"])
    plain = {"network": network, "mip_gap": 0}
    if np.isnan(value(draw.case, plain)):
        return
    market = gm.clear(draw.case, **plain)
    found = gm.redispatch(draw.case, **draw.options | plain).summary
    assert found["market_welfare"] == near(market.summary["welfare"])
    shortages = [run.summary.get("reserve_shortage_cost", 0) for run in (market, nodal)]
    if "repair-moves-shortage" in found["warning_codes"]:
        shortages[0] = shortages[1]
    repaired = found["welfare"] - shortages[0]
    # A period that overloads nothing keeps its cautious trade, and burns no surplus in links.
    burns = len(draw.case.links) and nodal.summary["min_price"] < 0
    if network == "copper-plate" and not burns:
        assert repaired == near(value_of(nodal))
    elif not any(shortages):
        assert repaired <= value_of(nodal) + 0.02


CHECKS = {name[6:]: check for name, check in globals().items() if name.startswith("check_")}
QUICK = {"ranking": 0, "explain": 0, "idle_co2_limit": 4, "headroom": 4, "market_power": 4}
CASES = [
    pytest.param(study, seed, marks=[pytest.mark.slow] * (seed != QUICK.get(study, 1)))
    for seed in range(200)
    for study in CHECKS
]


@pytest.mark.parametrize(("study", "seed"), CASES)
def test_a_study_equals_clearing_again(study, seed):
    CHECKS[study](seed)
