"""Policy search from one logged trajectory."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offce.errors import InputError
    from offce.estimate.predict import lstd
    from offce.fit import evaluate, fit
    from offce.logs.log import Log
    from offce.logs.read import read_log
    from offce.policies.file import load_policy
    from offce.search.maximize import maximize

__version__ = "0.1.0"
__all__ = ["InputError", "Log", "evaluate", "fit", "load_policy", "lstd", "maximize", "read_log"]

# Imported on first use: applying a saved policy should not wait for Numba or pandas.
_MODULES = {
    "InputError": "errors",
    "Log": "logs.log",
    "evaluate": "fit",
    "fit": "fit",
    "load_policy": "policies.file",
    "lstd": "estimate.predict",
    "maximize": "search.maximize",
    "read_log": "logs.read",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'offce' has no attribute {name!r}")
    return getattr(import_module(f"offce.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the module offce.fit would otherwise hide the function of that name.
        super().__setattr__(name, value.fit if name == "fit" and isinstance(value, ModuleType) else value)


sys.modules[__name__].__class__ = _Package
