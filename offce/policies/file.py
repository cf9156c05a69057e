"""The policy file: plain JSON, described in docs/formats.md."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from offce.categories import Categories
from offce.errors import InputError
from offce.policies.base import Origin, Policy
from offce.policies.features import Stored
from offce.policies.gaussian import LinearGaussian
from offce.policies.greedy import Greedy
from offce.policies.softmax import Softmax

FORMAT_VERSION = 1


class _PolicyFile(Stored):
    format: Literal["offce-policy"] = "offce-policy"
    format_version: Literal[1]
    state_names: tuple[str, ...]
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()
    origin: Origin | None = None
    policy_class: Annotated[Softmax | LinearGaussian | Greedy, Field(discriminator="kind")]
    w: tuple[float, ...]

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if len(self.w) != self.policy_class.dimension:
            raise ValueError(f"w has {len(self.w)} numbers where the policy class needs {self.policy_class.dimension}")
        if self.state_names and self.policy_class.features.inputs not in (None, len(self.state_names)):
            raise ValueError("state_names does not match the features")
        if self.state_categories and len(self.state_categories) != len(self.state_names):
            raise ValueError("state_categories does not match state_names")
        return self


def storable(policy: Policy) -> bool:
    """A class of the user's own, even a subclass, is code that a policy file cannot hold."""
    parts = policy.policy_class, policy.policy_class.features
    return all(type(part).__module__.startswith("offce.policies.") for part in parts)


def policy_json(policy: Policy) -> str:
    fields = vars(policy) | {"w": policy.w.tolist(), "format_version": FORMAT_VERSION}
    return _PolicyFile.model_validate(fields).model_dump_json(indent=1)


def load_policy(path: str | Path) -> Policy:
    """Read a policy that offce saved, from its file or from a fit's folder."""
    try:
        content = json.loads(Path(path, "policy.json").read_bytes() if Path(path).is_dir() else Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the policy {path}: {error.strerror}; check the path") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON, or was cut short; pass a policy file that offce saved") from None
    if not isinstance(content, dict) or content.get("format") != "offce-policy":
        raise InputError(f"{path} is not an offce policy; pass a fit's policy.json, or a file from a sweep's policies")
    if isinstance(version := content.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, newer than this offce reads; upgrade offce")
    try:
        stored = _PolicyFile.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "policy"
        raise InputError(f"{path} is damaged ({where}: {fault['msg']}); save the policy again") from None
    names = stored.state_names, stored.state_categories, stored.action_names
    return Policy(stored.policy_class, np.array(stored.w), *names, stored.origin)
