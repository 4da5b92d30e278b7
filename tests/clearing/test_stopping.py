"""Ctrl-C and the time limit, at each stage of a search."""

import re
import signal
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import gridmarket as gm
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete import relaxation
from gridmarket.solvers import conic, highs, interrupts
from gridmarket.solvers.program import Program
from tests.support.checks import assert_proved


@pytest.fixture(autouse=True)
def _large_and_listening(monkeypatch):
    monkeypatch.setattr(highs, "MANY_BINARIES", 0)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def case():
    day = gm.load("ieee57_day")
    return day.with_span(day.periods[6], day.periods[11])


def pressing_at(words):
    pressed = []

    def progress(text, _):
        if words in text and not pressed:
            pressed.append(text)
            signal.raise_signal(signal.SIGINT)

    return progress


def test_ctrl_c_before_any_schedule_ends_the_run(case):
    with pytest.raises(KeyboardInterrupt):
        gm.clear(case, progress=pressing_at("Rounding"))


def test_ctrl_c_in_an_early_window_ends_the_run(case):
    with pytest.raises(KeyboardInterrupt):
        gm.clear(case, window=3, progress=pressing_at("Searching"))


@pytest.mark.parametrize("words", ["Searching", "copper plate", "Pricing"])
def test_ctrl_c_after_a_schedule_keeps_it(case, words):
    summary = gm.clear(case, progress=pressing_at(words)).summary
    assert_proved(summary)
    assert np.isnan(summary["efficiency_loss"])


@pytest.mark.parametrize("mip_gap", [0.002, 1e-6])
def test_no_time_still_gives_a_large_market_a_schedule_fit_for_outages(mip_gap, monkeypatch):
    """The cheap plant lies behind two lines, and one of them alone carries 50 MW."""
    monkeypatch.setattr(relaxation, "PRIMED_ROWS", 0)
    case = gm.Case(
        branches={"branch": ["one", "two"], "from_bus": "a", "to_bus": "b"}
        | {"x_pu": 0.1, "limit_mw": 50},
        orders={"participant": ["cheap", "local"], "bus": ["a", "b"], "side": "sell"}
        | {"quantity_mw": [200, 40], "price": [10, 30]},
        units={"participant": ["local"], "committable": True, "min_mw": 20, "min_up_h": 2}
        | {"no_load_cost_per_h": 100},
        loads={"bus": ["b"], "demand_mw": 90},
        periods={"period": [1, 2]},
    )
    options = {"contingencies": "n-1", "limit_penalty": 1000, "mip_gap": mip_gap}
    summary = gm.clear(case, time_limit=1e-6, **options).summary
    assert summary["cost"] + summary["penalty_cost"] == pytest.approx(2 * (500 + 1200 + 100))


def test_no_time_gives_a_schedule_and_progress_never_understates_its_gap(case):
    told = []
    hurried = gm.clear(case, time_limit=1e-6, progress=lambda text, _: told.append(text))
    cost, best = hurried.summary["cost"], gm.clear(case, mip_gap=0).summary["welfare"]
    first = float(re.search(r"within ([\d.]+)%", " ".join(told))[1]) / 100
    assert (
        min(first + 1e-5, hurried.summary["mip_gap"] + 1e-9)
        >= (best - hurried.summary["welfare"]) / cost
    )


def test_windows_share_the_time():
    control = RunControl(1000)
    control.begin(24, 240)
    assert 45 < control.seconds_left <= 50
    control.begin(24, 24)
    assert control.seconds_left > 900


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("solve", [highs.Simplex().solve, conic.solve_clarabel])
def test_ctrl_c_reaches_into_a_long_solve(solve):
    """The timer's handler runs only when Python does, which is in the solver's callback."""
    random, callers = np.random.default_rng(0), []
    rows = sp.random_array((1500, 3000), density=0.02, rng=random, format="csr")
    program = Program.of(-random.random(3000), 0.0, 1.0).with_rows(rows, -np.inf, 1.0)

    def press(_, frame):
        callers.append(frame.f_code.co_name)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGVTALRM, press)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(program)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    assert callers and callers[0] not in ("_run", "solve", "solve_clarabel")


def test_a_solver_that_does_not_listen_is_left_behind():
    release, cancel = threading.Event(), threading.Event()
    try:
        assert not interrupts.run_aside(release.wait, lambda: True, cancel)
        assert cancel.is_set() and interrupts.left_running()
    finally:
        release.set()
