"""Which column is what: the user's choice, or a name that RLlib, ReAgent, D4RL, Minari or Stable-Baselines uses."""

from offce.common.categories import key_of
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
}
VECTORS = ("state", "next_state", "action")
STANDS_IN_FOR = {"cost": "reward", "log_propensity": "propensity", "done": "terminated", "episode_starts": "episode"}
Roles = dict[str, list[str]]


def flag_of(role: str) -> str:
    return "--" + role.replace("_", "-")


def assign_roles(table: Table, options: ReadOptions) -> Roles:
    """A column that nobody named and no convention explains gets no role."""
    roles = _chosen(table, options)
    taken = {name for names in roles.values() for name in names} | set(table.select(options.ignore or [], "--ignore"))
    rivals = STANDS_IN_FOR | {role: stand_in for stand_in, role in STANDS_IN_FOR.items()}
    state_chosen = "state" in roles
    for role, usual in USUAL_NAMES.items():
        if role in roles or rivals.get(role) in roles:
            continue
        if role == "next_state" and state_chosen and (named := _next_of(table, roles["state"])) is not None:
            roles |= {role: named} if named and not taken.intersection(named) else {}
            continue
        found = [names for name in usual if (names := table.find(name)) and not taken.intersection(names)]
        found = [names for names in found if role in VECTORS or key_of(names[0]) in usual]
        if len(found) > 1 and role != "time":
            raise InputError(f"both {found[0][0]} and {found[1][0]} could be the {role}; choose with {flag_of(role)}")
        if len(found) > 1 and key_of(found[0][0]) not in usual[:4]:  # a date and a time of day say little apart
            table.notes.append(f"{found[0][0]} and {found[1][0]} both look like times; to use one, give --time.")
        elif found:
            roles[role] = found[0]
    _require(table, roles, options)
    return {role: roles[role] for role in USUAL_NAMES if role in roles}


def _chosen(table: Table, options: ReadOptions) -> Roles:
    roles = {}
    for role in USUAL_NAMES:
        if names := getattr(options, role, None):
            roles[role] = table.select(names if role in VECTORS else [names], flag_of(role))
            if role not in VECTORS and len(roles[role]) > 1:
                raise InputError(f"{flag_of(role)} takes one column, but {names} matches {len(roles[role])}")
    for stand_in, role in STANDS_IN_FOR.items():
        if stand_in in roles and role in roles:
            raise InputError(f"give {flag_of(role)} or {flag_of(stand_in)}, not both")
    if shared := set(roles.get("state", [])) & set(roles.get("action", [])):
        raise InputError(
            f"{shared.pop()} cannot be both the action and the state in which it is chosen; take it from one"
        )
    return roles


def _next_of(table: Table, state: list[str]) -> list[str] | None:
    """The next-state columns that go with a state the user chose. None if it is a usual state, with usual ones."""
    for form in ("next_{}", "{}_next", "new_{}"):
        if all(len(table.find(form.format(name))) == 1 for name in state):
            return [table.find(form.format(name))[0] for name in state]
    return None if any(table.find(name) == state for name in USUAL_NAMES["state"]) else []


def _require(table: Table, roles: Roles, options: ReadOptions) -> None:
    missing = [role for role in ("state", "action", "reward") if role not in roles]
    if "cost" in roles:
        missing = [role for role in missing if role != "reward"]
    for role in ("state", "action"):
        others = map(key_of, set(table.names) - set(roles.get(role, [])))
        if not getattr(options, role) and role in roles and f"{role}_0" in others:
            raise InputError(f"both {roles[role][0]} and {role}_0 could be the {role}; choose with {flag_of(role)}")
    if missing:
        found = ", ".join(table.names[:25]) + ", ..." * (len(table.names) > 25)
        fixes = [f"name the {role} with {flag_of(role)}" for role in missing if role != "reward"]
        if "reward" in missing:
            fixes.append("add a reward column that scores each step, or name one with --reward or --cost")
        raise InputError(
            f"the log has no column known as the {' or the '.join(missing)} (it has {found[:400]}); {'; '.join(fixes)}"
            + "".join(f". {note[:-1]}" for note in table.notes if "passed over: its" in note or "pickled" in note)
        )
