"""The uncertainty file as people save it, and sources without a file."""

import openpyxl
import pytest

import aaopf
import networks as n
from networks import HEADER, changed, triangle

PLAIN = f"{HEADER}\nÉolienne,3,wind,10.5,20\ntown,2,load,25,35\n"
EXPECTED = [("Éolienne", 3, "wind", 10.5, 20), ("town", 2, "load", 25, 35)]


@pytest.fixture
def case(write):
    return write("case.m", triangle())


def read(case, **options):
    return [tuple(source.values())[:5] for source in aaopf.check(case, **options)["sources"]]


VARIANTS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": PLAIN.encode("cp1252"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "capitals": PLAIN.replace(HEADER, HEADER.upper()).replace("wind", "Wind"),
    "titles": PLAIN.replace(HEADER, "Name,Bus,Kind,P min (MW),P max [MW]"),
    "spaces": PLAIN.replace(",", " , "),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,\n"),
    "title": f"Forecast, Monday\n\n{PLAIN}",
    "order": "kind,p_max_mw,p_min_mw,bus,name\nwind,20,10.5,3.0,Éolienne\nload,35,25,2,town",
    "both forms": f"{HEADER},forecast_mw,deviation_pct\nÉolienne,3,wind,10.5,20\n"
    "town,2,load,,,30,16.66666666666667%",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it(name, case, write):
    assert read(case, uncertainty=write("sources.csv", VARIANTS[name])) == EXPECTED


def test_a_workbook_with_percent_cells(case):
    book = openpyxl.Workbook()
    for row in (["Sources"], ["name", "bus", "kind", "forecast_mw", "deviation_pct"]):
        book.active.append(row)
    book.active.append(["shown as 10%", 3, "wind", 50, 0.1])
    book.active.append([7, "2", "solar", 20, 10])
    book.active["E3"].number_format = "0%"
    book.save("sources.xlsx")
    expected = [("shown as 10%", 3, "wind", 45, 55), ("7", 2, "solar", 18, 22)]
    assert read(case, uncertainty="sources.xlsx") == expected


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"{HEADER}\nw,9,wind,1,2", 2, "bus 9 is not in the case"),
        (f"{HEADER}\n\nw,3,wind,3,2", 3, "(3 MW) is above the maximum"),
        (f"{HEADER}\nw,3,tidal,1,2", 2, "'tidal' is not wind, solar, hydro or load"),
        (f"{HEADER}\nw,3,wind,1,2\nw,2,wind,1,2", 3, "same name"),
        (f"{HEADER}\nw,3,wind,1,", 2, "p_max_mw is empty"),
        (f"{HEADER}\nw,3,wind,nan,2", 2, "'nan' is not a number"),
        (f"{HEADER}\nw,3,wind,1,5,2,5", 2, "decimal comma"),
        (f'{HEADER}\nw,3,wind,1,"1,200"', 2, "could be 1.2 or 1200"),
        (f"{HEADER.replace(',', ';')}\nw;3;wind;1;1.200", 2, "could be 1.2 or 1200"),
        (f"{HEADER}\nw,3,wind,1,20%", 2, "wrong unit"),
        (f"{HEADER},power_facter\nw,3,wind,1,2,0.9", 1, "Did you mean power_factor?"),
        (f"{HEADER},power_factor\nw,3,wind,1,2,1.2", 2, "power_factor is 1.2"),
        (f"{HEADER},generator\nw,3,wind,1,2,2", 2, "generator 2 is at bus 2, not at bus 3"),
        ("name,bus,kind,p_min_mw\nw,3,wind,1", 1, "no column p_max_mw"),
        (HEADER, 1, "no source follows"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, line, cause, cli, case, write):
    status, out, err = cli("run", case, "--uncertainty", write("sources.csv", text))
    assert (status, out) == (2, "")
    assert err.startswith(f"error: sources.csv, line {line}:") and cause in err


def test_load_deviation_covers_every_load_at_its_own_power_factor(case):
    assert [row[1:] for row in read(case, load_deviation=10)] == [
        (2, "load", 27, 33),
        (3, "load", 162, 198),
    ]
    assert aaopf.opf(case, load_deviation=10).summary["cost"] == pytest.approx(
        aaopf.opf(case).summary["cost"]
    )


