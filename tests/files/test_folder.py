"""A results folder loses nothing: no other command's results, and no file of the user's."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import aaopf
from aaopf import Result, bundle
from aaopf.files import manifest
from aaopf.files.folder import bytes_writer, check_writable, publish, staging
from aaopf.intervals import montecarlo
from jobs.test_failures import contents
from networks import merit_order

STORED = Path(__file__).parents[1] / "format1" / "stored"
PAPER = "ieee30", "--method", "paper", "--workers", 1


def results(folder):
    return {name: data for name, data in contents(folder).items() if name != manifest.NAME}


@pytest.mark.parametrize("format_1", [False, True])
@pytest.mark.parametrize(
    ("command", "written"),
    [
        (["opf", "ieee30"], "buses.csv"),
        (["export", *PAPER, "--format", "lp"], "contraction.lp"),
        (["solve", bundle.MODELS / "contraction.py", "out/stages/contraction.dat"], "solution.csv"),
        (["montecarlo", "ieee30", "--samples", 2, "--workers", 1], "intervals.montecarlo.csv"),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_another_command_leaves_a_study_as_it_is(command, written, format_1, cli, run30):
    shutil.copytree(STORED, "out") if format_1 else run30.write("out")
    study = results("out")
    for _ in range(2):
        status, _, err = cli(*command, "--out", "out")
        assert status == 0 and f"{command[0]} wrote summary.{command[0]}.json" in err
        assert results("out").items() >= study.items() and Path("out", written).exists()
    assert not list(Path("out").rglob("*.kept*"))
    assert Result.open("out").summary["job"] == "run"
    assert Result.open("out", command[0]).summary["job"] == command[0]


def test_a_study_takes_the_plain_names_and_keeps_what_was_there(cli, run30):
    cli("opf", "ieee30", "--out", "out")
    before = results("out")
    run30.write("out")
    assert json.loads(Path("out/summary.json").read_text())["job"] == "run"
    assert results("out")["summary.opf.json"] == before["summary.json"]
    assert set(results("out").values()) >= set(before.values())
    assert len(Result.open("out", "opf").buses) == 30


def test_a_rerun_leaves_nothing_stale_and_deletes_nothing_of_the_users(cli, write):
    cli("run", *PAPER, "--compare", 1, "--out", "out")
    write("out/notes.txt", "mine")
    write("out/stages/affine.dat", "edited")
    status, _, err = cli("run", *PAPER, "--out", "out")
    after = results("out")
    assert status == 0 and "affine.dat.kept" in err and "comparison.csv" not in after
    assert (after["notes.txt"], after["stages/affine.dat.kept"]) == (b"mine", b"edited")


def test_a_run_does_not_mix_with_a_day(cli):
    publish(Path("out"), "day", {"intervals.csv": bytes_writer(b"a day's")})
    status, _, err = cli("run", *PAPER, "--out", "out")
    assert status == 2 and "holds the results of a day" in err
    assert results("out") == {"intervals.csv": b"a day's"}


def test_convert_replaces_its_own_file_and_keeps_an_edited_one(cli, write):
    command = "convert", write("case.m", merit_order()), "--out", "study.dat", "--load-deviation"
    assert cli(*command, "5%") == cli(*command, "6%") == (0, "Wrote study.dat\n", "")
    for name, edit in (("kept", "# mine\n{}"), ("kept1", "{}param mine := 1;\n")):
        edited = write("study.dat", edit.format(Path("study.dat").read_text())).read_text()
        assert f"kept as study.dat.{name}" in cli(*command, "7%").err
        assert Path(f"study.dat.{name}").read_text() == edited
    assert len(list(Path().iterdir())) == 4


def test_a_run_with_other_settings_keeps_a_checkpoint_and_says_so(cli, monkeypatch):
    command = "montecarlo", "ieee30", "--samples", 10, "--workers", 1, "--out", "out"
    with monkeypatch.context() as patch:
        honest, left = montecarlo.solve_at, list(range(7))

        def solve_at(*arguments, **keywords):
            if not left.pop():
                raise KeyboardInterrupt
            return honest(*arguments, **keywords)

        patch.setattr(montecarlo, "solve_at", solve_at)
        assert cli(*command).status == 130
    _, out, err = cli(*command, "--seed", 1)
    assert "1 unfinished Monte Carlo run" in err and "resumed" not in out
    _, out, err = cli(*command)
    assert "5 resumed" in out and not err and not list(Path("out").glob("*.npz"))


def test_a_second_writer_waits_for_the_first():
    begun, go_on, order = threading.Event(), threading.Event(), []

    def slowly(path):
        begun.set()
        go_on.wait(0.5)
        order.append(path.write_bytes(b"1"))

    def quickly(path):
        order.append(path.write_bytes(b"22"))
        go_on.set()

    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(publish, Path("out"), "opf", {"a": slowly, "b": bytes_writer(b"1")})
        begun.wait()
        assert publish(Path("out"), "opf", {"a": quickly}) == first.result() == []
    assert order == [1, 2] and results("out") == {"a": b"22"}


KILLED = """
import os, signal, sys
from pathlib import Path
from aaopf.files.folder import bytes_writer, publish
honest, left = Path.rename, list(range(int(sys.argv[1])))
def rename(*paths):
    left.pop() if left else os.kill(os.getpid(), signal.SIGKILL)
    honest(*paths)
