"""Put results in place whole or not at all, and never lose a file of the user's.

A manifest in the folder records what aaopf wrote there. A rerun removes those files, if they are
unchanged, and no others. Any other file in the way is renamed.
"""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from aaopf.errors import AaopfError, InputError
from aaopf.signals import held_signals

MANIFEST = ".aaopf-files.json"
_STAGING = ".aaopf-staging-"
Writer = Callable[[Path], object]


def text_writer(lines: Callable[[], Iterable[str]]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(lines())

    return write


def check_writable(folder: Path) -> None:
    """Fail before a long job, rather than after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: results cannot go there: {error.strerror}") from error


def publish(folder: Path, files: Mapping[str, Writer], inputs: Collection[Path] = ()) -> list[str]:
    """Write the files, and return a warning for each of the user's that had to be renamed."""
    with _staging(folder) as staging:
        new = staging / "new"
        for name, write in files.items():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            write(new / name)
        names = sorted(
            path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()
        )
        (new / MANIFEST).write_text(json.dumps({name: _digest(new / name) for name in names}))
        moves, warnings = _clearing_moves(folder, staging, names, inputs)
        moves += [(new / name, folder / name) for name in (*names, MANIFEST)]
        with held_signals():
            _move_all(moves)
    with suppress(OSError):
        (folder / "stages").rmdir()  # if this job left it empty
    return warnings


def publish_file(path: Path, write: Writer) -> None:
    with _staging(path.parent) as staging:
        write(staging / path.name)
        (staging / path.name).replace(path)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            yield staging
        finally:
            with held_signals():
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        cause = error.strerror or error
        raise AaopfError(f"{folder}: cannot write: {cause}. Earlier results are intact.") from error


def _clearing_moves(
    folder: Path, staging: Path, names: list[str], inputs: Collection[Path]
) -> tuple[list[tuple[Path, Path]], list[str]]:
    written, kept = _read_manifest(folder), {path.resolve() for path in inputs}
    moves, warnings = [], []
    for name in sorted({*names, *written, MANIFEST}):
        path = folder / name
        if not (path.exists() or path.is_symlink()):
            continue
        is_input = path.resolve() in kept
        if is_input and name not in names:
            continue
        unchanged = path.is_file() and not path.is_symlink() and _digest(path) == written.get(name)
        if name == MANIFEST or (unchanged and not is_input):
            moves.append((path, staging / "old" / name))
        elif is_input and _digest(path) == _digest(staging / "new" / name):
            moves.append((path, staging / "old" / name))  # it is written again as it is
        else:
            asides = (path.with_name(f"{path.name}.kept{k or ''}") for k in count())
            aside = next(aside for aside in asides if not aside.exists())
            moves.append((path, aside))
            warnings.append(f"{path} was yours or edited, so it is kept as {aside.name}")
    return moves, warnings


def _read_manifest(folder: Path) -> dict[str, str]:
    try:
        listed = dict(json.loads((folder / MANIFEST).read_text()))
        inside = folder.resolve()
        return {k: v for k, v in listed.items() if inside in (folder / k).resolve().parents}
    except (OSError, ValueError, TypeError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            target.rename(source)
        raise
