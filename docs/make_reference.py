"""Writes api.md and commands.md from the source. They are kept as plain Markdown, so that they read well anywhere."""

import argparse
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import analysis
import offce
from sweeps.command.arguments import parser

MADE = "<!-- `make docs` writes this page from the source. Change the source, and not this file. -->"
API_INTRODUCTION = """\
These names, the [commands' flags](commands.md), and what [Sweeps](sweeps.md) documents keep working from release to
release. Other modules may change. Get the classes from the functions that return them."""
# By section: each public name, with the members to show if it is a class.
API: dict[str, dict[str, str]] = {
    "Fitting and judging": {
        "offce.read_log": "",
        "offce.fit": "",
        "offce.evaluate": "",
        "offce.compare": "",
        "offce.Log": "",
        "offce.fitting.result.Verdict": "",
        "offce.fitting.result.Result": "",
        "offce.fitting.effect.Effect": "",
        "offce.fitting.means.Mean": "",
        "offce.fitting.comparison.Comparison": "gains differences accuracy",
        "offce.InputError": "",
    },
    "Policies": {
        "offce.load_policy": "",
        "offce.make_policy": "",
        "offce.policies.policy.Policy": "act likeliest probabilities value controller save "
        "actions history available numbers",
        "offce.policies.controller.Controller": "act probabilities took reset save restore",
    },
    "Trials and monitoring": {
        "offce.plan_trial": "",
        "offce.load_trial": "",
        "offce.monitor": "",
        "offce.live.trial.Trial": "controller schedule save",
        "offce.live.controller.TrialController": "act resume",
        "offce.live.findings.Findings": "sentences",
    },
    "The paper's parts": {"offce.lstd": "", "offce.maximize": ""},
    "Simulated systems": dict.fromkeys(
        [
            "offce.gym.record",
            "offce.gym.score",
            "offce.reservoir.record",
            "offce.reservoir.true_values",
            "offce.pumps.record",
            "offce.pumps.true_means",
        ],
        "",
    ),
    "Sweeps and analysis": {"sweeps.run.sweep": "", "offce.learn.Learner": "learn", "offce.learn.Outcome": ""}
    | {f"analysis.{name}": "" for name in analysis.__all__},
}
TWO_COLUMNS = re.compile(r"(\w+(?:, \w+)*) {2,}(.*)")


def api_page() -> str:
    if lacking := {f"offce.{name}" for name in offce.__all__} - {name for names in API.values() for name in names}:
        raise SystemExit(f"add {', '.join(lacking)} to API in {__file__}")
    parts = ["# Python API", MADE, API_INTRODUCTION]
    for section, names in API.items():
        parts.append(f"## {section}")
        for name, members in names.items():
            parts += _entry(name, members.split())
    return "\n\n".join(parts) + "\n"


def commands_page() -> str:
    top = parser()
    (commands,) = (action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    introduction = (
        "`offce COMMAND --help` prints the same. Bad input gives the exit status 2. For `python -m sweeps.run`, see "
        "[Sweeps](sweeps.md)."
    )
    parts, shared = ["# Commands", MADE, introduction], dict[str, str]()
    for name, command in commands.choices.items():
        positional = [_form(action) for action in command._actions if not action.option_strings]
        parts += [f"## offce {name}", _text(command.description), f"    offce {name} {' '.join(positional)} [options]"]
        for group in command._action_groups:
            shown = [action for action in group._group_actions if action.dest != "help"]
            if not (rows := [(_form(each), each.help or "") for each in shown if each.help != argparse.SUPPRESS]):
                continue
            table, title = _table(rows), str(group.title).capitalize()
            if (first := shared.setdefault(table, name)) != name and len(rows) > 3:
                parts.append(f"**{title}:** as for [`offce {first}`](#offce-{first}).")
            else:
                parts += [f"**{title}.** {group.description or ''}".strip(), table]
    return "\n\n".join(parts) + "\n"


def _entry(name: str, members: list[str]) -> Iterator[str]:
    found = resolve_name(name)
    if not inspect.isclass(found):
        yield from (f"### {name}", f"```python\n{_signature(name, found)}\n```", *_paragraphs(found, name))
        return
    yield from (f"### {found.__name__}", *_paragraphs(found, name))
    for member in members:
        part = getattr(found, member)
        yield f"**`{_signature(member, part) if inspect.isfunction(part) else member}`**"
        yield from _paragraphs(part, member)


def _signature(name: str, function: Any) -> str:
    """Without annotations, most of which are aliases that would say nothing here."""
    signature = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    text = name + str(signature.replace(parameters=plain, return_annotation=signature.empty))
    text = re.sub(r"<\w*function (\w+)[^>]*>", r"\1", text).replace("'", '"')  # ruff formats these pages too
    return text if len(text) <= 120 else re.sub(r"(.{60,88},) ", "\\1\n    ", text)


def _paragraphs(found: Any, name: str) -> Iterator[str]:
    """Of its docstring. Lines in two columns become a table, and examples become code."""
    if not (text := inspect.getdoc(found)):
        raise SystemExit(f"{name} is public, so give it a docstring")
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif TWO_COLUMNS.match(paragraph):
            lines = re.sub(r"\n +", " ", paragraph).split("\n")
            yield _table([(match[1], match[2]) for line in lines if (match := TWO_COLUMNS.match(line))])
        else:
            yield _text(paragraph)


def _form(action: argparse.Action) -> str:
    value = "{" + " ".join(action.choices) + "}" if action.choices else str(action.metavar)
    value = "" if action.nargs == 0 else f"{value} ..." if action.nargs == "+" else value
    return " ".join([*action.option_strings[-1:], value]).strip()


def _table(rows: list[tuple[str, str]]) -> str:
    lines = [f"| `{name}` | {_text(text)} |" for name, text in rows]
    return "\n".join(["| Name | Means |", "|---|---|", *lines])


def _text(text: str | None) -> str:
    """With the signs that Markdown would obey escaped, outside code."""
    pieces = (text or "").split("`")
    pieces[::2] = [re.sub(r"([*|])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "`".join(pieces)


PAGES = {"api.md": api_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), "utf-8")
