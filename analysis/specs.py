"""What a run was asked to do, by config key."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from analysis.records import RunSpec

BY_VALUE = ("true_value", "value_share")  # the metrics that compare values, not objectives
RENAMED = {"verdict": "with_verdict"}  # a setting can become a column of the runs, where a result has this name


def setting(spec: RunSpec, key: str) -> Any:
    """A config key's value in one run, as a table shows it. None if the key has no bearing on that run."""
    node: Any = _by_key(spec)
    for part in ["algo", spec.algo, "budget"] if key == "budget" else key.split("."):
        if not isinstance(node, dict) or part not in node:
            return None
        node = node[part]
    return node if isinstance(node, str | int | float) else json.dumps(node)


def grid_point(spec: RunSpec, keys: Sequence[str]) -> str:
    """A space and key=value for each of these keys that bears on the run."""
    return "".join(f" {key}={value}" for key in keys if (value := setting(spec, key)) is not None)


def setting_keys(spec: RunSpec) -> list[str]:
    def leaves(node: Any, key: str) -> Iterator[str]:
        if not isinstance(node, dict):
            yield key[1:]
            return
        for name, child in node.items():
            yield from leaves(child, f"{key}.{name}")

    return list(leaves(_by_key(spec), ""))


def _by_key(spec: RunSpec) -> dict[str, Any]:
    named = {RENAMED.get(key, key): node for key, node in spec.settings.items()}
    return named | {"algo": {spec.algo: spec.settings["algo"]}}
