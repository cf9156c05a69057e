"""A function of the user's own, by the name that they gave."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from offce.common.errors import InputError


def function_named(name: str, what: str = "") -> Callable[..., Any]:
    """From module:function, or file.py:function."""
    module, _, function = name.rpartition(":")
    if module.endswith(".py"):
        sys.path.insert(0, str(Path(module).parent))
        module = Path(module).stem
    try:
        found = resolve_name(f"{module}:{function}")
    except Exception as error:
        fix = f"give {what}module:function with the module in this folder"
        raise InputError(f"cannot load {name} ({type(error).__name__}: {error}); {fix}") from None
    if not callable(found):
        raise InputError(f"{name} is no function; give {what}module:function")
    return found
