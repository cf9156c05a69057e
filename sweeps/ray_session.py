"""The one place that starts or joins Ray. A local Ray listens on 127.0.0.1 and contacts nothing outside."""

import logging
import os
import secrets
import site
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from offce.common.errors import InputError
from sweeps.settings import RaySettings

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or Ray uploads the working folder and builds a venv under `uv run`
}
# Binds 127.0.0.1 instead of finding an address through a public DNS server. It also forbids other nodes to join.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
OPTIONS: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


@contextmanager
def ray_session(settings: RaySettings) -> Iterator[None]:
    """Ray reads some of its settings on import, so nothing may import it before this."""
    if settings.mode == "cluster" and "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield  # the caller's own session, which is theirs to end
        return
    with ExitStack() as stack:
        stack.enter_context(_environment(QUIET | (LOOPBACK if settings.mode == "local" else {})))
        import ray

        if ray.is_initialized():
            raise InputError("Ray is already running in this process; add ray=cluster to use it")
        home = Path(stack.enter_context(TemporaryDirectory(prefix="offce-ray-")))
        stack.callback(ray.shutdown)
        if settings.mode == "local":
            _start_local(settings.workers, home, stack)
        else:
            _join(settings.address or "auto")
        yield


def _start_local(workers: int | None, home: Path, stack: ExitStack) -> None:
    import ray
    from ray._private import ray_constants

    if ray_constants.ENABLE_RAY_CLUSTER:
        raise InputError(
            "Ray was imported before offce could confine it to this machine; "
            "set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 first, or add ray=off"
        )
    # No setting stops Ray's probe of cloud metadata addresses, but this file in its home folder does.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    private = {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "RAY_AUTH_TOKEN": _TOKEN,
    }
    stack.enter_context(_environment(private))
    ray.init(address="local", num_cpus=workers, include_dashboard=False, **OPTIONS)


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


_TOKEN = secrets.token_hex(32)  # Ray keeps the first token that a process reads, so every session here shares one
