"""The audit. It reads the case and the answer, and shares no equation with the model.

Feasibility, prices consistent with every order, and prices consistent with the network together
prove a convex answer optimal. Each check yields its faults in words.
"""

from collections.abc import Iterable
from itertools import islice

from gridmarket.errors import AuditError


def require_sound(faults: Iterable[str]) -> None:
    if found := list(islice(faults, 3)):
        raise AuditError(
            "The answer failed its audit, so it is withheld: " + "; ".join(found) + "."
        )
