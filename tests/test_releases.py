"""What a user stored with a release still opens, and the built package works on its own.

The files of format1/ were written in format 1. Never write them again.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas
import pytest
from hatchling.builders.wheel import WheelBuilder

import aaopf
from aaopf import bundle

FORMAT_1 = Path(__file__).with_name("format1")
STUDY, STORED = FORMAT_1 / "study.dat", FORMAT_1 / "stored"
SUMMARY = json.loads((STORED / "summary.json").read_text())


@pytest.mark.parametrize("uncertainty", [None, FORMAT_1 / "sources.csv"])
def test_a_stored_study_gives_its_results_with_every_key_and_column(uncertainty):
    result = aaopf.run(STUDY, uncertainty=uncertainty, workers=1)
    assert result.summary.keys() >= SUMMARY.keys()
    for key in ("cost", "reserve_up_mw", "reserve_down_mw", "contraction_objective"):
        assert result.summary[key] == pytest.approx(SUMMARY[key], rel=1e-3)
    for path in STORED.glob("*.csv"):
        columns = list(pandas.read_csv(path))
        assert list(getattr(result, path.stem))[: len(columns)] == columns


def test_a_stored_scenario_replays():
    stored = pandas.read_csv(STORED / "scenarios.csv")
    replayed = aaopf.opf(STUDY, scenarios=STORED / "scenarios.csv", scenario=2)
    assert replayed.summary["cost"] == pytest.approx(stored.cost[2], rel=1e-6)


def test_stored_stage_files_solve():
    def solved(stage):
        return aaopf.solve(bundle.MODELS / f"{stage}.py", STORED / "stages" / f"{stage}.dat")

    assert solved("opf").summary["objective"] == pytest.approx(SUMMARY["cost"])
    assert solved("perturbation").summary["objective"] < SUMMARY["cost"] - 1  # more wind
    centres = solved("affine").forms.set_index("component").centre
    assert centres["cost"] == pytest.approx(SUMMARY["cost"])
    objective = solved("contraction").summary["objective"]
    assert objective == pytest.approx(SUMMARY["contraction_objective"])


def test_a_rerun_knows_stored_results_for_its_own():
    shutil.copytree(STORED, "out")
    aaopf.run(STUDY, out="out", method="paper", workers=1)
    assert json.loads(Path("out/summary.json").read_text())["method"] == "paper"
    assert not list(Path("out").rglob("*.kept"))


def test_the_wheel_runs_a_bundled_study_in_any_folder():
    builder = WheelBuilder(str(Path(__file__).parents[1]))
    (wheel,) = builder.build(directory=".", versions=["standard"])
    site = Path("site").absolute()
    zipfile.ZipFile(wheel).extractall(site)
    assert [path.name for path in site.iterdir() if "dist-info" not in path.name] == ["aaopf"]
    script = "import aaopf.bundle as b, aaopf; aaopf.run('ieee30', out='out'); print(b.MODELS)"
    environment = {**os.environ, "PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert Path(printed.strip()) == site / "aaopf" / "models"
    assert "Reserve up" in Path("out/report.html").read_text(encoding="utf-8")
