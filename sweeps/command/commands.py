"""What each `offce` command does. The keywords are the flags that were given."""

import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import pandas as pd

import offce
from offce.common.errors import InputError, printable
from offce.common.files import csv_text, json_text, write_whole
from offce.logs.describe import described, reading_lines
from offce.logs.options import ReadOptions
from offce.logs.states import read_state_rows
from offce.policies.policy import Policy
from sweeps.command.acting import Wanted, print_actions
from sweeps.command.progress import progress_bar

if TYPE_CHECKING:
    from offce.fitting.result import Result

SHOWN_LINES = 12


def inspect(log: list[str], json: bool, **columns: Any) -> None:
    read = offce.read_log(log, **columns)
    facts = described(read)
    if json:
        print(json_text({"format_version": 1} | facts))
        return
    _say(*reading_lines(read), "")
    for kind in ("states", "actions"):
        for name, summary in facts[kind].items():
            _say(f"{kind[:-1]} {name}: {_summary_text(summary)}")
    _say(f"reward: {_summary_text(facts['reward'])}", f"propensities: {facts['propensities']}")


def fit(log: list[str], out: Path, **options: Any) -> None:
    from analysis.fit_report import report_page
    from offce.fitting.folder import refuse_foreign, write_fit

    refuse_foreign(out)
    _read_start_states(log, options, None)
    with progress_bar() as progress:
        result = offce.fit(log, progress=progress, **options)
    aside = write_fit(out, result, report_page(result, ", ".join(Path(each).name for each in log)))
    _say(*_findings(result), "", *reading_lines(result.log), "")
    if result.decision != "keep":
        _say(f"Policy: {out / 'policy.json'}")
    _say(f"Report: {out / 'report.html'}")
    if result.candidate is not result.policy and result.decision != "keep":
        _say(f"The boldest candidate, which is unproven: {out / 'candidate.json'}")
    if aside:
        _say(f"The fit that was there before is now in {aside}")


def evaluate(policy_file: str, log: list[str], json: bool, **options: Any) -> None:
    from offce.fitting.folder import result_json

    policy = _policy_or_function(policy_file)
    _read_start_states(log, options, policy if isinstance(policy, Policy) else None)
    result = offce.evaluate(policy, log, **options)
    if json:
        print(result_json(result))
    else:
        _say(*_findings(result), "", *reading_lines(result.log))


def act(
    policy_file: str, states: str, seed: int, probabilities: bool, likeliest: bool, value: bool, **columns: Any
) -> None:
    wanted = Wanted(_natural(seed), probabilities, likeliest, value)
    print_actions(offce.load_policy(policy_file), states, wanted, ReadOptions.checked(columns))


def export(policy_file: str, file: Path) -> None:
    policy = offce.load_policy(policy_file)
    if file.suffix.lower() != ".onnx":  # which also keeps a slip from replacing a log or a policy
        raise InputError(f"offce exports ONNX only; name a file that ends in .onnx, not {file}")
    try:
        from offce.policies.export import onnx_model
    except ModuleNotFoundError:
        raise InputError("export needs the onnx package; run pip install onnx") from None
    model = onnx_model(policy)
    write_whole(file, model.SerializeToString())
    _say(f"Wrote {file}", model.doc_string)


def example(file: Path, seed: int) -> None:
    from offce.reservoir import record

    if file.exists():
        raise InputError(f"{file} already exists; name a new file")
    log = record(seed=_natural(seed))
    write_whole(file, csv_text(log))
    _say(f"Wrote {len(log):,} days to {file}")


def _findings(result: "Result") -> list[str]:
    """The decision comes first. An imitation of the log is not for use, so it gets no figures."""
    (verdict, figures), lines = result.headline(), [result.decision_sentence()]
    if result.effect and result.effect.bounded:
        lines.append(result.effect.sentence())
    lines += [verdict, figures] if result.effect else ["Verdict: inconclusive."]
    return [*lines, *filter(None, [result.choice]), *result.reasons, *result.advice]


def _policy_or_function(name: str) -> Any:
    module, _, function = name.rpartition(":")
    if Path(name).exists() or not (module and function.replace(".", "_").isidentifier()):
        return offce.load_policy(name)
    if module.endswith(".py"):
        sys.path.insert(0, str(Path(module).parent))
        module = Path(module).stem
    try:
        return resolve_name(f"{module}:{function}")
    except Exception as error:
        fix = "give a policy file, or module:function with the module in this folder"
        raise InputError(f"cannot load {name} ({type(error).__name__}: {error}); {fix}") from None


def _read_start_states(log: list[str], options: dict[str, Any], policy: Policy | None) -> None:
    """Replace a file's name in `options` by its states."""
    if (file := options.get("start_states", "visited")) not in ("visited", "first"):
        columns = {name: value for name, value in options.items() if name in ReadOptions.model_fields}
        owner = policy or offce.read_log(log, **columns)
        try:
            rows = read_state_rows(file, owner.state_names, owner.state_categories, ReadOptions.checked({}))[0]
        except InputError as error:
            wanted = f"--start-states takes a table with the columns {', '.join(owner.state_names)}"
            raise InputError(f"{str(error).split(';')[0]}; {wanted}") from None
        if (empty := pd.isna(rows).any(axis=1)).any():
            raise InputError(f"row {empty.argmax() + 1} of {file} has a missing value; fill it in, or remove the row")
        options["start_states"] = rows


def _natural(seed: int) -> int:
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}")
    return seed


def _summary_text(summary: dict[str, Any]) -> str:
    if "counts" not in summary:
        return "from {min:.4g} to {max:.4g}, mean {mean:.4g}".format(**summary)
    shown = ", ".join(f"{name} ({count:,})" for name, count in list(summary["counts"].items())[:SHOWN_LINES])
    return shown + f" and {len(summary['counts']) - SHOWN_LINES:,} more" * (len(summary["counts"]) > SHOWN_LINES)


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line))
