"""The layout of .raw and .rawx files: every record is read, or the file is refused."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aaopf
from aaopf.errors import InputError
from aaopf.inputs.formats.matpower import study_from
from rawfiles import BUSES, SAMPLES, numbers, raw, read

HEADINGS = [
    "0 / END OF {} DATA, BEGIN {} DATA",
    "0",
    " 0   /end of {} data",
    "0 /BEGIN {1}",
    "0 End of {} data",
    "0, / FIN DES DONNÉES",
    "  0 / it's over\n\n@! I,'ID',STAT\n/ a comment",
]


def full(revision, heading=HEADINGS[0]):
    """The same network in each revision's layout."""
    old, new, last = revision < 31, revision > 33, revision == 35
    rates = "90,80,70" + ",0" * 9 * new
    name, node = "'',"[: 3 * new], "0," * last
    buses = [("1,'A, B/C',230,3", 0), ("2,'O'HARE',230,2", 0), ("3,'C',115,1", 7)]
    sections = {
        "bus": [f"{bus},{f'1,{b},' if old and b else '0,0,' * old}4,1,{'1,' * (not old)}1.02,-3"
                + ",1" * old for bus, b in buses],
        "load": ["3,'1',1,1,1,50,20", "3,'2',0,1,1,9,9"],
        "generator": [f"1,'1',5,6,100,-90,1.01,0,{node}100,0,1,0,0,1,1,100,300,10"],
        "branch": [
            f"1,-2,'1',0.01,0.06,0.03,{name}{rates},0.01,0.02,0.03,0.04,1",
            f"1,2,'2',0.02,0.07,0,{name}{rates},0.5,0,0,0,0",
        ],
        "transformer": [
            "2,3,0,'1',1,1,1,0,0,2,'',1",
            "0,0.1,100",
            f"1.05,0,0,{rates},0,0,{node}1.1,0.9,1.1,0.9,33,1",
            "1,0",
        ],
        "area": ["4,1,0,10,'WEST'"],
        "correction": ["1, 1,1,0, 1.1,1.2,0, 0,0,0" if new else "1, 1,1, 1.1,1.2, 0,0"],
        "multi_section": ["1,2,'&1',1,3"],
        "zone": ["1,'Z'"],
        "owner": ["1,'O'"],
        "switched_shunt": [
            {
                29: "2,1,1.05,0.95,0,' ',30,3,10",
                30: "2,1,1.05,0.95,0,100,' ',30,3,10",
                31: "2,1,1.05,0.95,0,100,' ',30,3,10",
                35: "2,'1',1,0,1,1.05,0.95,0,0,100,' ',30,1,3,10",
            }.get(revision, "2,1,0,1,1.05,0.95,0,100,' ',30,3,10")
        ],
    }  # fmt: skip
    if not old:
        sections["fixed_shunt"] = ["3,'1',1,1,7", "3,'2',0,5,5"]
    if new:
        sections["system_wide"] = ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1", "SET 1"']
    return raw(revision, heading, **sections)


def assert_is_the_full_case(case):
    assert numbers(case) == {
        "bus": [
            [1, 3, 0, 0, 1, 2, 4, 1.02, -3, 230, 0, 1.1, 0.9],
            [2, 2, 0, 0, 3, 34, 4, 1.02, -3, 230, 0, 1.1, 0.9],
            [3, 1, 50, 20, 1, 7, 4, 1.02, -3, 115, 0, 1.1, 0.9],
        ],
        "gen": [[1, 5, 6, 100, -90, 1.01, 100, 1, 300, 10]],
        "branch": [
            [1, 2, 0.01, 0.06, 0.03, 90, 80, 70, 0, 0, 1],
            [1, 2, 0.02, 0.07, 0, 90, 80, 70, 0, 0, 0],
            [2, 3, 0, pytest.approx(0.11), 0, 90, 80, 70, 1.05, 0, 1],
        ],
        "dcline": [],
    }
    assert case.fields["bus_name"].ravel().tolist() == ["A, B/C", "O'HARE", "C"]
    assert not case.omissions


