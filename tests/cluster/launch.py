"""make cluster-test: the commands of docs/cluster.md, on three hosts made on this machine. It takes some minutes."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from hosts import HOME, Host, isolate, make_network, require_tools, run, wait_for

ROOT, RAY = Path(__file__).resolve().parents[2], Path(sys.executable).with_name("ray")
SWEEP = "-m sweeps.run +exp=random_mdp seeds=30 log.length=5000"
PYTHON = "~/offce-env/bin/python"


def table(folder):
    runs = pd.read_parquet(folder / "runs.parquet")
    assert len(runs) == 90 and (runs.status == "ok").all()
    return runs.drop(columns="search_seconds").assign(w=runs.w.map(list))


def answers(*command):
    return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0


def launch(folder):
    make_network()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key := folder / "key")
    head, *workers = hosts = [Host(number, folder, key, folder / "wheels") for number in (11, 12, 13)]
    text = (ROOT / "conf/cluster/machines.yaml").read_text()
    blanks = {"HEAD_ADDRESS": head.address, "USER": "root", "KEY_FILE": str(key)}
    blanks |= {"FIRST_WORKER_ADDRESS": workers[0].address, "SECOND_WORKER_ADDRESS": workers[1].address}
    for blank, value in blanks.items():
        text = text.replace(blank, value)
    (config := folder / "machines.yaml").write_text(text)
    os.environ.update(HOME=str(folder), RAY_TMPDIR=str(folder), RAY_USAGE_STATS_ENABLED="0")
    os.chdir(ROOT)

    run(RAY, "up", "-y", config)
    wait_for(lambda: all(host.runs("raylet") for host in hosts), 400, "the workers to join")

    with subprocess.Popen([RAY, "dashboard", config], stdin=subprocess.PIPE) as tunnel:
        address = "--address", "http://127.0.0.1:8265"
        wait_for(lambda: answers(RAY, "job", "list", *address), 120, "the tunnel")
        run(RAY, "job", "submit", *address, "--", "bash", "-c", f"{PYTHON} {SWEEP} ray=cluster out={HOME}/job")
        tunnel.kill()

    with subprocess.Popen([RAY, "exec", config, f"{PYTHON} {SWEEP} ray=cluster out=broken"]) as sweep:
        wait_for(lambda: workers[0].runs("ray::do_batch"), 300, "a worker host to be in the middle of a run")
        workers[0].kill()
    assert sweep.returncode == 0

    for name in ("job", "broken"):
        run(RAY, "rsync-down", config, f"~/{name}", f"{folder}/results/")
    run(RAY, "down", "-y", config)
    run(sys.executable, *SWEEP.split(), "ray=off", f"out={folder}/results/off")
    for name in ("job", "broken"):
        pd.testing.assert_frame_equal(table(folder / "results" / name), table(folder / "results/off"), check_exact=True)
    wait_for(lambda: not any(host.runs("raylet") for host in hosts), 180, "Ray to stop on every host")
    print("Both sweeps on the cluster gave the same table as ray=off, and Ray has stopped on every host.")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(launch(Path(sys.argv[1])))
    require_tools()
    with TemporaryDirectory(prefix="offce-hosts-", dir="/var/tmp") as scratch:  # each host has its own /tmp
        run(sys.executable, "-m", "pip", "wheel", "-q", "-w", f"{scratch}/wheels", f"{ROOT}[cluster]", "setuptools")
        sys.exit(isolate(sys.executable, __file__, scratch))
