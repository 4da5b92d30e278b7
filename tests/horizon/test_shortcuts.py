"""Each shortcut for uncoupled periods gives what the long way does, whatever varies."""

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.case.schema import SERIES
from gridmarket.horizon.operator import MarketOperator
from tests.horizon.test_random_years import seeds
from tests.support.cases import Dice, buy, demand, line, make, sell
from tests.support.checks import assert_same, near
from tests.support.year.cases import COUPLING, Draw
from tests.support.year.checks import value_of


def by_period(**columns):
    return pd.DataFrame(columns).assign(period=lambda table: table.index + 1)


def burning_gas(participant, *prices):
    return {
        "units": [{"participant": participant, "fuel": "gas"}],
        "fuels": [{"fuel": "gas", "price": 3}],
        "series": {"fuels-price": by_period(gas=prices)},
    }


def reserve_from(participant, direction):
    offer = {"participant": participant, "product": "r", "quantity_mw": 20, "price": 1}
    need = {"product": "r", "direction": direction, "requirement_mw": 10}
    return {"reserves": [need], "reserve_offers": [offer]}


def test_the_only_period_left_has_its_own_costs():
    case = make(
        orders=[sell("coal", 100, 40), sell("gas", 100, 0, heat_rate=10)],
        loads=demand(80, 80),
        **burning_gas("gas", 6, 2),
        **reserve_from("gas", "up"),
    )
    assert gm.clear(case).summary["cost"] == near(80 * 40 + 80 * 20 + 2 * 10)


@pytest.mark.parametrize("slopes", [(0.1, 0.5), (0.1, 0.1, 0.5), (0.1, 0.5, 0.1, 0.5), (0, 0.5)])
def test_each_period_has_its_own_slope(slopes):
    case = make(
        orders=[sell("g", 100, 30, price_slope=0.1)],
        loads=demand(*[60] * len(slopes)),
        series={"orders-price_slope": by_period(g=slopes)},
        **reserve_from("g", "down"),
    )
    assert list(gm.clear(case).prices["price"]) == near([30 + 60 * slope for slope in slopes])


def test_a_congested_zone_follows_its_fuel_price():
    case = make(
        buses=[{"bus": bus, "zone": zone} for bus, zone in zip("abc", "nss", strict=True)],
        branches=[line("a", "b", 0.1, 200), line("b", "c", 0.1, 30), line("a", "c", 0.1, 60)],
        orders=[sell("far", 200, 0, "a"), sell("near", 200, 40, "c", heat_rate=5)],
        loads=demand(200, 200, bus="c"),
        **burning_gas("near", 7, 3),
    )
    assert list(gm.clear(case, network="flow-based").wide("prices")["c"]) == near([75, 55])


class Joining(gm.Plugin):
    """Adds nothing, but has all periods stated and solved as one problem, with no shortcut."""

    def build(self, model):
        pass


class Varied(Draw):
    """Every column that may vary does, or a few. Periods are alike, so that optima carry over."""

    def maybe(self, feature, share):
        return feature == "series" or super().maybe(feature, share)

    def _series(self):
        super()._series()
        dice, names = self.dice, list(self.series)
        for name in dice.sample(names, max(len(names) - dice.choice([1, 2, 4, 99]), 0)):
            self.series[name] = {k: own[:1] * self.count for k, own in self.series[name].items()}
        for name, columns in self.series.items():
            if SERIES[name].minimum == 0 and name.endswith(("factor", "_mw", "slope", "scale")):
                idle = [dice.chance(0.1) and "limit" not in name for _ in self.periods]
                for own in columns.values():
                    own[:] = [0 if off else value for off, value in zip(idle, own, strict=True)]


def assert_as_the_long_way(case, **options):
    try:
        long = gm.clear(case, **options, plugins=[Joining()])
    except gm.InfeasibleError:
        with pytest.raises(gm.InfeasibleError):
            gm.clear(case, **options)
        return
    short = gm.clear(case, **options)
    assert value_of(short) == near(value_of(long), 2e-3)
    if "mip_gap" not in long.summary:  # no rule settles a tie between the directions of a link
        assert_same(short, long, ("prices", "dispatch"))
    assert short.summary["efficiency_loss"] == pytest.approx(
        long.summary["efficiency_loss"], abs=1e-2, nan_ok=True
    )


