"""Mistakes that mypy must find. `make lint` fails on any `ignore` here that is not needed."""

import gridmarket as gm

case = gm.load("three_bus")
result = gm.clear(case)

gm.claer(case)  # type: ignore[attr-defined]
gm.clear(case, netwrok="zonal")  # type: ignore[call-arg]
gm.clear(case, network="zonall")  # type: ignore[arg-type]
gm.clear(case, mip_gap="tight")  # type: ignore[arg-type]
gm.clear(case, without=["rampng"])  # type: ignore[list-item]
case.with_limt("1-3", 100)  # type: ignore[attr-defined]
print(case.ordres)  # type: ignore[attr-defined]
case.replace(vol=900)  # type: ignore[call-arg]
gm.Case(ordres={})  # type: ignore[call-arg]
gm.Case(voll="high")  # type: ignore[arg-type]
gm.load("three_bus", branch_model="serial")  # type: ignore[arg-type]
gm.save_figures(result, "figures", format="jpg")  # type: ignore[arg-type]
gm.compare(case, movable="seller")  # type: ignore[arg-type]
gm.headroom(case, direction="up")  # type: ignore[arg-type]
gm.sweep(case, vary="prices", values=[1])  # type: ignore[arg-type]

gm.ac_check(case, netwrok="zonal")  # type: ignore[call-arg]
gm.ac_check(case, network="zonall")  # type: ignore[arg-type]
gm.compare(case, netwrok="zonal")  # type: ignore[call-arg]
gm.compare(case, network="zonall")  # type: ignore[arg-type]
gm.compare_pricing(case, netwrok="zonal")  # type: ignore[call-arg]
gm.compare_pricing(case, network="zonall")  # type: ignore[arg-type]
gm.explain(case, 1, netwrok="zonal")  # type: ignore[call-arg]
gm.explain(case, 1, network="zonall")  # type: ignore[arg-type]
gm.forecast(case, netwrok="zonal")  # type: ignore[call-arg]
gm.forecast(case, network="zonall")  # type: ignore[arg-type]
gm.headroom(case, netwrok="zonal")  # type: ignore[call-arg]
gm.headroom(case, network="zonall")  # type: ignore[arg-type]
gm.impact(case, case, netwrok="zonal")  # type: ignore[call-arg]
gm.impact(case, case, network="zonall")  # type: ignore[arg-type]
gm.market_power(case, netwrok="zonal")  # type: ignore[call-arg]
gm.market_power(case, network="zonall")  # type: ignore[arg-type]
gm.problem(case, netwrok="zonal")  # type: ignore[call-arg]
gm.problem(case, network="zonall")  # type: ignore[arg-type]
gm.redispatch(case, netwrok="zonal")  # type: ignore[call-arg]
gm.redispatch(case, network="zonall")  # type: ignore[arg-type]
gm.scenarios(case, netwrok="zonal")  # type: ignore[call-arg]
gm.scenarios(case, network="zonall")  # type: ignore[arg-type]
gm.sweep(case, vary="demand", values=[1], netwrok="zonal")  # type: ignore[call-arg]
gm.sweep(case, vary="demand", values=[1], network="zonall")  # type: ignore[arg-type]
gm.transmission_rights(case, "rights.csv", netwrok="zonal")  # type: ignore[call-arg]
gm.transmission_rights(case, "rights.csv", network="zonall")  # type: ignore[arg-type]
gm.upgrades(case, netwrok="zonal")  # type: ignore[call-arg]
gm.upgrades(case, network="zonall")  # type: ignore[arg-type]


class Cap(gm.Plugin):
    def build(self, model: gm.MarketModel) -> None:
        model.ouptut_mw(["S1"])  # type: ignore[attr-defined]
