"""What a clearing logs, and that it prints nothing by itself."""

import logging
import re

import pytest

import gridmarket as gm
from tests.support.cases import demand, make, sell


def logged(caplog, level, module, case, **options):
    with caplog.at_level(level, "gridmarket"):
        gm.clear(case, **options)
    return [record.getMessage() for record in caplog.records if record.name.endswith(module)]


def test_the_stages_are_logged_in_order_with_their_times(caplog):
    lines = logged(caplog, logging.INFO, "horizon.span", "three_bus")
    assert [line.split()[0] for line in lines[:5]] == [
        "Network",
        "State",
        "Solve",
        "Price",
        "Prove",
    ]
    assert all(re.search(r": \d+\.\d{3} s$", line) for line in lines)
    assert not any("solvers" in record.name for record in caplog.records)


def test_the_rounds_are_logged(caplog):
    """Line 1-3 alone is overloaded."""
    lines = logged(caplog, logging.INFO, "limit_loop", "three_bus")
    rounds = [line.split(":")[0] for line in lines]
    assert rounds == ["Round 1, with 0 limits, adds 1", "Round 2, with 1 limits, adds 0"]


def test_the_steps_of_a_search_are_logged(caplog):
    lines = logged(caplog, logging.INFO, "discrete.search", "two_units")
    assert {"Relax", "Branch", "Clear"} <= {line.split()[0] for line in lines}


def test_a_stage_that_fails_says_so(caplog):
    with pytest.raises(gm.InfeasibleError):
        logged(caplog, logging.INFO, "", make(orders=[sell("G", 1, 1)], loads=demand(5)))
    assert re.match(r"Solve .*: stopped after", caplog.messages[-1])


@pytest.mark.parametrize(
    ("solver", "module", "word"), [("HIGHS", "highs", "Optimal"), ("CLARABEL", "conic", "Solved")]
)
def test_the_solvers_log_goes_to_debug_and_not_to_the_screen(caplog, capfd, solver, module, word):
    lines = logged(caplog, logging.DEBUG, f"solvers.{module}", "three_bus", solver=solver)
    assert any(word in line for line in lines)
    assert capfd.readouterr() == ("", "")
