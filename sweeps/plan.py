"""From configs to the list of runs, grouped by the log that they share. Every setting is checked here."""

import copy
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from analysis.records import Experiment, Planned, RunSpec
from offce.common.errors import InputError, suggest
from offce.logs.describe import reading_lines
from offce.logs.log import Log
from offce.logs.read import read_log
from offce.problems.base import Benchmark, Problem, Simulated
from sweeps.compose import Composed, Config, one_line_errors, refuse_if_too_many
from sweeps.settings import Settings
from sweeps.targets import Node, build, canonical, completed
from sweeps.worker import LEARNERS, LOG_STREAM, Run, problem_of

NOT_SWEPT = ("out", "ray", "grid", "include", "report", "dry_run", "time_limit", "measure_memory")


@dataclass
class Plan:
    """`settings` are those of the first experiment: they say where and how the sweep runs."""

    settings: Settings
    configs: dict[str, Config] = field(default_factory=dict)
    experiments: dict[str, Experiment] = field(default_factory=dict)
    cells: dict[str, Planned] = field(default_factory=dict)
    runs_by_log: dict[tuple[str, int | None], list[Run]] = field(default_factory=dict)
    files: dict[str, tuple[Log, str]] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.runs_by_log.values() for run in runs]

    def log_of(self, run: Run) -> Log:
        log, problem = run.spec.settings["log"], problem_of(canonical(run.spec.settings["problem"]))
        if not isinstance(problem, Simulated):
            return self.files[canonical({key: log[key] for key in log if key != "digest"})][0]
        return problem.record(log["length"], np.random.default_rng([run.seed, LOG_STREAM]))


def make_plan(experiments: list[Composed]) -> Plan:
    bases = [Settings.checked(_resolved(composed.config, [])) for composed in experiments]
    sizes = [math.prod(map(len, composed.grid.values())) for composed in experiments]
    refuse_if_too_many(sum(size * base.seeds * len(base.algos) for size, base in zip(sizes, bases, strict=True)))
    plan, count = Plan(bases[0]), 0
    for composed, base in zip(experiments, bases, strict=True):
        report, name = base.report, composed.experiment
        plan.experiments[name] = Experiment.model_validate(dict(report) | {"title": report.title or name})
        for settings in _grid_points(composed):
            refuse_if_too_many(count := count + settings.seeds * len(settings.algos))
            _add_point(plan, composed, settings)
    return plan


def _grid_points(composed: Composed) -> Iterator[Settings]:
    for key in composed.grid:
        if key.split(".")[0] in NOT_SWEPT:
            raise InputError(f"{key} does not change a run's result, so it cannot be swept; give it one value")
    base: Config = composed.config | {"grid": {}}
    for key in composed.overridden:
        _parent_of(key, copy.deepcopy(base))
    for point in itertools.product(*composed.grid.values()):
        config = copy.deepcopy(base)
        for key, value in zip(composed.grid, point, strict=True):
            _parent_of(key, config)[key.rpartition(".")[2]] = value
        yield Settings.checked(_resolved(config, _touched(composed)))


def _parent_of(key: str, config: Config) -> Config:
    node = config
    for parent in key.split(".")[:-1]:
        if isinstance(node.get(parent), str) and "${" in node[parent]:
            raise InputError(f"{key} cannot be set, because {parent} is {node[parent]}; set it there instead")
        if not isinstance(node := node.setdefault(parent, {}), dict):
            raise InputError(f"unknown key {key}; {parent} has no keys inside it, so give it a whole new value")
    return node


def _touched(composed: Composed) -> list[str]:
    """The algorithms that an override or the grid names. They are checked even if they are not run."""
    return [key.split(".")[1] for key in [*composed.overridden, *composed.grid] if key.startswith("algo.")]


def _resolved(config: Config, touched: list[str]) -> Any:
    algos, wanted = config.get("algo"), repr([config.get("algos"), config.get("verdicts"), touched])
    used = [node for name, node in algos.items() if repr(name) in wanted] if isinstance(algos, dict) else algos
    if "${" not in repr(config | {"algo": used}):  # OmegaConf takes milliseconds, which a large grid would feel
        return config
    with one_line_errors():
        return OmegaConf.to_container(OmegaConf.create(config), resolve=True)


