"""A real Dask scheduler and two workers, on loopback and in a folder of their own."""

import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest
from pandas.testing import assert_frame_equal

import aaopf
from aaopf.intervals import pipeline
from jobs.test_failures import wait_until

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    home, dask = tmp_path_factory.mktemp("cluster"), [sys.executable, "-m", "dask"]
    meet = "--scheduler-file", str(home / "scheduler.json")
    worker = [*dask, "worker", *LOOPBACK, *meet, "--no-nanny", "--nthreads", "2"]
    commands = [*dask, "scheduler", *LOOPBACK, *meet, "--port", "0"], worker, worker
    processes = [subprocess.Popen(command, cwd=home, **QUIET) for command in commands]
    try:
        with distributed.Client(scheduler_file=meet[1], timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def assert_same(first, second):
    assert_frame_equal(first.intervals, second.intervals, check_exact=True)
    assert_frame_equal(first.scenarios, second.scenarios, check_exact=True)


def test_a_cluster_gets_the_edited_models_and_gives_the_local_results(cluster, edited, study30):
    models = edited("model.cap = Constraint(rule=lambda m: m.pg[2] <= 0.52)")
    for options in ({"method": "paper", "compare": 12}, {"max_solves": 24}):
        local = aaopf.run(study30, models=models, workers=1, **options)
        assert_same(aaopf.run(study30, models=models, scheduler=cluster[0], **options), local)
        assert local.intervals.centre[1] <= 52.001


def test_workers_need_no_file_of_the_clients(cluster, edited, study30, monkeypatch):
    models, honest = edited("# edited"), pipeline.find_centre

    def then_remove_the_files(*arguments):
        centre = honest(*arguments)
        shutil.rmtree(models)
        Path("study.dat").unlink()
        return centre

    shutil.copy(study30, "study.dat")
    monkeypatch.setattr(pipeline, "find_centre", then_remove_the_files)
    result = aaopf.montecarlo("study.dat", models=models, samples=20, scheduler=cluster[0])
    assert result.summary["montecarlo"]["solved"] == 20


def test_a_worker_killed_midway_changes_nothing(cluster, study30):
    address, workers = cluster

    def kill_one():
        wait_until(lambda: any(Path("out").glob(".aaopf-montecarlo-*/tally.npz")))
        workers[0].kill()
        return not Path("out/intervals.csv").exists()

    with ThreadPoolExecutor(1) as thread:
        was_midway = thread.submit(kill_one)
        result = aaopf.montecarlo(study30, samples=300, scheduler=address, out="out")
    assert was_midway.result()
    assert_same(result, aaopf.montecarlo(study30, samples=300, workers=1))


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_an_unreachable_scheduler_is_a_clear_error(listening, cli):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        status, _, err = cli("run", "ieee30", "--scheduler", address)
    assert status == 2 and err.startswith(f"error: cannot reach a Dask scheduler at {address}")
