"""MATLAB syntax: each form gives what MATLAB gives, or an error that names the line."""

import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmarket.case import TABLES
from gridmarket.errors import InputError
from gridmarket.formats.matpower.script import run_script
from tests.formats.damage import damaged

ROW = "    2 1 90 0 0 0 1 1 0 230 1 1.1 0.9;\n"
FORMS = {
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "byte-order mark": lambda t: "\ufeff" + t,
    "commas": lambda t: re.sub(r"(?<=\d) (?=[-\d])", ", ", t),
    "no semicolons": lambda t: t.replace(";", ""),
    "rows on one line": lambda t: t.replace(";\n    ", "; "),
    "continuation": lambda t: t.replace("2 1 90", "2 1 ... ignored ];\n 90"),
    "continuation after a digit": lambda t: t.replace("2 1 90", "2 1...\n 90"),
    "bracket in a comment": lambda t: t.replace(ROW, ROW[:-1] + " % it's ];\n"),
    "octave comment": lambda t: t.replace(ROW, ROW + "# ];\n"),
    "commented value": lambda t: t.replace("mpc.version", "% mpc.baseMVA = 1;\nmpc.version"),
    "nested block comment": lambda t: t.replace(ROW, f"%{{\n{ROW} %{{\n%}}\n{ROW}%}}\n{ROW}"),
    "not a block comment": lambda t: t.replace(ROW, "%{ text\n" + ROW),
    "assigned twice": lambda t: t.replace("mpc.version", "mpc.baseMVA = 7;\nmpc.version"),
    "formulas in cells": lambda t: t.replace(" 90 ", " 100 - 10 ").replace(" 0.2 ", " 2d-1 "),
    "other struct name": lambda t: t.replace("mpc", "grid"),
    "bracketed output": lambda t: t.replace("function mpc = small", "function [mpc] = small()"),
    "no function line": lambda t: t.partition("\n")[2],
    "closing end": lambda t: t + "end\nfunction helper\nplot(1)\nend\n",
    "return": lambda t: t + "return;\nmpc.baseMVA = 1;\n",
    "empty table": lambda t: t + "mpc.dcline = [];",
    "11 branch columns": lambda t: t.replace(" -360 360", ""),
    "appended row": lambda t: (
        t.replace("    30 0 0 0 0 1 100 1 100 0;\n", "")
        + "mpc.gen = [mpc.gen; 30 0 0 0 0 1 100 1 100 0];"
    ),
    "version 1": lambda t: (
        t.replace("mpc.version = '2';", "")
        .replace("mpc.", "")
        .replace("mpc", "[baseMVA, bus, gen, branch, areas, gencost]")
        .replace("-360 360", "12 3 -12 -3")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_case(form, small, read):
    text = FORMS[form](small)
    assert text != small
    plain, other = read(small), read(text)
    assert other.warnings == ()
    for name in TABLES:
        assert other.table(name).frame().equals(plain.table(name).frame()), name


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2\n 3 + 4\n]", [[-1], [7]]),
        ("a = 5; x = [a (1) -a]", [[5, 1, -5]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1+2*3, 8/4/2]", [[-4, 0.5, 64, 7, 1]]),
        ("x = [1./[2 4] 2.^[1 2]]", [[0.5, 0.25, 2, 4]]),
        ("x = [sqrt(9) cos(acos(0.5)) > 0.4 -Inf]", [[3, 1, float("-inf")]]),
        ("x = [1:3; 6:-2:1]'", [[1, 6], [2, 4], [3, 2]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, end) = 0", [[1, 2], [3, 0]]),
        ("x = [1 2; 3 4]; y = x; y(1, 1) = 9; x = [x(2) x(3) x(1)]", [[3, 2, 1]]),
        ("x = [1 Inf 3]; x(find(isinf(x) & ~0)) = size(x, 2)", [[1, 3, 3]]),
        ("x = [zeros(2, 1) ones(2)]; x(:, 2) = []", [[0, 1], [0, 1]]),
        ("x = 1; if 0\n for k = 1:2, x(end) = f(k); end\n end", [[1]]),
        ("if 0, x = 1; elseif 2 > 1, x = 2; else x = 3; end", [[2]]),
        ("if 0, x = 1; else if 1, x = 3; end, end", [[3]]),
        ("[a, b, c, d, e, f, g, h, i, j, k, x] = idx_brch", [[14]]),
        ("[a, ~, c, d, e, f, g, h, i, j, x] = idx_gen", [[22]]),
        ("define_constants; x = [PD ANGMIN RAMP_30 NCOST REF]", [[3, 12, 19, 4, 3]]),
    ],
)
def test_statements(statements, expected):
    assert run_script(f"{statements}\nmpc.x = x;", "f.m")["x"].values.tolist() == expected


def test_names_keep_their_signs(edited, small, read):
    for names in ("{\n'50% ];';\n'O''Hara '\n'é'\n}", "{'50% ];' 'O''Hara', \"é\"}'"):
        assert list(edited(f"mpc.bus_name = {names};").buses.name) == ["50% ];", "O'Hara", "é"]
    assert read(small + "% Besançon", encoding="latin-1").warnings == ()
    legacy = read(small + "mpc.bus_name = {'a'; 'b'; 'ç'}", encoding="latin-1")
    assert legacy.buses.name[2] == "ç"
    assert "not UTF-8" in legacy.warnings[0]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is not a known .* savecase"),
        ("system('ls')", "system is not supported"),
        ("for k = 1:3, end", "for is not supported"),
        ("[a, b] = deal(1, 2)", "deal is not supported"),
        ("x = mpc.bus(4, 1)", "subscript 4 is not among 1 to 3"),
        ("x = mpc.bus * mpc.bus", "between matrices"),
        ("mpc.bus(:, PD) = [1 2]", "do not fit"),
        ("x = 'open", "quote is never closed"),
        ("x = [1,,2]", "unexpected ','"),
        ("x = [1 2a]", "unexpected 'a'"),
        ("%{", "never closed"),
        ("end, mpc.baseMVA = 1", "follows the `end`"),
        ("x = " + "(" * 999, "nests deeper"),
        ("x = " + "[" * 999, "nests deeper"),
        ("x" + ".x" * 999 + " = 1", "nest deeper"),
        ("a.a = 1;" + "a.a = a;" * 99, "nest deeper"),
        ("a = {1}; a = {a, a}", "only text and numbers"),
        ("x = zeros(1e6, 1e6)", "over the limit"),
        ("x = 1:1e12", "over the limit"),
        ("x = (1:1e5)' + (1:1e5)", "over the limit"),
        ("mpc.bus(1e6, 1e6) = 1", "over the limit"),
        ("x = 1;" + "x = [x x];" * 50, "over the limit"),
        ("x = ones(900);" + "x = x + 1;" * 50, "computes too much"),
    ],
    ids=lambda text: text[:25],
)
def test_refused_statements(statement, cause, edited):
    with pytest.raises(InputError, match=rf"small\.m, line 23: .*{cause}"):
        edited(statement)


