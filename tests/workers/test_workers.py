"""Workers start wherever aaopf is called from."""

import multiprocessing
import operator
import os
import subprocess
import sys

import numpy as np
import pytest

import aaopf
from aaopf.options import Options
from aaopf.workers.processes import Processes
from aaopf.workers.writing import written_beside

UNGUARDED = """
import types
import aaopf
from aaopf.workers import processes
processes.sys = types.SimpleNamespace(platform="darwin", modules=processes.sys.modules)
print("started")
print(aaopf.montecarlo("ieee30", samples=4, workers=2).summary["cost_upper"])
"""


def dearest(workers):
    return aaopf.montecarlo("ieee30", samples=4, workers=workers).summary["cost_upper"]


def test_spawned_workers_do_not_run_an_unguarded_script_again(write):
    printed = subprocess.check_output([sys.executable, write("study.py", UNGUARDED)], text=True)
    assert printed.split() == ["started", str(dearest(1))]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_daemonic_process_solves_by_itself():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(dearest, [2]) == dearest(1)


def test_a_task_gets_its_item_as_it_was_when_handed_over():
    item = {}
    with Processes({"own": 1}, 2) as workers:
        answers = []
        for k in range(20):
            answers.append(workers.begin(operator.or_, item))
            item[k] = k
        assert [len(answer()) for answer in answers] == list(range(1, 21))
        found = dict(workers.run(operator.or_, [{"own": k} for k in range(20)]))
    assert found == {k: {"own": k} for k in range(20)}


def test_items_and_answers_of_any_size_arrive_whole_after_a_run_was_left():
    """The second answer is too large for shared memory. An earlier run's tasks still use theirs."""
    sizes = [3, 3_000_000, *range(100_000, 100_030)]
    with Processes(2.0, 2) as workers:
        next(workers.run(operator.mul, [np.zeros(1_000_000)] * 8))
        found = dict(workers.run(operator.mul, [np.arange(size) for size in sizes]))
    assert all(np.array_equal(found[k], 2 * np.arange(size)) for k, size in enumerate(sizes))


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        counts = [Options(workers=wanted).worker_count for wanted in (60, 128)]
    assert counts == [60, 61]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_files_are_written_in_another_process_and_a_failure_there_is_raised_here(tmp_path):
    def whose(path):
        path.write_text(str(os.getpid()))

    def full(_):
        raise OSError("disk full")

    with written_beside({"first": whose, "second": full, "third": whose}) as writers:
        for name in ("first", "third"):
            writers[name](tmp_path / name)
        with pytest.raises(OSError, match="disk full"):
            writers["second"](tmp_path / "second")
    assert int((tmp_path / "first").read_text()) != os.getpid()
    assert int((tmp_path / "third").read_text()) == os.getpid()
