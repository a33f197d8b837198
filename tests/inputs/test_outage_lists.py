"""--outages FILE: a table, a MATPOWER change table and a PSS/E .con file."""

import re

import pandas as pd
import pytest

import aaopf
import networks as n
from aaopf import InputError
from aaopf.study.outages import outages_of
from networks import changed, extended, triangle
from rawfiles import SAMPLES, raw
from reading import converted, study, with_spare

MORE = """mpc.dcline = [1 3 1 0 0 0 0 1 1 0 50 -9 9 -9 9 0 0];
mpc.gen_name = {'Coal'; 'Gas A'; 'Gas B'}; mpc.bus_name = {'HILL'; 'PORT'; 'OLD TOWN'};"""
PSSE = SAMPLES / "everything.raw"


@pytest.fixture
def grid(write):
    """Branches 3, 4 and 5 are parallel, and 4 is out of service. Bus 2 has units 2 and 3."""
    more = {"branch": [n.branch(2, 3), n.branch(3, 2)], "gen": n.gen(2), "gencost": n.cost(9)}
    return write("grid.m", changed(extended(triangle(), **more), "branch", 3, n.BR_STATUS, 0), MORE)


def listed(read):
    outages = {}
    table = read.outages
    columns = table.outage_label, table.outage_kind, table.outage_element
    for label, kind, row in zip(*columns, strict=True):
        outages.setdefault(label, []).append(f"{kind} {row}")
    return outages


def loads_after(read, label):
    """Each changed bus's MW and MVAr, from those in the case."""
    outage, buses = outages_of(read, label)[0], read.buses
    p, q = buses.by_key("p_demand"), buses.by_key("q_demand")
    return {
        bus: pytest.approx(
            100 * complex(x.p_factor * p[bus] + x.p_added, x.q_factor * q[bus] + x.q_added)
        )
        for bus, x in zip(outage.lost.loads, outage.load_changes, strict=True)
    }


def test_rows_of_one_name_go_out_together(grid, write):
    rows = [("Tower", 3, None, None), ("tower ", 5, None, 1), ("7", None, "gas b", None)]
    frame = pd.DataFrame(rows, columns=["Name", "Branch", "Generator", "DC line"])
    frame.to_excel("list.xlsx", index=False)
    frame.to_csv("list.csv", index=False, sep=";")
    expected = {"Tower": ["branch 3", "branch 5", "dc_line 1"], "7": ["generator 3"]}
    for table in (frame, "list.xlsx", "list.csv"):
        assert listed(study(grid, outages=table)) == expected
    stored = converted(grid, outages="list.csv", outage=7)
    assert (listed(stored), stored.outage) == (expected, "7")
    unnamed = study(grid, outages=write("rows.csv", "branch\n2\n4\n"), outage="Coal")
    assert list(listed(unnamed)) == ["branch 2", "branch 4", "generator 1"]
    assert "rows.csv: branch 4 is already out of service" in unnamed.warnings[-1]


def test_a_change_table_is_named_by_its_labels(grid, write):
    text = """function chgtab = contab
define_constants;
chgtab = [
  1 0 CT_TBRCH 5 BR_STATUS CT_REP 0;
  20 0.01 CT_TGEN 2 GEN_STATUS CT_REP 0;
  20 0.01 3 1 11 2 0;
];
"""
    read = study(grid, outages=write("contab.m", text))
    assert listed(read) == {"1": ["branch 5"], "20": ["generator 2", "branch 1"]}
    for old, new, cause in (
        ("CT_TBRCH 5", "CT_TBRCH 1.5", "line 4: .* must be whole numbers"),
        ("CT_TBRCH 5", "CT_TBRCH 6", "line 4: the case has no branch 6"),
    ):
        with pytest.raises(InputError, match=cause):
            study(grid, outages=write("contab.m", text.replace(old, new)))
    partly = study(grid, outages=write("contab.m", text.replace("GEN_STATUS", "PMAX")))
    assert listed(partly) == {"1": ["branch 5"]}
    assert re.search("line 5: this change is not modelled.*'20' is not studied", partly.warnings[0])


