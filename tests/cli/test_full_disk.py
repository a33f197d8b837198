"""A full disk gives one line, and costs no result that could be written."""

import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from networks import merit_order

needs_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="Linux's full device")


def command(*words, full):
    with Path("/dev/full").open("w") as device:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, full: device}
        return subprocess.run([sys.executable, "-m", "aaopf", *words], text=True, **streams)


@needs_full
def test_help_to_a_full_disk():
    done = command("--help", full="stdout")
    assert done.returncode == 1
    assert done.stderr == "error: cannot write standard output: No space left on device.\n"


@needs_full
def test_results_are_kept_when_standard_output_is_full(write):
    done = command("opf", write("case.m", merit_order()), "--out", "out", full="stdout")
    assert done.returncode == 1 and done.stderr.endswith("The files in out are complete.\n")
    assert "Traceback" not in done.stderr and Path("out/summary.json").exists()


@needs_full
def test_a_full_log_keeps_the_exit_status():
    assert command("check", "absent.m", full="stderr").returncode == 2


def test_a_full_temporary_folder_is_named(cli, write, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), "scratch")

    monkeypatch.setattr(tempfile, "mkdtemp", refuse)
    write("m.py", "from pyomo.environ import *\nmodel = AbstractModel()\nmodel.s = Param()")
    status, _, err = cli("solve", "m.py", write("a.dat", "table s := 4;"))
    assert status == 1 and err.startswith("error: scratch: No space left") and "TMPDIR" in err
