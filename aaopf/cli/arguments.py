"""The commands and their options. Each option's name is a keyword of the Python API."""

import argparse
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from aaopf.options import Options

_EXITS = """exit status:
  0  done
  1  results could not be written, or a worker was lost
  2  bad input or usage
  3  no solution at the centre
  4  results written, but part of the range has no solution"""
_DEFAULTS = Options()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aaopf",
        description="AC optimal power flow under interval uncertainty. Try: aaopf run ieee30",
        epilog=_EXITS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"aaopf {version('aaopf')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=job, description=job, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )

    run = command("run", "find the intervals and the reserves")
    run.add_argument("--compare", type=int, metavar="N", help="add N Monte Carlo samples")
    _add_seed(run)

    opf = command("opf", "solve one OPF: at the centre, or in a study's scenario")
    opf.add_argument("--scenario", type=int, metavar="N", help="the scenario to replay")
    opf.add_argument(
        "--scenarios", metavar="FILE", help="its scenarios.csv (default: that of results/CASE)"
    )

    montecarlo = command("montecarlo", "solve uniform samples of the range")
    montecarlo.add_argument("--samples", type=int, metavar="N", help="how many (default 3000)")
    _add_seed(montecarlo)

    check = command("check", "show what was read, without solving")
    check.add_argument("--json", action="store_true", help="print it as JSON")

    convert = command("convert", "write a case and its sources as one .dat study")
    convert.add_argument("--out", required=True, metavar="FILE.dat", help="the file to write")

    command("models", "copy the formulations, to edit").add_argument("folder", metavar="DIR")

    solve = command("solve", "solve one stage from its model and its .dat file")
    solve.add_argument("model", metavar="MODEL.py")
    solve.add_argument("data", metavar="DATA.dat")

    export = command("export", "write the OPF and the contraction LP for other systems")
    export.add_argument("--format", required=True, choices=("gams", "nl", "lp", "mps"))

    solvers = command("solvers", "list the solvers found; with a case, compare them")

    for each in (run, opf, montecarlo, check, convert, export, solvers):
        _add_study(each, optional=each is solvers)
    for each in (run, export, solvers):
        _add_method(each)
    for each in (run, opf, montecarlo, solve, export, solvers):
        each.add_argument("--out", metavar="DIR", help="where results go (default: in results/)")
        _add_solvers(each)
    for each in (run, opf, montecarlo, export, solvers):
        _add_workers(each)
    return parser


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="S", help="the samples' seed (default 0)")


def _add_study(parser: argparse.ArgumentParser, optional: bool) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs="?" if optional else None,
        help="ieee30, pegase1354, or a .m, .mat, .dat, .raw or pandapower .json file",
    )
    add = parser.add_argument_group("the study").add_argument
    add("--uncertainty", metavar="FILE", help="the uncertain sources, as .csv or .xlsx")
    add("--load-deviation", type=_percent, metavar="5%", help="let every load vary by this much")
    add("--renewables", type=_percent, metavar="10%", help="likewise the wind and solar units")
    add("--flow-limit", choices=("power", "current"), help="what a branch rating limits")
    add(
        "--minimise-losses",
        "--minimize-losses",
        action="store_true",
        help="price every MW at 1, in place of the case's costs",
    )
    add("--models", metavar="DIR", help="edited formulations, from `aaopf models`")


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the method").add_argument
    add("--method", choices=("verified", "paper"), help="paper stops before verification")
    add("--perturbation", type=_percent, metavar="1%", help="the step of the perturbed OPFs")
    add("--magnification", type=float, metavar="K", help="the paper's factor on slopes (default 1)")
    add(
        "--max-solves",
        type=int,
        metavar="N",
        help=f"the most points that verification may solve (default {_DEFAULTS.max_solves})",
    )


def _add_solvers(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solvers").add_argument
    add("--nlp-solver", metavar="NAME", help="ipopt (default), pounce, a Pyomo name, or a path")
    add("--lp-solver", metavar="NAME", help="glpk (default), highs, gurobi, or a Pyomo name")
    for kind in ("nlp", "lp"):
        add(
            f"--{kind}-option",
            dest=f"{kind}_options",
            type=_setting,
            action="append",
            metavar="KEY=VALUE",
            help=f"an option of the {kind.upper()} solver; may be repeated",
        )
    add("--solver-log", action="store_true", help="show the solvers' own output")


def _add_workers(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("workers").add_argument
    add("--workers", type=int, metavar="N", help="worker processes (default: the usable cores)")
    add("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler")


def _percent(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage, such as 5%") from None
    if 0 < number < 1 and "%" not in text:
        raise argparse.ArgumentTypeError(f"{text} is ambiguous: write {text}% or {number * 100:g}%")
    return number


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    for kind in (int, float):
        with suppress(ValueError):
            return key, kind(value)
    return key, value
