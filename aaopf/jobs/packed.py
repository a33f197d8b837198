"""The content of a job's input files, for a checkpoint's key and for workers that share no disk."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from aaopf.options import values
from aaopf.options.keywords import FIELDS

Packed = dict[str, dict[str, bytes]]  # by the path as it was given, then by the file's name
_READERS = (values.table, values.data, values.place)
_FILES = {"case", "forecasts", "actuals"} | {
    name for name, each in FIELDS.items() if each.metadata["read"] in _READERS
}
_IN_A_FOLDER = (".py", ".csv", ".json", ".dat")  # of models, or of a day's results


def pack(arguments: Iterable[Mapping[str, Any]]) -> Packed:
    """What cannot be read is left out, and its own reader says why."""
    packed: Packed = {}
    for given in {os.fspath(path) for each in arguments for path in _paths(each)}:
        path = Path(given)
        files = (
            [x for x in path.rglob("*") if x.suffix in _IN_A_FOLDER] if path.is_dir() else [path]
        )
        with suppress(OSError):
            root = path.absolute().parent
            packed[given] = {
                x.absolute().relative_to(root).as_posix(): x.read_bytes() for x in files
            }
    return packed


def content(given: Any, packed: Packed) -> Any:
    """An argument as plain data, which differs whenever what it holds does."""
    if values.is_frame(given):
        return given.to_csv()
    if isinstance(given, Mapping):
        return {str(key): content(value, packed) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [content(each, packed) for each in given]
    return packed.get(os.fspath(given), given) if isinstance(given, str | os.PathLike) else given


@contextmanager
def unpacked(arguments: Mapping[str, Any], packed: Packed) -> Iterator[dict[str, Any]]:
    """The arguments, with a temporary copy in place of each file."""
    with TemporaryDirectory(prefix="aaopf-inputs-") as scratch:

        def copied(given: Any) -> Any:
            if isinstance(given, list | tuple):
                return [*map(copied, given)]
            if not (isinstance(given, str | os.PathLike) and os.fspath(given) in packed):
                return given
            folder = Path(scratch, str([*packed].index(os.fspath(given))))
            for name, data in packed[os.fspath(given)].items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
            return next(folder.glob("*"), folder)

        yield {name: copied(x) if name in _FILES else x for name, x in arguments.items()}


def _paths(arguments: Mapping[str, Any]) -> Iterator[str | os.PathLike[str]]:
    for name in _FILES & arguments.keys():
        given = arguments[name]
        listed = given if isinstance(given, list | tuple) else [given]
        yield from (each for each in listed if isinstance(each, str | os.PathLike))
