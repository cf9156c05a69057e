"""Which column is what: the user's choice, or a name that RLlib, ReAgent, D4RL, Minari or Stable-Baselines uses."""

import re
from collections import Counter

from offce.common.categories import NO_STATE, key_of, loose_key
from offce.common.errors import InputError
from offce.logs.options import ReadOptions
from offce.tables.table import Table

USUAL_NAMES = {
    "state": ("state", "states", "obs", "observation", "observations", "state_features"),
    "next_state": (
        *("next_state", "next_states", "next_obs", "new_obs"),
        *("next_observation", "next_observations", "next_state_features"),
    ),
    "action": ("action", "actions"),
    "available": (),
    "reward": ("reward", "rewards"),
    "cost": ("cost", "costs"),
    "propensity": ("propensity", "propensity_score", "pscore", "action_prob", "action_probability"),
    "log_propensity": ("log_propensity", "action_logp", "log_prob", "infos/action_log_probs"),
    "episode": ("episode", "episode_id", "eps_id", "mdp_id"),
    "episode_starts": ("episode_starts", "episode_start"),
    "time": ("sequence_number", "t", "step", "timestep", "timestamp", "datetime", "date", "time"),
    "terminated": ("terminated", "terminateds", "terminal", "terminals", "terminations"),
    "truncated": ("truncated", "truncateds", "timeout", "timeouts", "truncations"),
    "done": ("done", "dones"),
    "cluster": (),
    "weight": (),
    "trial": ("offce_trial",),
}
# These count only where no column has a usual name for the role. So do the usual names, spelt loosely.
RARER_NAMES = {
    "action": ("act", "acts"),
    "reward": ("rew", "rews"),
    "episode": ("episode_index", "episode_number", "trajectory_id", "traj_id"),
    "episode_starts": ("is_first",),
    "terminated": ("is_terminal",),
    "done": ("is_done", "is_last"),
}
NEXT_FORMS = ("next_{}", "{}_next", "new_{}", "{}_new", "{}_prime", "{}'", "{}_after", "{}_tp1", "{}_t+1")
VECTORS = ("state", "next_state", "action")
SEVERAL = (*VECTORS, "episode", "time")
STANDS_IN_FOR = {"cost": "reward", "log_propensity": "propensity", "done": "terminated", "episode_starts": "episode"}
RIVALS = STANDS_IN_FOR | {role: stand_in for stand_in, role in STANDS_IN_FOR.items()}
BY_STAGE = (
    "this table seems to have a row for each episode, with columns for each stage ({}), but a log needs a row for each "
    "step; reshape it, as pandas.wide_to_long does, and name the episode with --episode and the stage with --time"
)
Roles = dict[str, list[str]]


def flag_of(role: str) -> str:
    return "--" + role.replace("_", "-")


def assign_roles(table: Table, options: ReadOptions) -> Roles:
    """A column that nobody named and no convention explains gets no role."""
    roles = _chosen(table, options)
    _free_next_states(table, roles, options)
    taken = {name for names in roles.values() for name in names} | set(ignored(table, options))
    state_chosen = "state" in roles
    for loosely in (False, True):
        for role in USUAL_NAMES:
            if role in roles or RIVALS.get(role) in roles:
                continue
            if role == "next_state" and "state" in roles and (state_chosen or loosely):
                if (named := next_of(table, roles["state"])) and not taken.intersection(named):
                    roles[role] = named
                if named or not any(table.find(name, True) == roles["state"] for name in USUAL_NAMES["state"]):
                    continue
            if found := _usual(table, role, taken, loosely):
                roles[role] = found
        taken |= {name for names in roles.values() for name in names}
    for role in ("available", "episode"):
        if role in table.implied and not getattr(options, role) and not taken.intersection(table.implied[role]):
            roles[role] = table.implied[role] + roles.get(role, [])
    _require(table, roles, options)
    return roles


def ignored(table: Table, options: ReadOptions) -> list[str]:
    return table.select(options.ignore or [], "--ignore")


def unused(table: Table, roles: Roles) -> list[str]:
    used = {name for names in roles.values() for name in names}
    return [name for name in table.names if name not in used]


def next_of(table: Table, state: list[str]) -> list[str]:
    """The columns whose names say that they are these at the next step, if each has one."""
    by_key = {loose_key(name): name for name in reversed(table.names)}
    for form in NEXT_FORMS:
        keys = [loose_key(form.format(loose_key(name).replace(" ", "_"))) for name in state]
        if all(key in by_key for key in keys):
            return [by_key[key] for key in keys]
    return []


