"""The policy file: plain JSON, described in docs/formats.md."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, ValidationError, model_validator

from offce.common.categories import Categories, key_of
from offce.common.errors import InputError
from offce.common.files import read_json
from offce.common.types import Natural, Probability
from offce.policies.features import Stored
from offce.policies.gaussian import LinearGaussian
from offce.policies.greedy import Greedy
from offce.policies.lags import Lags
from offce.policies.limited import Limited
from offce.policies.network import Discrete, Inputs, Network
from offce.policies.softmax import Softmax
from offce.policies.tree import Choosing, Tree
from offce.policies.tuned_rule import TunedRule
from offce.policies.values import Values

FORMAT_VERSION = 3


class Origin(Stored):
    """Where a fitted policy came from, and whether its log showed it to be better.

    `log_marks` are fingerprints of a few blocks of that log, by which a log that overlaps it is known.
    `state_ranges` are each state column's least and greatest value there; 0 and 0 for one that is no quantity.
    `state_units` are those that its cells had, by column.
    """

    evidence: Literal["improved", "unproven"]
    gamma: Probability
    performance: str = "identity"
    log_digest: str
    log_marks: tuple[Annotated[str, Field(pattern="^[0-9a-f]{1,16}$")], ...] = ()
    state_ranges: tuple[tuple[float, float], ...] = ()
    state_units: tuple[tuple[str, str], ...] = ()

    def other_units(self, units: dict[str, str]) -> list[str]:
        """A warning for each column that now comes in another unit."""
        now = {key_of(name): unit for name, unit in units.items()}
        return [
            f"{name} is in {now[key_of(name)]}, but the policy's log had it in {unit}. Nothing is converted."
            for name, unit in self.state_units
            if key_of(now.get(key_of(name), unit)) != key_of(unit)
        ]


class PolicyFile(Stored):
    format: Literal["offce-policy"] = "offce-policy"
    format_version: Literal[1, 2, 3]
    state_names: tuple[str, ...]
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()
    origin: Origin | None = None
    lags: Lags | None = None
    policy_class: Annotated[
        Softmax | LinearGaussian | Greedy | Network | Tree | TunedRule | Limited, Field(discriminator="kind")
    ]
    w: tuple[float, ...]
    values: Values | None = None
    unknown: tuple[tuple[Natural, FiniteFloat], ...] = ()

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if len(self.w) != self.policy_class.dimension:
            raise ValueError(f"w has {len(self.w)} numbers where the policy class needs {self.policy_class.dimension}")
        inputs, lagged = self.policy_class.features.inputs, self.lags.added if self.lags else 0
        if self.state_names and inputs not in (None, len(self.state_names) + lagged):
            raise ValueError("state_names does not match the features")
        if self.values and inputs and self.values.features.inputs not in (None, inputs):
            raise ValueError("values does not match the features")
        if self.lags and not self._lags_fit(self.lags, len(self.state_names) or (inputs or 1) - lagged):
            raise ValueError("lags does not match the state and the action")
        if self.unknown and (self.lags or max(self.unknown)[0] >= len(self.state_names)):
            raise ValueError("unknown does not match state_names")
        if self.state_categories and len(self.state_categories) != len(self.state_names):
            raise ValueError("state_categories does not match state_names")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        kind, width = self.policy_class, len(self.state_names)
        parts = [part.labels for part in kind.parts if isinstance(part, Discrete)] if isinstance(kind, Network) else []
        lists: list[Any] = [[*map(key_of, self.state_names)], *self.state_categories, kind.labels, *parts]
        if any(each is not None and len(set(each)) < len(each) for each in lists) or () in self.state_categories:
            raise ValueError("a list of columns, categories or actions is empty, or has an entry twice")
        if self.action_names and len(self.action_names) != self._action_width:
            raise ValueError("action_names does not match the actions")
        if (offered := kind.offer_columns) and (len(offered) != len(kind.labels or ()) or max(offered) >= width):
            raise ValueError("offered must give a column of the state for each action")
        if self.origin and len(self.origin.state_ranges) not in (0, width or len(self.origin.state_ranges)):
            raise ValueError("state_ranges does not match state_names")
        return self

    @property
    def _action_width(self) -> int:
        kind = self.policy_class
        return kind.outputs if isinstance(kind, LinearGaussian) else len(kind.action_columns)

    def _lags_fit(self, lags: Lags, width: int) -> bool:
        size = width + len(lags.usual)
        if lags.summary and not all(width <= signal.column < size for signal in lags.summary.signals):
            return False
        return min(width, lags.window) > 0 and max(lags.columns) < size and len(lags.usual) == self._action_width


def in_oldest_version(policy: PolicyFile) -> str:
    """As JSON, in the oldest version of the format that can hold the policy."""
    kind = policy.policy_class
    newer: dict[str, tuple[Any, Any]] = {  # what version 1 lacks, and how to leave it out
        "lags": (policy.lags, True),
        "values": (policy.values, True),
        "origin": (policy.origin and policy.origin.state_ranges, {"state_ranges", "state_units"}),
        "policy_class": (kind.offer_columns, {"offered"}),
    }
    plain = not isinstance(kind, Network) and len(kind.action_columns) < 2 and not any(has for has, _ in newer.values())
    left_out = {name: part for name, (has, part) in newer.items() if not has}
    version = 1 if plain else 2
    if isinstance(kind, Choosing):
        version = 3
        left_out.pop("policy_class", None)
    for name in ("policy_class", "values"):
        if (part := getattr(policy, name)) and isinstance(part.features, Inputs) and not isinstance(part, Choosing):
            if part.features.warps:
                version = 3
            else:
                left_out[name] = dict.fromkeys(left_out.get(name, ()), True) | {"features": {"warps"}}
    if policy.lags and policy.lags.summary:
        version = 3
    elif policy.lags:
        left_out["lags"] = {"summary"}
    if policy.unknown:
        version = 3
    else:
        left_out["unknown"] = True
    return policy.model_copy(update={"format_version": version}).model_dump_json(indent=1, exclude=left_out)


def read_policy_file(path: str | Path) -> PolicyFile:
    """The checked content of a policy file, or of the one in a fit's folder."""
    file = Path(path, "policy.json") if Path(path).is_dir() else Path(path)
    fix = "pass a fit's policy.json, or a file from a sweep's policies"
    content = read_json(file, "offce-policy", FORMAT_VERSION, "an offce policy", fix)
    try:
        return PolicyFile.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "policy"
        raise InputError(f"{path} is damaged ({where}: {fault['msg']}); save the policy again") from None
