"""The one place that starts or joins Ray. A local Ray listens on 127.0.0.1 and contacts nothing outside."""

import logging
import os
import secrets
import site
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any
from unittest.mock import patch

from offce.common.errors import InputError
from offce.common.files import write_whole
from offce.common.garbage import lasting_objects
from sweeps.settings import RaySettings
from sweeps.tasks import REAL_HOME

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or Ray uploads the working folder and builds a venv under `uv run`
}
# Binds 127.0.0.1 instead of finding an address through a public DNS server. It also forbids other nodes to join.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
OPTIONS: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
LONGEST_TEMPORARY = 34  # bytes: Ray puts sockets 68 deeper, and a socket's path has at most 103 on macOS
# The autoscaler, the dashboard's server and the relay of logs. They take seconds to start, and a sweep uses none.
UNNEEDED = "start_monitor", "start_api_server", "start_log_monitor"
# Nor its agent for metrics, which workers would wait for. A node must have one, so it gets a process that only waits
# for the node to end. A port of -1 is how Ray marks a service as absent.
NO_AGENT = (
    "--dashboard_agent_command=" + subprocess.list2cmdline([sys.executable, "-ISc", "open(0).read()"]),
    "--metrics-agent-port=-1",
    "--metrics_export_port=-1",
    "--dashboard_agent_listen_port=-1",
)
NO_AGENT_TRIED_ON = "linux 2.61."  # a flag that another version lacked would stop its node
# What the report needs, imported while a new node comes up.
MEANWHILE = (
    "analysis.report",
    "analysis.console",
    "pyarrow.parquet",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
)


@contextmanager
def ray_session(settings: RaySettings) -> Iterator[None]:
    if settings.mode == "cluster" and "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield  # the caller's own session, which is theirs to end
        return
    with ExitStack() as stack:
        stack.enter_context(_environment(QUIET))
        with lasting_objects():
            import ray
            from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        if ray.is_initialized():
            raise InputError("Ray is already running in this process; add ray=cluster to use it")
        # Ray keeps the first token that a process reads, and each session has its own.
        (forget_token := AuthenticationTokenLoader.instance().reset_cache)()
        stack.callback(forget_token)
        home = Path(stack.enter_context(TemporaryDirectory(prefix="offce-ray-")))
        # Ray reads these from the environment as it is imported, which may have been long ago.
        stack.enter_context(patch("ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if settings.mode == "local":
            stack.enter_context(patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
            stack.enter_context(_environment(LOOPBACK | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        stack.callback(ray.shutdown)
        if settings.mode == "local":
            _start_local(settings.workers, home)
        else:
            _join(settings.address or "auto")
        yield


def _start_local(workers: int | None, home: Path) -> None:
    import ray
    from ray._private.node import Node

    # No setting stops Ray's probe of cloud metadata addresses, but this file in its home folder does.
    write_whole(home / "ray_bootstrap_config.yaml", "{}\n")
    temporary = os.environ.get("RAY_TMPDIR") or gettempdir()
    private = {
        "HOME": str(home),
        REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "OMP_NUM_THREADS": "1",  # or each of Ray's processes starts a pool of threads that spin
        "RAY_enable_worker_prestart": "1",  # as soon as the node is up, and not only once the driver has joined
        # A node's first call to its own store often comes too soon, and by default it then waits a second.
        "RAY_raylet_client_connect_timeout_milliseconds": "50",
        "RAY_raylet_client_num_connect_attempts": "200",
        "RAY_enable_pipe_based_agent_to_parent_health_check": "1",  # the default, by which agents end with their node
        "RAY_preload_python_modules": "sweeps.preload",
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "RAY_TMPDIR": temporary if len(os.fsencode(Path(temporary).absolute())) <= LONGEST_TEMPORARY else "/tmp",
    }
    skipped: dict[str, Any] = dict.fromkeys(UNNEEDED, lambda *_, **__: None)
    start: Any = getattr(Node, "start_ray_processes", None)

    def start_and_import(node: Any) -> None:
        start(node)
        with _environment({"HOME": private[REAL_HOME]}), lasting_objects():
            for module in MEANWHILE:
                import_module(module)
        deadline = time.monotonic() + 5
        with suppress(AttributeError):  # Ray itself waits too, but looks only once a second
            while not node.get_gcs_client().get_all_node_info() and time.monotonic() < deadline:
                time.sleep(0.02)

    with (
        _environment(private),
        patch.multiple(Node, create=True, start_ray_processes=start_and_import, **skipped),
        _without_agent() if f"{sys.platform} {ray.__version__}".startswith(NO_AGENT_TRIED_ON) else nullcontext(),
    ):
        try:
            ray.init(address="local", num_cpus=workers or allowed_cores(), include_dashboard=False, **OPTIONS)
        except Exception as error:  # a node that fails to start raises a plain one
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"cannot start Ray ({cause}); put that right, or add ray=off") from None


def allowed_cores() -> int:
    """Within taskset's mask, a container's quota, and what SLURM gave the job. Ray by itself sees only the quota."""
    from joblib import cpu_count

    given = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(given)) if given.isdecimal() and int(given) else cpu_count()


def _without_agent() -> AbstractContextManager[Any]:
    from ray._private import services

    start = services.start_ray_process

    def start_process(command: list[str], process_type: str, **options: Any) -> Any:
        return start([*command, *NO_AGENT] if process_type == "raylet" else command, process_type, **options)

    return patch.object(services, "start_ray_process", start_process)


def _join(address: str) -> None:
    import ray

    try:
        ray.init(address=address, **OPTIONS)
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"cannot join the Ray cluster at {address} ({cause}); check ray.address") from None


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
