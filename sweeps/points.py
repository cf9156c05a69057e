"""From one experiment's config to the settings at each point of its grid."""

import copy
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import getitem
from typing import Any

from omegaconf import OmegaConf

from offce.common.errors import InputError
from sweeps.compose import Composed, Config, one_line_errors
from sweeps.overrides import Grid
from sweeps.settings import Settings

REFERENCE = re.compile(r"\$\{(\w[\w.]*)\}")
NOT_SWEPT = (
    "out",
    "ray",
    "grid",
    "tune",
    "include",
    "report",
    "dry_run",
    "keep_stale",
    "time_limit",
    "measure_memory",
    "shard",
    "resources",
)


@dataclass(frozen=True)
class Point:
    """`config` has its interpolations still in place, so that they follow any value that is set later."""

    composed: Composed
    config: Config

    @cached_property
    def settings(self) -> Settings:
        return Settings.checked(resolved(self.config, self.touched))

    @property
    def touched(self) -> list[str]:
        """The algorithms that an override or a grid names. They are checked even if they are not run."""
        keys = [*self.composed.overridden, *self.composed.grid, *self.composed.tuned, *self.composed.ranges]
        return [key.split(".")[1] for key in keys if key.startswith("algo.")]

    def with_values(self, values: dict[str, Any]) -> "Point":
        config = copy.deepcopy(self.config)
        for key, value in values.items():
            _parent_of(key, config)[key.rpartition(".")[2]] = value
        return Point(self.composed, config)


def grid_points(composed: Composed) -> Iterator[Point]:
    for key in composed.grid:
        if key.split(".")[0] in NOT_SWEPT:
            raise InputError(f"{key} does not change a run's result, so it cannot be swept; give it one value")
    base = Point(composed, composed.config | {"grid": {}})
    for key in composed.overridden:
        _parent_of(key, copy.deepcopy(base.config))
    return map(base.with_values, combinations(composed.grid))


def combinations(grid: Grid) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def resolved(config: Config, touched: list[str]) -> Any:
    algos, wanted = config.get("algo"), repr([config.get("algos"), config.get("verdicts"), touched])
    used = [node for name, node in algos.items() if repr(name) in wanted] if isinstance(algos, dict) else algos
    if "${" not in repr(config | {"algo": used}):  # OmegaConf takes milliseconds, which a large grid would feel
        return config
    with suppress(LookupError, TypeError, RecursionError):
        return _followed(config, config)
    with one_line_errors():
        return OmegaConf.to_container(OmegaConf.create(config), resolve=True)


def _followed(node: Any, root: Config) -> Any:
    """With each plain ${a.b} replaced. It raises for any other kind, which is left to OmegaConf."""
    if isinstance(node, dict):
        return {key: _followed(child, root) for key, child in node.items()}
    if isinstance(node, list):
        return [_followed(child, root) for child in node]
    if not isinstance(node, str) or "${" not in node:
        return node
    if not (plain := REFERENCE.fullmatch(node)):
        raise LookupError(node)
    return _followed(reduce(getitem, plain[1].split("."), root), root)


def _parent_of(key: str, config: Config) -> Config:
    node = config
    for parent in key.split(".")[:-1]:
        if isinstance(node.get(parent), str) and "${" in node[parent]:
            raise InputError(f"{key} cannot be set, because {parent} is {node[parent]}; set it there instead")
        if not isinstance(node := node.setdefault(parent, {}), dict):
            raise InputError(f"unknown key {key}; {parent} has no keys inside it, so give it a whole new value")
    return node
