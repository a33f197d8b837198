"""What the case readers accept, warn of and refuse."""

import json
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import aaopf
import networks as n
from aaopf.files import limits
from networks import by_pypower, changed, triangle


def test_check_gives_the_cases_own_load_and_the_sources(cli, write, sources):
    case, rows = write("case.m", triangle()), sources("town,3,load,100,140", "w,2,wind,0,9")
    read = json.loads(cli("check", case, "--uncertainty", rows, "--json").out)
    assert (read["buses"], read["load_mw"], read["load_mvar"]) == (3, 210, 60)
    expected = {"name": "town", "bus": 3, "kind": "load", "p_min_mw": 100, "p_max_mw": 140}
    assert read["sources"][0].items() >= expected.items()


@pytest.mark.parametrize(
    ("matrix", "row", "column", "value", "line", "cause"),
    [
        ("gen", 1, 0, 9, 11, "GEN_BUS is 9, but the case has no such bus"),
        ("branch", 2, 1, 9, 16, "T_BUS is 9"),
        ("bus", 2, 0, 2, 7, "an earlier row already has"),
        ("gen", 0, n.PMIN, 400, 10, "p_min (400 MW) is above the maximum"),
        ("bus", 1, n.VMIN, 1.2, 6, "bus 2: the minimum v_min"),
        ("branch", 1, [n.BR_R, n.BR_X], 0, 15, "branch 2 (bus 1 to 3): it has zero impedance"),
        ("bus", 2, n.PD, np.nan, 7, "p_demand is nan"),
        ("gencost", 1, 3, 7, 20, "NCOST is 7"),
    ],
)
def test_wrong_data_is_named_with_its_line(matrix, row, column, value, line, cause, cli, write):
    status, _, err = cli("check", write("case.m", changed(triangle(), matrix, row, column, value)))
    assert status == 2 and err.startswith(f"error: case.m, line {line}:") and cause in err


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ("mpc.storage = [3 0 0 20];", "leaves out storage units"),
        ("mpc.gen(1, 11:16) = [0 300 0 0 0 0];", "capability curve of generator 1"),
        ("mpc.bus(1, 2) = 2;", "bus 1 is the angle reference"),
    ],
)
def test_what_the_model_leaves_out_gets_a_warning(more, warning, cli, write):
    status, _, err = cli("opf", write("case.m", triangle(), more))
    assert status == 0 and err.startswith("warning: case.m:") and warning in err


def test_a_case_without_costs_passes_check_and_is_not_solved(cli, write):
    case = write("case.m", {name: part for name, part in triangle().items() if name != "gencost"})
    assert cli("check", case).status == 0
    status, _, err = cli("opf", case)
    assert status == 2 and "costs are missing" in err and "--minimise-losses" in err


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file(compressed):
    fuels = np.array([["coal"], ["wind"]], object)
    savemat("case.mat", {"grid": {**triangle(), "genfuel": fuels}}, do_compression=compressed)
    assert aaopf.opf("case.mat").summary["cost"] == pytest.approx(by_pypower(triangle())["f"])
    assert aaopf.check("case.mat", renewables=10)["sources"][0]["generator"] == 2


def test_a_mat_file_that_unpacks_past_the_limit(cli, write, monkeypatch):
    monkeypatch.setattr(limits, "CASE_BYTES", 100_000)
    packed = zlib.compress(bytes(10_000_000))
    header = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    bomb = write("case.mat", header + np.array([15, len(packed)], "<u4").tobytes() + packed)
    assert "unpacked bytes is past the limit" in cli("check", bomb).err


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".raw", ".dat", ".txt"])
@pytest.mark.parametrize("content", [b"", b"hello, world\n", bytes(range(256))], ids=len)
def test_a_file_that_is_no_case(suffix, content, cli, write):
    status, _, err = cli("check", write(f"case{suffix}", content))
    assert status == 2 and err.startswith(f"error: case{suffix}") and err.count("\n") == 1


def test_a_file_past_the_size_limit_is_not_read(cli, write):
    with write("case.m", "").open("wb") as file:
        file.truncate(limits.CASE_BYTES + 1)
    assert "bytes is past the limit of 200,000,000" in cli("check", "case.m").err


@pytest.mark.parametrize(
    ("limit", "what"),
    [("BUSES", "buses"), ("SOURCES", "sources"), ("BUSES_TIMES_SYMBOLS", "buses times symbols")],
)
def test_a_study_past_a_limit_is_refused(limit, what, cli, write, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    status, _, err = cli("run", write("case.m", triangle()), "--load-deviation", "5%")
    assert status == 2 and f"{what} is past the limit of 1" in err
