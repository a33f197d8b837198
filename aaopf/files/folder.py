"""Put results in place whole or not at all, and never lose a file of the user's.

A command removes its own earlier files, if they are unchanged, and no others. Any file of the
user's that is in the way is renamed.
"""

import hashlib
import json
import secrets
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

from aaopf.errors import AaopfError, InputError
from aaopf.files import manifest
from aaopf.files.lock import locked
from aaopf.signals import held_signals

_STAGING = ".aaopf-staging-"
_SEAL = b"# aaopf replaces this file only if the lines above still have the SHA-256 "
Writer = Callable[[Path], object]


def text_writer(lines: Callable[[], Iterable[str]]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(lines())

    return write


def bytes_writer(content: bytes) -> Writer:
    return partial(Path.write_bytes, data=content)


def rendered(files: Mapping[str, Writer]) -> dict[str, Writer]:
    """Run the writers now, and return writers of the resulting bytes, which can be pickled."""
    with tempfile.TemporaryDirectory(prefix="aaopf-") as scratch:
        names = _write_all(Path(scratch), files)
        return {name: bytes_writer(Path(scratch, name).read_bytes()) for name in names}


def check_writable(folder: Path, job: str) -> None:
    """Fail before a long job, rather than after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        probe = _new_scratch(existing)
    except OSError as error:
        raise InputError(f"{folder}: results cannot go there: {error.strerror}") from error
    shutil.rmtree(probe, ignore_errors=True)
    _refuse_a_second_report(folder, job)


def publish(
    folder: Path, job: str, files: Mapping[str, Writer], inputs: Collection[Path] = ()
) -> list[str]:
    """Write a command's files, and return a warning for each that had to take another name."""
    with staging(folder) as scratch:
        _refuse_a_second_report(folder, job)
        change = _Change(folder, job, scratch, inputs)
        change.plan(_write_all(scratch / "new", files))
        with held_signals():
            _move_all(change.moves)
        with suppress(OSError):
            (folder / "stages").rmdir()  # if this job left it empty
    return change.warnings


def publish_file(path: Path, write: Writer) -> None:
    with staging(path.parent) as scratch:
        write(scratch / path.name)
        (scratch / path.name).replace(path)


def publish_alone(path: Path, write: Writer, seal: bool = False) -> list[str]:
    """Write a file that the user named. One there that differs is renamed, with a warning.

    A `seal` is a last line of comment, by which a later run knows that the file is not edited.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file to write.")
    with staging(path.parent) as scratch:
        new = scratch / path.name
        write(new)
        body = new.read_bytes()
        if seal:
            new.write_bytes(_sealed(body))
        old = path.read_bytes() if path.exists() else b""
        if old in (b"", body, _sealed(old.rpartition(_SEAL)[0])):
            new.replace(path)
            return []
        aside, warning = _aside(path)
        with held_signals():
            _move_all([(path, aside), (new, path)])
        return [warning]


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Lock the folder, and yield a scratch folder in it from which files move atomically."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder) as alone:
            for left in folder.glob(f"{_STAGING}*") if alone else ():  # by a writer that was killed
                shutil.rmtree(left, ignore_errors=True)
            scratch = _new_scratch(folder)
            try:
                yield scratch
            finally:
                with held_signals():
                    shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        cause = error.strerror or error
        raise AaopfError(f"{folder}: cannot write: {cause}. Earlier results are intact.") from error


def _new_scratch(folder: Path) -> Path:
    """An empty folder with the permissions that any new one there would get.

    On Windows `tempfile.mkdtemp` would give it an owner-only access list, which files keep when
    they are moved out. There `tempfile` also takes a refusal for a name in use, and tries others.
    """
    scratch = folder / f"{_STAGING}{secrets.token_hex(4)}"
    scratch.mkdir()
    return scratch


class _Change:
    """The moves that put a command's new files in place of its old ones.

    The old summary goes first and the new one comes last, with the manifest between the old files
    and the new. Wherever a kill stops them, a summary stands only beside all of its own files.
    """

    def __init__(self, folder: Path, job: str, scratch: Path, inputs: Collection[Path]) -> None:
        self.folder, self.job, self.scratch = folder, job, scratch
        self.inputs = {path.resolve() for path in inputs}
        self.owners = manifest.read(folder)
        self.earlier = self.owners.pop(job, {})
        self.moves: list[tuple[Path, Path]] = []
        self.warnings: list[str] = []

    def plan(self, names: list[str]) -> None:
        new = {self._place(name): self.scratch / "new" / name for name in names}
        for name in sorted({*new, *self.earlier}, key=_is_summary, reverse=True):
            self._clear(name, new.get(name))
        self.owners[self.job] = {name: manifest.digest(path) for name, path in new.items()}
        record, old_record = self.scratch / manifest.NAME, self.folder / manifest.NAME
        record.write_text(json.dumps(self.owners))
        if old_record.exists():
            self.moves.append((old_record, self.scratch / "old" / manifest.NAME))
        self.moves.append((record, old_record))
        self.moves += [(new[name], self.folder / name) for name in sorted(new, key=_is_summary)]

    def _place(self, name: str) -> str:
        """The name for a new file. If another command has that name, one of the two is renamed."""
        path = self.folder / name
        other = next((job for job, files in self.owners.items() if name in files), None)
        if other is None:
            return name
        if not path.exists():
            del self.owners[other][name]
            return name
        theirs = manifest.marked(name, other)
        outranked = manifest.rank(other) < manifest.rank(self.job)
        if outranked and path.resolve() not in self.inputs and not (self.folder / theirs).exists():
            self.owners[other][theirs] = self.owners[other].pop(name)
            self.moves.append((path, self.folder / theirs))
            self.warnings.append(f"{path} was written by {other}, and is now {theirs}")
            return name
        ours = manifest.marked(name, self.job)
        self.warnings.append(f"{path} was written by {other} and stays; {self.job} wrote {ours}")
        return ours

    def _clear(self, name: str, new: Path | None) -> None:
        path = self.folder / name
        if not (path.exists() or path.is_symlink()) or any(path == m[0] for m in self.moves):
            return
        is_input = path.resolve() in self.inputs
        if is_input and new is None:
            return
        # An input may be replaced only by its very own content.
        expected = manifest.digest(new) if is_input and new else self.earlier.get(name)
        if path.is_file() and not path.is_symlink() and manifest.digest(path) == expected:
            self.moves.append((path, self.scratch / "old" / name))
        else:
            aside, warning = _aside(path)
            self.moves.append((path, aside))
            self.warnings.append(warning)


def _refuse_a_second_report(folder: Path, job: str) -> None:
    """Refuse to mix a run and a day in one folder, since most of their file names are the same."""
    other = {"run": "day", "day": "run"}.get(job, "")
    if any((folder / name).exists() for name in manifest.read(folder).get(other, ())):
        raise InputError(f"{folder} holds the results of a {other}. Choose another with --out.")


def _write_all(folder: Path, files: Mapping[str, Writer]) -> list[str]:
    """The names of what was written. A writer may add files beside its own."""
    for name, write in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name)
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _is_summary(name: str) -> bool:
    return name.startswith("summary.")


def _sealed(body: bytes) -> bytes:
    return body + _SEAL + hashlib.sha256(body).hexdigest().encode() + b"\n"


def _aside(path: Path) -> tuple[Path, str]:
    names = (path.with_name(f"{path.name}.kept{k or ''}") for k in count())
    aside = next(each for each in names if not (each.exists() or each.is_symlink()))
    return aside, f"{path} may hold work of yours, so it is kept as {aside.name}"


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
