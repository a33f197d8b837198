"""Rows that start with #, and a schedule that a spreadsheet has saved."""

import pytest

import aaopf
from aaopf.jobs.job import Job
from aaopf.study.state import Band
from days import small_day, table, times
from networks import merit_order


@pytest.fixture
def case(write):
    return write("case.m", merit_order(), "mpc.gen_name = {'#1 GT'; 'Peaker'};")


def test_a_unit_whose_name_starts_as_a_comment_keeps_its_row(case, write):
    units = write("units.csv", "generator,ramp_mw_per_min\n# fast, slow\n#1 GT,2\n#Peaker,3\n")
    study = Job("run", case, None, {"units": units}).study
    assert study.generators.ramp_mw_per_min == [2, float("inf")]
    (warning,) = study.warnings
    assert "line 4: a row that starts with #" in warning


def test_so_it_does_in_a_table_of_data(case, write, edited):
    models = edited(
        "model.cap = Param(model.GENERATORS, default=9)\n"
        "model.capped = Constraint(model.GENERATORS, rule=lambda m, g: m.pg[g] <= m.cap[g])"
    )
    result = aaopf.opf(case, models=models, data=write("data.csv", "generator,cap\n#1 GT,0.9\n"))
    assert result.summary["cost"] == pytest.approx(90 * 10 + 30 * 30)


@pytest.fixture
def bands():
    def bands(*rows):
        columns = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
        options = small_day() | {
            "storage": table("storage.csv", columns, [("b", 2, 5, 10, 5, 90)]),
            "schedule": table("s.csv", "time,quantity,element,lowest,scheduled,highest", rows),
            "time": times(2)[1],
        }
        return Job("run", options.pop("case"), None, options).state.bands

    return bands


def test_a_schedule_may_be_sorted_and_saved_by_a_spreadsheet(bands):
    found = bands(
        ("05.03.2024 01:00", "Storage", 1, -1, 0, 2),
        ("05.03.2024 01:00", "stored", 1, 1, 4, 7),
        ("05.03.2024 00:00", "storage", 1, 0, 1, 2),
        ("05.03.2024 00:00", "stored", 1, 3, 4, 5),
    )
    assert (found.storage, found.stored) == ({1: Band(-1, 0, 2)}, {1: Band(3, 4, 5)})


def test_an_empty_cell_of_a_schedule_is_named(bands):
    with pytest.raises(aaopf.InputError, match="line 2: lowest is empty"):
        bands((times(2)[1], "storage", 1, "", 0, 2))
