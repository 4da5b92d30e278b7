"""Every field of the RAW format is used, refused, or has no bearing; and the untidy files."""

import re

import pytest

import gridmarket as gm
from gridmarket.case import TABLES
from gridmarket.formats.psse.reader import read_psse
from gridmarket.formats.psse.records import layout

pytest.importorskip("powerio")

OWNERS = "O1=1 F1=1 O2 F2=1 O3 F3=1 O4 F4=1"
RATES = "RATE1=80 RATE2=90 " + " ".join(f"RATE{n}" for n in range(3, 13))
WINDING = (
    f"WINDV=1.1 NOMV=200 ANG=1 {RATES} COD=2 CONT NOD RMA=1.1 RMI=0.9 VMA=1.1 VMI=0.9 NTP=33 "
    "TAB=1 CR CX CNXA"
)
CONVERTER = (
    "IP={} NB=2 ANMX=25 ANMN=5 RC=0.1 XC=5 EBAS=230 TR=1 TAP=1 TMX=1.5 TMN=0.5 STP=0.01 IC ND IF "
    "IT ID='1' XCAP"
)
VSC = (
    "IBUS={} TYPE={} MODE=1 DCSET={} ACSET=1 ALOSS=50 BLOSS=0.5 MINLOSS=99.5 SMAX=10 IMAX=25 "
    "PWF=1 MAXQ=9 MINQ=-9 VSREG NREG RMPCT=100"
)
TERMINAL = (
    "IB={} N=2 ANGMX=25 ANGMN=5 RC XC=5 EBAS=230 TR=1 TAP=1 TPMX=1.5 TPMN=0.5 TSTP=0.01 SETVL={} "
    "DCPF=1 MARG CNVCOD={}"
)
FACTS = (
    "NAME='F{0}' I=1 J=2 MODE={0} PDES=5 QDES VSET=1 SHMX=99 TRMX=99 VTMN=0.9 VTMX=1.1 VSMX=1 IMX "
    "LINX=0.05 RMPCT=100 OWNER=1 SET1 SET2=0.1 VSREF FCREG NREG MNAME=''"
)
BUS = "I={} NAME='B' BASKV=230 IDE=1 AREA={} ZONE=1 OWNER=1 VM=1 VA NVHI=1.1 NVLO=0.9 EVHI=1.1 EVLO=0.9"  # noqa: E501
# The fields of revision 35 in the format's order, with a value for each (0 unless given). A
# section holds lines; a line is its fields, or a kind of record and its fields.
SECTIONS = {
    "BUS": [BUS.format(n, n) for n in (1, 2, 3)],
    "LOAD": [
        "I=2 ID='1' STATUS=1 AREA=2 ZONE=1 PL=50 QL IP IQ YP YQ OWNER=1 SCALE=1 INTRPT DGENP=8 "
        "DGENQ DGENM=1 LOADTYPE=''"
    ],
    "FIXED SHUNT": ["I=2 ID='1' STATUS=1 GL=2 BL"],
    "GENERATOR": [
        "I=1 ID='1' PG=50 QG QT=99 QB=-99 VS=1 IREG NREG MBASE=100 ZR ZX=1 RT XT GTAP=1 STAT=1 "
        f"RMPCT=100 PT=300 PB BASLOD {OWNERS} WMOD WPF=1"
    ],
    "BRANCH": [f"I=1 J=2 CKT='1' R X=0.1 B NAME='' {RATES} GI BI GJ BJ STAT=1 MET=1 LEN {OWNERS}"],
    "SYSTEM SWITCHING DEVICE": [
        f"I=2 J=3 CKT='1' X=0.0001 {RATES} STAT=1 NSTAT=1 MET=1 STYPE=2 NAME=''"
    ],
    "TRANSFORMER": [
        f"I=1 J=2 K=3 CKT='1' CW=3 CZ=2 CM=1 MAG1 MAG2 NMETR=2 NAME='T' STAT=1 {OWNERS} "
        "VECGRP='' ZCOD",
        (
            "impedances",
            "R12 X12=0.2 SBASE12=50 R23 X23=0.2 SBASE23=50 R31 X31=0.3 SBASE31=50 VMSTAR=1 ANSTAR",
        ),
        *[("winding", WINDING)] * 3,
    ],
    "AREA": ["I=1 ISW=1 PDES PTOL=10 ARNAME='A'"],
    "TWO-TERMINAL DC": [
        "NAME='D' MDC=1 RDC=5 SETVL=100 VSCHD=500 VCMOD RCOMP=2 DELTI METER='I' DCVMIN CCCITMX=20 "
        "CCCACC=1",
        *[("converter", CONVERTER.format(bus)) for bus in (1, 2)],
    ],
    "VSC DC LINE": [
        f"NAME='V' MDC=1 RDC=1 {OWNERS}",
        ("vsc", VSC.format(1, 1, 100)),
        ("vsc", VSC.format(2, 2, 5)),
    ],
    "IMPEDANCE CORRECTION": ["I=1 T1=0.5 RE1=1 IM1 T2=1.5 RE2=2 IM2 T3 RE3 IM3"],
    "MULTI-TERMINAL DC": [
        "NAME='M' NCONV=3 NDCBS NDCLN MDC=1 VCONV=3 VCMOD VCONVN=1",
        ("terminal", TERMINAL.format(1, 500, -1)),
        ("terminal", TERMINAL.format(2, -7, -1)),
        ("terminal", TERMINAL.format(3, 500, 1)),
    ],
    "MULTI-SECTION LINE": ["I=1 J=3 ID='&1' MET=1 DUM1=2"],
    "ZONE": ["I=1 ZONAME='Z'"],
    "INTER-AREA TRANSFER": ["ARFROM=1 ARTO=2 TRID='A' PTRAN=5"],
    "OWNER": ["I=1 OWNAME='O'"],
    "FACTS DEVICE": [FACTS.format(1), FACTS.format(3)],
    "SWITCHED SHUNT": [
        "I=2 ID='1' MODSW=1 ADJM STAT=1 VSWHI=1 VSWLO=1 SWREG NREG RMPCT=100 RMIDNT='' BINIT "
        "S1=1 N1=1 B1=5"
    ],
    "GNE": [],
    "INDUCTION MACHINE": [
        "I=2 ID='1' STAT=1 SCODE=1 DCODE=2 AREA=2 ZONE=1 OWNER=1 TCODE=1 BCODE=1 MBASE=9 RATEKV "
        "PCODE=2 PSET=4 H=1 A=1 B=1 D=1 E=1 RA XA XM=2 R1 X1 R2 X2 X3 E1=1 SE1 E2=1 SE2 IA1 IA2 "
        "XAMULT=1"
    ],
    "SUBSTATION": [],
}
# Nothing of these sections bears on a clearing.
WITHOUT_BEARING = (
    *("AREA", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "SWITCHED SHUNT"),
)
LINES = [
    (section, *((section, line) if isinstance(line, str) else line))
    for section, lines in SECTIONS.items()
    for line in lines
]