@pytest.mark.parametrize(
    ("name", "generation_mw"),
    [  # from MATPOWER's psse2mpc and runopf
        ("bare_terminator", 105.4080),
        ("other_heading", 105.4080),
        ("three_winding", 162.4577),
        ("breaker", 100.2281),
        ("line_shunts", 103.0258),
        ("revision30", 100.6145),
    ],
)
def test_the_least_generation_is_matpowers(name, generation_mw):
    summary = aaopf.opf(SAMPLES / f"{name}.raw", minimise_losses=True).summary
    assert summary["cost"] == pytest.approx(generation_mw, rel=1e-5)


@pytest.mark.parametrize("revision", range(29, 36))
@pytest.mark.parametrize("heading", HEADINGS, ids=range(len(HEADINGS)))
def test_every_revision_and_heading_gives_the_same_case(revision, heading):
    case = read(full(revision, heading))
    assert_is_the_full_case(case)
    assert not case.warnings


@given(st.sampled_from(range(29, 36)), st.randoms(use_true_random=True))
def test_separators_and_comments_change_nothing(revision, random):
    def respell(line):
        if not re.match(r"[\d.]+,", line):
            return line
        fields = re.findall(r"'A, B/C'|[^,]+", line)
        gaps = random.choices([",", " ", "\t", " , ", ",  "], k=len(fields))
        comment = random.choice(["", "/ it's 1, 2", "/* [A] */"])
        return "".join(map(str.__add__, fields, gaps)) + comment + random.choice(["", "\n@! I,J"])

    first, *rest = full(revision).split("\n")
    assert_is_the_full_case(read("\r\n".join(["@!IC,SBASE", first, *map(respell, rest)])))


@pytest.mark.parametrize("revision", [29, 30, 33, 34, 35])
def test_a_revision_that_is_not_stated_is_recognised(revision):
    case = read(full(revision).replace(f"100, {revision}", "100", 1))
    assert_is_the_full_case(case)
    assert case.warnings == [f"it states no revision, and is read as revision {revision}"]


@pytest.mark.parametrize("comment", ["PSS/E-30.3", "PSS®E 30", "PSS(tm)E-30 RAW", "by rawd30"])
def test_a_revision_in_the_comment(comment):
    assert not read(full(30).replace("100, 30", f"100 / {comment}", 1)).warnings


@pytest.mark.parametrize(("true", "stated"), [(30, 33), (33, 30), (33, 34), (35, 33), (34, 35)])
@pytest.mark.parametrize("heading", HEADINGS[:2])
def test_a_wrong_revision_is_refused(true, stated, heading):
    with pytest.raises(InputError):
        read(full(true, heading).replace(f"100, {true}", f"100, {stated}", 1))


@pytest.mark.parametrize("revision", [28, 36])
def test_another_revision_is_refused(revision):
    with pytest.raises(InputError, match=f"revision {revision} is not read"):
        read(full(33).replace("100, 33", f"100, {revision}", 1))


@pytest.mark.parametrize("revision", [30, 33, 35])
@pytest.mark.parametrize("heading", HEADINGS[:3])
@pytest.mark.parametrize("copies", [0, 2])
def test_a_lost_or_doubled_terminator_never_changes_the_case(revision, heading, copies):
    lines = full(revision, heading).split("\n")
    terminators = [k for k, line in enumerate(lines) if re.match(r" *0 *($|/)", line)]
    refused = 0
    for k in terminators:
        try:
            case = read("\n".join(lines[:k] + [lines[k]] * copies + lines[k + 1 :]))
        except InputError:
            refused += 1
        else:
            assert_is_the_full_case(case)
    assert len(terminators) > 15 and (refused or copies == 2)


