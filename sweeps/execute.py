"""Carrying out runs, in this process or as Ray tasks. Each log is made once, and held only while runs need it."""

import faulthandler
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from offce.logs.log import Log
from sweeps.ray_session import ray_session
from sweeps.settings import RaySettings
from sweeps.worker import Finished, Run, error_line, failure, perform

RETRIES = 3  # of a run whose worker or node died
TASKS_PER_CPU = 3  # in flight: enough to keep every worker busy, and to make an autoscaler grow
MIN_IN_FLIGHT = 8
GRACE_SECONDS = 10.0

MakeLog = Callable[[Run], Log]
Keep = Callable[[Finished], None]


def execute(groups: Sequence[Sequence[Run]], make_log: MakeLog, keep: Keep, settings: RaySettings) -> None:
    """The runs of a group share a log. `keep` is called in this process as each run ends."""
    if settings.mode == "off":
        for run, log in _with_logs(groups, make_log, keep):
            keep(perform(run, log))
    elif groups:
        with ray_session(settings):
            _fan_out(groups, make_log, keep)


def _fan_out(groups: Sequence[Sequence[Run]], make_log: MakeLog, keep: Keep) -> None:
    import ray

    task = ray.remote(num_cpus=1, max_retries=RETRIES)(_task)
    # The driver puts each log, because an object that a task put would die with that task's node.
    waiting = _with_logs(groups, lambda run: ray.put(make_log(run)), keep)
    in_flight: dict[Any, Run] = {}
    limit, next_count = MIN_IN_FLIGHT, 0.0
    while True:
        if time.monotonic() > next_count:  # nodes come and go
            limit = max(MIN_IN_FLIGHT, TASKS_PER_CPU * int(ray.cluster_resources().get("CPU", 0)))
            next_count = time.monotonic() + 5
        while len(in_flight) < limit and (item := next(waiting, None)):
            in_flight[task.remote(*item)] = item[0]
        if not in_flight:
            return
        for reference in ray.wait(list(in_flight), timeout=5)[0]:
            run = in_flight.pop(reference)
            try:
                finished = ray.get(reference)
            except ray.exceptions.RayTaskError as error:
                finished = failure(run, f"{error_line(error.cause)}; is offce installed on every node?", str(error))
            except ray.exceptions.RayError as error:
                cause = "or it could not be stopped at its time limit, " if run.time_limit else ""
                finished = failure(run, f"its worker died, {cause}{RETRIES + 1} times over", str(error))
            keep(finished)


def _with_logs(groups: Sequence[Sequence[Run]], make: Callable[[Run], Any], keep: Keep) -> Iterator[tuple[Run, Any]]:
    for runs in groups:
        try:
            log = make(runs[0])
        except Exception as error:
            for run in runs:
                keep(failure(run, f"making its log failed: {error_line(error)}", traceback.format_exc()))
            continue
        for run in runs:
            yield run, log
        del log


def _task(run: Run, log: Log) -> Finished:
    _use_one_thread()
    if run.time_limit is None:
        return perform(run, log)
    # A signal cannot interrupt compiled code, so a run stuck there takes its worker with it.
    faulthandler.dump_traceback_later(run.time_limit + GRACE_SECONDS, exit=True)
    try:
        return perform(run, log)
    finally:
        faulthandler.cancel_dump_traceback_later()


@cache
def _use_one_thread() -> None:
    threadpool_limits(1)
