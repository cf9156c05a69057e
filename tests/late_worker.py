"""Sweep on a local Ray and then, in the same process, on a cluster on 127.0.0.1 that gets a CPU once the sweep asks."""

import os
import subprocess
import sys

from sweeps.ray_session import LOOPBACK, QUIET

DRIVER = """
import sys
from sweeps.run import sweep
sweep(*sys.argv[2:], "ray.workers=1", "out=local")
sweep(*sys.argv[2:], "ray=cluster", f"ray.address={sys.argv[1]}", "out=cluster")
"""

if __name__ == "__main__":
    os.environ.update(QUIET | LOOPBACK)
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    cluster.add_node(num_cpus=0, include_dashboard=False)
    command = [sys.executable, "-c", DRIVER, cluster.address, *sys.argv[1:]]
    driver = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        for line in driver.stderr:
            print(line, end="")
            if "has no CPUs" in line:
                cluster.add_node(num_cpus=1)
        sys.exit(driver.wait())
    finally:
        driver.kill()
        cluster.shutdown()
