"""From configs to the list of runs, grouped by the log that they share. Every setting is checked here."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Any

from analysis.records import Experiment, Planned, RunSpec
from analysis.specs import grid_point
from offce.baselines.estimators import Estimator
from offce.baselines.simulated import SimulatorLearner
from offce.common.errors import InputError, suggest
from offce.learn import Learner
from offce.logs.describe import reading_lines
from offce.logs.log import Log
from offce.logs.options import JobOptions
from offce.problems.base import Benchmark, Problem, Simulated, WithTargets
from sweeps.compose import Composed, Config
from sweeps.log_files import FileLog, read_logs, with_keys
from sweeps.overrides import refuse_if_too_many
from sweeps.points import Point, grid_points, resolved
from sweeps.settings import Resources, Settings
from sweeps.targets import Node, build, canonical, completed
from sweeps.tuning import Space, Tuning, Values, size_of, space_of
from sweeps.worker import LEARNERS, Fault, Run, problem_of

Chosen = Mapping[str, Values]  # by a tuning's key, its best setting
ONE_CPU = Resources()


@dataclass
class Plan:
    """`settings` are those of the first experiment: they say where and how the sweep runs.

    `trials` is the plan of the runs by which `tunings` choose.
    """

    settings: Settings
    sources: list[Composed]
    configs: dict[str, Config] = field(default_factory=dict)
    experiments: dict[str, Experiment] = field(default_factory=dict)
    cells: dict[str, Planned] = field(default_factory=dict)
    runs_by_log: dict[tuple[str, int | None], list[Run]] = field(default_factory=dict)
    files: dict[str, list[FileLog]] = field(default_factory=dict)
    tunings: dict[str, Tuning] = field(default_factory=dict)
    size: int = 0

    @cached_property
    def trials(self) -> "Plan":
        return Plan(self.settings, self.sources, self.configs, self.experiments, files=self.files)

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.runs_by_log.values() for run in runs]

    def keep_shard(self, number: int, count: int) -> None:
        """Leave only this part of the runs to do. Those of a log stay together, as far as they can."""
        first, last = (self.size * each // count for each in (number - 1, number))
        kept = {run.run_id for run in self.runs[first:last]}
        groups = {key: [run for run in runs if run.run_id in kept] for key, runs in self.runs_by_log.items()}
        self.runs_by_log, self.size = {key: runs for key, runs in groups.items() if runs}, len(kept)

    def file_log(self, run: Run) -> Log | Fault:
        log = self._logs_by_digest[run.spec.settings["log"]["digest"]]
        return Fault(str(log)) if isinstance(log, InputError) else log

    @cached_property
    def _logs_by_digest(self) -> dict[str, Log | InputError]:
        return {each.digest: each.content for logs in self.files.values() for each in logs}

    def add(self, spec: RunSpec, log_key: str, seeds: range, settings: Settings) -> Planned:
        """Plan those of these runs that are not yet planned."""
        refuse_if_too_many(self.size + len(seeds))
        content = [spec.experiment, spec.algo, spec.settings | {"log": log_key}]
        digest = sha256(canonical(content).encode()).hexdigest()[:16]
        cell = self.cells.setdefault(digest, Planned(**dict(spec), run_ids={}))
        problem, needs = canonical(spec.settings["problem"]), settings.resources.get(spec.algo, ONE_CPU)
        for seed in seeds:
            if seed not in cell.run_ids:
                cell.run_ids[seed] = f"{spec.algo}-s{seed}-{digest}"
                run = Run(cell.run_ids[seed], spec, seed, problem, settings.time_limit, needs.cpus, needs.gpus)
                self.runs_by_log.setdefault((log_key, None if run.on_file else seed), []).append(run)
                self.size += 1
        return cell


def make_plan(experiments: list[Composed], chosen: Chosen | None = None) -> Plan:
    """Until its tuning has `chosen`, a method is planned with the first of its settings."""
    bases = [Settings.checked(resolved(composed.config, [])) for composed in experiments]
    sizes = [math.prod(map(len, composed.grid.values())) for composed in experiments]
    refuse_if_too_many(sum(size * base.seeds * len(base.algos) for size, base in zip(sizes, bases, strict=True)))
    plan = Plan(bases[0], experiments)
    for composed, base in zip(experiments, bases, strict=True):
        report, name = base.report, composed.experiment
        plan.experiments[name] = Experiment.model_validate(dict(report) | {"title": report.title or name})
        for point in grid_points(composed):
            _add_point(plan, point, chosen or {})
    if plan.settings.part:
        plan.keep_shard(*plan.settings.part)
    return plan


def _add_point(plan: Plan, point: Point, chosen: Chosen) -> None:
    composed, settings = point.composed, point.settings
    if settings.problem is None:
        raise InputError(f"the experiment {composed.experiment} names no problem; add problem=NAME")
    problem_node = completed(settings.problem, "problem")
    problem = problem_of(canonical(problem_node))
    if isinstance(problem, Simulated):
        problem.refuse_metric(settings.report.metric)
        plan.experiments[composed.experiment].quantity = problem.quantity
    logs = _log_settings(plan, composed.experiment, settings, problem_node, problem)
    algos = {name: _algo(settings, name) for name in [*settings.algos, *settings.verdicts, *point.touched]}
    for key in composed.overridden:
        if (
            key.startswith(("tune.grid.algo.", "tune.ranges.algo."))
            and (name := key.split(".")[3]) not in settings.algos
        ):
            raise InputError(f"{key} tunes a method that is not run; add {name} to algos")
    for name in dict.fromkeys(settings.algos):
        learner = _learner(canonical(algos[name]))
        _refuse_unsuited(name, learner, problem)
        on_log, untuned = isinstance(learner, Learner), algos[name]
        for log_key, log in logs.items():
            parts: Node = {"problem": problem_node, "log": log, "algo": untuned}
            swept = [*composed.grid, *["log.name"] * ("name" in log)]
            spec = RunSpec(experiment=composed.experiment, algo=name, settings=parts, swept=swept)
            judged = name in settings.verdicts and on_log
            if space := space_of(point, name, problem):
                key = canonical([spec.experiment, name, parts, log_key])
                if key not in plan.tunings and key not in chosen:
                    plan.tunings[key] = _tuning(plan, point, spec.model_copy(deep=True), log_key, space, on_log)
                values = chosen[key] if key in chosen else plan.tunings[key].tried[0]
                algos[name] = spec.settings["algo"] = _algo(point.with_values(values).settings, name)
                if judged and "digest" in log:  # the settings were chosen on the rows that now judge the best
                    spec.settings["settings_tried"] = size_of(space, settings)
            if judged:
                spec.settings |= {"verdict": True} | ({"logs_tried": len(logs)} if len(logs) > 1 else {})
            spec.settings |= {"measure_memory": True} if settings.measure_memory else {}
            plan.add(spec, log_key, settings.seed_range, settings)
    config = settings.model_dump() | {"grid": composed.grid, "problem": problem_node, "algo": algos}
    config["tune"] |= {"grid": composed.tuned, "ranges": composed.ranges}
    plan.configs.setdefault(composed.experiment, config)


def _refuse_unsuited(name: str, learner: Any, problem: Problem) -> None:
    if isinstance(learner, SimulatorLearner) and not isinstance(problem, Benchmark):
        raise InputError(
            f"{name} needs a simulator of a policy class, which this problem does not have; remove it from algos"
        )
    if isinstance(learner, Estimator) and not isinstance(problem, WithTargets):
        raise InputError(f"{name} needs policies of known value, which this problem does not have; use problem=field")


def _tuning(plan: Plan, point: Point, spec: RunSpec, log_key: str, space: Space, on_log: bool) -> Tuning:
    settings, tune = point.settings, point.settings.tune
    if tune.by == "held_out" and not on_log:
        raise InputError(f"{spec.algo} does not learn from the log, so it has no held-out estimate; remove tune.by")
    judged = {"verdict": True} if on_log and (tune.by or space.ranges) else {}

    def node_with(values: Values) -> Node:
        node = _algo(point.with_values(values).settings, spec.algo)
        _learner(canonical(node))
        return node

    def planned(values: Values) -> Planned:
        parts = spec.settings | {"algo": node_with(values)} | judged
        trial = spec.model_copy(update={"settings": parts, "swept": [*spec.swept, *values]})
        return plan.trials.add(trial, log_key, tune.seed_range, settings)

    for corner in space.corners if space.ranges else ():
        node_with(corner)
    tuning = Tuning(f"{spec.experiment} {spec.algo}{grid_point(spec, spec.swept)}", space, settings, planned)
    tuning.start()
    return tuning


def _log_settings(plan: Plan, experiment: str, settings: Settings, node: Node, problem: Problem) -> dict[str, Node]:
    """Each `log` node, by a key that is the same only for the same log (seed aside)."""
    length, path, by = settings.log.length, settings.log.path, settings.log.by
    options = settings.log.model_dump(exclude={"length", "path", "by"}, exclude_defaults=True)
    if isinstance(problem, Simulated) and not (problem.takes_files and path):
        if path is not None or by or options.keys() - JobOptions.model_fields.keys():
            raise InputError("this problem simulates its own log; for a file, use +exp=logged log.path=FILE")
        if length is None:
            raise InputError("log.length has no value; give the number of transitions to simulate")
        relevant = {key: value for key, value in node.items() if key not in problem.unrelated_to_log}
        return {canonical([relevant, length, *([options] if options else [])]): {"length": length, **options}}
    if path is None:
        raise InputError("this experiment needs a log; add log.path=FILE")
    options |= settings.log.implied_by(node.get("gamma"))
    if (key := canonical([path, by, length, options])) not in plan.files:
        plan.files[key] = read_logs(path, by, length, options)
        plan.experiments[experiment].notes += _reading_notes(plan.files[key])
    nodes = {}
    for each in plan.files[key]:
        named = {"name": each.name} if each.name else {}
        node = {"length": length, "path": str(each.file), **options, "digest": each.digest} | named
        nodes[f"{each.digest} {each.name}".strip()] = node
    if all(_fault(each.content, problem) for each in plan.files[key]):
        first = plan.files[key][0]
        raise InputError(f"{first.name}: {_fault(first.content, problem)}".removeprefix(": "))
    return nodes


def _fault(log: Log | InputError, problem: Problem) -> InputError | None:
    if isinstance(log, InputError):
        return log
    try:
        problem.task_for(log)
    except InputError as error:
        return error
    return None


def _reading_notes(logs: list[FileLog]) -> list[str]:
    """What holds for several logs alike is said once, and first."""
    said: dict[str, list[str]] = {}
    for each in logs:
        for line in reading_lines(each.content) if isinstance(each.content, Log) else ():
            said.setdefault(with_keys(line), []).append(each.name or each.file.name)
    lines = sorted(said.items(), key=lambda pair: -len(pair[1]))
    return [f"{'Each log' if len(names) == len(logs) > 1 else ', '.join(names)}: {line}" for line, names in lines]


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