@pytest.mark.parametrize(
    ("change", "loads"),
    [  # as apply_changes and scale_load define them; the third row is bus 7
        ("CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 1.1", {2: 33 + 11j, 7: 198 + 55j}),
        ("CT_TLOAD 0 CT_LOAD_FIX_P CT_REP 105", {2: 15 + 10j, 7: 90 + 50j}),
        ("CT_TLOAD 3 CT_LOAD_ALL_PQ CT_ADD 18", {7: 198 + 55j}),
        ("CT_TAREALOAD 2 -CT_LOAD_ALL_PQ CT_REP 90", {7: 90 + 25j}),
        ("CT_TBUS 3 QD CT_REP 5", {7: 180 + 5j}),
        ("CT_TAREABUS 1 PD CT_ADD 4", {1: 4, 2: 34 + 10j}),
    ],
)
def test_a_change_table_changes_loads(write, change, loads):
    case = changed(triangle(), "bus", 2, [0, 6], [7, 2])
    case["branch"][1:, 1] = 7
    file = write("contab.m", f"define_constants;\nchgtab = [1 0 {change}];")
    assert loads_after(study(case, outages=file), "1") == loads
    assert loads_after(converted(case, outages=file), "1") == loads


def test_a_con_file_as_people_type_it(grid, write):
    text = """/* Winter list, don't edit
COM it's "old
Contingency 'Two  lines' / a tower
  open line from bus 3 to bus 2 ckt '3 '  ! the higher bus first
  TRIP BRANCH FROM BUS 1 TO BUS 2/* circuit 1
end
/* CONTINGENCY gone
   OPEN BRANCH FROM BUS 1 TO BUS 3
   END */
CONTINGENCY G-2/B
\tREMOVE MACHINE "2" FROM BUS 2
END
CONTINGENCY 12
  DISCONNECT BUS 'OLD TOWN    230.00'
END
CONTINGENCY link
  BLOCK TWOTERMDC 1
  REMOVE UNIT FROM BUS 1
END
END
"""
    read = study(grid, outages=write("list.CON", text.replace("\n", "\r\n")))
    assert listed(read) == {
        "Two lines": ["branch 5", "branch 1"],
        "G-2/B": ["generator 3"],
        "12": ["bus 3"],
        "link": ["dc_line 1", "generator 1"],
    }
    assert not read.warnings


@pytest.mark.parametrize(
    ("event", "out"),
    [
        ("OPEN BRANCH FROM BUS 4 TO BUS 2 TO BUS 3 CKT 1", ["branch 5", "branch 3", "branch 4"]),
        ("DISCONNECT THREEWINDING AT BUS 3 TO BUS 2 TO BUS 4", ["branch 4"]),
        ("OPEN BRANCH FROM BUS 5 TO BUS 3 CIRCUIT @1", ["branch 6"]),
        ("REMOVE UNIT w FROM BUS 2", ["generator 2"]),
        ("BLOCK VSCDC 'cable'", ["dc_line 2"]),
    ],
)
def test_a_psse_case_has_ids_of_its_own(write, event, out):
    file = write("list.con", f"CONTINGENCY a\n{event}\nEND\n")
    assert listed(study(PSSE, outages=file)) == {"a": out}
    converted(PSSE)
    assert listed(study("converted.dat", outages=file)) == {"a": out}


def test_a_multi_section_line_is_all_its_sections(write):
    lines = ["1,2,'1',0,0.1", "1,3,'1',0,0.1", "2,3,'7',0,0.1"]
    case = write("case.raw", raw(branch=lines, multi_section=["1,-2,'&1',1,3"]))
    file = write("list.con", "CONTINGENCY a\nOPEN LINE FROM BUS 2 TO BUS 1 CIRCUT '&1'\nEND")
    assert listed(study(case, outages=file)) == {"a": ["branch 2", "branch 3"]}


