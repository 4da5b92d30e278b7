"""All the checks of one cleared span."""

from itertools import chain

from gridmarket.audit import require_sound
from gridmarket.audit.blocks import block_faults
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.network import network_faults
from gridmarket.audit.orders import link_faults, order_faults, storage_faults
from gridmarket.audit.reserves import reserve_price_faults


def audit_span(seen: Evidence, block_rule: str) -> None:
    """Raises AuditError unless the answer is feasible, and its prices prove it optimal."""
    require_sound(
        chain(
            order_faults(seen),
            link_faults(seen),
            storage_faults(seen),
            reserve_price_faults(seen),
            network_faults(seen),
            block_faults(seen, block_rule),
        )
    )
