"""The MATPOWER reader matpowercaseframes."""

from matpowercaseframes import CaseFrames

from benchmarks.contestants import Work, data


def read(case: str) -> Work:
    """The objective is the sum of the reactances."""
    return lambda: float(CaseFrames(str(data.opf_path(case))).branch["BR_X"].sum())
