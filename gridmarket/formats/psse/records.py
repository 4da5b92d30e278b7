"""The fields of each kind of RAW record, and which of them bear on a clearing.

A field in capitals is used, and `=` gives its default. One in small letters has no bearing on a
lossless DC flow: voltages, reactive power, controls, owners and the solver's settings. A field
after which a revision stands, as in `nreg@35`, has that place in that revision alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import isfinite

from gridmarket.errors import InputError
from gridmarket.formats.psse.sections import RawText, fields

_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_RATINGS = "RATE1 RATE2 rate3 " + " ".join(f"rate{n}@34@35" for n in range(4, 13))
LAYOUTS = {
    "BUS": "I NAME BASKV IDE AREA ZONE owner vm va nvhi nvlo evhi evlo",
    "LOAD": "I ID STATUS area zone PL ql IP iq YP yq owner scale intrpt DGENP@34@35 dgenq@34@35 "
    "DGENM@34@35 loadtype@34@35",
    "FIXED SHUNT": "I ID STATUS GL bl",
    "GENERATOR": "I ID=1 PG=0 qg qt qb vs ireg nreg@35 mbase zr zx rt xt gtap STAT rmpct PT=9999 "
    f"PB=-9999 baslod@35 {_OWNERS} wmod wpf nreg@34",
    "BRANCH": f"I J CKT R X b name@34@35 {_RATINGS} GI bi GJ bj STAT met len {_OWNERS}",
    "SYSTEM SWITCHING DEVICE": f"I J CKT X {_RATINGS} STAT nstat met stype name",
    "TRANSFORMER": f"I J K=0 CKT CW=1 CZ cm mag1 mag2 nmetr NAME STAT {_OWNERS} vecgrp ZCOD=0",
    "impedances": "R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31 vmstar anstar",
    "winding": f"WINDV NOMV ANG {_RATINGS} COD=0 cont nod@35 rma rmi vma vmi ntp TAB cr cx cnxa "
    "nod@34",
    "TWO-TERMINAL DC": "NAME MDC=0 RDC SETVL VSCHD VCMOD=0 RCOMP=0 delti meter dcvmin cccitmx "
    "cccacc",
    "converter": "IP NB=1 anmx anmn RC=0 xc ebas tr tap tmx tmn stp ic nd@35 if it id xcap nd@34",
    "VSC DC LINE": f"NAME MDC=1 RDC=0 {_OWNERS}",
    "vsc": "IBUS TYPE mode DCSET=0 acset ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 pwf maxq minq "
    "vsreg nreg@35 rmpct nreg@34",
    "MULTI-TERMINAL DC": "NAME NCONV NDCBS NDCLN MDC=0 VCONV vcmod VCONVN=0",
    "terminal": "IB n angmx angmn rc xc ebas tr tap tpmx tpmn tstp SETVL dcpf marg CNVCOD=1",
    "FACTS DEVICE": "NAME I J=0 MODE=1 PDES=0 qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct "
    "owner SET1=0 SET2=0 vsref fcreg nreg@35 mname nreg@34",
    "INDUCTION MACHINE": "I ID=1 STAT=1 scode dcode area zone owner tcode bcode mbase ratekv "
    "PCODE=1 PSET h a b d e ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult",
}


@cache
def layout(kind: str, revision: int) -> list[tuple[str, str]]:
    """The name and the default of each field, in order."""
    words = [word.split("@") for word in LAYOUTS[kind].split()]
    present = [word for word, *only in words if not only or str(revision) in only]
    return [(word.partition("=")[0], word.partition("=")[2]) for word in present]


@dataclass(frozen=True)
class RawRecord:
    """The used fields of one line."""

    values: dict[str, str]
    place: str

    def __getitem__(self, name: str) -> float:
        text = self.values[name]
        try:
            if isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.error(f"{name} is {text!r:.40}, not a number" if text else f"{name} is missing")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}.")


class Section:
    """Reads the lines of one section in order, as records of the kinds asked for."""

    def __init__(self, raw: RawText, name: str) -> None:
        self._raw, self._name = raw, name
        self._lines = iter(raw.sections.get(name, []))

    def __iter__(self) -> Iterator[RawRecord]:
        """The first line of each element."""
        for number, line in self._lines:
            yield self._record(self._name, number, line)

    def next(self, kind: str) -> RawRecord:
        """A further line of the element."""
        return self._record(kind, *self.next_line())

    def next_line(self) -> tuple[int, str]:
        if found := next(self._lines, None):
            return found
        raise InputError(f"{self._raw.origin}: the last {self._name} record lacks a line.")

    def _record(self, kind: str, number: int, line: str) -> RawRecord:
        known, given = layout(kind, self._raw.revision), fields(line)
        if any(cell.strip("0.") for cell in given[len(known) :]):
            self._raw.overlong.add(number)
        cells = zip(known, given + [""] * len(known), strict=False)
        values = {name: cell or default for (name, default), cell in cells if name.isupper()}
        return RawRecord(values, f"{self._raw.origin}, line {number}")
