"""What the DC lines of a RAW file send and receive at their schedules. Units are kV, kA and MW."""

from collections.abc import Iterator, Mapping
from math import inf, sqrt
from typing import NamedTuple

from gridmarket.formats.psse.records import RawRecord, Section
from gridmarket.formats.psse.sections import RawText

_BLOCKED, _POWER, _CURRENT = 0, 1, 2
_VSC_VOLTAGE, _VSC_POWER = 1, 2


class Transfer(NamedTuple):
    """`sent_mw` leaves the bus `start`, and `received_mw` arrives at `end`."""

    label: str
    record: RawRecord
    start: float
    end: float
    sent_mw: float
    received_mw: float
    has_losses: bool = True
    """False where losses that the file implies are left out."""
    rating_mw: float = inf


def _mode(line: RawRecord) -> float:
    if line["MDC"] not in (_BLOCKED, _POWER, _CURRENT):
        raise line.error(f"MDC is {line['MDC']:g}, but must be 0, 1 or 2")
    return line["MDC"]


def _current_ka(line: RawRecord, kv: float, ohm: float, mw: float) -> float:
    """The smaller I for which (kv + ohm I) I = mw."""
    square = kv * kv + 4 * ohm * mw
    if square < 0:
        raise line.error(f"the DC line {line.values['NAME']} cannot carry {mw:g} MW at {kv:g} kV")
    return 2 * mw / (kv + sqrt(square))


def two_terminal_lines(raw: RawText) -> Iterator[Transfer]:
    """Inverter voltage = VSCHD − RCOMP I, and rectifier voltage = that + RDC I.

    SETVL is amperes if MDC is 2. Otherwise it is the rectifier's MW or, if negative, the
    inverter's. Two phases of each bridge conduct, so its transformer loses 2 RC I².
    """
    section = Section(raw, "TWO-TERMINAL DC")
    for line in section:
        ends = section.next("converter"), section.next("converter")
        if _mode(line) == _BLOCKED:
            continue
        order, kv = line["SETVL"], line["VSCHD"]
        where = f"dcline:{line.values['NAME']}", line, ends[0]["IP"], ends[1]["IP"]
        if line["MDC"] == _CURRENT:
            if order < 0 or (order and kv <= 0):
                raise line.error("a current order needs a positive SETVL and VSCHD")
            ka = order / 1000
        elif kv <= 0:
            yield Transfer(*where, abs(order), abs(order), has_losses=not line["RDC"])
            continue
        else:
            ka = _current_ka(line, kv, line["RDC"] * (order > 0) - line["RCOMP"], abs(order))
            if kv - line["RCOMP"] * ka < line["VCMOD"]:  # The line falls back on current control.
                ka = abs(order) / kv
        inverter_mw = (kv - line["RCOMP"] * ka) * ka
        lost_mw = [2 * end["NB"] * end["RC"] * ka * ka for end in ends]
        sent_mw = inverter_mw + line["RDC"] * ka * ka + lost_mw[0]
        yield Transfer(*where, sent_mw, inverter_mw - lost_mw[1])


def vsc_lines(raw: RawText, base_kv: Mapping[float, float]) -> Iterator[Transfer]:
    """One converter feeds DCSET MW into its bus; the other holds DCSET kV and covers the losses."""
    section = Section(raw, "VSC DC LINE")
    for line in section:
        ends = [section.next("vsc"), section.next("vsc")]
        kinds, label = [end["TYPE"] for end in ends], f"vsc:{line.values['NAME']}"
        if not line["MDC"] or not all(kinds):
            continue
        if sorted(kinds) != [_VSC_VOLTAGE, _VSC_POWER]:
            raise line.error(f"one converter of {label} must control power, and one voltage")
        holder, feeder = ends if kinds[0] == _VSC_VOLTAGE else ends[::-1]
        fed_mw, kv, ka = feeder["DCSET"], holder["DCSET"], 0.0
        for _ in range(50 if kv > 0 else 0):  # The converter's loss depends on the current.
            ka = _current_ka(line, kv, -line["RDC"], fed_mw + _vsc_loss_mw(feeder, ka))
        lost_mw = line["RDC"] * ka * ka + sum(_vsc_loss_mw(end, ka) for end in ends)
        sent_mw = fed_mw + lost_mw if holder is ends[0] else -fed_mw
        ratings = [end["SMAX"] for end in ends]
        ratings += [sqrt(3) * base_kv.get(end["IBUS"], 0) * end["IMAX"] / 1000 for end in ends]
        yield Transfer(
            label,
            line,
            ends[0]["IBUS"],
            ends[1]["IBUS"],
            sent_mw,
            sent_mw - lost_mw,
            has_losses=kv > 0 or not any([line["RDC"], *(end["BLOSS"] for end in ends)]),
            rating_mw=min(filter(None, ratings), default=inf),
        )


def _vsc_loss_mw(converter: RawRecord, ka: float) -> float:
    kw = converter["ALOSS"] + converter["BLOSS"] * abs(ka) * 1000
    return max(kw, converter["MINLOSS"]) / 1000


def multi_terminal_lines(raw: RawText) -> Iterator[Transfer]:
    """Each converter's order, positive for a rectifier, goes to its pole's voltage holder."""
    section = Section(raw, "MULTI-TERMINAL DC")
    for line in section:
        terminals = [section.next("terminal") for _ in range(int(line["NCONV"]))]
        for _ in range(int(line["NDCBS"] + line["NDCLN"])):
            section.next_line()
        if _mode(line) == _BLOCKED:
            continue
        by_bus = {terminal["IB"]: terminal for terminal in terminals}
        for terminal in terminals:
            pole = "VCONVN" if terminal["CNVCOD"] < 0 and line["VCONVN"] else "VCONV"
            if (holder := by_bus.get(line[pole])) is None:
                raise line.error(f"{pole} is {line[pole]:g}, but no converter is at that bus")
            if terminal["IB"] != holder["IB"]:
                mw = terminal["SETVL"]
                mw *= abs(holder["SETVL"]) / 1000 if line["MDC"] == _CURRENT else 1
                label = f"mtdc:{line.values['NAME']}:{terminal['IB']:.0f}"
                yield Transfer(label, line, terminal["IB"], holder["IB"], mw, mw, has_losses=False)