def _add_point(plan: Plan, composed: Composed, settings: Settings) -> None:
    if settings.problem is None:
        raise InputError(f"the experiment {composed.experiment} names no problem; add problem=NAME")
    problem_node = completed(settings.problem, "problem")
    problem = problem_of(canonical(problem_node))
    log, log_key = _log_settings(plan, composed.experiment, settings, problem_node, problem)
    algos = {name: _algo(settings, name) for name in [*settings.algos, *settings.verdicts, *_touched(composed)]}
    config = settings.model_dump() | {"grid": composed.grid, "problem": problem_node, "algo": algos}
    plan.configs.setdefault(composed.experiment, config)
    for name in settings.algos:
        on_log = isinstance(_learner(canonical(algos[name])), LEARNERS[0])
        if not on_log and not isinstance(problem, Benchmark):
            raise InputError(
                f"{name} needs a simulator of a policy class, which this problem does not have; remove it from algos"
            )
        parts: Node = {"problem": problem_node, "log": log, "algo": algos[name]}
        parts |= {"verdict": True} if name in settings.verdicts and on_log else {}
        parts |= {"measure_memory": True} if settings.measure_memory else {}
        spec = RunSpec(experiment=composed.experiment, algo=name, settings=parts, swept=list(composed.grid))
        content = [spec.experiment, name, parts | {"log": log_key}]
        digest = sha256(canonical(content).encode()).hexdigest()[:16]
        cell = plan.cells.setdefault(digest, Planned(**dict(spec), run_ids={}))
        for seed in range(settings.seed, settings.seed + settings.seeds):
            if seed not in cell.run_ids:
                cell.run_ids[seed] = f"{name}-s{seed}-{digest}"
                run = Run(cell.run_ids[seed], spec, seed, settings.time_limit)
                plan.runs_by_log.setdefault((log_key, None if "digest" in log else seed), []).append(run)


def _log_settings(plan: Plan, experiment: str, settings: Settings, node: Node, problem: Problem) -> tuple[Node, str]:
    """The run's `log` node, and a key that is the same only for the same log (seed aside)."""
    length, path = settings.log.length, settings.log.path
    options = settings.log.model_dump(exclude={"length", "path"}, exclude_defaults=True)
    if isinstance(problem, Simulated):
        if path is not None or options:
            raise InputError("this problem simulates its own log; for a file, use +exp=logged log.path=FILE")
        if length is None:
            raise InputError("log.length has no value; give the number of transitions to simulate")
        relevant = {key: value for key, value in node.items() if key not in problem.unrelated_to_log}
        return {"length": length}, canonical([relevant, length])
    if path is None:
        raise InputError("this experiment needs a log; add log.path=FILE")
    options |= settings.log.implied_by(node.get("gamma"))
    file = Path(path).expanduser().resolve()
    source = {"length": length, "path": str(file), **options}
    if (key := canonical(source)) not in plan.files:
        log = read_log(file, **options)
        if length is not None and length > len(log):
            raise InputError(f"log.length is {length}, but {path} has {len(log)} transitions; lower it or leave it out")
        log = log.head(length or len(log))
        plan.files[key] = log, log.digest()
        plan.experiments[experiment].notes += [f"{file.name}: {line}" for line in reading_lines(log)]
    log, digest = plan.files[key]
    problem.task_for(log)
    return source | {"digest": digest}, digest


def _algo(settings: Settings, name: str) -> Node:
    known = [key for key, node in settings.algo.items() if isinstance(node, dict) and "_target_" in node]
    if name not in known:
        raise InputError(f"unknown algorithm {name}; {suggest(name, known)}")
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,79}", name):
        raise InputError(f"the algorithm name {name!r} goes into file names; use letters, digits, _ and -")
    node = completed(settings.algo[name], f"algo.{name}")
    return node | {"budget": settings.budget} if settings.budget and "budget" in node else node


@lru_cache(maxsize=256)
def _learner(node: str) -> Any:
    learner = build(json.loads(node))
    if not isinstance(learner, LEARNERS):
        raise InputError(f"{type(learner).__name__} is not a Learner; an algorithm's _target_ must be one")
    return learner