def _usual(table: Table, role: str, taken: set[str], loosely: bool) -> list[str]:
    usual = USUAL_NAMES[role] + RARER_NAMES.get(role, ()) * loosely
    if role == "next_state" and loosely:
        usual += tuple(form.format(name) for form in NEXT_FORMS for name in USUAL_NAMES["state"])
    keys, found = set(map(loose_key, usual)), []
    for name in usual:
        names = table.find(name, loosely)
        whole = names and (role in VECTORS or (len(names) == 1 and loose_key(names[0]) in keys))
        found += [names] if whole and not taken.intersection(names) and names not in found else []
    if len(found) > 1 and role != "time":
        raise InputError(f"both {found[0][0]} and {found[1][0]} could be the {role}; choose with {flag_of(role)}")
    # Of a date and a time of day, neither is the time. Their content says whether they go together.
    return found[0] if len(found) == 1 or (found and key_of(found[0][0]) in usual[:4]) else []


def _chosen(table: Table, options: ReadOptions) -> Roles:
    roles = {}
    for role in USUAL_NAMES:
        if names := getattr(options, role, None):
            roles[role] = table.select(names if role in VECTORS else [names], flag_of(role))
            if role not in SEVERAL and len(roles[role]) > 1:
                stages = _stages(table) if role in ("reward", "cost") else None
                raise InputError(stages or f"{flag_of(role)} takes one column, but {names} matches {len(roles[role])}")
    for stand_in, role in STANDS_IN_FOR.items():
        if stand_in in roles and role in roles:
            raise InputError(f"give {flag_of(role)} or {flag_of(stand_in)}, not both")
    if shared := set(roles.get("state", [])) & set(roles.get("action", [])):
        raise InputError(
            f"{shared.pop()} cannot be both the action and the state in which it is chosen; take it from one"
        )
    return roles


def _free_next_states(table: Table, roles: Roles, options: ReadOptions) -> None:
    """A pattern such as '*state*' also catches the next state. A column that was named in full stays, in doubt."""
    state = roles.get("state", [])
    if options.as_is or len(state) > 1000:
        return
    keys = {loose_key(name): name for name in state}
    named = {key_of(name) for names in options.state or [] for name in names.split(",")}
    for key, name in keys.items():
        for form in NEXT_FORMS[:2] + NEXT_FORMS[4:]:  # new_cases beside cases is no next state
            if (later := keys.get(loose_key(form.format(key.replace(" ", "_"))))) and later in state:
                if key_of(later) not in named:
                    state.remove(later)
                    table.notes.append(f"{later} was left out of the state: by its name, it is the next {name}.")
                else:
                    table.doubts[later] = (
                        f"{later} is in the state, but by its name it is the next {name}. Unless it is known when the "
                        "action is chosen (then give --as-is), take it out of --state."
                    )


def _require(table: Table, roles: Roles, options: ReadOptions) -> None:
    if "state" not in roles and options.one_step and not table.find(NO_STATE):
        table.add(NO_STATE, 0.0)
        roles["state"] = [NO_STATE]
        table.notes.append("No column is known as the state, so all rows count as alike; to use some, give --state.")
    missing = [role for role in ("state", "action", "reward") if role not in roles]
    if "cost" in roles:
        missing = [role for role in missing if role != "reward"]
    for role in ("state", "action"):
        others = map(key_of, set(table.names) - set(roles.get(role, [])))
        if not getattr(options, role) and role in roles and f"{role}_0" in others:
            raise InputError(f"both {roles[role][0]} and {role}_0 could be the {role}; choose with {flag_of(role)}")
    if missing and (stages := _stages(table)):
        raise InputError(stages)
    if missing:
        found = ", ".join(table.names[:25]) + ", ..." * (len(table.names) > 25)
        fixes = [f"name the {role} with {flag_of(role)}" for role in missing if role != "reward"]
        if "reward" in missing:
            fixes.append("add a reward column that scores each step, or name one with --reward or --cost")
        if missing == ["state"]:
            fixes.append("or, if each row stands alone and there is no state, add --one-step")
        raise InputError(
            f"the log has no column known as the {' or the '.join(missing)} (it has {found[:400]}); {'; '.join(fixes)}"
            + "".join(f". {note[:-1]}" for note in table.notes if re.search("passed over: its|pickled|no header", note))
        )


def _stages(table: Table) -> str | None:
    """The error, if actions or rewards come once for each of the numbers that other columns do."""
    stems: dict[str, dict[str, str]] = {}
    for name in table.names:
        if match := re.fullmatch(r"(?:stage|visit|t) (\d+) (\D.*)|(\D.*?)(?:stage|visit)? (\d+)", loose_key(name)):
            stems.setdefault(match[2] or match[3], {})[match[1] or match[4]] = name
    shared = Counter(frozenset(numbered) for numbered in stems.values() if len(numbered) > 1)
    staged = [stem for stem, numbered in stems.items() if shared[frozenset(numbered)] > 1]
    outcomes = [stem for stem in staged if re.fullmatch(r"rewards?|costs?|outcome|response|[yr]", stem)]
    choices = [stem for stem in staged if re.fullmatch(r"treatment|trt|tx|decision|therapy|arm|a", stem)]
    return BY_STAGE.format(", ".join([*stems[both[0]].values()][:3])) if (both := outcomes + choices) else None