def test_renewables_replace_the_units_that_genfuel_marks(write):
    case = write("case.m", changed(triangle(), "gen", 1, 1, 40), "mpc.genfuel = {'coal'; 'Wind'};")
    assert [row[1:] for row in read(case, renewables=10)] == [(2, "wind", 36, 44)]
    peer = n.by_pypower(changed(triangle(), "gen", 1, n.STATUS, 0), {2: 40})
    assert aaopf.opf(case, renewables=10).summary["cost"] == pytest.approx(peer["f"])


@pytest.mark.parametrize(
    ("arguments", "advice"), [([], "--load-deviation 5%"), (["--renewables", "10%"], "genfuel")]
)
def test_a_run_without_uncertainty_says_how_to_give_some(arguments, advice, cli, case):
    status, _, err = cli("run", case, *arguments)
    assert status == 2 and advice in err


@pytest.mark.parametrize(
    ("number_format", "percent"),
    [
        *((form, 0.5) for form in ("0.0_%", "0.0*%", '0.0"%"', r"0.0\%", "0.0;-0%", "[>1]0%;0.0")),
        *((form, 50) for form in ("0.0%", "0%_)", "[Red]0%;-0.0", "[<=1]0%;0.0", "0%;0;0;@")),
    ],
)
def test_only_a_format_that_scales_a_cell_makes_it_a_percentage(number_format, percent, case):
    book = openpyxl.Workbook()
    book.active.append(["bus", "kind", "forecast_mw", "deviation_pct"])
    book.active.append([3, "wind", 100, 0.5])
    book.active["D2"].number_format = number_format
    book.save("sources.xlsx")
    assert read(case, uncertainty="sources.xlsx")[0][4] == 100 + percent


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLAIN.replace("\n", "\n,,,MW,MW\n", 1), "line 2: this row of units"),
        (PLAIN.replace("\n", "\ntext,no.,-,[MW],(MW)\n", 1), "line 2: this row of units"),
        (PLAIN + "Total,,,35.5,55", "line 4: this row of totals"),
        (PLAIN + "Total wind,,wind,10.5,20", "line 4: this row of totals"),
        (PLAIN + ",,Sum:,35.5,55", "line 4: this row of totals"),
        (PLAIN + "Total,5,,35.5,55", "line 4: this row of totals"),
        (PLAIN + ",,,35.5,55", "line 4: this row of totals"),
    ],
)
def test_a_row_of_units_or_totals_is_skipped_with_a_note(text, note, case, write):
    assert read(case, uncertainty=write("sources.csv", text)) == EXPECTED
    assert note in aaopf.check(case, uncertainty="sources.csv")["warnings"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("\n", "\n,,,kW,kW\n", 1), "p_min_mw must be in MW, not in 'kW'"),
        (PLAIN + ",,,1,2", "line 4: kind is empty"),
        (PLAIN + "Total Energies,3,,1,2", "line 4: kind is empty"),
    ],
)
def test_a_row_that_only_looks_like_one_is_refused(text, cause, case, write):
    with pytest.raises(aaopf.InputError, match=cause):
        read(case, uncertainty=write("sources.csv", text))


@pytest.mark.parametrize("title", ["hour", "Time (UTC)", "Date", "DeliveryHour", "time_step"])
def test_rows_for_several_times_are_not_taken_to_hold_at_once(title, case, sources):
    header = f"{title},bus,kind,p_min_mw,p_max_mw"
    with pytest.raises(aaopf.InputError, match=r"line 3: .*more than one time.*--ranges"):
        read(case, uncertainty=sources("1,3,wind,1,2", "2,2,wind,1,2", header=header))
    one_time = sources("1,3,wind,1,2", "1,2,wind,1,2", header=header)
    assert len(read(case, uncertainty=one_time)) == 2


def test_a_date_that_describes_a_source_is_not_a_period(case, sources):
    header = f"{HEADER},commissioning date"
    table = sources("a,3,wind,1,2,2019", "b,3,wind,1,2,2021", header=header)
    assert len(read(case, uncertainty=table)) == 2