Path.rename = rename
publish(Path("out"), "run", dict.fromkeys(["summary.json", "z.csv"], bytes_writer(b"new")))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
@pytest.mark.parametrize("moves", range(6))
def test_a_kill_leaves_no_mixed_results_and_the_next_run_tidies_up(moves):
    files = dict.fromkeys(["summary.json", "z.csv"], bytes_writer(b"old"))
    publish(Path("out"), "run", files)
    assert subprocess.run([sys.executable, "-c", KILLED, str(moves)]).returncode == -signal.SIGKILL
    if Path("out/summary.json").exists():
        assert Path("out/summary.json").read_bytes() == Path("out/z.csv").read_bytes()
    assert publish(Path("out"), "run", files) == []
    assert {path.name for path in Path("out").iterdir()} == {*files, manifest.NAME}


def test_a_manifest_cannot_reach_outside_its_folder(write):
    mine = write("mine.txt", "mine")
    Path("out").mkdir()
    write(f"out/{manifest.NAME}", json.dumps({"opf": {"../mine.txt": manifest.digest(mine)}}))
    aaopf.opf("ieee30", out="out")
    assert mine.read_text() == "mine"


def test_staging_has_the_permissions_of_any_new_folder():
    """On Windows the mode 0o700 means an owner-only access list, which the results would keep."""
    Path("plain").mkdir()
    with staging(Path("out")) as scratch:
        assert scratch.stat().st_mode == Path("plain").stat().st_mode


def test_a_folder_that_may_not_be_written_is_tried_once(monkeypatch):
    tried = []

    def refuse(path, *_, **__):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    check_writable(Path("out"), "run")
    assert not list(Path().iterdir())
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(aaopf.InputError, match="out: results cannot go there: Access is denied"):
        check_writable(Path("out"), "run")
    assert len(tried) == 1


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_results_are_written_and_other_writers_left_alone(code, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with staging(Path("out")) as another:
        publish(Path("out"), "opf", {"a": bytes_writer(b"1")})
        assert another.exists()
    assert {path.name for path in Path("out").iterdir()} == {"a", manifest.NAME}


def test_writers_take_turns_though_each_removes_the_lock_file(write):
    def count(_):
        with staging(Path()):
            so_far = int(counter.read_text())
            counter.write_text(str(so_far + 1))

    counter = write("count.txt", "0")
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count, range(200)))
    assert counter.read_text() == "200" and list(Path().iterdir()) == [counter]
