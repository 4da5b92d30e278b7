"""A user's script that uses every public name. `make lint` checks its types; it is never run."""

from collections.abc import Iterable
from pathlib import Path
from typing import assert_type

import gridmarket as gm


class Cap(gm.Plugin):
    couples_periods = False
    name = "cap"

    def applies_to(self, case: gm.Case) -> bool:
        return len(case.orders) > 0

    def build(self, model: gm.MarketModel) -> None:
        model.limit("cap", model.output_mw(["gas"]) <= 50)

    def warnings(self, solved: gm.SolvedModel) -> Iterable[str]:
        return [gm.Caution("cap", f"The cap is worth {solved.dual('cap').max()}.")]

    def planned(self, plan: gm.Plan) -> "Cap":
        return self


def tell(text: str, share: float | None) -> None:
    print(text, share)


orders = {"participant": ["gas"], "bus": "a", "side": "sell", "quantity_mw": 90, "price": 45}
built = gm.Case(orders=orders, loads={"bus": ["a"], "demand_mw": [80]}, currency="EUR", voll=900)
assert_type(built.replace(storage=None, carbon_price=80).with_limit("ab", None), gm.Case)
gm.save(built, Path("built"), overwrite=True)
case = gm.load("ieee57_market", zones={1: "north"}, branch_model="series", end="2025-07-05")
assert_type(case, gm.Case)
assert_type(gm.__version__, str)

try:
    result = gm.clear(case, network="zonal", mip_gap=0.01, plugins=[Cap()], progress=tell)
    gm.clear(case, contingencies=[["8", "15"]], without=["ramping"], time_limit=None, workers=2)
    gm.clear(case, reference={1: 0.5, 2: 0.5}, without="storage", stream=Path("year"))
except gm.InfeasibleError as error:
    print(error.imbalances)
except (gm.InputError, gm.AuditError, gm.SolverError, gm.GridmarketError, gm.GridmarketWarning):
    raise
assert_type(result, gm.Result)
print(result.prices, result.summary["welfare"], [warning.code for warning in result.warnings])
result.write("results")

assert_type(gm.open_result("results"), gm.Result)
assert_type(gm.compare_pricing(case, mip_gap=0), gm.Result)
assert_type(gm.redispatch(case, network="zonal", movable="sellers", progress=tell), gm.Result)
assert_type(gm.explain(case, 16, period=1, losses=True), gm.Result)
assert_type(gm.sweep(case, vary="limit", branch="8-9", values=range(3), voll=500), gm.Result)
assert_type(gm.market_power(case, owners={"G1": "firm"}, network="nodal"), gm.Result)
assert_type(gm.upgrades(case, added_mw=20, contingencies="n-1"), gm.Result)
assert_type(gm.headroom(case, buses=[16, 38], direction="load", monitored=["8"]), gm.Result)
assert_type(gm.ac_check(case, distributed_slack=True, form="angle"), gm.Result)
assert_type(gm.transmission_rights(result, "rights.csv"), gm.Result)
assert_type(gm.forecast(case, scenarios=30, pricing="relaxed"), gm.Result)
assert_type(gm.impact(case, projects=["line"], window=24, lookahead=6), gm.Result)
assert_type(gm.scenarios(case, count=4, network="flow-based", progress=tell), gm.Result)
assert_type(gm.conformance(max_buses=100), gm.Result)
assert_type(gm.islands(case), list[list[str]])
assert_type(gm.bridges(case), list[str])
assert_type(gm.save_figures(result, "figures", format="svg"), list[Path])
gm.write_report(gm.compare(case, networks=["nodal", "zonal"], margin=0.2), "page.html")
print(gm.problem(case, block_rule="welfare"), gm.figures(result))
print(gm.ptdf(case, slack="load"), gm.lodf(case, outages=["8"]))