def raw_text(changed=lambda line, name, value: value):
    text = ["0,100,35,0,0,50", "", "", "GENERAL, THRSHZ=0.0001, BLOWUP=4.0", "0"]
    for section in SECTIONS:
        for i, (_, _, line) in enumerate(LINES):
            if LINES[i][0] == section:
                pairs = (field.partition("=") for field in line.split())
                text.append(",".join(changed(i, name, value or "0") for name, _, value in pairs))
        text.append("0")
    return "\n".join([*text, "Q"])


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "x.raw").write_text(text)
        return read_psse(tmp_path / "x.raw")

    return read


def codes(case):
    return [note.code for note in case.notes]


@pytest.mark.parametrize("kind", dict.fromkeys(kind for _, kind, _ in LINES))
def test_each_field_is_used_or_known_not_to_matter(read, kind):
    def outcome(text):
        try:
            case = read(text)
        except gm.InputError as error:
            return str(error)
        tables = [[list(map(repr, t[name])) for name in t] for t in map(case.table, TABLES)]
        return tables, case.notes

    def changes(name, values):
        for line in (i for i in range(len(LINES)) if LINES[i][1] == kind):
            for new in values:
                text = raw_text(lambda *at: new if at[:2] == (line, name) else at[2])  # noqa: B023
                if outcome(text) != before:
                    return True
        return False

    before = outcome(raw_text())
    assert not isinstance(before, str), before
    names = re.findall(r"(?:^| )(\w+)", next(line for _, k, line in LINES if k == kind))
    if kind in WITHOUT_BEARING:
        used = []
    elif kind == "IMPEDANCE CORRECTION":
        used = names
    else:
        declared = [name for name, _ in layout(kind, 35)]
        assert [name.upper() for name in declared] == names
        used = [name for name in declared if name.isupper()]
    found = [
        name
        for name in names
        if changes(name, ["2", "0", "1", "-1", "3", "900"] if name in used else ["2"])
    ]
    assert found == used


