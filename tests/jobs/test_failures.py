"""Each failure gives one message and its exit status, and leaves earlier results intact."""

import errno
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import aaopf
import networks as n
from aaopf.dispatch.diagnosis import SlackOpf
from aaopf.dispatch.opf import Opf
from aaopf.jobs import studies
from aaopf.solvers import ipopt
from aaopf.solvers.program import Effort
from aaopf.solvers.status import Status
from networks import changed, merit_order, triangle


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".npz")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def earlier():
    aaopf.run("ieee30", method="paper", out="out", workers=1)
    return contents("out")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "gone.m"], "gone.m: no such file"),
        (["run", "ieee31"], "ieee31: no such file or bundled study"),
        (["run", "ieee30", "--uncertainty", "gone.csv"], "gone.csv: no such file"),
        (["run", "ieee30", "--models", "gone"], "gone: opf.py is not there"),
        (["run", "ieee30", "--workers", "0"], "--workers must be above zero"),
        (["run", "ieee30", "--compare", "-1"], "the number of samples must be"),
        (["opf", "ieee30", "--scenario", "1"], "results/ieee30/scenarios.csv: no such file"),
        (["opf", "ieee30", "--out", os.devnull + "/x"], f"{os.devnull}/x: results cannot go there"),
    ],
)
def test_bad_input_exits_2(arguments, message, cli):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"error: {message}")


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        (changed(merit_order(), "bus", 1, n.PD, 175), "maximum P of"),
        (
            changed(changed(merit_order(), "branch", 0, n.RATE, 65), "gen", 1, n.PMAX, 50),
            "generator 2 maximum P of 50 MW fails by 5",
        ),
        (changed(triangle(), "bus", 2, [n.VMIN, n.VMAX], [1.1, 1.2]), "voltage limit of 1."),
    ],
)
def test_a_case_with_no_solution_exits_3_and_names_a_limit(case, limit, cli, write):
    status, out, err = cli("opf", write("case.m", case), "--out", "out")
    assert (status, out) == (3, "")
    assert err.startswith("error: case has no solution at the forecast") and limit in err
    assert not Path("out").exists()


def test_shunts_are_named_only_where_setting_them_gives_a_solution(cli, write):
    case = changed(triangle(), "bus", 2, n.BS, 900)
    status, _, err = cli("opf", write("case.m", case), "--out", "out")
    assert status == 3 and "--switch-shunts" in err and "bus 3 from 900.0 to " in err
    assert cli("opf", "case.m", "--switch-shunts", "--out", "out")[0] == 0
    status, _, err = cli("opf", write("case.m", changed(case, "bus", 2, n.PD, 700)), "--out", "out")
    assert status == 3 and "shunt" not in err


def test_a_slack_opf_that_fails_with_its_flow_limits_still_names_limits(cli, write, monkeypatch):
    solve = ipopt._SetUp.solve

    def fail_with_flow_limits(self, program, start):
        solution = solve(self, program, start)
        return (
            replace(solution, status=Status.FAILED) if program.lazy[self.rows].any() else solution
        )

    monkeypatch.setattr(ipopt._SetUp, "solve", fail_with_flow_limits)
    case = changed(changed(merit_order(), "bus", 1, n.PD, 175), "branch", 0, n.RATE, 65)
    status, _, err = cli("opf", write("case.m", case), "--nlp-solver", "ipopt", "--out", "out")
    assert status == 3 and "likely and not certain" in err and "maximum P of" in err


@pytest.mark.parametrize("succeeds", [Effort.RESTORING, Effort.PATIENT])
def test_a_slack_opf_at_a_local_minimum_does_not_hide_a_solution(succeeds, write, monkeypatch):
    case = write("case.m", merit_order())
    expected, attempt = aaopf.opf(case).summary["cost"], Opf.attempt

    def run_out(self, noise, start, effort=Effort.QUICK):
        solution = attempt(self, noise, start, effort)
        return solution if effort is succeeds else replace(solution, status=Status.LIMIT)

    monkeypatch.setattr(Opf, "attempt", run_out)
    monkeypatch.setattr(SlackOpf, "diagnose", lambda *_: SimpleNamespace(refutes=True))
    assert aaopf.opf(case).summary["cost"] == pytest.approx(expected, rel=1e-5)


def test_a_full_disk_leaves_earlier_results_intact(earlier, cli, monkeypatch):
    def fill_the_disk(*_):
        yield "<!doctype html>"
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(studies, "report_lines", fill_the_disk)
    status, _, err = cli("run", "ieee30", "--out", "out", "--workers", 1)
    assert (status, contents("out")) == (1, earlier)
    assert "No space left on device" in err


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers as forked children")
@pytest.mark.parametrize(
    ("blow", "status", "message"),
    [
        (lambda job: os.killpg(job.pid, signal.SIGINT), 130, "Interrupted."),
        (lambda job: job.terminate(), 130, "Interrupted."),
        (lambda job: job.children()[0].kill(), 1, "error: a worker process died"),
        (lambda job: job.kill(), -signal.SIGKILL, ""),
    ],
    ids=["Ctrl-C", "terminated", "dead worker", "killed"],
)
def test_a_stopped_job_leaves_results_intact_and_no_process(blow, status, message, earlier):
    command = ["montecarlo", "ieee30", "--samples", "50000", "--workers", "2", "--out", "out"]
    job = psutil.Popen(
        [sys.executable, "-m", "aaopf", *command],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: any(Path("out").glob(".aaopf-montecarlo-*/tally.npz")))
        workers = job.children()
        blow(job)
        err = job.communicate(timeout=60)[1]
    finally:
        if job.poll() is None:
            job.kill()
    assert (job.returncode, len(workers)) == (status, 2)
    assert err.startswith(message) and "Traceback" not in err
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    assert contents("out").items() >= earlier.items()


@pytest.mark.skipif(sys.platform != "linux", reason="uses a timer's signal")
def test_ctrl_c_inside_the_solver_is_an_interrupt_and_no_failed_solve(cli):
    handlers = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT)),
    )
    try:
        for seconds in (0.5, 0.6, 0.7):  # sampling spends most of its time in Ipopt
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
            printed = cli("montecarlo", "ieee30", "--samples", 50000, "--workers", 1)
            assert printed == (130, "", "Interrupted. Earlier results are intact.\n")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGINT, handlers[0])
        signal.signal(signal.SIGVTALRM, handlers[1])