def test_headings_may_leave_out_empty_sections_and_titles():
    text = re.sub(r"SWITCHING DATA\n0 / END OF SWITCHING DATA, BEGIN ", "", full(34))
    assert_is_the_full_case(read(text))
    assert_is_the_full_case(read(full(33).replace("title\n\n", "")))


def test_wrong_headings_yield_to_the_order_of_sections():
    assert_is_the_full_case(read(full(33, "0 / END OF BUS DATA, BEGIN LOAD DATA")))


def test_records_that_fit_both_heading_and_place_are_refused():
    text = raw(load=["3,'1',1,5,9"]).replace("BEGIN LOAD", "BEGIN FIXED SHUNT")
    with pytest.raises(InputError, match=r"line 7: .* load data has 0 records, but .* sections 1"):
        read(text.replace("END OF LOAD", "END OF FIXED SHUNT"))


def test_a_file_cut_after_any_line_is_refused_or_noted():
    lines = full(33).splitlines()
    last_record = lines.index("2,1,0,1,1.05,0.95,0,100,' ',30,3,10")
    for count in range(last_record + 2):
        try:
            case = read("\n".join(lines[:count]))
        except InputError:
            continue
        assert lines[count - 1].startswith("0 /") and "ends early" in case.warnings[0]
    assert not read("\n".join(lines[: last_record + 2])).warnings


def test_q_ends_the_data():
    text = raw(load=["3,'1',1,1,1,50", "Q", "3,'2',1,1,1,9"])
    assert numbers(read(text))["bus"][2][2] == 50
    assert read(text).warnings == ["the lines after the Q on line 9 are unread"]


def test_omitted_fields_take_their_defaults():
    case = read(
        raw(
            bus=["1", "2,,,3,,,,,5"],
            load=["2,,,,,1.5D1"],
            generator=["1"],
            transformer=["1,2", ",.1", "", "/ nominal"],
        )
    )
    assert numbers(case)["bus"][1] == [2, 3, 15, 0, 0, 0, 1, 1, 5, 0, 0, 1.1, 0.9]
    assert numbers(case)["gen"] == [[1, 0, 0, 9999, -9999, 1, 100, 1, 9999, -9999]]
    assert numbers(case)["branch"] == [[1, 2, 0, 0.1, 0, 0, 0, 0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"load": ["3,'1',1,1,1,9O"]}, "line 8: load record 1: PL is '9O', which is not a number"),
        ({"load": ["3,'1',1,1,1,nan"]}, "PL is 'nan', which is not a number"),
        ({"load": ["3,'1',1,1,1,1e999"]}, "PL is '1e999', which is not finite"),
        ({"load": ["7,'1',1,1,1,9"]}, "IBUS is '7', but the file has no such bus"),
        ({"load": ["3,'1,1,1,1,9"]}, "line 8: a quote is not closed"),
        ({"load": ["3,'1',5"]}, "STAT is '5', but must be 0 or 1"),
        ({"bus": [*BUSES, "2,'D'"]}, "line 7: bus record 4: IBUS is '2', which an earlier bus"),
        ({"bus": [*BUSES, "0,'D',138"]}, "IBUS is '0', but must be positive"),
        ({"branch": ["1,2,'1',0.01"]}, "XPU is missing"),
        ({"transformer": ["1,2", "0,0.1", "1.05"]}, "the last transformer record lacks a line"),
        ({"correction": ["1, 1.1,1, 0.9,1"]}, "a table's steps must rise"),
    ],
)
def test_a_mistake_is_named_with_its_line(sections, message):
    with pytest.raises(InputError, match=rf"^case.raw, .*{re.escape(message)}"):
        read(raw(**sections))


def test_a_fault_that_the_study_finds_has_its_line():
    with pytest.raises(InputError, match=r"line 10: generator 1\b.*the minimum p_min"):
        study_from(read(raw(generator=["1,'1',,,,,,,,,,,,,,,10,20"])))


