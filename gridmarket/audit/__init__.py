"""The audit. It reads the case and the answer, and shares no equation with the model.

An answer is right if it is feasible, and if nobody could do better at its prices. `span.py` is the
place to start reading. Each check yields its faults in words.
"""

from collections.abc import Iterable
from itertools import islice

from gridmarket.errors import AuditError

RULE_MW = 1e-4
"""How far a rule of units, storage or reserve may be missed. It adds up several rounded terms."""


def require_sound(faults: Iterable[str]) -> None:
    if found := list(islice(faults, 3)):
        raise AuditError(
            "The answer failed its audit, so it is withheld: " + "; ".join(found) + "."
        )
