import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from offce.common.errors import exit_status
from offce.problems.random_mdp import RandomMDP
from sweeps.command.arguments import run as run_command
from sweeps.run import main

ROOT = Path(__file__).parent.parent
TOY = (
    "problem=random_mdp",
    "problem._target_=toys.SmallMDP",
    "log.length=50",
    "algo.probe._target_=toys.Probe",
    "algos=[probe]",
)


def stored(folder):
    """runs.parquet, timings aside."""
    runs = pd.read_parquet(folder / "runs.parquet")
    return runs.drop(columns="search_seconds").assign(w=runs.w.map(list, na_action="ignore"))


def as_in_a_terminal():
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell would have it ignored


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def random_mdp():
    return RandomMDP()


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small sweep's time."""
    monkeypatch.setattr("analysis.report.plots", lambda results: [])


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the sweep command in this process: (exit status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = exit_status(lambda: main([str(argument) for argument in arguments]))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Likewise the offce command."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (exit_status(lambda: run_command(list(map(str, arguments)))), *capsys.readouterr())


@pytest.fixture
def saved(tmp_path):
    """Write text, or a table as CSV, and return the path."""

    def save(content, name="log.csv", **options):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False, **options), "utf-8")
        return path

    return save


@pytest.fixture
def launch(tmp_path):
    """Start the sweep command in a process of its own, which can import the tests' helper modules."""
    started = []

    def start(*arguments, env=None):
        environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"} | (env or {})
        line = [sys.executable, "-m", "sweeps.run", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(line, cwd=tmp_path, env=environment, preexec_fn=as_in_a_terminal, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
