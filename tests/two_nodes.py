"""Run a sweep of toys.Probe on a two-node cluster on 127.0.0.1, killing first a worker and then the second node."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from conftest import wait_for

from sweeps.ray_session import LOOPBACK, QUIET


def starts_on(node, marks):
    """The worker of each run started on this node, oldest first. A worker's parent is its node's raylet."""
    raylet = node.all_processes["raylet"][0].process.pid
    starts = sorted((tuple(map(int, path.name.split("-"))) for path in marks.iterdir()), key=lambda start: start[2])
    return [worker for worker, parent, _ in starts if parent == raylet]


def next_start(node, marks):
    seen = len(starts_on(node, marks))
    wait_for(lambda: len(starts_on(node, marks)) > seen)
    return starts_on(node, marks)[-1]


if __name__ == "__main__":
    os.environ.update(QUIET | LOOPBACK)
    from ray.cluster_utils import Cluster

    marks, cluster = Path(sys.argv[1]), Cluster()
    head, second = (cluster.add_node(num_cpus=1, include_dashboard=False) for _ in range(2))
    line = [sys.executable, "-m", "sweeps.run", *sys.argv[2:], "ray=cluster", f"ray.address={cluster.address}"]
    driver = subprocess.Popen(line)
    try:
        next_start(second, marks)
        os.kill(next_start(head, marks), signal.SIGKILL)
        next_start(second, marks)
        cluster.remove_node(second, allow_graceful=False)
        sys.exit(driver.wait(200))
    finally:
        driver.kill()
        cluster.shutdown()
