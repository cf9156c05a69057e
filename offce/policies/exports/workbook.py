"""A small policy as a spreadsheet's formulas."""

import io
import re
from typing import Any, ClassVar

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from offce.common.categories import NO_STATE, NONE
from offce.common.errors import InputError, printable
from offce.logs.labels import Cell, cells_of
from offce.policies.exports.inputs import Input, action_names, action_parts, inputs_of, memory_of, remarks
from offce.policies.exports.programs import small_program
from offce.policies.exports.writing import Language, plain
from offce.policies.hard_limits import HELD, chosen_key, last_key
from offce.policies.policy import Policy

ROWS, LONGEST, DEEPEST, LONGEST_TEXT = 100, 8000, 60, 250  # of the sheet; and of a formula, as Excel allows
ROW = "\0"  # stands for the row's number
HEADING = (
    "A policy from offce. On the sheet `policy`, put a state in the first columns of each row, with true as 1.",
    "The action is in the columns with bold headings. The grey ones are its working. Fill down for more rows.",
)
CHAINED = "Those cells are filled in from the row above. Type over one where something else was done."


class _Sheet(Language):
    FORMS: ClassVar = {
        "number": "IF({},1,0)",
        "test": "({}<>0)",
        "where": "IF({},{},{})",
        "**": "POWER({},{})",
        "negative": "(0-{})",
        "==": "({}={})",
        "!=": "({}<>{})",
        "and": "AND({},{})",
        "or": "OR({},{})",
        "not": "NOT({})",
        "min": "MIN({})",
        "max": "MAX({})",
        "abs": "ABS({})",
        "exp": "EXP({})",
        "log": "LN({})",
        "sqrt": "SQRT({})",
        "floor": "INT({})",
    }

    def __init__(self, inputs: list[Input], headings: list[str]) -> None:
        super().__init__(inputs)
        self.letters = {heading: get_column_letter(place) for place, heading in enumerate(headings, 1)}

    def cell(self, given: Input) -> str:
        return self.letters[given.column] + ROW

    def column(self, given: Input) -> str:
        if not given.words:
            return self.cell(given)
        return f"({'+'.join(f'IF({self.is_word(given, word)},{k + 1},0)' for k, word in enumerate(given.words))}-1)"

    def is_word(self, given: Input, word: str) -> str:
        text = f'{self.cell(given)}&""'
        if word in ("true", "false"):
            return f'OR(LOWER({text})="{word}",{text}="{int(word == "true")}")'
        if word.isdecimal() and len(word) < 16:  # 007 is 7
            return f"IFERROR(AND(LEN({text})>0,VALUE({text})={word}),FALSE())"
        same = f"EXACT({text},{_cell(word)})"
        return f"OR({same},{self.is_missing(given)})" if word == NONE else same

    def is_missing(self, given: Input) -> str:
        return f"(LEN({self.cell(given)})=0)"

    def literal(self, value: float) -> str:
        return super().literal(value).upper()


def workbook(policy: Policy, rows: int = ROWS) -> bytes:
    program, inputs = small_program(policy, "a spreadsheet"), inputs_of(policy) + memory_of(policy)
    read, names = {key for _, formula in program for key in formula.reads()}, action_names(policy)
    headings = [
        *dict.fromkeys(
            each.column for each in inputs if each.column != NO_STATE and (each.key in read or each.key == each.column)
        )
    ]
    language, working = _Sheet(inputs, headings), list[str]()
    needed = [each for each in inputs if each.key in read and not each.optional and NONE not in (each.words or ())]
    tests = [
        f"NOT({language.is_missing(each)})" if each.words else f"ISNUMBER({language.cell(each)})" for each in needed
    ]
    whole = get_column_letter(len(headings) + len(names) + 1) + ROW

    working.append(f"IF(AND({','.join(tests)}),1,0)" if tests else "1")
    for key, formula in program:
        working.append(f'IF({whole}=1,{language.number(formula)},"")')
        language.assigned[key] = get_column_letter(len(headings) + len(names) + len(working)) + ROW
    actions = [""] * len(names)
    for place, part in enumerate(action_parts(policy)):
        for at, column in enumerate(part.columns):
            chosen = language.assigned[chosen_key(place)]
            labels = ",".join(_cell(cells_of(label)[at]) for label in part.labels)
            actions[column] = f'IF({whole}=1,{f"CHOOSE({chosen}+1,{labels})" if labels else chosen},"")'

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "policy", "A2"
    steps = [f"working: {each}" for each in ("state is whole", *(plain(key) for key, _ in program))]
    for place, heading in enumerate([*headings, *names, *steps], 1):
        cell = _text(sheet.cell(1, place), heading)
        is_action, is_working = 0 < place - len(headings) <= len(names), place > len(headings) + len(names)
        cell.font = Font(bold=is_action, color="999999" if is_working else "000000")
        sheet.column_dimensions[get_column_letter(place)].width = min(max(len(heading) + 2, 10), 40)
    chained, formulas = _chained(policy, language, len(headings)), [*map(_checked, actions + working)]
    for row in range(2, rows + 2):
        for place, text in enumerate(formulas, len(headings) + 1):
            sheet.cell(row, place, "=" + text.replace(ROW, str(row)))
        for heading, text in chained.items() if row > 2 else ():
            sheet[f"{language.letters[heading]}{row}"] = "=" + text.replace(ROW, str(row - 1))

    about = book.create_sheet("about")
    for row, line in enumerate([*HEADING, *remarks(policy), *([CHAINED] if chained else [])], 1):
        _text(about.cell(row, 1), line)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _chained(policy: Policy, language: _Sheet, first_action: int) -> dict[str, str]:
    """By column, a formula of the row above for what the hard limits remember."""
    formulas, stayed = {}, []
    for place, name in enumerate(action_names(policy) if policy.remembers else (), first_action + 1):
        last, action = language.inputs[last_key(name)], get_column_letter(place) + ROW
        formulas[last.column] = action
        stayed.append(f"EXACT({action},{language.cell(last)})")
    if held := language.inputs.get(HELD):
        before = language.cell(held)
        formulas[held.column] = f'IF(AND({",".join(stayed)}),IF(LEN({before})=0,"",{before}+1),1)'
    return formulas


def _text(cell: Any, text: str) -> Any:
    """Never as a formula."""
    cell.value = printable(text)
    cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
    return cell


def _cell(cell: Cell) -> str:
    if not isinstance(cell, str):
        return f"{str(cell).upper()}()" if isinstance(cell, bool) else repr(cell).upper()
    if ILLEGAL_CHARACTERS_RE.search(cell):
        raise InputError(f"a spreadsheet cannot hold the control character in {cell[:40]!r}; rename it, and fit again")
    pieces = (cell[start : start + LONGEST_TEXT] for start in range(0, len(cell) or 1, LONGEST_TEXT))
    return "&".join('"' + piece.replace('"', '""') + '"' for piece in pieces)


def _checked(formula: str) -> str:
    opened, deepest = list[bool](), 0  # for each open bracket, whether it is a function's
    for token in re.findall(r"[A-Z]?\(|\)", re.sub('"[^"]*"', "", formula)):
        opened = opened[:-1] if token == ")" else [*opened, token != "("]
        deepest = max(deepest, sum(opened))
    if len(formula) > LONGEST or deepest > DEEPEST:
        raise InputError("this policy has too many actions or categories for a spreadsheet; export to .sql or .py")
    return formula
