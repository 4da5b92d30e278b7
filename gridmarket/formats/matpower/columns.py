"""MATPOWER's names for the columns of its tables. Numbers count from 1, as in a case file."""


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: first + offset for offset, name in enumerate(names.split())}


BUS = _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
BUS_TYPES = _numbered("PQ PV REF NONE")
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")
DCLINE = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)

# These two stand in the order in which idx_brch and idx_gen return them, not in column order.
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)

CT = _numbered("CT_LABEL CT_PROB CT_TABLE CT_ROW CT_COL CT_CHGTYPE CT_NEWVAL")
CT_TABLES = _numbered(
    "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD "
    "CT_TGENCOST CT_TAREAGENCOST"
)
CT_KINDS = _numbered("CT_REP CT_REL CT_ADD")
CT_LOADS = _numbered(
    "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P"
)
CT_COSTS = {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
_CT_ORDER = (
    *list(CT)[:3],
    *list(CT_TABLES)[:6],
    *("CT_ROW", "CT_COL", "CT_CHGTYPE", *CT_KINDS, "CT_NEWVAL", "CT_TLOAD", "CT_TAREALOAD"),
    *(*CT_LOADS, "CT_TGENCOST", "CT_TAREAGENCOST", *CT_COSTS),
)

INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_brch": BRANCH,
    "idx_gen": GEN,
    "idx_cost": COST_MODELS | COST,
    "idx_ct": {name: (CT | CT_TABLES | CT_KINDS | CT_LOADS | CT_COSTS)[name] for name in _CT_ORDER},
}
