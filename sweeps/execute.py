"""Carrying out runs, in this process or as Ray tasks. Each log is made once, and held only while runs need it."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from analysis.records import Finished
from offce.common.errors import InputError
from offce.common.garbage import lasting_objects
from offce.logs.log import Log
from sweeps import tasks
from sweeps.batches import Batch, Batches
from sweeps.ray_session import ray_session
from sweeps.settings import RaySettings
from sweeps.worker import Fault, Run, error_line, failure, perform, simulated_log

TRIES = 4  # of a run whose worker or node died
TASKS_PER_CPU = 3  # in flight: enough to keep every worker busy, and to make an autoscaler grow
MIN_IN_FLIGHT = 8
POLL_SECONDS = 5.0
NO_CPUS = "The cluster has no CPUs for runs, so they wait for a worker node. `ray status` shows what is on its way."

FileLog = Callable[[Run], Log | Fault]
Keep = Callable[[Sequence[Finished]], None]
Say = Callable[[str], None]


def execute(groups: Sequence[Sequence[Run]], file_log: FileLog, keep: Keep, say: Say, settings: RaySettings) -> None:
    """The runs of a group share a log. `keep` is called in this process as runs end."""
    if settings.mode == "off":
        for runs in groups:
            log = file_log(runs[0]) if runs[0].on_file else simulated_log(runs[0])
            for run in runs:
                keep([perform(run, log)])
            del log
    elif groups:
        with ray_session(settings):
            _check_needs(groups, settings, say)
            _FanOut(groups, file_log, keep).run(say)


def _check_needs(groups: Sequence[Sequence[Run]], settings: RaySettings, say: Say) -> None:
    """Ray would wait for ever for what no node has. A cluster may yet gain such a node."""
    import ray

    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    for algo, cpus, gpus in {(run.spec.algo, run.cpus, run.gpus) for runs in groups for run in runs}:
        if (cpus, gpus) != (1, 0) and not any(n.get("CPU", 0) >= cpus and n.get("GPU", 0) >= gpus for n in nodes):
            lack = f"{algo} needs {cpus} CPUs and {gpus:g} GPUs for a run, which no node has"
            if settings.mode == "local":
                raise InputError(f"{lack}; lower resources.{algo}")
            say(f"{lack}, so its runs wait for one.")


class _FanOut:
    """Ray retries nothing here: it would retry a whole batch for one run, and one that runs out of memory for ever."""

    def __init__(self, groups: Sequence[Sequence[Run]], file_log: FileLog, keep: Keep) -> None:
        import ray

        self._batches, self._file_log, self._keep, self._deaths = Batches(groups), file_log, keep, Counter[str]()
        remote: Any = ray.remote(num_cpus=1, max_retries=0)
        self._make_log, self._do_batch = remote(tasks.make_log), remote(tasks.do_batch)

    def run(self, say: Say) -> None:
        import ray

        in_flight: dict[Any, Batch] = {}
        cpus, next_count = -1, 0.0
        while True:
            if time.monotonic() > next_count:  # nodes come and go
                before, cpus = cpus, int(ray.cluster_resources().get("CPU", 0))
                next_count = time.monotonic() + POLL_SECONDS
                if before and not cpus:
                    say(NO_CPUS)
            while len(in_flight) < max(MIN_IN_FLIGHT, TASKS_PER_CPU * cpus) and (batch := self._batches.take()):
                in_flight[self._task_for(batch).remote(batch.parts, self._log_of(batch))] = batch
            if not in_flight:
                return
            for reference in ray.wait(list(in_flight), timeout=POLL_SECONDS)[0]:
                self._collect(reference, in_flight.pop(reference))

    def _task_for(self, batch: Batch) -> Any:
        cpus, gpus = max(run.cpus for run in batch.runs), max(run.gpus for run in batch.runs)
        return self._do_batch if (cpus, gpus) == (1, 0) else self._do_batch.options(num_cpus=cpus, num_gpus=gpus)

    def _log_of(self, batch: Batch) -> Any:
        import ray

        if (group := batch.shared) and group.log is None:
            run = batch.parts[0][0]  # only the driver need be able to read a file
            group.log = ray.put(self._file_log(run)) if run.on_file else self._make_log.remote(run)
        return group and group.log

    def _collect(self, reference: Any, batch: Batch) -> None:
        import ray
        from ray.exceptions import RayError, RayTaskError

        try:
            finished, seconds = zip(*ray.get(reference), strict=True)
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            if isinstance(cause, RayError):
                self._after_a_death(batch, cause)
            else:
                fault = Fault(f"{error_line(cause)}; is offce installed on every node?", str(error))
                self._keep([failure(run, fault) for run in batch.runs])
        else:
            self._batches.finished(batch, seconds)
            with lasting_objects():
                self._keep(finished)

    def _after_a_death(self, batch: Batch, error: BaseException) -> None:
        from ray.exceptions import OutOfMemoryError

        run, *others = batch.runs
        if batch.shared and not run.on_file:
            batch.shared.log = None  # it may have died with a node
        self._deaths[run.run_id] += not others
        if self._deaths[run.run_id] < TRIES:
            self._batches.retry_singly(batch)
            return
        stuck = "or it could not be stopped at its time limit, " if run.time_limit else ""
        why = f"its worker died, {stuck}{TRIES} times over"
        if isinstance(error, OutOfMemoryError):
            why = f"it ran out of memory {TRIES} times over; use fewer workers on a node, or a shorter log"
        self._keep([failure(run, Fault(why, str(error)))])
