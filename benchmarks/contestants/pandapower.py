"""pandapower's DC optimal power flow, on a net made by its own converter."""

import pandapower as pp
from pandapower.converter.pypower import from_ppc

from benchmarks.contestants import Work, data


def one_period(case: str) -> Work:
    net = from_ppc(data.matpower_case(case))

    def work() -> float:
        pp.rundcopp(net)
        return float(net.res_cost)

    return work
