"""What a reader needs in order to repeat a sweep."""

import platform
import subprocess
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import offce
from analysis.records import Folder, Sweep
from sweeps.plan import Plan
from sweeps.user_code import fingerprints, names_in

PACKAGES = ("numpy", "scipy", "numba", "pandas", "ray", "hydra-core")


def resolved_config(plan: Plan) -> dict[str, Any]:
    """With every default filled in. A swept key shows its first value."""
    first, *others = plan.configs.values()
    return {"experiments": plan.configs} if others else first


def describe_sweep(plan: Plan, arguments: Sequence[str], code: dict[str, str]) -> Sweep:
    versions = {"offce": offce.__version__, "python": platform.python_version(), "platform": platform.platform()}
    return Sweep(
        started=datetime.now(UTC).isoformat(timespec="milliseconds"),
        arguments=list(arguments),
        versions=versions | {name: version(name) for name in PACKAGES},
        git_commit=_git_commit(),
        config=resolved_config(plan),
        experiments=plan.experiments,
        plan=list(plan.cells.values()),
        code=code,
    )


def code_of(plan: Plan) -> dict[str, str]:
    return fingerprints({name for cell in plan.cells.values() for name in names_in(cell.settings)})


def stale_runs(folder: Folder, code: dict[str, str]) -> tuple[set[str], list[str]]:
    """The folder's runs that used code which has since changed, and that code's names."""
    sweeps = folder.sweeps() if code else []
    before = {name: mark for sweep in sweeps for name, mark in sweep.code.items()}
    changed = {name for name in code if before.get(name, code[name]) != code[name]}
    cells = [cell for sweep in sweeps for cell in sweep.plan if changed and names_in(cell.settings) & changed]
    return {run_id for cell in cells for run_id in cell.run_ids.values()} & folder.stored_ids(), sorted(changed)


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