def test_what_the_full_file_becomes(read):
    case = read(raw_text())
    links = case.links.set_index("link")
    assert list(links.loc["mtdc:M:2", ["from_bus", "to_bus", "max_mw"]]) == ["2", "1", -7]
    assert links.at["facts:F1", "min_mw"] == 5
    x_pu = case.branches.set_index("branch")["x_pu"]
    assert x_pu["facts:F3"] == 0.1
    loads = dict(zip(case.loads["participant"], case.loads["demand_mw"], strict=True))
    assert loads == {"load:2:1": 42, "shunt:2:1": 2, "machine:2:1": 4}
    assert codes(case) == ["dc-line-held", "dc-loss-left-out"]
    broken = re.sub(r"(?m)^(2,'1',1,1,2,2,1,1,1,1,9,0),(.*),1$", r"\1\n\2\n1", raw_text())
    assert broken != raw_text()
    assert read(broken).loads.equals(case.loads)


def two_buses(**sections):
    given = {"BUS": "1,'A',230,3\n2,'B',115,1", "LOAD": "2,'1',1,1,1,90"}
    given |= {"GENERATOR": "1,'1',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,3000,0"}
    given |= {name.replace("_", " "): text for name, text in sections.items()}
    names = [name for name in SECTIONS if name != "SYSTEM SWITCHING DEVICE"]
    return "0,100,33\n\n\n" + "".join(f"{given.get(n.replace('-', ' '), '')}\n0\n" for n in names)


def dc_line(control, rc=0):
    ends = "".join(f"\n{bus},2,25,5,{rc},5,230" for bus in (1, 2))
    return two_buses(TWO_TERMINAL_DC=f"'D',{control}{ends}")


def sent_and_received(case):
    (link,) = case.links.itertuples()
    assert link.min_mw == link.max_mw
    return pytest.approx((link.max_mw, link.max_mw - link.loss_mw))


# 2 kA through 20 ohms drops 40 kV. RCOMP says where on the line the 500 kV are held.
@pytest.mark.parametrize(
    ("rcomp", "sent", "got"), [(0, 1080, 1000), (10, 1040, 960), (20, 1000, 920)]
)
def test_every_control_mode_of_a_dc_line(read, rcomp, sent, got):
    for mode, order in ((1, sent), (1, -got), (2, 2000)):
        case = read(dc_line(f"{mode},20,{order},500,0,{rcomp}"))
        assert sent_and_received(case) == (sent, got)
        assert codes(case) == ["dc-line-held"]


def test_other_settings_of_a_dc_line(read):
    assert read(dc_line("0,20,1080,500")).links.empty
    assert sent_and_received(read(dc_line("1,20,1000,500,490,10"))) == (1040, 960)
    assert sent_and_received(read(dc_line("2,0,2000,500", rc=0.25))) == (1004, 996)
    assert "dcline:D (80.0 of 180.0 MW)" in read(dc_line("2,20,2000,50")).notes[-1]
    assert codes(read(dc_line("1,20,100,0")))[-1] == "dc-loss-left-out"


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        # 1 kA at 100 kV: the line loses 2 MW, and each converter 0.5 + 1.
        (("1,1,1,100", "2,2,1,96.5"), (101.5, 96.5)),
        (("1,2,1,-103.5", "2,1,1,100"), (103.5, 98.5)),
    ],
)
def test_losses_of_a_vsc_line(read, ends, expected):
    text = "'V',1,2" + "".join(f"\n{end},1,500,1" for end in ends)
    assert sent_and_received(read(two_buses(VSC_DC_LINE=text))) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (dc_line("3,20,100,500"), "MDC is 3"),
        (dc_line("1,20,-9000,500,0,20"), "cannot carry 9000 MW"),
        (dc_line("1,20,,500"), "SETVL is missing"),
        (dc_line("1,20,9,500").replace("\n2,2,25", "\n7,2,25"), "no bus 7"),
        (two_buses(FACTS_DEVICE="'F',1,2,4"), "F has MODE 4"),
        (two_buses(GNE="'G','M',1,2,1,0,0\n1,1,2\n5.0"), "GNE device G"),
        (two_buses(LOAD=",'1',1,1,1,90"), "bus number is missing"),
    ],
    ids=lambda value: value[-12:],
)
def test_refusals_name_the_line(read, text, words):
    with pytest.raises(gm.InputError, match=rf"line \d+: .*{words}"):
        read(text)


