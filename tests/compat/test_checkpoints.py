"""Which checkpoints a job takes for its own. Releases left those in format2/ and format3/."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import aaopf
from aaopf import bundle
from aaopf.workers import checkpoint
from aaopf.workers.checkpoint import Checkpoint, fingerprint
from days import small_day, table, times
from networks import merit_order

FORMAT_2 = Path(__file__).parents[1] / "format2"
STUDY = FORMAT_2 / "study.dat"
DAY = {name: FORMAT_2 / f"{name}.csv" for name in ("uncertainty", "ranges", "units", "commitment")}
EITHER = pytest.mark.parametrize("models", [None, FORMAT_2 / "models"], ids=["bundled", "copied"])
CORRECTED = {"RAMP_30": 2, "RAMP_30 with --response": 0, "a rule that reads a bound": 1}
RESERVE = "model.r = Constraint(rule=lambda m: sum(x.ub - x for x in m.pg.values()) >= 0.05)\n"


def corrected_day(name):
    """A day of which format2/corrected has two periods, and how many of those are right."""
    case = merit_order()
    case["gen"][:, 17:19] = [40, 0], [0, 30]  # RAMP_10 and RAMP_30
    day = small_day([(30, 40, 60)] * 3, case=case)
    if "response" in name:
        day["response"] = 10
    if "bound" in name:
        day["models"] = shutil.copytree(FORMAT_2 / "models", "models")
        Path("models/opf.py").write_bytes(Path("models/opf.py").read_bytes() + RESERVE.encode())
        rows = zip(times(3), [1, 0, 0], strict=True)
        day["commitment"] = table("commitment.csv", "time,2", rows)
    return day, CORRECTED[name]


@pytest.fixture
def out():
    return Path(shutil.copytree(FORMAT_2 / "interrupted", "out"))


@EITHER
@pytest.mark.parametrize(("job", "count"), [(aaopf.montecarlo, "samples"), (aaopf.run, "compare")])
def test_the_samples_of_release_2_are_resumed(job, count, models, out):
    options = {count: 10, "models": models, "workers": 1}
    resumed, whole = job(STUDY, out=out, **options), job(STUDY, **options)
    assert resumed.summary["montecarlo"]["resumed"] == 5
    assert_frame_equal(resumed.scenarios, whole.scenarios, atol=1e-3)
    assert not list(out.glob(".aaopf-montecarlo*"))


@EITHER
def test_the_periods_of_release_2_are_resumed(models, out):
    resumed = aaopf.day(STUDY, out=out, models=models, workers=1, **DAY)
    whole = aaopf.day(STUDY, models=models, workers=1, **DAY)
    assert resumed.summary["resumed"] == 1
    assert_frame_equal(resumed.periods, whole.periods, atol=0.1)
    assert resumed.summary["warnings"] == whole.summary["warnings"]
    assert resumed.summary["shedding"][0].keys() == whole.summary["shedding"][0].keys()
    assert not list(out.glob(".aaopf-day*"))


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"shedding": 900}, {"switch_shunts": True}, {"track": "e"}]
)
def test_samples_of_other_inputs_are_left_alone(change, out, caplog):
    result = aaopf.montecarlo(STUDY, samples=10, out=out, workers=1, **change)
    assert result.summary["montecarlo"]["resumed"] == 0
    assert "1 unfinished Monte Carlo run" in caplog.text
    assert (out / ".aaopf-montecarlo.npz").exists()


def test_a_study_whose_result_was_corrected_is_not_resumed(out, write):
    curve = "param : curve_p2 curve_q1_max curve_q2_max := 1 3 1.5 0.2 ;"
    study = write("study.dat", STUDY.read_text() + curve)
    result = aaopf.montecarlo(study, samples=10, out=out, workers=1)
    assert result.summary["montecarlo"]["resumed"] == 0


def test_the_checkpoints_of_release_3_are_resumed_by_a_later_one(monkeypatch):
    monkeypatch.setattr(checkpoint, "__version__", "9.0.0")
    stored = FORMAT_2.with_name("format3")
    shutil.copytree(stored / "interrupted", "out")
    sampled = aaopf.montecarlo(stored / "study.dat", samples=10, workers=1, out="out")
    assert sampled.summary["montecarlo"]["resumed"] == 5
    assert aaopf.day(STUDY, out="out", workers=1, **DAY).summary["resumed"] == 1


def test_a_later_release_takes_a_checkpoint_over(monkeypatch):
    Checkpoint(Path("out"), "day", "key").save("part", [1])
    monkeypatch.setattr(checkpoint, "__version__", "9.0.0")
    assert Checkpoint(Path("out"), "day", "other").load("part") is None
    later = Checkpoint(Path("out"), "day", "key")
    assert (later.load("part"), later.others()) == ([1], [])


def test_bundled_models_that_are_edited_in_place_do_not(monkeypatch, edited):
    Checkpoint(Path("out"), "day", "key").save("part", [1])
    monkeypatch.setattr(bundle, "MODELS", edited("model.mine = Param()"))
    now = Checkpoint(Path("out"), "day", "key")
    assert now.load("part") is None and len(now.others()) == 1


def test_a_new_field_changes_a_key_only_where_it_is_set():
    @dataclass
    class Before:
        size: int

    @dataclass
    class After(Before):
        names: list = field(default_factory=list)

    assert fingerprint(Before(1)) == fingerprint(After(1)) != fingerprint(After(1, ["a"]))


@pytest.mark.parametrize("name", CORRECTED)
def test_a_period_of_release_2_is_resumed_only_where_it_was_right(name):
    arguments, resumed = corrected_day(name)
    shutil.copytree(FORMAT_2 / "corrected", "out")
    result = aaopf.day(**arguments, out="out")
    assert result.summary["resumed"] == resumed
    assert_frame_equal(result.periods, aaopf.day(**arguments).periods, atol=1e-3)
