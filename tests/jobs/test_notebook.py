"""The example notebook runs from top to bottom, and is stored without outputs."""

import json
from pathlib import Path

import pytest

import aaopf
from aaopf.options import Options

NOTEBOOK = Path(__file__).parents[2] / "examples" / "day.ipynb"


def test_the_notebook_goes_from_a_case_to_the_reserves_of_a_day(monkeypatch):
    monkeypatch.setattr(Options, "worker_count", 1)
    names = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert (cell["outputs"], cell["execution_count"]) == ([], None)
            exec("".join(cell["source"]), names)

    day, band = names["day"], names["fitted"].ranges.iloc[2::3]
    # The units make up for the wind's shortfall, and for a little more or less in losses.
    shortfall = list(band.forecast_mw - band.p_min_mw)
    assert list(day.periods.reserve_up_mw) == pytest.approx(shortfall, rel=0.15)
    assert names["dearest"].summary["cost"] == pytest.approx(names["cost"].upper, rel=0.02)

    stored = names["stored"].schedule.query("quantity == 'stored'")
    assert (
        stored.lowest.min() >= 0 and stored.highest.max() <= 80 and stored.scheduled.iloc[-1] >= 40
    )
    assert "branch 36" in set(names["checked"].outages.query("status != 'secure'").outage)

    opened = aaopf.Result.open("results/example-day")
    assert day._repr_html_().count("<tr>") == 1 + len(opened.periods) == 7
    drawn = [list(trace.y) for trace in opened.figures()["reserves"].data]
    assert pytest.approx(list(day.periods.reserve_up_mw), abs=0.01) in drawn