def test_repeated_names_and_a_branch_to_its_own_bus(read):
    lines = "1,2,'1',0,0.1\n1,2,'1',0,0.2\n2,2,'1',0,0.1"
    case = read(two_buses(BRANCH=lines, GNE="'G','M',1,2,1,0,0\n0,1,2\n5.0"))
    flows = gm.clear(case).flows.set_index("branch")["flow_mw"]
    assert list(flows[["line:1-2:1", "line:1-2:1#2"]]) == pytest.approx([60, 30])
    assert codes(case) == ["self-loop", "repeated-name"]


@pytest.mark.parametrize(("pg", "pt", "pb"), [(-30, -30, -30), (-30, 0, 0), (0, -30, -30)])
def test_a_fixed_negative_generator_is_demand_whatever_the_offers(read, pg, pt, pb):
    pump = f"\n2,'P',{pg},0,99,-99,1,0,100,0,1,0,0,1,1,100,{pt},{pb}\n"
    case = read(two_buses(BRANCH="1,2,'1',0,0.1").replace("3000,0\n", f"3000,0{pump}"))
    offer = {"participant": "g", "bus": "1", "side": "sell", "quantity_mw": 500, "price": 10}
    with pytest.warns(gm.GridmarketWarning):
        summary = gm.clear(gm.load(case, offers=offer)).summary
    assert (summary["volume_mwh"], summary["cost"]) == pytest.approx((120, 1200))


def test_a_generator_that_can_only_absorb_is_a_buyer(read):
    orders = read(two_buses().replace("3000,0", "-10,-30")).orders
    assert list(orders.loc[0, ["side", "min_mw", "quantity_mw"]]) == ["buy", 10, 30]


@pytest.mark.parametrize(("cw", "second"), [(1, "1.0"), (2, "115")])
def test_a_line_may_omit_its_first_field(read, cw, second):
    text = f"1,2,0,'T',{cw},1,1,0,0,2,'',1\n,0.08,100\n,0,3,80\n{second},0"
    (branch,) = read(two_buses(TRANSFORMER=text)).branches.itertuples()
    assert (branch.x_pu, branch.tap, branch.shift_deg, branch.limit_mw) == (0.08, 1, 3, 80)


def test_line_conductance_is_load_and_surplus_fields_are_named(read):
    case = read(two_buses(BRANCH="1,2,'1',0,0.1,0,0,0,0,0.02,0,0,0,1", FIXED_SHUNT="2,'1',1,0,0,7"))
    assert list(case.loads["demand_mw"]) == [90, 2]
    assert codes(case) == ["unknown-field"]


def test_powerios_warnings_come_once_for_each_kind(read):
    text = "".join(f"1,2,0,'{n}',1,1,7\n0,0.1\n1,0,0,0,0,0,1,{n + 5}\n1,0\n" for n in range(30))
    (warning,) = read(two_buses(TRANSFORMER=text)).notes
    assert warning.code == "library-warning"
    assert re.search("unsupported CM=7.* and 27 more", warning)


def test_impedance_correction_of_a_three_winding_transformer(read):
    # The first leg is (0.2 + 0.3 − 0.2) / 2 on 50 MVA, and the table gives 1.6 at a ratio of 1.1.
    text = raw_text(lambda _, name, value: {"CW": "1", "NOMV": "0"}.get(name, value))
    x_pu = read(text).branches.set_index("branch")["x_pu"]
    assert x_pu["trafo3w:1-2-3:1:1"] == pytest.approx(0.3 * 1.6)