@seeds(range(3), 200)
def test_batches_sorting_and_replay_equal_one_joint_problem(seed):
    draw = Varied(seed, never=[*COUPLING, "losses"], periods=2 + seed % 7)
    assert_as_the_long_way(draw.case, **draw.options)


def calm_case(seed):
    """A small market with few ties, in which a few numbers jump now and then, some to 0."""
    dice, count = Dice(2 * seed), 2 + seed % 5
    sellers = [f"g{k}" for k in range(4)]
    parts = {
        "orders": [
            sell(name, dice.number(60, 90), dice.number(10, 60), dice.choice("abc"), heat_rate=1)
            for name in sellers
        ]
        + [sell("peak", 200, 150, "c"), sell("isle", 10, 30, "d"), buy("mill", 20, 45, "b")],
        "loads": [{"bus": "c", "demand_mw": 100}, {"bus": "d", "demand_mw": 0}],
        "branches": [line(*ends, dice.uniform(0.1, 0.2), 60) for ends in ("ab", "bc", "ac")],
        "units": [{"participant": name, "fuel": "gas"} for name in sellers],
        "fuels": [{"fuel": "gas", "price": 3}],
    }
    numbers = {
        **{
            "orders-price": ("g1", 40),
            "orders-price_slope": ("g0", 0.2),
            "fuels-price": ("gas", 9),
        },
        **{"orders-quantity_mw": (dice.choice(["g2", "isle"]), 70), "orders-min_mw": ("g3", 20)},
        **{"availability-factor": (dice.choice(["g0", "isle"]), 1), "units-min_mw": ("g1", 20)},
        **{"loads-demand_mw": ("c", 100), "branches-limit_mw": ("a-c", 50)},
        "orders-heat_rate": ("g2", 5),
    }
    if dice.chance(0.5):
        parts |= reserve_from("g0", dice.choice(["up", "down"]))
        parts["reserves"][0]["shortage_price"] = 80
        numbers |= {"reserves-requirement_mw": ("r", 15), "reserves-shortage_price": ("r", 9)}
        numbers |= {"reserve_offers-price": ("g0", 4), "reserve_offers-quantity_mw": ("g0", 12)}
    if dice.chance(0.4):
        parts["links"] = [{"link": "k", "from_bus": "a", "to_bus": "c", "min_mw": 0, "max_mw": 9}]
        parts["links"][0]["price"] = 0.5
        numbers |= {"links-max_mw": ("k", 30), "links-loss_fraction": ("k", 0.1)}
        numbers |= {"links-price": ("k", 5), "links-price_slope": ("k", 0.3)}
    series = {}
    for name in dice.sample(sorted(numbers), dice.choice([1, 1, 2, 3])):
        who, usual = numbers[name]
        values = [usual * dice.choice([1, 1, 0.9, 0.55, 0]) for _ in range(count)]
        series[name] = by_period(**{who: values})
    return make(**parts, series=series), {
        "network": dice.choice(["nodal", "nodal", "copper-plate"])
    }


@seeds([*range(8), 22], 400)
def test_an_optimum_carries_over_only_where_it_holds(seed):
    case, options = calm_case(seed)
    assert_as_the_long_way(case, **options)


@pytest.mark.parametrize("offered_mw", [(0, 10), (10, 0)])
def test_a_bus_has_a_price_in_the_periods_in_which_anyone_offers_there(offered_mw):
    case = make(
        orders=[sell("g", 100, 10, "a"), sell("isle", 10, 30, "b")],
        loads=demand(50, 60, bus="a"),
        series={"orders-quantity_mw": by_period(isle=offered_mw)},
    )
    expected = [30 if mw else float("nan") for mw in offered_mw]
    assert list(gm.clear(case).wide("prices")["b"]) == pytest.approx(expected, nan_ok=True)


@seeds([0], 40)
def test_a_warm_operator_equals_a_fresh_one(seed):
    """It keeps its factorisation, limits and basis from cases of the same shape."""
    operator = MarketOperator(contingencies="n-1" if seed % 2 else None, limit_penalty=300)
    for case, _ in (calm_case(5 * seed + k) for k in range(4)):
        # A rating of 0 is touched after every outage too, so that many prices are valid.
        shut = seed % 2 and not case.values("branches", "limit_mw", case.span).all()
        tables = ("dispatch",) if shut else ("dispatch", "prices")
        assert_same(operator.clear(case), gm.clear(case, **vars(operator.options)), tables)
