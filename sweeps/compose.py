"""From Hydra overrides to plain configs: one for each experiment and each choice of config group."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from offce.common.errors import InputError, suggest

CONF = Path(__file__).resolve().parent.parent / "conf"
GROUPS = ("exp", "problem", "ray")
MAX_RUNS = 100_000
Config = dict[str, Any]
Grid = dict[str, list[Any]]


@dataclass(frozen=True)
class Composed:
    """`config` has its interpolations still in place. `overridden` are the keys that the command line set.

    Every point of `grid` is reported; of `tuned`, only the best.
    """

    experiment: str
    config: Config
    grid: Grid
    tuned: Grid
    overridden: list[str]


def compose_all(arguments: Sequence[str], multirun: bool, config_dir: Path | None) -> list[Composed]:
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder; pass one that holds exp/, problem/ or algo/")
    folders = [CONF, config_dir.resolve()] if config_dir else [CONF]
    choices: Grid = {}
    values, grid = [], {}
    for override in map(_parse, arguments):
        key = override.key_or_group
        if override.is_sweep_override() and not multirun:
            raise InputError(f"{override.input_line} lists several values; add --multirun, or write a list as [a,b]")
        if key.split(".")[0] == "hydra" or override.package:
            raise InputError(f"{override.input_line} is not supported; out=DIR chooses the folder, ray= the launcher")
        if key in GROUPS and not override.is_delete():
            choices[key] = [str(choice) for choice in _values(override, options(key, folders))]
        elif override.is_sweep_override():
            grid[key] = _values(override, [])
        else:
            values.append(override)
    if len(choices.get("ray", [])) > 1:
        raise InputError("ray takes one value: local, off or cluster")
    if "exp" not in choices and "problem" not in choices:
        raise InputError(f"name an experiment with +exp=NAME; {suggest('', options('exp', folders))}")
    picks = [dict(zip(choices, pick, strict=True)) for pick in itertools.product(*choices.values())]
    with one_line_errors(), initialize_config_dir(str(CONF), version_base="1.3"):
        return [composed for pick in picks for composed in _compose(pick, values, grid, folders, ())]


def options(group: str, folders: Sequence[Path] = (CONF,)) -> list[str]:
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})


def refuse_if_too_many(runs: float) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"this sweep has {runs:,.0f} runs, over the limit of {MAX_RUNS:,}; split it into several")


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError, UnicodeError, RecursionError) as error:
        text = f"{error} {error.__cause__ or ''}".split("Config search path")[0].split("reference_type")[0]
        raise InputError(f"the config is wrong: {' '.join(text.split())[:400]}") from None


def _compose(
    pick: dict[str, str], values: list[Override], grid: Grid, folders: list[Path], inside: tuple[str, ...]
) -> list[Composed]:
    for group, name in pick.items():
        if not any((folder / group / f"{name}.yaml").is_file() for folder in folders):
            kind = "experiment" if group == "exp" else f"{group} option"
            raise InputError(f"unknown {kind} {name}; {suggest(name, options(group, folders))}")
    experiment = pick.get("exp") or pick["problem"]
    if experiment in inside:
        raise InputError(f"the experiment {experiment} includes itself; remove it from include")
    lines = [f"hydra.searchpath=[{_quoted(f'file://{folder}')}]" for folder in folders[1:]]
    lines += [f"+algo@algo.{name}={name}" for name in options("algo", folders)]
    lines += [f"{'+' * (group == 'exp')}{group}={name}" for group, name in pick.items()]
    # ++ sets a key whether or not a file lists it: keys are checked later, against their target's signature.
    lines += [
        str(value.input_line) if value.is_delete() else f"++{str(value.input_line).lstrip('+')}" for value in values
    ]
    try:
        config: Any = OmegaConf.to_container(compose("config", lines))
    except (OSError, ValueError) as error:  # a file that holds no mapping, or one in a group's place
        raise InputError(f"the config of {experiment} is wrong: {' '.join(str(error).split())[:300]}") from None
    if "exp" in config:
        raise InputError(f"exp/{experiment}.yaml must begin with the line: # @package _global_")
    if included := config.get("include"):
        if not isinstance(included, list):
            raise InputError("include should be a list of experiments, like [random_mdp,chain_walk]")
        rest = [value for value in values if value.key_or_group != "include"]
        parts = [_compose(pick | {"exp": str(name)}, rest, grid, folders, (*inside, experiment)) for name in included]
        return [composed for part in parts for composed in part]
    overridden = [value.key_or_group for value in values]
    # One value given on the command line replaces the experiment's axis of that name.
    axes = {key: axis for key, axis in _axes(config.get("grid") or {}, "grid").items() if key not in overridden} | grid
    tuned = _tuned_axes(config.get("tune"), [*overridden, *axes])
    return [Composed(experiment, config | {"grid": axes}, axes, tuned, [*overridden, *grid])]


def _tuned_axes(tune: Any, fixed: list[str]) -> Grid:
    """A key that is given a value, or is swept, is not tuned."""
    axes = _axes(tune.get("grid") or {}, "tune.grid") if isinstance(tune, dict) else {}
    for key in axes:
        if not key.startswith("algo.") or key.count(".") < 2:
            raise InputError(f"tune.grid has {key}, but only a method's own keys can be tuned; write algo.NAME.KEY")
    return {key: axis for key, axis in axes.items() if key not in fixed}


def _axes(node: Any, root: str, key: str = "") -> Grid:
    """A grid may be nested, or have dotted keys."""
    if isinstance(node, dict):
        return {k: axis for name, child in node.items() for k, axis in _axes(child, root, f"{key}.{name}").items()}
    if not key or not isinstance(node, list) or not node:
        raise InputError(f"{root}{key} should be a list of values, as in {root}.algo.offce.budget=[500,2000]")
    return {key[1:]: node}


def _parse(argument: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([argument])[0]
    except (OverrideParseException, ArithmeticError):
        key, equals, value = argument.partition("=")
        if equals and key.lstrip("+") in ("out", "log.path"):  # Hydra's grammar rejects many ordinary paths
            return _parse(f"{key}={_quoted(value)}")
        raise InputError(f"cannot read {argument!r}; write key=value, and quote a value with unusual signs") from None


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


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