@pytest.mark.parametrize(
    ("mode", "bus", "number"),
    [
        ("BUSNAMES", "'3           230.00'", 2),
        ("", "'3           230.00'", 2),
        ("BUSNAMES", "'3'", 2),
        ("", "3", 3),
        ("", "'123456789012115.00'", 4),
        ("", "'123456789012230.00'", 3),
        ("", "'3'", "ambiguous"),
        ("", "'1           230.00'", "no bus named '1'"),
    ],
)
def test_a_bus_whose_name_is_a_number(write, mode, bus, number):
    buses = ["1,'A',230,3", "2,'3',230,1", "3,'123456789012',230,1", "4,'123456789012',115,1"]
    case = write("case.raw", raw(bus=buses, branch=[f"1,{k},'1',0,0.1" for k in (2, 3, 4)]))
    file = write("list.con", f"{mode}\nCONTINGENCY a\nDISCONNECT BUS {bus}\nEND")
    if isinstance(number, str):
        with pytest.raises(InputError, match=number):
            study(case, outages=file)
    else:
        assert listed(study(case, outages=file)) == {"a": [f"bus {number}"]}


def test_what_is_not_modelled_leaves_out_only_its_contingency(grid, write):
    text = """DEFAULT DISPATCH
  BUS 1 100
END
CONTINGENCY transfer
  OPEN LINE FROM BUS 1 TO BUS 2
  REMOVE UNIT 1 FROM BUS 2 DISPATCH
    BUS 1 100
  END
END
CONTINGENCY plain
  OPEN LINE FROM BUS 1 TO BUS 3
END
SINGLE BRANCH IN SUBSYSTEM 'north'
END
Contingency list of 'March, checked twice.
Remove nothing without asking.
"""
    read = study(grid, outages=write("list.con", text))
    assert listed(read) == {"plain": ["branch 2"]}
    dispatch, single, transfer = read.warnings
    assert "line 1:" in dispatch and "--outages all" in single
    assert re.search("line 6: .* not modelled. Outage 'transfer' is not studied", transfer)


def test_a_contingency_after_the_files_end_is_not_lost(grid, write):
    text = "CONTINGENCY a\nDISCONNECT BUS 2\nEND\nEND\nold:\nCONTINGENCY b\nDISCONNECT BUS 3\nEND"
    read = study(grid, outages=write("list.con", text))
    assert list(listed(read)) == ["a", "b"] and "line 6: this follows" in read.warnings[0]


@pytest.mark.parametrize(
    ("events", "load"),
    [
        ("INCREASE BUS 2 LOAD BY 10 PERCENT", 110 + 44j),
        ("decrease bus 2 load by 25 mw", 75 + 30j),
        ("SET BUS 2 LOAD TO 50%\nCHANGE BUS 2 LOAD BY -5 MW", 45 + 18j),
        ("SET BUS 2 LOAD TO 120 MW", 120 + 48j),
        ("REMOVE LOAD B FROM BUS 2", 70 + 10j),
        ("REMOVE LOAD B FROM BUS 2\nTRIP LOAD '1' FROM BUS 2", 0),
        ("REMOVE LOAD FROM BUS 2", 0),
    ],
)
def test_a_con_file_changes_loads(write, events, load):
    loads = ["2,'1',1,1,1,70,10", "2,'B',1,1,1,30,30"]
    case = write("case.raw", raw(load=loads, branch=["1,2,'1',0,0.1", "1,3,'1',0,0.1"]))
    read = study(case, outages=write("list.con", f"CONTINGENCY a\n{events}\nEND"))
    assert loads_after(read, "a") == {2: load}


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("SET BUS 3 LOAD TO many MW", "line 2: the amount 'many' is not a number"),
        ("DECREASE BUS 3 LOAD BY 200 MW", "line 2: it makes the load of bus 3 negative"),
        ("OPEN LINE FROM BUS 2 TO BUS 3 CIRKUIT 3", "'CIRKUIT' is not known. Did you mean CIRCUIT"),
        ("OPEN LINE FROM BUS 2 TO BUS 3 CKT &1", "line 2: .* no multi-section line '&1'"),
        ("REMOVE UNIT 1 FROM BUS 2 DISPATCH", "line 2: .* is not modelled"),
        ("CLOSE BRANCH FROM BUS 2 TO BUS 3 CKT 2", "line 2: .* is not modelled"),
        ("OPEN LINE FROM BUS 2 TO BUS 3 CKT 4", "line 2: .* with the id '4'. It has '1', '2', '3'"),
        ("OPEN LINE FROM BUS 2 TO BUS 9", "line 2: the case has no bus 9"),
        ("OPEN LINE FROM BUS 2 TO BUS 3 CKT '1", "line 2: a quote is not closed"),
        ("REMOVE UNIT FROM BUS 2", "bus 2 has 2 units"),
        ("REMOVE UNIT 1 FROM BUS 3", "no unit at bus 3"),
        ("", "line 1: contingency 'a' takes nothing out"),
        ("DISCONNECT BUS 3\nEND\nCONTINGENCY a", "line 4: line 1 already has a contingency 'a'"),
        ("DISCONNECT BUS 3\nEND\nDISCONNECT BUS 2", "line 4: this stands outside any CONTINGENCY"),
    ],
)
def test_a_con_file_is_refused_by_line(grid, write, event, cause):
    with pytest.raises(InputError, match=cause):
        study(grid, outages=write("list.con", f"CONTINGENCY a\n{event}\nEND\n"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "name,branch\n", "a.csv: it lists no outage"),
        ("a.con", "/ none yet\nEND\n", "a.con: it lists no outage"),
        ("a.m", "chgtab = [];", "a.m: it lists no outage"),
        ("a.m", "mpc.baseMVA = 100;", "not a change table"),
        ("a.csv", "name,generator\nx,Cole\n", "line 2: .* Did you mean 'Coal'"),
        ("a.csv", "name,branch\nx,\n", "line 2: this row names no branch"),
        ("a.csv", "name,branch,bus\nx,1,\ny,2,3\n", "line 3: column 'bus' is not read"),
    ],
)
def test_bad_lists(grid, write, name, text, cause):
    with pytest.raises(InputError, match=cause):
        study(grid, outages=write(name, text))


