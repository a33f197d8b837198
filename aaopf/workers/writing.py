"""Write some files in a forked process, while this one writes the others."""

import multiprocessing
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from aaopf.files.folder import Writer


@contextmanager
def written_beside(files: Mapping[str, Writer]) -> Iterator[Mapping[str, Writer]]:
    """Yields writers that fetch the other process's files. Each must write that one file alone.

    If anything fails there, the files are written here, so that the error is raised as usual.
    """

    def write_all() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
        with suppress(Exception):
            for number, write in enumerate(files.values()):
                write(scratch / "part")
                (scratch / "part").rename(scratch / str(number))

    def fetch(number: int, write: Writer, path: Path) -> None:
        process.join()
        if (scratch / str(number)).exists():
            shutil.copyfile(scratch / str(number), path)
        else:
            write(path)

    with ExitStack() as stack:
        writers = files
        if sys.platform == "linux":
            with suppress(OSError), warnings.catch_warnings(action="ignore"):  # of forking
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aaopf-")))
                process = multiprocessing.get_context("fork").Process(target=write_all)
                process.start()
                stack.callback(process.join)
                stack.callback(process.kill)
                writers = {k: partial(fetch, n, x) for n, (k, x) in enumerate(files.items())}
        yield writers
