"""Run a command, and turn whatever stops it into one message and an exit status."""

import io
import json
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import aaopf
from aaopf.cli.arguments import build_parser
from aaopf.cli.process import own_the_process
from aaopf.cli.text import printable
from aaopf.errors import is_disk_full

_NOT_COVERED, _INTERRUPTED = 4, 130
_COVERED = ("ok", "not_converged", "time_limit")


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _tolerate_a_full_log()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("aaopf").addHandler(handler)
    try:
        arguments = _parse(argv)
        if argv is None:
            own_the_process()
        return _dispatch(arguments.pop("command"), arguments)
    except aaopf.AaopfError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return error.exit_status
    except MemoryError:
        print("error: out of memory. Try fewer --workers or fewer sources.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are intact.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        return 1
    except OSError as error:  # such as a full disk under a solver's temporary files
        where = f"{error.filename}: " if error.filename else ""
        hint = " Check the temporary folder, which TMPDIR sets." * is_disk_full(error)
        print(printable(f"error: {where}{error.strerror or error}.{hint}"), file=sys.stderr)
        return 1
    finally:
        logging.getLogger("aaopf").removeHandler(handler)


class _Log(io.FileIO):
    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data)
        return len(data)


def _tolerate_a_full_log() -> None:
    """Drop the warnings and progress that cannot be written, rather than lose the results."""
    if (old := sys.__stderr__) and old is sys.stderr and not old.isatty():
        log = _Log(old.fileno(), "w", closefd=False)
        sys.stderr = io.TextIOWrapper(log, old.encoding, old.errors, write_through=True)


def _parse(argv: Sequence[str] | None) -> dict[str, Any]:
    try:
        with redirect_stdout(io.StringIO()) as shown:  # argparse ignores a failure to print --help
            return vars(build_parser().parse_args(argv))
    except SystemExit:
        _show(shown.getvalue(), end="")
        raise


def _show(text: str, out: object = None, end: str = "\n") -> None:
    """Print to standard output. `out` is where the command has written its files."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        # Python would try again at exit, and print its own complaint.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        written = f" The files in {out} are complete." if out else ""
        raise aaopf.AaopfError(
            f"cannot write standard output: {error.strerror}.{written}"
        ) from error


def _dispatch(command: str, arguments: dict[str, Any]) -> int:
    from aaopf.cli import console  # only now: it loads NumPy, which --help has no need of

    if command == "check":
        as_json = arguments.pop("json", False)
        read = aaopf.check(**arguments)
        _show(json.dumps(read, indent=2) if as_json else console.describe_check(read))
    elif command == "convert":
        aaopf.convert(**arguments)
        _show(f"Wrote {arguments['out']}")
    elif command == "models":
        names = ", ".join(path.name for path in aaopf.copy_models(**arguments))
        folder = arguments["folder"]
        _show(f"Copied {names} to {folder}.\nEdit them, and pass --models {folder} to any command.")
    else:
        result = _solve(command, arguments)
        out = arguments.get("out")
        _show(console.describe(result.summary, result._tables, out), out)
        return 0 if result.summary["status"] in _COVERED else _NOT_COVERED
    return 0


def _solve(command: str, arguments: dict[str, Any]) -> "aaopf.Result":
    """Run a job that has results, after adding to `arguments` where they go by default."""
    subject = arguments.get("case") or arguments.get("data")
    if command == "solve":
        subject = next(x for x in arguments["data"] if isinstance(x, str))
    elif command == "solvers" and "case" in arguments:
        subject = arguments["case"][0] if len(arguments["case"]) == 1 else "cases"
    if subject:
        home = Path("results", Path(subject).stem)
        suffix = "" if command == "run" else f"-{arguments.get('format', command)}"
        arguments.setdefault("out", f"{home}{suffix}")
        if "scenario" in arguments:
            arguments.setdefault("scenarios", home / "scenarios.csv")
    elif command == "ranges":
        arguments.setdefault("out", str(Path("results", "ranges")))
    return getattr(aaopf, "compare_solvers" if command == "solvers" else command)(**arguments)
