"""The part of MATLAB that case files use. Expected values follow MATLAB's documented rules."""

from math import inf
from pathlib import Path

import numpy as np
import pytest

import aaopf
from aaopf.inputs.formats.matlab.interpreter import interpret
from networks import case_text, triangle

TEXT = case_text(triangle())
NEXT_LINE = len(TEXT.splitlines()) + 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1, 2; 3 4]", [[1, 2], [3, 4]]),
        ("x = [1 2 ... more\n 3 % no\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2 3]", [[-1, 3]]),
        ("x = [50/4 -Inf 1e-1 1d2 .5 5.]", [[12.5, -inf, 0.1, 100, 0.5, 5]]),
        ("x = [-2^2 2^-1 2^3^2]", [[-4, 0.5, 64]]),
        ("a = 2; x = [a (3) a*(3)]", [[2, 3, 6]]),
        ("x = [1\n%{\n2\n%{\n3\n%}\n4\n%}\n5]", [[1], [5]]),
        ("s = 'it''s % text'; x = [1 2]'", [[1], [2]]),
        ("x = 1:2:6", [[1, 3, 5]]),
        ("x = [1 2; 3 4]; x(:, 2) = x(:, 2) .* [10; 100]", [[1, 20], [3, 400]]),
        ("x = [1 2; 3 4]; x(end + 1, :) = 9", [[1, 2], [3, 4], [9, 9]]),
        ("x = [1 2; 3 4]; x(1, :) = []", [[3, 4]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("x = [1 2; 3 4]; x = x(3)", [[2]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = 0; for k = 1:4, if k > 2, x = x + k; end, end", [[7]]),
        ("x = 1; if 0, x = 2; elseif 1, x = 3; else, x = 4; end", [[3]]),
        ("x = 1; return\nx = 2", [[1]]),
        ("a.b = [1 2]; c = a; c.b(1) = 5; x = a.b", [[1, 2]]),
        ("[~, ~, ~, ~, BUS_I, BUS_TYPE, PD] = idx_bus; x = PD", [[3]]),
        ("x = sin(acos(0.8)) * sum([4 6])", [[6]]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(interpret(text).variables["x"], np.array(expected), strict=False)
    assert interpret(text).variables["x"].shape == np.shape(expected)


@pytest.mark.parametrize(
    ("more", "load"),
    [
        ("define_constants; mpc.bus(:, PD) = 1.1 * mpc.bus(:, PD);", 231),
        ("mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3;", 0.21),
        ("%{\nmpc.bus(:, 3) = 0;\n%}", 210),
        ("mpc.note = datestr(now); mpc.names = {'a'; 'b; c'}; disp('hello')", 210),
        ("mpc.bus(:, 17) = 5;", 210),
        ("end\nfunction other\nmpc.bus(:, 3) = 0;", 210),
    ],
)
def test_statements_after_the_matrices(more, load, write):
    assert aaopf.check(write("case.m", TEXT + more))["load_mw"] == pytest.approx(load)


@pytest.mark.parametrize(
    "more",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = mystery(mpc.bus(:, 3));",
        "k = rand(); mpc.bus(1, 3) = k;",
        "eval('mpc.bus(:, 3) = 0');",
        "x = evalc('mpc.bus(:, 3) = 0');",
        "system('touch ran');",
        "other_script",
        "while 1, end",
        "mpc.bus(:, 3) += 1;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus = [1 2; 3];",
        "mpc.bus = [1 2",
        "%{",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "x = zeros(1e6, 1e6);",
        "mpc.bus(1e9, 1) = 1;",
        "for k = 1:1e7, x = k; end",
    ],
    ids=lambda text: text[:30],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(more, cli, write):
    status, out, err = cli("check", write("case.m", TEXT + more))
    assert (status, out) == (2, "")
    assert err.startswith(f"error: case.m, line {NEXT_LINE}:") and err.count("\n") == 1
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("mpc", "grid_2"),
        TEXT.replace("\t", ", ").replace("\n, ", "\n"),
        TEXT.replace(";\n\t", "\n\t"),
        TEXT.partition("\n")[2],
        TEXT.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch, gencost] ="),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        f"% Réseau\n{TEXT}".encode("cp1252"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
    ],
    ids=range(10),
)
def test_a_case_as_people_write_and_save_it(content, write):
    for name, text in (("plain", TEXT), ("variant", content)):
        aaopf.convert(write("case.m", text), out=f"{name}.dat")
    assert Path("variant.dat").read_text() == Path("plain.dat").read_text()
