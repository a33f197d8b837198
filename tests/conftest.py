import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import aaopf
from aaopf.cli.main import main
from networks import HEADER, THREE_SOURCES, case_text, thirty

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


class Printed(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path):
    before = Path.cwd()
    os.chdir(tmp_path)
    yield
    os.chdir(before)


@pytest.fixture
def cli(capfd):
    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Printed(status, *capfd.readouterr())

    return run


@pytest.fixture
def write():
    """Write a network, text or bytes into the test's folder."""

    def write(name, content, more=""):
        content = case_text(content, more) if isinstance(content, dict) else content
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Path(name)

    return write


@pytest.fixture
def sources(write):
    return lambda *rows, header=HEADER: write("sources.csv", "\n".join([header, *rows, ""]))


@pytest.fixture
def edited():
    """A copy of the models, with text appended to one file or replaced in it."""

    def edit(text, file="opf.py", replacing=None):
        if not Path("models").exists():
            aaopf.copy_models("models")
        path = Path("models", file)
        before = path.read_text()
        assert replacing is None or replacing in before
        path.write_text(before.replace(replacing, text) if replacing else f"{before}\n{text}\n")
        return Path("models")

    return edit


@pytest.fixture(scope="session")
def study30(tmp_path_factory):
    """A 30-bus study with wind, solar and an uncertain load, as a .dat file."""
    folder = tmp_path_factory.mktemp("study30")
    (folder / "thirty.m").write_text(case_text(thirty()))
    (folder / "sources.csv").write_text(THREE_SOURCES)
    aaopf.convert(
        folder / "thirty.m", uncertainty=folder / "sources.csv", out=folder / "thirty.dat"
    )
    return folder / "thirty.dat"


@pytest.fixture(scope="session")
def run30(study30):
    """The default study of it, written to the folder `results` beside it."""
    return aaopf.run(study30, out=study30.parent / "results", workers=1)
