"""The record of which command wrote which file of a results folder.

Commands may share a folder. Where two write a file of the same name, such as summary.json, one of
them puts its own name into the file's: summary.opf.json.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path, PurePosixPath

NAME = ".aaopf-files.json"
SUMMARY = "summary.json"
Manifest = dict[str, dict[str, str]]  # command -> file -> digest
# A study takes the plain names from a lesser command. Among equals, the first to come keeps them.
_RANKS = {"run": 2, "day": 2, "montecarlo": 1}


def read(folder: Path) -> Manifest:
    try:
        listed = dict(json.loads((folder / NAME).read_text()))
        if listed and all(isinstance(each, str) for each in listed.values()):
            listed = {job_of(folder): listed}  # format 1 knew one command in a folder
        return {
            job: {k: v for k, v in dict(files).items() if _is_inside(folder, k)}
            for job, files in listed.items()
            if job.isalpha()
        }
    except (OSError, ValueError, TypeError):
        return {}


def job_of(folder: Path) -> str:
    """The command that summary.json names. Files of an unknown one are guarded as a study's."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.loads((folder / SUMMARY).read_bytes())["job"])
    return "run"


def rank(job: str) -> int:
    return _RANKS.get(job, 0)


def marked(name: str, job: str) -> str:
    path = PurePosixPath(name)
    return str(path.with_suffix(f".{job}{path.suffix}"))


def unmarked(name: str, job: str) -> str:
    path = PurePosixPath(name)
    return str(path.with_stem(path.stem.removesuffix(f".{job}")))


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_inside(folder: Path, name: str) -> bool:
    plain = not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts
    return plain and folder.resolve() in (folder / name).resolve().parents
