"""--data: values for what edited models declare. The units cost 10 and 30 $/MWh."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import aaopf
from aaopf import InputError
from aaopf.interface.models import load_model
from aaopf.study.blocks import Members, Scalar, Table
from days import small_day, table, times
from networks import HEADER, PMAX, case_text, changed, merit_order
from reading import converted, periods, study

CAP = """
model.cap_mw = Param({index}{default})
model.capped = Constraint({index}, rule=lambda m, g: m.pg[g] * m.base_mva <= m.cap_mw[g])
"""
NAMES = "mpc.gen_name = {'Coal'; 'Gas'};"


def capped(edited, index="model.GENERATORS", default=", default=999"):
    return edited(CAP.format(index=index, default=default))


@pytest.fixture
def grid(write):
    return write("grid.m", merit_order(), NAMES)


def cost(case, **options):
    return aaopf.opf(case, workers=1, **options).summary["cost"]


def test_each_form_of_data_reaches_the_opf(grid, edited, write):
    frame = pd.DataFrame({"Cap MW": [80]}, index=["coal"])
    frame.rename_axis("generator").to_excel("caps.xlsx")
    forms = (
        frame,
        "caps.xlsx",
        write("caps.csv", "generator;cap_mw\n1;80,0\n"),
        write("caps.dat", "param cap_mw := 1 80;"),
    )
    models = capped(edited)
    for data in forms:
        assert study(grid, models=models, data=data).extras == [Table([1], {"cap_mw": [80]})]
    assert cost(grid, models=models, data=frame) == pytest.approx(80 * 10 + 40 * 30, abs=0.01)


def test_later_files_override_entry_by_entry(grid, edited, write, cli):
    models, first = capped(edited), write("a.csv", "generator,cap_mw\n1,70\n2,45\n")
    second = write("b.csv", "generator,cap_mw\nCoal,90\n")
    done = cli(
        "convert", grid, "--models", models, "--data", first, "--data", second, "--out=s.dat"
    )
    assert done.status == 0
    assert study("s.dat", models=models).extras == [Table([1, 2], {"cap_mw": [90, 45]})]
    assert study("s.dat", models=models, data=first).extras == [Table([1, 2], {"cap_mw": [70, 45]})]


@pytest.mark.parametrize("index", ["model.GENERATORS", "model.CHEAP"])
def test_rows_outside_the_index_are_skipped(grid, edited, write, sources, index):
    edited("model.CHEAP = Set(initialize=lambda m: [g for g in m.GENERATORS if g == 1])")
    wind = sources("w,2,wind,40,40,2", header="name,bus,kind,p_min_mw,p_max_mw,generator")
    data = write("caps.csv", "generator,cap_mw\n1,90\n2,0\n")
    options = {"models": capped(edited, index, ""), "uncertainty": wind, "data": data}
    assert aaopf.opf(grid, **options).summary["total_pg_mw"] == pytest.approx(80, abs=1e-4)


def test_plain_pyomo_loads_a_study_whose_data_had_rows_to_skip(grid, edited, write, sources):
    wind = sources("w,2,wind,40,40,2", header="name,bus,kind,p_min_mw,p_max_mw,generator")
    data, models = write("caps.csv", "generator,cap_mw\n1,90\n2,0\n"), capped(edited, default="")
    converted(grid, models=models, uncertainty=wind, data=data)
    instance = load_model(models / "opf.py").create_instance("converted.dat")
    assert instance.cap_mw.extract_values() == {1: 90}


def test_keys_follow_the_index_and_a_set_takes_yes_or_no(grid, edited, write):
    models = edited(
        "model.share = Param(model.BUSES, model.GENERATORS)\n"
        "model.COAL = Set(within=model.CASE_GENERATORS)\nmodel.price = Param()"
    )
    data = write("d.csv", "generator,bus,share,COAL,price\n1,2,0.25,yes,7\n2,2,0.75,no,7\n")
    assert study(grid, models=models, data=data).extras == [
        Table([(2, 1), (2, 2)], {"share": [0.25, 0.75]}),
        Members("COAL", [1]),
        Scalar("price", 7),
    ]


def test_each_period_gets_its_own_value(edited):
    day = small_day() | {"models": capped(edited, default="")}
    rows = [(time, 1, cap) for time, cap in zip(times(4), (50, 100, 20, 0), strict=True)]
    day["data"] = [
        table("all.csv", "generator,cap_mw", [(2, 50)]),
        table("caps.csv", "time,generator,cap_mw", rows),
    ]
    assert [each.extras[0].columns["cap_mw"] for each in periods(**day)] == [
        [50, 50],
        [50, 100],
        [50, 20],
    ]
    del day["workers"]
    assert cost(**day, time=times(3)[2]) == pytest.approx(20 * 10 + 20 * 30, abs=0.01)


def test_a_missing_period_needs_a_default(edited):
    day = small_day() | {"models": edited("model.a = Param()\nmodel.b = Param(default=1)")}
    rows = [(times(3)[0], 5), (times(3)[2], 6)]
    with pytest.raises(InputError, match=r"a\.csv: a has no value for 2024-03-05 01:00"):
        periods(**day, data=table("a.csv", "time,a", rows))
    studies = periods(**day, data=table("b.csv", "time,b", rows))
    assert [each.extras for each in studies] == [[Scalar("b", 5)], [], [Scalar("b", 6)]]
    assert "b has no value in 1 of 3 periods" in studies[0].warnings[-1]
    with pytest.raises(InputError, match="line 3: 2024-03-05 00:30 falls within the period"):
        periods(**day, data=table("b.csv", "time,b", [(time, 1) for time in times(6, 30)]))


def test_a_param_of_the_commitment_spans_the_day(edited):
    declared = "model.most = Param(model.UNITS, model.PERIODS)\nmodel.toll = Param(model.PERIODS)"
    day = small_day() | {"models": edited(declared, "commitment.py")}
    rows = [(time, 2, 10 + k, k) for k, time in enumerate(times(3))]
    for each in periods(**day, data=table("d.csv", "time,generator,most,toll", rows)):
        assert each.extras == [
            Table([(2, 1), (2, 2), (2, 3)], {"most": [10, 11, 12]}),
            Table([1, 2, 3], {"toll": [0, 1, 2]}),
        ]
    with pytest.raises(InputError, match="most of 2 has no value for 2024-03-05 02:00"):
        periods(**day, data=table("d.csv", "time,generator,most,toll", rows[:2]))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "d.csv",
            "generator,cap_wm\n1,5",
            "line 1: no model declares 'cap_wm'. Did you mean cap_mw",
        ),
        ("d.csv", "generator,p_max\n1,5", "p_max is the study's own data"),
        ("d.csv", "generator,p_scheduled\n1,5", "a study works out p_scheduled itself"),
        ("d.dat", "\nparam p_max := 1 5;", "line 2: p_max is the study's own data"),
        ("d.csv", "bus,cap_mw\n1,5", "there is no column generator"),
        ("d.csv", "generator,cap_mw\nCole,5", "line 2: .* no generator named 'Cole'"),
        ("d.csv", "generator,cap_mw\n9,5", "line 2: the case has no generator 9"),
        ("d.csv", "generator,cap_mw\n1,5\nCoal,6", "line 3: cap_mw is '6' here and '5'"),
        ("d.csv", "generator,cap_mw\n1,5\n2,lots", "line 3: cap_mw: 'lots' is not a number"),
        ("d.csv", "generator,cap_mw\n1,$5", r"line 2: cap_mw: '\$5' is not a number"),
        ("d.csv", "time,generator,cap_mw\n2024-03-05 00:00,1,5", "the study has no periods"),
        ("d.dat", "param cap_mw := 1 80\n9 5;", r"d\.dat, line 2: .*'9' is not valid"),
    ],
)
def test_bad_data_is_named(grid, edited, write, name, text, message):
    with pytest.raises(InputError, match=message):
        cost(grid, models=capped(edited), data=write(name, text))


def test_tie_break_price_is_the_users_to_set(grid, write):
    read = converted(grid, data=write("d.csv", "tie_break_price\n0.2\n"))
    assert (read.extras, list(read.warnings)) == ([Scalar("tie_break_price", 0.2)], [])


def test_an_older_copy_keeps_the_names_that_it_took(write):
    shutil.copytree(Path(__file__).parents[1] / "format1" / "models", "old")
    with Path("old/opf.py").open("a") as file:
        file.write("\nmodel.rating_c = Param(model.BRANCHES)\nmodel.responding = Param()\n")
    case = merit_order()
    case["branch"][0, 7] = 990
    grid = write("grid.m", case_text(case))
    read = study(grid, models=Path("old"), data=write("d.csv", "branch,rating_c,responding\n1,3,4"))
    assert read.extras == [Table([1], {"rating_c": [3]}), Scalar("responding", 4)]
    assert "rating_c" not in read.branches.table().columns


@pytest.mark.parametrize("by_unit", [False, True])
@pytest.mark.parametrize("written", ["local", "offset", "utc"])
def test_rows_find_their_periods_when_the_clocks_go_back(edited, written, by_unit):
    clocks = {
        "local": ("01:00", "02:00", "02:00", "03:00"),
        "offset": ("01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"),
        "utc": ("23:00Z", "00:00Z", "01:00Z", "02:00Z"),
    }
    at = {k: [f"2024-10-{26 if t[:2] == '23' else 27} {t}" for t in v] for k, v in clocks.items()}
    day = small_day([(30, 40, 60)] * 4, at["local"]) | {"timezone": "Europe/Berlin"}
    rows = [(gen, time, 10 * k + gen) for k, time in enumerate(at[written]) for gen in (1, 2)]
    data = table("d.csv", "generator,time,cap_mw", sorted(rows, key=lambda row: row[0] * by_unit))
    studies = periods(**day, models=capped(edited), data=data)
    caps = [each.extras[0].columns["cap_mw"] for each in studies]
    assert caps == [[1, 2], [11, 12], [21, 22], [31, 32]]


def test_a_frame_may_have_its_times_as_the_index(edited):
    frame = pd.DataFrame({"a": [5, 6, 7]}, index=pd.to_datetime(times(3)))
    studies = periods(**small_day(), models=edited("model.a = Param()"), data=frame)
    assert [each.extras for each in studies] == [[Scalar("a", k)] for k in (5, 6, 7)]


@pytest.mark.parametrize(("price", "mw"), [(0.05, 0), (-0.05, 50)])
def test_a_tie_break_price_in_a_dat_study_takes_effect(write, sources, price, mw):
    """The wind and the first unit are both free, so only the tie-break says which gives way."""
    case = changed(changed(merit_order(), "gencost", 0, 5, 0), "gen", 0, PMAX, 200)
    wind = sources("w,2,wind,50,50,yes", header=f"{HEADER},curtailable")
    aaopf.convert(case, uncertainty=wind, out="s.dat")
    with Path("s.dat").open("a") as file:
        file.write(f"param tie_break_price := {price} ;\n")
    total = aaopf.opf("s.dat", workers=1).summary["total_pg_mw"]
    assert total == pytest.approx(120 - mw, abs=0.01)
