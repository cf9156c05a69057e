"""Which runs share a task, and what becomes of them when it dies."""

import json

import pytest
import ray
from ray.exceptions import ObjectLostError, OutOfMemoryError

from analysis.records import RunSpec
from sweeps.batches import BATCH_SECONDS, Batches
from sweeps.execute import TRIES, _FanOut
from sweeps.worker import Run


def groups(count, size, length=10):
    spec = RunSpec(experiment="e", algo="a", settings={"log": {"length": length}})
    return [[Run(f"{seed}-{place}", spec, seed, "{}") for place in range(size)] for seed in range(count)]


def drained(batches, seconds, most=None):
    """The batches as they end, each with the runs that it got to."""
    while batch := batches.take():
        batches.finished(batch, [seconds] * len(batch.runs[:most]))
        yield batch, batch.runs[:most]


@pytest.mark.parametrize("most", [None, 3])
@pytest.mark.parametrize("length", [10, 10**6])
@pytest.mark.parametrize("seconds", [0, 0.01, 5])
def test_each_run_is_done_once_and_no_batch_is_expected_to_take_long(seconds, length, most):
    planned, done = groups(40, 7, length), []
    for batch, runs in drained(Batches(planned), seconds, most):
        assert len(batch.runs) == 1 or len(batch.runs) * seconds <= BATCH_SECONDS
        done += runs
    assert sorted(run.run_id for run in done) == sorted(run.run_id for runs in planned for run in runs)


def test_short_runs_take_few_tasks_and_only_long_logs_go_through_the_store():
    short, long = ([batch for batch, _ in drained(Batches(groups(1000, 10, n)), 0.001)] for n in (10, 10**6))
    assert len(short) < 50 and sum(batch.shared is not None for batch in short) == 1
    assert all(batch.shared for batch in long)


@pytest.mark.parametrize(
    ("error", "said"), [(OutOfMemoryError("x"), "ran out of memory"), (ObjectLostError("00", b"", ""), "worker died")]
)
def test_a_run_is_not_retried_for_ever(monkeypatch, error, said):
    def get(_):
        tries.append(1)
        raise error

    monkeypatch.setattr(ray, "get", get)
    kept, tries = [], []
    fan_out = _FanOut(groups(1, 1), None, kept.extend)
    while batch := fan_out._batches.take():
        fan_out._collect(None, batch)
    assert len(tries) == TRIES and said in json.loads(kept[0].record)["error"]
    assert fan_out._do_batch._default_options["max_retries"] == 0, "any more, and Ray retries this kind without limit"
