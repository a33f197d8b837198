"""PSS/E's equipment, against circuits worked out in volts and ohms."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aaopf
from aaopf.errors import InputError
from rawfiles import SAMPLES, admittance, numbers, raw, read

EVERYTHING = (SAMPLES / "everything.raw").read_text()
BUS_KV = np.array([230, 115, 13.8])


def names(case, matrix):
    return case.fields[f"{matrix}_name"].ravel().tolist()


@given(
    codes=st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 2)),
    status=st.sampled_from(["two windings", 1, 2, 3, 4]),
    base=st.sampled_from([100, 250]),
    random=st.randoms(use_true_random=True),
)
def test_a_transformer_is_the_same_circuit_in_any_units(codes, status, base, random):
    (cw, cz, cm), count = codes, 2 if status == "two windings" else 3
    nominal_kv = BUS_KV * [random.uniform(0.9, 1.1) for _ in BUS_KV]
    winding_kv = nominal_kv * [random.uniform(0.9, 1.1) for _ in BUS_KV]
    shifts = [random.uniform(-30, 30), 0 if count == 2 else 30, -150]
    # Each winding's leakage in ohms, referred to a winding of 1 kV.
    legs = np.array([complex(random.uniform(1, 5), random.uniform(20, 90)) for _ in BUS_KV]) / 1e5
    core_siemens, pair_mva = 2e-6 - 9e-6j, [120, 40, 60]

    def impedance(k):
        z = (legs[k] + legs[(k + 1) % 3]) * (base if cz == 1 else pair_mva[k])
        r, x = (z.real * pair_mva[k] * 1e6, abs(z)) if cz == 3 else (z.real, z.imag)
        return f"{r},{x},{pair_mva[k]}"

    core, at_nominal = core_siemens * BUS_KV[0] ** 2 / base, core_siemens * nominal_kv[0] ** 2
    mag = (core.real, core.imag) if cm == 1 else (at_nominal.real * 1e6, abs(at_nominal) / 120)
    windv = winding_kv / [BUS_KV, 1, nominal_kv][cw - 1]
    far, stat = (0, 1) if count == 2 else (3, status)
    lines = [
        f"1,2,{far},'1',{cw},{cz},{cm},{mag[0]},{mag[1]},2,'',{stat}",
        ",".join(map(impedance, range(1 if count == 2 else 3))),
        *(f"{windv[k]},{nominal_kv[k]},{shifts[k]}" for k in range(count)),
    ]

    closed = np.arange(3) != {"two windings": 2, 1: None, 2: 1, 3: 2, 4: 0}[status]
    y, turns = closed / legs, winding_kv * np.exp(1j * np.radians(shifts))
    siemens = (np.diag(y) - np.outer(y, y) / y.sum()) / np.outer(turns.conj(), turns)
    siemens[0, 0] += closed[0] * core_siemens
    expected = siemens * np.outer(BUS_KV, BUS_KV) / base
    assert admittance(read(raw(base=base, transformer=lines))) == pytest.approx(expected, abs=1e-8)


def test_a_transformer_out_of_service_has_no_magnetising_current():
    two = ["1,2,0,'1',1,1,1,0.1,-0.2,2,'',0", "0,0.1", "1", "1"]
    three = ["1,2,3,'1',1,1,1,0.1,-0.2,2,'',0", "0,0.1,,0,0.1,,0,0.1", "1", "1", "1"]
    assert not admittance(read(raw(transformer=two + three))).any()


def test_a_star_leg_of_no_impedance_keeps_the_impedances_between_windings():
    case = read(raw(transformer=["1,2,3", "0,0.1,,0,0.2,,0,0.3", "1", "1", "1"]))
    legs = case.fields["branch"][:, 3]
    assert legs.all()
    assert [a + b for a, b in combinations(legs, 2)] == pytest.approx([0.1, 0.3, 0.2], abs=2e-5)


@pytest.mark.parametrize(
    ("revision", "ratio", "shift", "control", "table", "factor"),
    [
        (33, 1.05, 20, 1, "0.9,0.8, 1,1, 1.1,1.4", 1.2),
        (33, 1.2, 0, 0, "0.9,0.8, 1.1,1.4, 0,0, 0,0", 1.4),
        (33, 1.05, -15, -3, "-30,2, 0,1, 30,1.5", 1.5),
        (33, 1.05, 15, 0, "-30,2, 0,1, 30,1.5", 1.25),
        (34, 1.05, 15, 3, "-30,2, 0,1, 30,1.5", 1.25),
        (34, 1.05, 0, 1, "1,1,0, 1.1,1.4,0.2, 0,0,0", 1.2 + 0.1j),
        (35, 1, 5, 3, "-6,1,0, -5,1,0, -4,1,0, -3,1,0, -2,1,0, -1,1,0\n0,1,0, 10,2,0, 0,0,0", 1.5),
    ],
)
def test_impedance_correction(revision, ratio, shift, control, table, factor):
    rates = ",0" * (3 if revision == 33 else 12)
    winding = f"{ratio},0,{shift}{rates},{control},0,{'0,' * (revision == 35)},,,,,7"
    case = read(
        raw(revision, transformer=["1,2", "0.01,0.1", winding, "1"], correction=[f"7,{table}"])
    )
    assert complex(*case.fields["branch"][0, 2:4]) == pytest.approx((0.01 + 0.1j) * factor)


def test_a_correction_scales_its_own_winding_of_three():
    lines = ["1,2,3", "0,0.2,,0,0.2,,0,0.2", "1", "1,,,,,,,,,,,,,7", "1,,,,,,,,,,,,,8"]
    case = read(raw(transformer=lines, correction=["7, 0.9,1, 1.1,2"]))
    assert case.fields["branch"][:, 3] == pytest.approx([0.1, 0.15, 0.1])
    assert case.warnings == ["impedance correction table 8 is named but not given; its factor is 1"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["1,2,0,'1',2", "0,0.1", "230", "115"], "bus 1 has no base voltage"),
        (["1,2,0,'1',1,3", "2e7,0.1,100", "1", "1"], "less than the 0.2 p.u. that its loss"),
        (["1,2,0,'1',4", "0,0.1", "1", "1"], "CW is '4', but must be 1, 2 or 3"),
    ],
)
def test_an_impossible_transformer_is_refused(lines, message):
    with pytest.raises(InputError, match=message):
        read(raw(bus=["1", "2"], transformer=lines))


def test_a_load_is_held_as_at_the_files_voltage():
    case = read(raw(bus=["1,'A',230,3,1,1,1,0.9"], load=["1,'1',1,1,1,100,30,10,4,20,-6"]))
    assert case.fields["bus"][0, 2:4] == pytest.approx([100 + 9 + 16.2, 30 + 3.6 + 4.86])
    assert "bus 1 depends on voltage" in case.warnings[0]


def test_distributed_generation_stays_apart_from_its_load():
    loads = [f"3,'{k}',{on},1,1,50,9,0,0,0,0,1,1,0,8,2,{mode}" for k, (on, mode) in
             enumerate([(1, 1), (1, 0), (0, 1)])]  # fmt: skip
    case = read(raw(34, load=loads))
    assert numbers(case)["bus"][2][2:4] == [100, 18]
    assert numbers(case)["gen"][1:] == [[3, 8, 2, 2, 2, 1, 100, 1, 8, 8]]


@pytest.mark.parametrize(
    ("written", "mode", "limits"),
    [("9,-7", 2, [9, -7]), (",", 2, [30, -30]), (",", 3, [-30, -30]), (",", 1, [9999, -9999])],
)
def test_q_limits_from_a_power_factor(written, mode, limits):
    case = read(raw(generator=[f"1,'1',40,0,{written}{',' * 11}50,0{',' * 9}{mode},-0.8"]))
    assert case.fields["gen"][0, 3:5] == pytest.approx(limits)
    assert len(case.warnings) == (mode != 1)


def test_a_pump_keeps_its_range_of_q(write):
    units = ["1,'1',0,0,100,-100,,,,,,,,,,,300,0", "2,'P',0,0,60,0,,,,,,,,,,,0,-50"]
    text = raw(generator=units, load=["2,'1',1,1,1,0,50"], branch=["1,2,'1',0.05,0.1"])
    summary = aaopf.opf(write("case.raw", text), minimise_losses=True).summary
    assert summary["loss_mw"] == pytest.approx(0, abs=1e-3)  # it serves the Q at its own bus


def test_shunts_count_only_in_service():
    case = read(
        raw(
            bus=["1", "2", "3,'C',230,4"],
            branch=["1,3,'1',0,0.1,0,0,0,0,1,1,1,1"],
            switched_shunt=["2,1,0,0,1.05,0.95,0,100,' ',30,3,10"],
        )
    )
    assert not case.fields["bus"][:, 4:6].any()


def test_lines_and_switches_of_no_impedance_join_their_buses(write):
    switches = [f"2,3,'{stat}',0{',0' * 12},{stat}" for stat in (0, 2)]
    text = raw(34, load=["3,'1',1,1,1,80,30"], branch=["1,2,'1',0,0"], switching=switches)
    assert read(text).fields["branch"][:, 10].tolist() == [1, 0, 1]
    summary = aaopf.opf(write("case.raw", text), minimise_losses=True).summary
    assert summary["cost"] == pytest.approx(80)


def test_lines_and_two_windings_come_before_star_legs_and_switches():
    case = read(EVERYTHING)
    legs = [f"2-3-4 circuit 1 winding {k}" for k in "123"]
    assert names(case, "branch") == ["RIVER", "2-3 circuit 2", *legs, "3-5 circuit @1"]
    assert names(case, "gen") == ["1 unit 1", "2 unit W", "5 load 1 generation"]
    assert names(case, "dcline") == ["POLE", "CABLE"]
    assert case.fields["bus"][:, [0, 6]].tolist() == [[1, 1], *([k, 2] for k in (2, 3, 4, 5, 11))]
    assert not case.warnings and not case.omissions


def two_terminal(schedule, converter="2,30,5,0,0,230,1"):
    return read(raw(two_terminal=[f"'DC',{schedule}", f"2,{converter}", f"1,{converter}"]))


@pytest.mark.parametrize(
    "schedule",  # each is 1 kA through 10 ohms, from 510 kV to 500 kV
    ["1,10,510,500", "1,10,-500,500", "2,10,1000,500", "1,10,510,510,0,10", "1,10,-500,505,0,5"],
)
def test_a_dc_line_keeps_its_schedule(schedule):
    line = two_terminal(schedule).fields["dcline"][0]
    assert line[[0, 1, 2, 9, 10, 15, 16]] == pytest.approx([2, 1, 1, 510, 510, 10, 0])
    # With no commutation, the power factor is the cosine of the firing angle, here at its limit.
    assert line[11:15] == pytest.approx(-np.tan(np.radians(30)) * np.array([510, 510, 500, 500]))


def test_a_converter_draws_the_q_of_its_current_wave():
    line = two_terminal("2,10,1000,500", "2,40,5,0,20,230,0.95").fields["dcline"][0]
    volts = 230 * 0.95
    fired = np.arccos((255 + 3 / np.pi * 20) / (3 * np.sqrt(2) / np.pi * volts))
    # A valve's current rises with the commutating voltage, and falls as the next valve's rises.
    t = np.linspace(fired, fired + np.pi, 100_001)
    since = np.clip([t, t - 2 * np.pi / 3], fired, np.pi)
    rise = np.minimum(volts / (np.sqrt(2) * 20) * (np.cos(fired) - np.cos(since)), 1)
    fundamental = np.mean((rise[0] - rise[1]) * np.exp(-1j * (t - np.pi / 3)))
    assert line[11] == pytest.approx(510 * fundamental.imag / fundamental.real, rel=1e-4)


def test_a_dc_line_feeds_an_island(write):
    link = ["'DC',1,10,-500,500", "1,2,30,5,0,20,230", "2,2,30,15,0,20,230"]
    text = raw(
        bus=["1,'A',230,3", "2,'B',230,3"],
        generator=[f"{bus},'1',0,0,900,-900,,,,,,,,,,,600,0" for bus in (1, 2)],
        load=["2,'1',1,1,1,540"],
        two_terminal=link,
    )
    summary = aaopf.opf(write("case.raw", text), minimise_losses=True).summary
    assert summary["cost"] == pytest.approx(510 + 40)


def test_an_omission_is_refused_unless_accepted(cli, write):
    write("case.raw", EVERYTHING.replace("'STATCOM',3,0,0", "'STATCOM',3,0,1"))
    status, _, err = cli("opf", "case.raw", "--minimise-losses")
    assert status == 2 and "FACTS device 'STATCOM'" in err and "--accept-omissions" in err
    status, _, err = cli("opf", "case.raw", "--minimise-losses", "--accept-omissions")
    assert status == 0 and "STATCOM" in err and err.count("warning") == 1


def test_a_blocked_dc_line_carries_nothing():
    assert not two_terminal("0,10,510,500").fields["dcline"][0, [2, 9, 10, 15]].any()


@pytest.mark.parametrize(
    ("fed", "expected"),
    [  # 1 kA through 2 ohms from or to 200 kV, and 0.1 + 0.9 MW lost in each converter
        (197, [1, 2, 201, 4, -50, 60, 147.75, 147.75]),
        (-203, [2, 1, 203, 4, -152.25, -152.25, -50, 60]),
    ],
)
def test_a_vsc_line_keeps_its_schedule(fed, expected):
    ends = ["1,1,1,200,1,100,0.9,0,0,0,1,60,-50", f"2,2,2,{fed},0.8,100,0.9"]
    line = read(raw(vsc=["'V',1,2", *ends])).fields["dcline"][0]
    assert line[[0, 1, 9, 15, 11, 12, 13, 14]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "omission"),
    [
        ("'GRID',2,2,1,0", "'GRID',2,2,1,1", "multi-terminal DC line 'GRID'"),
        ("'STATCOM',3,0,0", "'STATCOM',3,0,1", "FACTS device 'STATCOM'"),
        ("\n0,1,3\n", "\n1,1,3\n", "GNE device 'BLACK BOX'"),
        ("4,'M',0", "4,'M',1", "induction machine at bus 4"),
        ("'YNyn0d1',0", "'YNyn0d1',1", "(ZCOD 1) of transformer 2-3-4 circuit 1"),
        ("'LINE BREAKER',2,1", "'LINE BREAKER',2,0", "that split bus 2"),
        ("'LINE',2,1", "'LINE',2,0", "that split bus 2"),
        ("3,2,1,0,0,2,'',0", "3,2,1,0,0,2,'',1", "that split bus 2"),
        ("'TIE',2,0", "'TIE',2,1", "that join bus 2, 3"),
    ],
)
def test_equipment_that_the_model_lacks_is_an_omission(old, new, omission):
    (found,) = read(EVERYTHING.replace(old, new)).omissions
    assert found.endswith(omission)
