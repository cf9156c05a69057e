"""What a reader needs in order to repeat a sweep."""

import platform
import subprocess
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import offce
from analysis.records import Sweep
from sweeps.plan import Plan

PACKAGES = ("numpy", "scipy", "numba", "pandas", "ray", "hydra-core")


def resolved_config(plan: Plan) -> dict[str, Any]:
    """With every default filled in. A swept key shows its first value."""
    first, *others = plan.configs.values()
    return {"experiments": plan.configs} if others else first


def describe_sweep(plan: Plan, arguments: Sequence[str]) -> Sweep:
    versions = {"offce": offce.__version__, "python": platform.python_version(), "platform": platform.platform()}
    return Sweep(
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        arguments=list(arguments),
        versions=versions | {name: version(name) for name in PACKAGES},
        git_commit=_git_commit(),
        config=resolved_config(plan),
        experiments=plan.experiments,
        plan=list(plan.cells.values()),
    )


def _git_commit() -> str | None:
    """Of offce's own checkout, or else of the working folder. It ends in -dirty if tracked files have changed."""
    root = Path(offce.__file__).parent.parent
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(
            command, cwd=root if (root / ".git").exists() else None, capture_output=True, timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.decode().strip() or None
