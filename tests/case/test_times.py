"""A time means the same in every table, option and flag. Expected hours are counted by hand."""

from datetime import datetime

import pandas as pd
import pytest

import gridmarket as gm

CHICAGO = 'timezone = "America/Chicago"'


def hours(days, numbers=range(24)):
    return [f"2025-{day} {hour:02}:00" for day in days for hour in numbers]


def in_utc(first_day, days=3, freq="h"):
    start = pd.Timestamp(f"2025-{first_day}", tz="UTC")
    return [t.isoformat() for t in pd.date_range(start, start + pd.Timedelta(days=days), freq=freq)]


@pytest.fixture
def town(tmp_path):
    def write(stamps, toml="", **tables):
        files = {
            "orders": "participant,bus,side,quantity_mw,price\ng,A,sell,900,10\np,A,sell,900,90",
            "loads-demand_mw": "period,A\n" + "\n".join(f"{s},{k}" for k, s in enumerate(stamps)),
        }
        (tmp_path / "case.toml").write_text(toml)
        for name, text in (files | tables).items():
            (tmp_path / f"{name}.csv").write_text(text + "\n")
        return tmp_path

    return write


def out(case):
    """The periods in which g is out."""
    left = case.share_left(["g"], case.span)[:, 0]
    return [period for period, share in zip(case.periods, left, strict=True) if not share]


def test_stamps_up_to_24_00_end_their_periods(town):
    case = gm.load(town(hours(["01-30", "01-31"], range(1, 25))), end="2025-01-31")
    assert case.periods == tuple(pd.date_range("2025-01-30", periods=48, freq="h"))
    assert [text.code for text in case.warnings] == ["stamps-end-periods"]


def test_other_tables_stay_in_step_with_ending_stamps(town):
    quarters = [f"2025-01-30 {k // 4:02}:{k % 4 * 15:02}" for k in range(1, 97)]
    folder = town(
        quarters,
        blocks="block,bus,side,quantity_mw,price,period\nb,A,sell,1,1,2025-01-30 18:00",
        links="link,from_bus,to_bus,period\nl,A,B,2025-01-30 00:00",
        reserves="requirement_mw,Date,Time\n0,2025-01-30,18:00",
    )
    case = gm.load(folder)
    assert case.periods[0] == datetime(2025, 1, 30) and case.period_hours == 0.25
    assert case.period_of("blocks")[0] == quarters.index("2025-01-30 18:00")
    assert case.period_of("links")[0] == 0 and case.period_of("reserves")[0] == 72


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("03-09", [1, 2, *range(4, 25)]),
        ("03-09", [1, *range(3, 25)]),
        ("11-02", [1, 2, *range(2, 25)]),
        ("11-02", [1, *range(1, 25)]),
    ],
)
def test_ending_stamps_when_clocks_change(town, day, numbers):
    case = gm.load(town(hours([day], numbers), CHICAGO))
    true = pd.date_range(f"2025-{day}", periods=len(numbers), freq="h", tz="America/Chicago")
    assert [p.isoformat() for p in case.periods] == [t.isoformat() for t in true]
    assert list(case.series["loads-demand_mw"]["A"]) == list(range(len(numbers)))


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("{0}-02", "{0}-02"),
        ("{0}-02 00:00", "{0}-02 24:00"),
        ("{0}-01 24:00", "{0}-02T24:00:00"),
        ("2 Nov 2025", "2 Nov 2025"),
        ("02.11.2025 00:00", "02.11.2025 24:00"),
    ],
)
@pytest.mark.parametrize(
    ("stamps", "toml", "count"),
    [(hours(["11-01", "11-02", "11-03"]), "", 24), (in_utc("11-01"), CHICAGO, 25)],
)
def test_one_day_everywhere(town, start, end, stamps, toml, count):
    start, end = start.format("2025-11"), end.format("2025-11")
    plain = gm.load(folder := town(stamps, toml))
    day = [period for period in plain.periods if period.day == 2]
    assert len(day) == count and day[0].hour == 0
    assert list(gm.load(folder, start=start, end=end).periods) == day
    assert list(plain.with_span(start, end).periods) == day
    outage = {"name": "g", "start": start, "end": end}
    assert out(plain.replace(outages=outage)) == day
    assert out(plain.with_changes({"outages": outage})) == day
    limit = f"participant,start,end,max_mwh\ng,{start},{end},5"
    case = gm.load(
        town(stamps, toml, outages=f"name,start,end\ng,{start},{end}", energy_limits=limit)
    )
    assert out(case) == day == list(case.periods[slice(*case.span_of("energy_limits")[0])])


@pytest.mark.parametrize(
    ("first_day", "start", "end", "quarters"),
    [
        ("11-02", "2025-11-02 01:30", "2025-11-02 03:00", 11),
        ("11-02", "2025-11-02 00:00", "2025-11-02 01:15", 10),
        ("03-09", "2025-03-09 02:30", "2025-03-09 04:00", 5),
        ("03-09", "2025-03-09 01:00", "2025-03-09 02:30", 4),
    ],
)
def test_a_bound_inside_a_clock_change(town, first_day, start, end, quarters):
    stamps = in_utc(first_day, 1, "15min")
    case = gm.load(town(stamps, CHICAGO, outages=f"name,start,end\ng,{start},{end}"))
    assert len(out(case)) == quarters
    assert list(case.with_span(start, end).periods) == out(case)


def test_a_period_is_named_on_the_cases_clock(town):
    case = gm.load(town(in_utc("11-02", 2), CHICAGO))
    noon, last = case.periods[18], case.periods[29]
    assert (str(noon), str(last)) == ("2025-11-02 12:00:00-06:00", "2025-11-02 23:00:00-06:00")
    assert case.with_periods(["2025-11-02 12:00"]).periods == (noon,)
    more = case.with_changes({"loads": {"bus": "A", "demand_mw": 5, "period": "2025-11-02 12:00"}})
    assert list(gm.clear(more).periods["volume_mwh"][17:20]) == pytest.approx([17, 23, 19])
    for text, period in (("2025-11-02 12:00", noon), ("2025-11-02 24:00", last)):
        assert pd.Timestamp(gm.explain(case, "A", period=text).summary["period"]) == period
        assert list(gm.clear(case).lookup("prices", period=text)["period"]) == [period]
    with pytest.raises(gm.InputError, match="comes twice"):
        gm.explain(case, "A", period="2025-11-02 01:00")
    with pytest.raises(gm.InputError, match="comes twice"):
        case.with_periods(["2025-11-02 01:00"])


def test_a_network_and_an_options_table_follow_the_cases_clock(town, tmp_path):
    over = town(in_utc("07-01")) / "over"
    over.mkdir()
    (over / "case.toml").write_text(f'{CHICAGO}\nnetwork = ".."')
    case = gm.load(over, start="2025-07-02", end="2025-07-02")
    assert case.periods[0] == pd.Timestamp("2025-07-02 05:00Z")
    profile = pd.DataFrame({"period": hours(["07-02"]), "scale": [2] + [0] * 23})
    assert gm.clear(gm.load(case, load_profile=profile)).summary["cost"] == pytest.approx(2 * 290)


def test_what_is_unclear_is_refused(town):
    case = gm.load(town(hours(["01-02"])))
    with pytest.raises(gm.InputError, match="two ways"):
        case.with_span("01/02/2025")
    with pytest.raises(gm.InputError, match="none begins at 24:00"):
        case.with_periods(["2025-01-02 24:00"])
