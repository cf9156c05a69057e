"""A terminal that is safe for users' text."""

from rich.console import Console

PIPE_WIDTH = 200


def plain_console(stderr: bool = False) -> Console:
    """Prints text as it is: no markup, and no line broken."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    return console
