"""A fit's progress, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from offce.common.progress import Stage


@contextmanager
def progress_bar() -> Iterator[Callable[[str], None]]:
    """In a terminal, a bar that vanishes at the end. Elsewhere, nothing."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage: bar.update(task, description=stage, completed=stage.done if isinstance(stage, Stage) else 0)
