"""A small policy as one SQL query."""

import re
from typing import ClassVar

from offce.common.categories import NO_STATE, NONE
from offce.common.errors import InputError, printable
from offce.logs.labels import Cell, cells_of
from offce.policies.exports.inputs import Input, action_names, action_parts, inputs_of, memory_of, remarks
from offce.policies.exports.programs import small_program
from offce.policies.exports.writing import Language
from offce.policies.hard_limits import chosen_key
from offce.policies.policy import Policy

HEADING = "A policy from offce. For each row of the table `states`, it gives that row and the action to take."


class _SQL(Language):
    FORMS: ClassVar = {
        "number": "CASE WHEN {} THEN 1.0 ELSE 0.0 END",
        "test": "({} <> 0)",
        "where": "CASE WHEN {} THEN {} ELSE {} END",
        "/": "(1.0 * {} / {})",
        "**": "POWER({}, {})",
        "negative": "(0 - {})",
        "==": "({} = {})",
        "!=": "({} <> {})",
        "and": "({} AND {})",
        "or": "({} OR {})",
        "not": "(NOT {})",
        "abs": "ABS({})",
        "exp": "EXP({})",
        "log": "LN({})",
        "sqrt": "SQRT({})",
        "floor": "FLOOR({})",
    }

    def column(self, given: Input) -> str:
        if not given.words:
            return f"s.{_quoted(given.column)}"
        cases = (f"WHEN {self.is_word(given, word)} THEN {place}" for place, word in enumerate(given.words))
        return f"CASE {' '.join(cases)} ELSE -1 END"

    def is_word(self, given: Input, word: str) -> str:
        text = f"COALESCE(TRIM(CAST(s.{_quoted(given.column)} AS VARCHAR(4000))), '')"
        if word in ("true", "false"):
            return f"(LOWER({text}) IN ('{word}', '{int(word == 'true')}'))"
        if word.isdecimal():  # 007 and 7.0 are 7
            digits = word.lstrip("0")
            return f"({text} <> '' AND LTRIM({text}, '0') IN ('{digits}', '{digits}.0'))"
        spellings = [word, f"{word}.0"] if re.fullmatch(r"-\d+", word) else [word, ""] if word == NONE else [word]
        return f"({text} IN ({', '.join(map(_cell, spellings))}))"

    def is_missing(self, given: Input) -> str:
        return f"(s.{_quoted(given.column)} IS NULL)"

    def extreme(self, kind: str, parts: list[str]) -> str:
        """Databases do not agree on a name for these."""
        sign = "<=" if kind == "min" else ">="
        tests = (
            " AND ".join(f"{part} {sign} {other}" for other in parts[at + 1 :]) for at, part in enumerate(parts[:-1])
        )
        cases = " ".join(f"WHEN {test} THEN {part}" for test, part in zip(tests, parts, strict=False))
        return f"CASE {cases} ELSE {parts[-1]} END"


def sql_query(policy: Policy) -> str:
    """Each step of the query adds the lines that need only the steps before it."""
    program, inputs = small_program(policy, "SQL"), inputs_of(policy) + memory_of(policy)
    language, depths, steps = _SQL(inputs), dict[str, int](), dict[int, list[str]]()
    for number, (key, formula) in enumerate(program, 1):
        depth = 1 + max((depths.get(each, 0) for each in formula.reads()), default=0)
        steps.setdefault(depth, []).append(f"{language.number(formula)} AS offce_{number}")
        depths[key], language.assigned[key] = depth, f"s.offce_{number}"

    read = {key for _, formula in program for key in formula.reads()}
    shown = dict.fromkeys(
        each.column for each in inputs if each.column != NO_STATE and (each.key in read or each.key == each.column)
    )
    needed = [each for each in inputs if each.key in read and not each.optional and NONE not in (each.words or ())]
    lacking = " OR ".join(map(language.is_missing, needed))
    columns = [f"s.{_quoted(column)}" for column in shown]
    for place, part in enumerate(action_parts(policy)):
        for at, column in enumerate(part.columns):
            action = language.assigned[chosen_key(place)]
            if part.labels:
                cases = (f"WHEN {k} THEN {_cell(cells_of(label)[at])}" for k, label in enumerate(part.labels))
                action = f"CASE {action} {' '.join(cases)} END"
            action = f"CASE WHEN {lacking} THEN NULL ELSE {action} END" if lacking else action
            columns.append(f"{action} AS {_quoted(action_names(policy)[column])}")

    tables, added = ["states"], []
    for depth, lines in sorted(steps.items()):
        added.append(
            f"step_{depth} AS (\n  SELECT s.*,\n    " + ",\n    ".join(lines) + f"\n  FROM {tables[-1]} AS s\n)"
        )
        tables.append(f"step_{depth}")
    comments = "".join(f"-- {printable(line)}\n" for line in (HEADING, *remarks(policy)))
    return (
        f"{comments}WITH " + ",\n".join(added) + "\nSELECT\n  " + ",\n  ".join(columns) + f"\nFROM {tables[-1]} AS s;\n"
    )


def _quoted(name: str) -> str:
    return '"' + _storable(name).replace('"', '""') + '"'


def _cell(cell: Cell) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    return "'" + _storable(cell).replace("'", "''") + "'" if isinstance(cell, str) else repr(cell)


def _storable(text: str) -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the zero byte in {text[:40]!r}; rename it in the log, and fit again")
    return text
