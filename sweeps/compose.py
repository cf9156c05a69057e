"""From Hydra overrides to plain configs: one for each experiment and each choice of config group."""

import itertools
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from offce.common.errors import InputError, note, suggest
from sweeps.overrides import GROUPS, Grid, Overrides, quoted

CONF = Path(__file__).resolve().parent.parent / "conf"
Config = dict[str, Any]


@dataclass(frozen=True)
class Composed:
    """`config` has its interpolations still in place. `overridden` are the keys that the command line set.

    Every point of `grid` is reported; of `tuned` and its `ranges`, only the best.
    """

    experiment: str
    config: Config
    grid: Grid
    tuned: Grid
    overridden: list[str]
    ranges: Grid


def compose_all(arguments: Sequence[str], multirun: bool, config_dir: Path | None) -> list[Composed]:
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder; pass one that holds exp/, problem/ or algo/")
    with ExitStack() as stack:
        folders = [_built_in(config_dir, stack), config_dir.resolve()] if config_dir else [CONF]
        given = Overrides.of(arguments, multirun, {group: options(group, folders) for group in GROUPS})
        if sum(argument.lstrip("+").startswith("exp=") for argument in arguments) > 1:
            note("Only the last +exp= is run. For several, write --multirun +exp=A,B.")
        if "exp" not in given.choices and "problem" not in given.choices:
            raise InputError(f"name an experiment with +exp=NAME; {suggest('', options('exp', folders))}")
        with one_line_errors(), initialize_config_dir(str(folders[0]), version_base="1.3"):
            return _compose_each(given, folders, (), swept=False)


def options(group: str, folders: Sequence[Path] = (CONF,)) -> list[str]:
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError, UnicodeError, RecursionError) as error:
        text = f"{error} {error.__cause__ or ''}".split("Config search path")[0].split("reference_type")[0]
        raise InputError(f"the config is wrong: {' '.join(text.split())[:400]}") from None


def _built_in(config_dir: Path, stack: ExitStack) -> Path:
    """Hydra prefers its first folder, so a copy of it goes without the files that the user has their own of."""
    names = (path.relative_to(CONF) for path in sorted(CONF.rglob("*.yaml")))
    own = [name for name in names if (config_dir / name).is_file()]
    own = [name for name in own if (config_dir / name).read_bytes() != (CONF / name).read_bytes()]
    if (root := Path("config.yaml")) in own:
        own.remove(root)
        note(f"{config_dir / root} is not used; put its settings in a file in exp/.")
    if not own:
        return CONF
    copy = shutil.copytree(CONF, Path(stack.enter_context(TemporaryDirectory()), "conf"))
    for name in own:
        (copy / name).unlink()
        note(f"{config_dir / name} takes the place of the built-in file of that name.")
    return copy


def _compose_each(given: Overrides, folders: list[Path], inside: tuple[str, ...], swept: bool) -> list[Composed]:
    picks = (dict(zip(given.choices, pick, strict=True)) for pick in itertools.product(*given.choices.values()))
    return [composed for pick in picks for composed in _compose(pick, given, folders, inside, swept)]


def _compose(
    pick: dict[str, str], given: Overrides, folders: list[Path], inside: tuple[str, ...], swept: bool
) -> list[Composed]:
    """`swept` says that the experiment's hydra.sweeper.params are among the overrides already."""
    experiment, picked = pick.get("exp") or pick["problem"], {group: [name] for group, name in pick.items()}
    if experiment in inside:
        raise InputError(f"the experiment {experiment} includes itself; remove it from include")
    config, hydra = _config(pick, given, folders)
    if not swept and (params := _sweeper_params(experiment, hydra)):
        lines = [f"{key}={value}" for key, value in params.items() if key.lstrip("+") not in [*given.keys, *pick]]
        more = Overrides.of(lines, True, {group: options(group, folders) for group in GROUPS})
        both = Overrides(picked | more.choices, more.grid | given.grid, more.values + given.values)
        return _compose_each(both, folders, inside, swept=True)
    if included := config.get("include"):
        if not isinstance(included, list):
            raise InputError("include should be a list of experiments, like [random_mdp,chain_walk]")
        rest = [value for value in given.values if value.key_or_group != "include"]
        parts = replace(given, choices=picked | {"exp": list(map(str, included))}, values=rest)
        return _compose_each(parts, folders, (*inside, experiment), swept=False)
    # One value given on the command line replaces the experiment's axis of that name.
    axes = {key: axis for key, axis in _axes(config.get("grid") or {}, "grid").items() if key not in given.keys}
    axes |= given.grid
    tuned, ranges = (_tuned_axes(config.get("tune"), part, [*given.keys, *axes]) for part in ("grid", "ranges"))
    return [Composed(experiment, config | {"grid": axes}, axes, tuned, given.keys, ranges)]


