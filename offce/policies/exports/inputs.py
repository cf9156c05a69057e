"""The columns that an exported policy reads, and what it says of itself."""

from typing import NamedTuple

from offce.common.errors import InputError
from offce.logs.labels import words_of
from offce.policies.gaussian import LinearGaussian
from offce.policies.hard_limits import HELD, last_key
from offce.policies.lags import lag_names, step_categories
from offce.policies.limited import HELD_COLUMN
from offce.policies.network import Network
from offce.policies.parts import Part, parts_of
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax
from offce.policies.tuned_rule import TunedRule

SHARPEST = 1e-6  # a softmax of a lower temperature draws nothing


class Input(NamedTuple):
    """A program knows the `column` by this `key`. Its `words` stand for their positions."""

    key: str
    column: str
    words: tuple[str, ...] | None = None
    optional: bool = False


def inputs_of(policy: Policy) -> list[Input]:
    """The state; and then the state and the action of each earlier step, newest first."""
    names, categories = state_names(policy), policy.state_categories or (None,) * policy.width
    unknown = dict(policy.unknown)
    inputs = [
        Input(name, name, words, at in unknown) for at, (name, words) in enumerate(zip(names, categories, strict=True))
    ]
    if lags := policy.lags:
        of_step = step_categories(categories, policy.policy_class.action_columns, policy.width, len(lags.usual))
        earlier = zip(lag_names(names + action_names(policy), lags.window), of_step * lags.window, strict=True)
        inputs += [Input(f"\0{name}", name, words, True) for name, words in earlier]
    return inputs


def memory_of(policy: Policy) -> list[Input]:
    """What its hard limits need to know of the last step."""
    if not (policy.hard_limits and policy.remembers):
        return []
    columns = zip(action_names(policy), policy.policy_class.action_columns, strict=True)
    last = [Input(last_key(name), f"{name}_lag1", words_of(cells), True) for name, cells in columns]
    return [*last, Input(HELD, HELD_COLUMN, None, True)] if policy.hard_limits.hold > 1 else last


def state_names(policy: Policy) -> tuple[str, ...]:
    return policy.state_names or tuple(f"state_{place}" for place in range(policy.width))


def action_names(policy: Policy) -> tuple[str, ...]:
    count = sum(len(part.columns) for part in action_parts(policy))
    return policy.action_names or (("action",) if count == 1 else tuple(f"action_{place}" for place in range(count)))


def action_parts(policy: Policy) -> list[Part]:
    kind = policy.policy_class
    return parts_of(kind.labels, (None,) * kind.outputs if isinstance(kind, LinearGaussian) else kind.action_columns)


def draws(policy: Policy) -> bool:
    """Whether its actions are random."""
    kind = policy.policy_class
    if isinstance(kind, LinearGaussian):
        return bool(kind.split(policy.w)[1].any())
    return (isinstance(kind, Softmax) and kind.temperature > SHARPEST) or (isinstance(kind, Network) and kind.random)


def remarks(policy: Policy) -> list[str]:
    """For the reader of an export."""
    lines = [] if policy.origin and policy.origin.evidence == "improved" else ["This policy is unproven."]
    lines += policy.hard_limits.sentences() if policy.hard_limits else []
    if memory := memory_of(policy):
        held = f", and {HELD_COLUMN} for how many steps that has stood" if memory[-1].key == HELD else ""
        last = ", ".join(each.column for each in memory if each.key != HELD)
        lines.append(f"{last} is the action of the step before{held}. Where that is empty, the action may move freely.")
    if policy.history:
        lines.append("NAME_lag1, NAME_lag2 and so on hold earlier steps, and are empty before an episode began.")
    if draws(policy):
        lines.append("The policy draws its action at random, and its verdict is about that. This gives the likeliest.")
    return lines


def refuse_rule(policy: Policy) -> None:
    if isinstance(policy.unlimited, TunedRule):
        numbers = ", ".join(f"{name}={value:.6g}" for name, value in policy.numbers.items())
        raise InputError(
            f"offce cannot translate your own rule; call it with {numbers}, and keep any hard limits yourself"
        )
