"""Hydra's overrides, sorted by what they do."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep
from hydra.errors import OverrideParseException

from offce.common.errors import InputError

GROUPS = ("exp", "problem", "ray")
MAX_RUNS = 100_000
PATHS = ("out", "log.path")
TEXT_KEYS = re.compile(r"(grid\.)?(out|exp|problem|algos|verdicts|include|report\..+|log\.(?!length$|max_).+)")
NOT_TEXT = re.compile(r"(?i)(?<![^\[,]) *([-+]?[\d.][\d_.e+-]*|true|false|inf|nan) *(?![^\],])")
Grid = dict[str, list[Any]]


@dataclass
class Overrides:
    """`choices` pick files of a config group, `grid` has the keys with several values, and `values` the others."""

    choices: Grid = field(default_factory=dict)
    grid: Grid = field(default_factory=dict)
    values: list[Override] = field(default_factory=list)

    @classmethod
    def of(cls, arguments: Sequence[str], multirun: bool, options: Grid) -> "Overrides":
        """`options` are each group's files."""
        found = cls()
        for override in map(_parse, arguments):
            key, line = override.key_or_group, override.input_line
            if override.is_sweep_override() and not multirun:
                raise InputError(f"{line} lists several values; add --multirun, or write a list as [a,b]")
            if key.split(".")[0] == "hydra" or override.package:
                raise InputError(f"{line} is not supported; out=DIR chooses the folder, ray= the launcher")
            if key in GROUPS and not override.is_delete():
                found.choices[key] = [str(choice) for choice in _values(override, options[key])]
            elif override.is_sweep_override():
                found.grid[key] = _values(override, [])
            else:
                found.values.append(override)
        if len(found.choices.get("ray", [])) > 1:
            raise InputError("ray takes one value: local, off or cluster")
        return found

    @property
    def keys(self) -> list[str]:
        return [*(value.key_or_group for value in self.values), *self.grid]


def refuse_if_too_many(runs: float) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"this sweep has {runs:,.0f} runs, over the limit of {MAX_RUNS:,}; split it into several")


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parse(argument: str) -> Override:
    key, equals, value = argument.partition("=")
    if TEXT_KEYS.fullmatch(name := key.lstrip("+")) and not set(value) & set("'\"("):
        argument = key + equals + NOT_TEXT.sub(r"'\1'", value)  # 2024_01_05 and 007 are names here, not numbers
    try:
        return OverridesParser.create().parse_overrides([argument])[0]
    except (OverrideParseException, ArithmeticError):
        if equals and name in PATHS:  # Hydra's grammar rejects many ordinary paths
            return _parse(f"{key}={quoted(value)}")
        fix = "write key=value, and quote a value with unusual signs"
        if not equals and os.path.isfile(argument):  # noqa: PTH113, since a Path raises if it is too long
            fix = "give a log as log.path=FILE, or several as a pattern in quotes: 'log.path=*.csv'"
        raise InputError(f"cannot read {argument!r} as a setting; {fix}") from None


def _values(override: Override, glob_options: list[str]) -> list[Any]:
    value: Any = override.value()
    if not override.is_sweep_override():
        return [value]
    if isinstance(value, RangeSweep):
        if not value.step or not math.isfinite(value.step):
            raise InputError(f"{override.input_line} needs a step that is not 0")
        refuse_if_too_many(((value.stop or 0) - (value.start or 0)) / value.step)
    if hasattr(value, "filter"):
        listed = value.filter(glob_options)
    elif override.is_discrete_sweep():
        listed = [Override._convert_value(item) for item in override.sweep_iterator()]
    else:
        raise InputError(f"{override.input_line} is not a list; use a,b,c or range(start,stop,step)")
    if not listed:
        raise InputError(f"{override.input_line} has no values; give at least one")
    return list(listed)