def _config(pick: dict[str, str], given: Overrides, folders: list[Path]) -> tuple[Config, Config]:
    """The experiment's keys, and Hydra's own."""
    for group, name in pick.items():
        if not any((folder / group / f"{name}.yaml").is_file() for folder in folders):
            kind = "experiment" if group == "exp" else f"{group} option"
            raise InputError(f"unknown {kind} {name}; {suggest(name, options(group, folders))}")
    experiment = pick.get("exp") or pick["problem"]
    lines = [f"hydra.searchpath=[{quoted(f'file://{folder}')}]" for folder in folders[1:]]
    lines += [f"+algo@algo.{name}={quoted(name)}" for name in options("algo", folders)]
    lines += [f"{'+' * (group == 'exp')}{group}={quoted(name)}" for group, name in pick.items()]
    # ++ sets a key whether or not a file lists it: keys are checked later, against their target's signature.
    lines += [str(v.input_line) if v.is_delete() else f"++{str(v.input_line).lstrip('+')}" for v in given.values]
    try:
        config: Any = OmegaConf.to_container(compose("config", lines, return_hydra_config=True))
    except (OSError, ValueError) as error:  # a file that holds no mapping, or one in a group's place
        raise InputError(f"the config of {experiment} is wrong: {' '.join(str(error).split())[:300]}") from None
    if "exp" in config:
        raise InputError(f"exp/{experiment}.yaml must begin with the line: # @package _global_")
    return config, config.pop("hydra")


def _sweeper_params(experiment: str, hydra: Config) -> Config:
    """Of Hydra's other settings, those that users would miss are named."""
    unused = {
        "hydra.run.dir is not used; set out": not hydra["run"]["dir"].startswith("outputs/${now:"),
        "hydra.sweep.dir is not used; set out": not hydra["sweep"]["dir"].startswith("multirun/${now:"),
        "hydra/launcher is not used; set ray": hydra["runtime"]["choices"]["hydra/launcher"] != "basic",
        "hydra/sweeper is not used; set grid or tune": hydra["runtime"]["choices"]["hydra/sweeper"] != "basic",
    }
    for text in filter(unused.get, unused):
        note(f"In {experiment}, {text}.")
    if not isinstance(params := hydra["sweeper"].get("params") or {}, dict):
        raise InputError("hydra.sweeper.params should have a line for each key, such as problem.gamma: 0.5,0.9")
    return params


def _tuned_axes(tune: Any, part: str, fixed: list[str]) -> Grid:
    """A key that is given a value, or is swept, is not tuned."""
    axes = _axes(tune.get(part) or {}, f"tune.{part}") if isinstance(tune, dict) else {}
    for key in axes:
        if not key.startswith("algo.") or key.count(".") < 2:
            raise InputError(f"tune.{part} has {key}, but only a method's own keys can be tuned; write algo.NAME.KEY")
    return {key: axis for key, axis in axes.items() if key not in fixed}


def _axes(node: Any, root: str, key: str = "") -> Grid:
    """A grid may be nested, or have dotted keys."""
    if isinstance(node, dict):
        return {k: axis for name, child in node.items() for k, axis in _axes(child, root, f"{key}.{name}").items()}
    if not key or not isinstance(node, list) or not node:
        raise InputError(f"{root}{key} should be a list of values, as in {root}.algo.offce.budget=[500,2000]")
    return {key[1:]: node}
