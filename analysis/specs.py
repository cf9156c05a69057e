"""What a run was asked to do, by config key."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from analysis.records import RunSpec

# Each true quantity has the columns true_KIND, behaviour_KIND and best_KIND, and this one for its share of the gain.
SHARES = {"objective": "gain_share", "value": "value_share", "judged": "judged_share", "return": "normalised_score"}
RENAMED = {"verdict": "with_verdict"}  # a setting can become a column of the runs, where a result has this name


def kind_of(metric: str) -> str | None:
    """The true quantity that a metric is of, if any."""
    return next((kind for kind, share in SHARES.items() if metric in (share, f"true_{kind}")), None)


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


def telling_keys(specs: Mapping[str, RunSpec], grid: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Of one experiment's cells: the `grid`'s keys, and any more that tell them apart, with each cell's value."""
    labels: dict[str, Any] = {cell: spec.algo for cell, spec in specs.items()}
    found = {}
    for key in dict.fromkeys([*grid, *(key for spec in specs.values() for key in setting_keys(spec))]):
        distinct = len(set(labels.values()))
        if key not in grid and distinct == len(specs):
            break
        values = {cell: setting(spec, key) for cell, spec in specs.items()}
        finer = {cell: (labels[cell], values[cell]) for cell in specs}
        if (key in grid and set(values.values()) != {None}) or len(set(finer.values())) > distinct:
            labels = finer
            found[key] = {cell: value for cell, value in values.items() if value is not None}
    return found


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
