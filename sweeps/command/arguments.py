"""The `offce` command's arguments. The numerical libraries load only once a command is to run."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin

import offce
from offce.common.errors import InputError, exit_status
from offce.logs.options import ReadOptions
from offce.tables.options import FileOptions

KINDS = ["auto", "constant", "linear", "quadratic", "rbf", "tabular"]
LOG_HELP = "CSV, Parquet, JSON Lines, xlsx, Stata, npz, HDF5 and more, compressed or not; several files; or a folder"
POLICY_HELP = "a policy.json, or the folder of a fit"
LISTS = ("state", "next_state", "action", "ignore", "categorical", "missing")
METAVARS = {"encoding": "NAME", "sheet": "NAME", "max_megabytes": "N", "missing": "WORD", "every": "TIME"}
EXAMPLES = """\
examples:
  offce example reservoir.csv
  offce inspect reservoir.csv --state level,inflow,season --action gate --cost loss
  offce fit reservoir.csv --out fit --state level,inflow,season --action gate --cost loss --gamma 0.95
  offce act fit/policy.json reservoir.csv"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    about = "Find a better policy from one log, and say how far to trust it."
    top = _Parser("offce", description=about, epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    top.add_argument("--version", action="version", version=f"offce {offce.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today could become ambiguous with a later flag.
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )

    inspect = command("inspect", "show how a log is read")
    inspect.add_argument("log", nargs="+", metavar="LOG", help=LOG_HELP)
    inspect.add_argument("--json", action="store_true", help="print JSON")
    _add_columns(inspect)

    fit = command("fit", "find a better policy from a log, and judge it on held-out rows")
    fit.add_argument("log", nargs="+", metavar="LOG", help=LOG_HELP)
    fit.add_argument("--out", type=Path, default=Path("fit"), metavar="DIR", help="where results go (default: fit)")
    search = _add_objective(fit, "0.99")
    search.add_argument(
        "--policy", choices=[*KINDS, "network"], help="the kind of policy (default: chosen from the log)"
    )
    search.add_argument(
        "--history", type=_history, metavar="K", help="earlier steps to use (default: chosen from the log)"
    )
    search.add_argument("--effort", choices=["normal", "quick"], help="quick gives a rougher answer in a few seconds")
    search.add_argument(
        "--evaluator", choices=["auto", "lstd", "td", "action_value", "rollouts"], help="search with this, and no model"
    )
    search.add_argument("--weighting", choices=["auto", "behaviour", "target"], help="whose visits to states count")
    search.add_argument("--budget", type=int, metavar="N", help="policies that a cross-entropy search may score")
    _add_columns(fit)

    evaluate = command("evaluate", "judge a policy or a rule on a log that it was not made from")
    evaluate.add_argument("policy_file", metavar="POLICY", help=f"{POLICY_HELP}; or your own rule, as module:function")
    evaluate.add_argument("log", nargs="+", metavar="LOG", help=LOG_HELP)
    evaluate.add_argument("--json", action="store_true", help="print JSON, like a fit's result.json")
    _add_objective(evaluate, "the fit's")
    _add_columns(evaluate)

    act = command("act", "choose an action for each state in a file, and print them as CSV")
    act.add_argument("policy_file", metavar="POLICY", help=POLICY_HELP)
    act.add_argument("states", metavar="STATES", help="a table with the policy's state columns, in any format of a log")
    act.add_argument("--seed", type=int, default=0, metavar="N", help="of the random draws (default 0)")
    act.add_argument("--probabilities", action="store_true", help="add a column with each action's probability")
    act.add_argument("--likeliest", action="store_true", help="take the likeliest action, with no random draw")
    act.add_argument("--value", action="store_true", help="add a column with each state's predicted value")
    _add_columns(act, ("state", "action", "available", "episode", "time", "ignore", *FileOptions.model_fields))

    export = command("export", "write a policy as an ONNX model")
    export.add_argument("policy_file", metavar="POLICY", help=POLICY_HELP)
    export.add_argument("file", type=Path, metavar="FILE", help="the .onnx file to make")

    example = command("example", "write the log of a simulated reservoir, to try the other commands on")
    example.add_argument("file", type=Path, metavar="FILE", help="the CSV file to make")
    example.add_argument("--seed", type=int, default=0, metavar="N", help="of the simulation (default 0)")
    return top


def run(arguments: Sequence[str]) -> int:
    given = vars(parser().parse_args(arguments))
    from sweeps.command import commands

    # A console script does not put the working folder on the path, where a user's own module is.
    sys.path.append(str(Path.cwd()))
    getattr(commands, given.pop("command"))(**{name: value for name, value in given.items() if value is not None})
    return 0


def main() -> int:
    return exit_status(lambda: run(sys.argv[1:]))


def _history(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a number of steps, 0 or more, not {text!r}")
    return text if text == "auto" else int(text)


def _add_objective(command: argparse.ArgumentParser, gamma: str) -> Any:
    group = command.add_argument_group("objective and method")
    group.add_argument("--gamma", type=float, metavar="G", help=f"the discount, from 0 to 1 (default: {gamma})")
    group.add_argument(
        "--performance", metavar="L", help="identity (default), square, or your own module:function of the value"
    )
    group.add_argument(
        "--start-states", metavar="WHICH", help="where the value counts: visited (default), first, or a file"
    )
    group.add_argument("--confidence", type=float, metavar="P", help="of the lower bound on the gain (default 0.95)")
    group.add_argument("--seed", type=int, metavar="N", help="of all random numbers (default 0)")
    group.add_argument("--features", choices=KINDS, help="the value's features (default: chosen from the log)")
    return group


def _add_columns(command: argparse.ArgumentParser, names: Sequence[str] = tuple(ReadOptions.model_fields)) -> None:
    group = command.add_argument_group("reading", "Usual column names are recognised without these.")
    for name in names:
        field = ReadOptions.model_fields[name]
        literals = [get_args(part) for part in get_args(field.annotation) if get_origin(part) is Literal]
        how: dict[str, Any] = {"metavar": METAVARS.get(name, "COL")}
        if name in LISTS:
            how |= {"nargs": "+", "action": "extend"}
        elif literals:
            how = {"choices": literals[0]}
        elif field.annotation is bool:
            how = {"action": "store_true", "default": None}
        group.add_argument(f"--{name.replace('_', '-')}", help=field.description, **how)


if __name__ == "__main__":
    sys.exit(main())
