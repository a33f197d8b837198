"""Run a command, and turn whatever stops it into one message and an exit status."""

import json
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aaopf
from aaopf.cli.arguments import build_parser
from aaopf.cli.process import own_the_process
from aaopf.cli.text import printable

_NOT_COVERED, _INTERRUPTED = 4, 130
_COVERED = ("ok", "not_converged", "time_limit")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = vars(build_parser().parse_args(argv))
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("aaopf").addHandler(handler)
    try:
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
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        logging.getLogger("aaopf").removeHandler(handler)


def _dispatch(command: str, arguments: dict[str, Any]) -> int:
    from aaopf.cli import console  # only now: it loads NumPy, which --help has no need of

    if command == "check":
        as_json = arguments.pop("json", False)
        read = aaopf.check(**arguments)
        print(json.dumps(read, indent=2) if as_json else console.describe_check(read))
    elif command == "convert":
        aaopf.convert(**arguments)
        print(f"Wrote {arguments['out']}")
    elif command == "models":
        names = ", ".join(path.name for path in aaopf.copy_models(**arguments))
        folder = arguments["folder"]
        print(f"Copied {names} to {folder}.\nEdit them, and pass --models {folder} to any command.")
    else:
        result = _solve(command, arguments)
        print(console.describe(result.summary, result._tables, arguments.get("out")))
        return 0 if result.summary["status"] in _COVERED else _NOT_COVERED
    return 0


def _solve(command: str, arguments: dict[str, Any]) -> "aaopf.Result":
    """Run a job that has results, after adding to `arguments` where they go by default."""
    if subject := arguments.get("case") or arguments.get("data"):
        home = Path("results", Path(subject).stem)
        suffix = "" if command == "run" else f"-{arguments.get('format', command)}"
        arguments.setdefault("out", f"{home}{suffix}")
        if "scenario" in arguments:
            arguments.setdefault("scenarios", home / "scenarios.csv")
    elif command == "ranges":
        arguments.setdefault("out", str(Path("results", "ranges")))
    return getattr(aaopf, "compare_solvers" if command == "solvers" else command)(**arguments)