def test_an_emergency_rating_below_the_normal_one_gets_a_warning():
    case = changed(triangle(), "branch", 1, n.RATE + 2, 250)
    assert "branch 2 is below its normal one" in study(case, outages="all").warnings[0]
    assert not study(case, outages="all", emergency_rating="B").warnings


def test_circuits_keep_their_numbers_in_a_converted_study(grid, write):
    file = write("list.con", "CONTINGENCY a\nOPEN LINE FROM BUS 2 TO BUS 3 CKT 03\nEND")
    converted(grid)
    for case in (grid, "converted.dat"):
        assert listed(study(case, outages=file)) == {"a": ["branch 5"]}
    with pytest.raises(InputError, match=r"with the id '2'\. It has '1', '3'"):
        study("converted.dat", outages=write("list.con", file.read_text().replace("03", "2")))


def test_a_spare_that_a_source_stands_for_can_go_out(sources):
    wind = sources("w,3,wind,0,9,3", header=f"{n.HEADER},generator")
    assert "already out" in study(with_spare(), outage="generator 3").warnings[0]
    assert not study(with_spare(), outage="generator 3", uncertainty=wind).warnings


def test_an_outage_that_reads_as_a_comment_is_not_lost_in_silence(grid, write):
    read = study(grid, outages=write("a.csv", "name,branch\n# winter\nx,1\n#2 line,2\n"))
    assert listed(read) == {"x": ["branch 1"]}
    assert read.warnings == (
        "a.csv, line 4: a row that starts with # is a comment, and is not studied",
    )


@pytest.mark.parametrize("is_converted", [False, True])
def test_the_opf_after_a_listed_outage_is_pypowers_without_that_circuit(write, is_converted):
    case = extended(triangle(), branch=[n.branch(3, 1, r=0.005), n.branch(3, 1, r=0.04)])
    file = write("list.con", "contingency Tower\nopen line from bus 1 to bus 3 ckt 2\nend\nend")
    peer = n.by_pypower(changed(case, "branch", 3, n.BR_STATUS, 0))
    options = {"outages": file, "outage": "tower"}
    if is_converted:
        aaopf.convert(case, out="s.dat", **options)
        case, options = "s.dat", {}
    assert aaopf.opf(case, **options).summary["cost"] == pytest.approx(peer["f"], rel=1e-6)
