"""The commands and their options. Each option's name is a keyword of the Python API."""

import argparse
import sys
from contextlib import suppress
from itertools import takewhile
from typing import Any

import aaopf
from aaopf.options import Options, assignments, flag, keywords, values

_EXITS = """exit status:
  0  done
  1  results could not be written, or a worker was lost
  2  bad input or usage
  3  no solution at the forecast
  4  results written, but some outcome or outage sheds load or has no solution,
     a reserve requirement is not met, a run of a sweep is not ok,
     or --prove proved only part of the range"""
_CASE = "ieee30, pegase1354, or a .m, .mat, .dat, .raw, .rawx or pandapower .json file"
_DEFAULTS = Options()
_HEADINGS: dict[str, tuple[Any, ...]] = {
    "the study": (keywords.PeriodKeywords, keywords.ReplanKeywords),
    "the method": (keywords.MethodKeywords, keywords.ProofKeywords, keywords.TrackKeywords),
    "solvers": (keywords.MilpKeywords,),
    "workers": (keywords.WorkerKeywords,),
}


class _Command(argparse.ArgumentParser):
    """Names a misspelt option, before the words after it are taken for something else."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known = self._option_string_actions
        for word in takewhile(lambda word: word != "--", args):
            name = word.partition("=")[0]
            if name.startswith("--") and " " not in name and name not in known:
                hint = keywords.suggestion(name, known) or f" See {self.prog} --help."
                self.exit(2, f"error: {self.prog} has no option {ascii(name)[1:-1]}.{hint}\n")
        parsed, rest = super().parse_known_args(args, namespace)
        if isinstance(data := vars(parsed).get("data"), list):  # --set replaces a file's values
            data.sort(key=lambda each: isinstance(each, dict))
        return parsed, rest


class _Vary(argparse.Action):
    def __call__(self, parser: Any, parsed: Any, text: Any, *_: Any) -> None:  # type: ignore[override]
        try:
            name, listed = assignments.split_assignment(text)
        except ValueError:
            parser.error(f"--vary needs NAME=V1,V2,..., not {text!r}")
        if name in (vary := vars(parsed).setdefault("vary", {})):
            parser.error(f"--vary {name} is given twice. List its values together.")
        vary[name] = [str(value) for value in assignments.split_list(listed)]


class _Once(argparse.Action):
    """Warns of a second value, where argparse would keep the last in silence."""

    def __call__(self, parser: Any, namespace: Any, given: Any, name: Any = None) -> None:
        if (first := getattr(namespace, self.dest, given)) != given:
            twice = f"{name} is given twice, as {ascii(first)[1:-1]} and {ascii(given)[1:-1]}"
            if self.dest == "response":  # both were meant, and one would be lost
                parser.exit(2, f"error: {twice}. For several times, use rows of --reserves.\n")
            print(f"warning: {twice}. The last is used.", file=sys.stderr)
        setattr(namespace, self.dest, given)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aaopf",
        description="AC optimal power flow under interval uncertainty. Try: aaopf run ieee30",
        epilog=_EXITS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"aaopf {aaopf.__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_Command
    )

    def command(name: str, job: str, taken: Any = None) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=job, description=job, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        if taken:
            _add_options(added, taken)
        return added

    run = command("run", "find the intervals and the reserves", keywords.RunKeywords)
    run.add_argument("--compare", type=int, metavar="N", help="add N Monte Carlo samples")

    day = command("day", "find the reserves of every period of a day", keywords.DayKeywords)
    sweep = command("sweep", "repeat a study for several values", keywords.DayKeywords)
    sweep.add_argument(
        "--vary",
        required=True,
        action=_Vary,
        metavar="NAME=V1,V2,...",
        help="the values of a Param or an option; a second --vary makes a grid",
    )
    for each in (day, sweep):
        each.add_argument("--commit", action="store_true", help="choose which units are on")
        _add_fitting(each, required=False)

    ranges = command("ranges", "fit a day's ranges to past forecast errors")
    ranges.add_argument("--uncertainty", required=True, metavar="FILE", help="the sources")
    _add_fitting(ranges, required=True)
    _add_option(ranges, "date_order")
    _add_option(ranges, "timezone")

    opf = command("opf", "solve one OPF: at the forecast, or in a scenario", keywords.OpfKeywords)
    opf.add_argument(
        "--against",
        metavar="PATH",
        help="judge a solution: a GDX, a solved case or a results folder",
    )

    montecarlo = command(
        "montecarlo", "solve uniform samples of the range", keywords.SampleKeywords
    )
    montecarlo.add_argument("--samples", type=int, metavar="N", help="how many (default 3000)")

    check = command("check", "show what was read, without solving", keywords.PeriodKeywords)
    check.add_argument("--json", action="store_true", help="print it as JSON")

    convert = command(
        "convert", "write a case and its sources as one .dat study", keywords.PeriodKeywords
    )
    convert.add_argument("--out", required=True, metavar="FILE.dat", help="the file to write")

    command("models", "copy the models, to edit").add_argument("folder", metavar="DIR")

    solve = command(
        "solve", "solve one stage from its model and its .dat file", keywords.MilpKeywords
    )
    solve.add_argument("model", metavar="MODEL.py")
    solve.add_argument("data", metavar="DATA.dat", action="append")
    _add_set(solve)

    export = command(
        "export",
        "write the models for other systems",
        keywords.ExchangeKeywords,
    )
    export.add_argument("--format", required=True, choices=("gams", "gdx", "nl", "lp", "mps"))
    export.add_argument(
        "--start", choices=("flat", "case"), help="start values, in place of aaopf's solution"
    )
    for each in (opf, export):
        each.add_argument("--scenario", type=int, metavar="N", help="the scenario to replay")
        each.add_argument(
            "--scenarios", metavar="FILE", help="its scenarios.csv (default: that of results/CASE)"
        )

    solvers = command(
        "solvers", "list the solvers found; with cases, compare them", keywords.ExchangeKeywords
    )
    _add_comparing(solvers)

    for each in (run, day, sweep, opf, montecarlo, check, convert, export):
        each.add_argument("case", metavar="CASE", help=_CASE)
    for each in (export, solvers):
        each.add_argument("--commit", action="store_true", help="take the commitment MILP of a day")
    for each in (run, montecarlo):
        each.add_argument("--seed", type=int, metavar="S", help="the samples' seed (default 0)")
    for each in (run, day, sweep, ranges, opf, montecarlo, solve, export, solvers):
        each.add_argument("--out", metavar="DIR", help="where results go (default: in results/)")
    return parser


def _add_comparing(parser: argparse.ArgumentParser) -> None:
    def add(name: str, shown: str, meaning: str, **more: Any) -> None:
        parser.add_argument(name, metavar=shown, help=meaning, **more)

    for group in parser._action_groups:  # two options have another meaning here
        group.conflict_handler = "resolve"
    add("case", "CASE", _CASE, nargs="*")
    entry = "a solver and its options, such as 'ipopt mu_strategy=adaptive'; may be repeated"
    add("--solver", "ENTRY", f"{entry} (default: every solver found)", action="append")
    add("--formulation", "NAME", "the network's equations; may be repeated", action="append")
    add("--start", "{case,flat}", "the point at which every entry starts (default case)")
    add("--repeats", "N", "solve N times, and keep the median time", type=int)
    add("--time-limit", "SECONDS", "stop each solve then; with --commit, stop the planning")


def _add_fitting(parser: argparse.ArgumentParser, required: bool) -> None:
    def add(name: str, shown: str, meaning: str, **more: Any) -> None:
        parser.add_argument(name, metavar=shown, help=meaning, **more)

    files = {"required": required, "action": "append"}
    add("--forecasts", "FILE", "each source's forecast in each period; may be repeated", **files)
    add("--actuals", "FILE", "what each source really gave; may be repeated", **files)
    add("--day", "DATE", "the first day to fit ranges for, such as 2020-07-17", required=required)
    add("--days", "N", "how many days (default 1)", type=int)
    add("--coverage", "95%", "the share of periods in which a group stays in its band")


def _add_options(parser: argparse.ArgumentParser, taken: Any) -> None:
    """The fields of Options that a command takes. Options itself checks their values."""
    for heading, kinds in _HEADINGS.items():
        group = parser.add_argument_group(heading)
        for name in keywords.FIELDS:
            if name in taken.__annotations__ and any(name in k.__annotations__ for k in kinds):
                _add_option(group, name)


def _add_option(group: Any, name: str) -> None:
    described, default = keywords.FIELDS[name].metadata, getattr(_DEFAULTS, name)
    read, shown, meaning = described["read"], described["shown"], described["meaning"]
    how: dict[str, Any] = {"metavar": shown, "help": meaning}
    if read is values.switch:
        how = {"action": "store_true", "help": meaning}
    elif read in (values.settings, values.names, values.data):
        how |= {"action": "append", "help": f"{meaning}; may be repeated"}
        how["type"] = _setting if read is values.settings else str
    elif name not in keywords.WorkerKeywords.__annotations__:
        how["action"] = _Once
    if default is not None and how.get("action") in (None, _Once):
        how["help"] += f" (default {default})"
    flags = dict.fromkeys([flag(name), flag(name).replace("minimise", "minimize")])
    group.add_argument(*flags, dest=name, **how)
    if name == "data":
        _add_set(group)


def _add_set(group: Any) -> None:
    meaning = "a value for a Param, also as NAME[INDEX]=VALUE; may be repeated"
    group.add_argument(
        "--set", dest="data", action="append", type=_assignment, metavar="NAME=VALUE", help=meaning
    )


def _assignment(text: str) -> dict[str, Any]:
    try:
        target, value = assignments.split_assignment(text)
        return assignments.flattened({target: assignments.number_or_text(value)})
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    for kind in (int, float):
        with suppress(ValueError):
            return key, kind(value)
    return key, value
