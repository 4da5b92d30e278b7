"""Goes through all that a net holds, so that nothing is passed over in silence."""

import pandas as pd

from gridmarket.errors import InputError, listing
from gridmarket.formats.foreign import as_version
from gridmarket.formats.pandapower.fields import (
    FIELDS,
    NEWEST_KNOWN,
    REFUSED_TABLES,
    is_known_table,
    treatment,
)
from gridmarket.formats.pandapower.net import Net


def check_net(net: Net) -> None:
    """Refuse what cannot be represented, and name what is left out."""
    for kind in REFUSED_TABLES:
        net[kind].refuse(
            net[kind].flag("in_service", True),
            "DC grids, converters and series compensators cannot be represented. Take it out of "
            "service, or model it as a dcline or an impedance.",
        )
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        net.note(
            "power-left-out",
            "These are left out, as in pandapower's DC power flow",
            net.active(kind).labels,
        )
    _check_unknown(net)


def _check_unknown(net: Net) -> None:
    """In a known version these are the user's own, which pandapower does not read either."""
    tables = [
        name
        for name, table in net.content.items()
        if isinstance(table, pd.DataFrame) and len(table) and not is_known_table(str(name))
    ]
    columns = [
        f"{kind}.{column}"
        for kind in FIELDS
        for column, cells in net[kind].frame.items()
        if treatment(kind, str(column)) == "unknown" and cells.notna().any()
    ]
    version = net.content.get("version")
    if as_version(version) > NEWEST_KNOWN and (unknown := listing(tables + columns)):
        raise InputError(
            f"{net.origin}: {unknown} cannot be read. It comes from pandapower {version!s:.20}, "
            "where it may change the dispatch. Remove it if it does not."
        )
    net.note("unknown-table", "These are no tables of pandapower's, and are not read", tables)
    net.note("unknown-field", "These are no columns of pandapower's, and are not read", columns)
