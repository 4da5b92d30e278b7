"""Clear electricity markets on real networks: audited prices and congestion accounts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridmarket.version import __version__ as __version__

# Each public name is imported on first use, so that `gridmarket --help` loads no solver or pandas.
_PUBLIC = {
    "AuditError": "errors",
    "Caution": "errors",
    "GridmarketError": "errors",
    "GridmarketWarning": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "Case": "case",
    "load": "formats.loader",
    "save": "formats.saver",
    "bridges": "studies.factors",
    "islands": "studies.factors",
    "lodf": "studies.factors",
    "ptdf": "studies.factors",
    "Plugin": "market.plugin",
    "MarketModel": "market.model",
    "SolvedModel": "market.solved",
    "Plan": "market.plan",
    "Result": "accounts.result",
    "open_result": "accounts.result",
    "clear": "horizon.operator",
    "problem": "horizon.problem",
    "compare": "studies.compare",
    "compare_pricing": "studies.pricing",
    "conformance": "studies.conformance",
    "explain": "studies.explain",
    "redispatch": "studies.redispatch",
    "forecast": "studies.forecast.study",
    "transmission_rights": "studies.transmission_rights.study",
    "sweep": "studies.sweep.study",
    "market_power": "studies.market_power",
    "upgrades": "studies.upgrades.study",
    "headroom": "studies.headroom.study",
    "ac_check": "studies.ac_check.study",
    "impact": "studies.impact.study",
    "scenarios": "studies.scenarios.study",
    "write_report": "report.html.page",
    "figures": "report.charts.export",
    "save_figures": "report.charts.export",
}

# Editors and type checkers see the same names, and no others.
if TYPE_CHECKING:
    from gridmarket.accounts.result import Result as Result
    from gridmarket.accounts.result import open_result as open_result
    from gridmarket.case import Case as Case
    from gridmarket.errors import AuditError as AuditError
    from gridmarket.errors import Caution as Caution
    from gridmarket.errors import GridmarketError as GridmarketError
    from gridmarket.errors import GridmarketWarning as GridmarketWarning
    from gridmarket.errors import InfeasibleError as InfeasibleError
    from gridmarket.errors import InputError as InputError
    from gridmarket.errors import SolverError as SolverError
    from gridmarket.formats.loader import load as load
    from gridmarket.formats.saver import save as save
    from gridmarket.horizon.operator import clear as clear
    from gridmarket.horizon.problem import problem as problem
    from gridmarket.market.model import MarketModel as MarketModel
    from gridmarket.market.plan import Plan as Plan
    from gridmarket.market.plugin import Plugin as Plugin
    from gridmarket.market.solved import SolvedModel as SolvedModel
    from gridmarket.report.charts.export import figures as figures
    from gridmarket.report.charts.export import save_figures as save_figures
    from gridmarket.report.html.page import write_report as write_report
    from gridmarket.studies.ac_check.study import ac_check as ac_check
    from gridmarket.studies.compare import compare as compare
    from gridmarket.studies.conformance import conformance as conformance
    from gridmarket.studies.explain import explain as explain
    from gridmarket.studies.factors import bridges as bridges
    from gridmarket.studies.factors import islands as islands
    from gridmarket.studies.factors import lodf as lodf
    from gridmarket.studies.factors import ptdf as ptdf
    from gridmarket.studies.forecast.study import forecast as forecast
    from gridmarket.studies.headroom.study import headroom as headroom
    from gridmarket.studies.impact.study import impact as impact
    from gridmarket.studies.market_power import market_power as market_power
    from gridmarket.studies.pricing import compare_pricing as compare_pricing
    from gridmarket.studies.redispatch import redispatch as redispatch
    from gridmarket.studies.scenarios.study import scenarios as scenarios
    from gridmarket.studies.sweep.study import sweep as sweep
    from gridmarket.studies.transmission_rights.study import (
        transmission_rights as transmission_rights,
    )
    from gridmarket.studies.upgrades.study import upgrades as upgrades
else:
    __all__ = sorted(_PUBLIC)

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'gridmarket' has no attribute {name!r}")
        member = getattr(import_module(f"gridmarket.{_PUBLIC[name]}"), name)
        if not isinstance(member, type):
            from gridmarket.completion import spell_out

            spell_out(member)
        return member

    def __dir__() -> list[str]:
        return __all__
