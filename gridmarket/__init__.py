"""Clear electricity markets on real networks: audited prices and congestion accounts."""

from importlib import import_module
from typing import Any

from gridmarket import hooks

__version__ = "0.1.0"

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

__all__ = sorted(_PUBLIC)


def _read_project(source: Any) -> Any:
    from gridmarket.formats.project_files import read_project

    return read_project(source)


hooks.read_project = _read_project


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'gridmarket' has no attribute {name!r}")
    return getattr(import_module(f"gridmarket.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
