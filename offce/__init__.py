"""Policy search from one logged trajectory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offce.errors import InputError
    from offce.estimate.predict import lstd
    from offce.logs.log import Log
    from offce.logs.plain import read_log
    from offce.policies.file import load_policy
    from offce.search.maximize import maximize

__version__ = "0.1.0"
__all__ = ["InputError", "Log", "load_policy", "lstd", "maximize", "read_log"]

# Imported on first use: applying a saved policy should not wait for Numba or pandas.
_MODULES = {
    "InputError": "errors",
    "Log": "logs.log",
    "load_policy": "policies.file",
    "lstd": "estimate.predict",
    "maximize": "search.maximize",
    "read_log": "logs.plain",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'offce' has no attribute {name!r}")
    return getattr(import_module(f"offce.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
