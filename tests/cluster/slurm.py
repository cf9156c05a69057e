"""make slurm-test: submit both sbatch templates to a real SLURM of two nodes, in namespaces with no route out.

It needs root and: apt install slurmctld slurmd slurm-client munge iproute2
"""

import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from hosts import SUBNET, isolate, make_network, run, wait_for

ROOT = Path(__file__).resolve().parents[2]
SWEEP = "+exp=random_mdp", "seeds=3", "budget=200", "algos=[offce,lspi]", "verdicts=[]"
SMALL = "--cpus-per-task=1", "--mem-per-cpu=100M"
NODES = "one", "two"
CONFIG = """\
ClusterName=test
SlurmctldHost=one
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=one NodeHostname=one Port=17001 CPUs=1 RealMemory=1000
NodeName=two NodeHostname=one Port=17002 CPUs=1 RealMemory=1000
PartitionName=all Nodes=one,two Default=YES
"""


def start_slurm(folder):
    make_network()
    run("hostname", NODES[0])
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{SUBNET}.1 {' '.join(NODES)}\n")
    run("mount", "--bind", folder / "hosts", "/etc/hosts")
    run("mount", "-t", "tmpfs", "none", "/run")
    Path("/run/munge").mkdir()
    (folder / "key").write_bytes(secrets.token_bytes(64))
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2's would want systemd, even unused
    os.environ |= {"SLURM_CONF": str(folder / "slurm.conf"), "OFFCE_PYTHON": sys.executable}
    run("munged", "--force", "--key-file=key", "--log-file=munge.log", "--seed-file=seed", cwd=folder)
    for command in (["slurmctld", "-D"], *(["slurmd", "-D", "-N", name] for name in NODES)):
        with (folder / f"{command[0]}{command[-1]}.log").open("w") as log:
            subprocess.Popen(command, stdout=log, stderr=log)
    wait_for(lambda: output("sinfo", "--noheader", "--format=%D %t") == "2 idle", 60, "both nodes")


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def table(folder):
    return pd.read_parquet(Path(folder, "runs.parquet")).drop(columns=["search_seconds", "w"])


def check(folder):
    start_slurm(folder)
    os.chdir(folder)
    run(sys.executable, "-m", "sweeps.run", *SWEEP, "ray=off", "out=plain")
    run("sbatch", "--wait", "--array=1-3", *SMALL, ROOT / "conf/cluster/array.sbatch", *SWEEP, "out=array")
    run(sys.executable, "-m", "analysis", "array")
    run("sbatch", "--wait", *SMALL, "--output=ray.log", ROOT / "conf/cluster/ray.sbatch", *SWEEP, "out=cluster")
    for name in ("array", "cluster"):
        pd.testing.assert_frame_equal(table(name), table("plain"), check_exact=True)
    assert Path("ray.log").read_text().count("Ray runtime started") == len(NODES)
    wait_for(lambda: not output("pgrep", "raylet"), 60, "SLURM to end Ray")
    print("Both templates gave the table of a plain sweep.")


if __name__ == "__main__":
    if sys.argv[1:]:
        check(Path(sys.argv[1]))
    else:
        print("Logs are in", logs := tempfile.mkdtemp(prefix="offce-slurm-"), flush=True)
        sys.exit(isolate(sys.executable, __file__, logs))