def rawx(**changes):
    def table(fields, *rows):
        return {"fields": fields.split(), "data": list(rows)}

    network = {
        "caseid": table("ic sbase rev title1", 0, 100, 35, "it's"),
        "general": table("thrshz", 1e-4),
        "bus": table(
            "name ibus baskv ide area vm va nvhi",
            ["A, B/C", 1, 230, 3, 4, 1.02, -3, None],
            ["O'HARE ", 2, 230, 2, 4, 1.02, -3, 1.1],
            ["C", 3, 115, 1, 4, 1.02, -3],
        ),
        "load": table("ibus stat pl ql", [3, 1, 50, 20], [3, 0, 9, 9]),
        "fixshunt": table("ibus gl bl", [3, 1, 7]),
        "generator": table("ibus pg qg qt qb vs pt pb", [1, 5, 6, 100, -90, 1.01, 300, 10]),
        "acline": table(
            "ibus jbus rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat",
            [1, 2, 0.01, 0.06, 0.03, 90, 80, 70, 0.01, 0.02, 0.03, 0.04, 1],
            [1, 2, 0.02, 0.07, 0, 90, 80, 70, 0.5, 0, 0, 0, 0],
        ),
        "transformer": table(
            "ibus jbus kbus x1_2 windv1 wdg1rate1 wdg1rate2 wdg1rate3 tab1",
            [2, 3, 0, 0.1, 1.05, 90, 80, 70, 1],
        ),
        "impcor": table("itable tap refact imfact", [1, 1, 1, 0], [1, 1.1, 1.2, 0]),
        "owner": table("iowner owname", [1, "O"]),
        "swshunt": table("ibus binit", [2, 30]),
    }
    return json.dumps({"network": network | changes}, indent=1)


def test_rawx_gives_the_same_case():
    case = read(rawx(), "case.rawx")
    assert_is_the_full_case(case)
    assert not case.warnings


def test_rawx_names_what_it_does_not_know():
    case = read(rawx(load={"fields": ["ibus", "mw"], "data": [[3, 9]]}), "case.rawx")
    assert "unknown 'mw'" in case.warnings[0]
    case = read(rawx(storage={"fields": ["ibus"], "data": [[3], [2]]}), "case.rawx")
    assert case.omissions == ["the 2 rows of the table 'storage'"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"network":\n{', "line 2: this is not JSON"),
        ('{"network": []}', "has no `network`"),
        ('{"network": {}}', "no table `caseid`"),
        (rawx(load=[]), "'load' needs the lists"),
        (rawx(load={"fields": ["ibus"], "data": [[3, 9]]}), "which row 1 does not fit"),
        (rawx(load={"fields": ["ibus"], "data": [[3], [8]]}), "load record 2: IBUS is '8'"),
        (rawx().replace('"fixshunt"', '"load"'), "holds 'load' twice"),
    ],
    ids=range(7),
)
def test_a_damaged_rawx_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text, "case.rawx")


SEEDS = [full(30), full(35), rawx(), (SAMPLES / "everything.raw").read_text()]
JUNK = [
    "",
    "0",
    "-1",
    "2",
    "3",
    "1e308",
    "1e-320",
    "1e9",
    "inf",
    "x",
    "'",
    "/",
    "\n",
    "Q",
    "[",
    "²",
]


@settings(max_examples=300)
@given(st.sampled_from(SEEDS), st.randoms(use_true_random=True))
def test_a_mangled_file_is_read_or_refused_in_one_line(seed, random):
    pieces = re.split(r"([,\n])", seed)
    for _ in range(random.randint(1, 3)):
        pieces[random.randrange(len(pieces))] = random.choice(JUNK)
    try:
        study = study_from(read("".join(pieces)))
    except InputError as error:
        assert str(error).startswith("case.raw") and "\n" not in str(error)
    else:
        assert study.buses.keys