def test_damaged_tables_name_their_line(small, read, edited):
    with pytest.raises(InputError, match=r"line 6: this row has 12 values, but others .* 13"):
        read(small.replace("2 1 90", "2 90"))
    with pytest.raises(InputError, match="table from line 18 has no closing"):
        read(small.removesuffix("];\n"))
    with pytest.raises(InputError, match=r"table bus, row 2 \(line 7\): PD is NaN"):
        edited("mpc.bus(2, :) = []; mpc.bus(2, PD) = 0 / 0; mpc.branch(1:2, :) = [];")
    with pytest.raises(InputError, match="not a MATPOWER case"):
        read("")


WORDS = [
    *"[](){};,:'\"\n =+-*/^.%~&<",
    *("...", "%{\n", "%}\n", "0", "1", "2", "4", "-1", "1e308", "1e-320", "Inf", "NaN", "end"),
    *("if ", "else ", "mpc", "mpc.gen", "mpc.bus", ".if", "zeros(", "find(", "size(", "[]", "é"),
]


@settings(max_examples=400)
@given(data=st.data())
def test_any_damage_loads_or_is_refused(data, small, read):
    text = data.draw(damaged(small, WORDS))
    with contextlib.suppress(InputError):
        assert len(read(text).buses) > 0


ATOMS = ["0", "1", "2", "-1", "0.5", "1e300", "1e-320", "Inf", "NaN", "[]", "'a'", "{}", "end"]
PLACES = ["mpc.bus", "mpc.gen", "mpc.branch", "mpc.gencost", "mpc.baseMVA", "mpc.version", "mpc"]
SHAPES = ["({}+{})", "({}/{})", "({}:{})", "({}>{})", "[{} {}]", "[{};{}]'", "{{{},{}}}"]
SHAPES += ["ones({},{})", "find({})", "size({},{})", "mpc.gen({},{})", "mpc.bus({})"]
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS + PLACES),
    lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner),
    max_leaves=4,
)


@settings(max_examples=400)
@given(
    place=st.sampled_from([*PLACES, "mpc.if", "mpc.if.map", "mpc.bus_name", "mpc.dcline"]),
    index=st.sampled_from(["", "({})", "({},:)", "(:,{})", "(1,{})"]),
    subscript=EXPRESSIONS | st.integers(1, 21),
    value=EXPRESSIONS,
    commit=st.booleans(),
)
def test_any_assignment_loads_or_is_refused(place, index, subscript, value, commit, edited):
    with contextlib.suppress(InputError):
        assert len(edited(f"{place}{index.format(subscript)} = {value}", commit=commit).buses) > 0
