"""The runner that sweeps and solver comparisons share."""

import os

import pytest

from aaopf.errors import InputError, NoSolutionError
from aaopf.jobs.experiment import Experiment
from aaopf.options import Options


def square(offset, number):
    if number == "crash":
        os._exit(1)
    if isinstance(number, Exception):
        raise number
    return {"status": "ok", "value": number**2 + offset}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_or_a_crash_is_a_row(workers):
    errors = NoSolutionError("none\n  found"), InputError("bad"), ZeroDivisionError("by zero")
    trials = dict(zip("abcdefg", (2, "crash", *errors, "crash", 3), strict=True))
    rows = Experiment("sweep", None, Options(workers=workers)).run(square, 1, trials)
    assert [row["status"] for row in rows.values()] == [
        *("ok", "crashed", "no_solution", "refused", "failed", "crashed", "ok")
    ]
    assert (rows["a"]["value"], rows["g"]["value"], rows["c"]["message"]) == (5, 10, "none\nfound")


def test_kept_rows_serve_the_same_key_alone(tmp_path):
    def values(key, offset, trials):
        rows = Experiment("sweep", tmp_path, Options(workers=1), key).run(square, offset, trials)
        return [row["value"] for row in rows.values()]

    assert values("key", 0, {"two": 2}) == [4]
    assert values("key", 100, {"three": 3, "two": 2}) == [109, 4]
    assert values("other", 100, {"two": 2}) == [104]
