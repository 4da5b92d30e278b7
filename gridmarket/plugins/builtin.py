"""The built-in plug-ins, in their order, and how to leave a feature out of a case."""

from collections.abc import Iterable

from gridmarket.case import Case
from gridmarket.market.plugin import Plugin
from gridmarket.plugins.blocks import Blocks
from gridmarket.plugins.commitment import Commitment
from gridmarket.plugins.energy_limits import CarbonLimit, EnergyLimits
from gridmarket.plugins.ramping import Ramping
from gridmarket.plugins.reserves import Reserves
from gridmarket.plugins.storage import Storage

NAMES = (
    *("ramping", "commitment", "storage", "reserves", "blocks", "availability"),
    *("outages", "energy_limits"),
)
"""What `without` takes: plug-ins, and tables that need none."""


def built_in(block_rule: str = "welfare") -> dict[str, Plugin]:
    """Each may use the variables of those before it."""
    return {
        "storage": Storage(),
        "reserves": Reserves(),
        "ramping": Ramping(),
        "commitment": Commitment(),
        "energy_limits": EnergyLimits(),
        "co2_limit": CarbonLimit(),
        "blocks": Blocks(block_rule),
    }


def without(case: Case, names: Iterable[str]) -> Case:
    """The case less the data of these features."""
    plugins = built_in()
    for name in names:
        if name in plugins:
            case = plugins[name].case_without(case)
        elif len(case.table(name)):
            case = case.keeping_horizon(**{name: None})
    return case
