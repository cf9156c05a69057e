"""Config nodes with a `_target_`: checked against the target's own signature, and built.

A node with `_partial_: true` sets only keywords; the target's leading arguments are supplied when it is called.
"""

import inspect
import json
import sys
from collections.abc import Callable
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_jsonable_python

from offce.common.errors import InputError, suggest

Node = dict[str, Any]
MARKERS = ("_target_", "_partial_")


def completed(node: Any, where: str) -> Node:
    """The node with every value checked and in its standard form, and every default filled in."""
    if not _is_node(node):
        raise InputError(f"{where} needs a _target_: the import path of a class or function")
    try:
        settings, open_ended = _settings(str(node["_target_"]), bool(node.get("_partial_")))
    except Exception as error:  # importing runs the user's own code
        raise InputError(f"{where}._target_: cannot load {node['_target_']} ({error}); check the import path") from None
    for key in node:
        if key not in settings and key not in MARKERS and not open_ended:
            raise InputError(f"unknown key {where}.{key}; {suggest(str(key), settings)}")
    result = dict(node)
    for name, (default, adapter) in settings.items():
        if _is_node(node.get(name)):
            result[name] = completed(node[name], f"{where}.{name}")
        elif name in node:
            result[name] = to_jsonable_python(checked(node[name], adapter, f"{where}.{name}"))
        elif default is inspect.Parameter.empty:
            partly = ", or add _partial_: true if its owner supplies it" * (where.count(".") > 1)
            raise InputError(f"{where}.{name} has no value; give it one{partly}")
        else:
            try:
                result[name] = to_jsonable_python(adapter.validate_python(default))
            except (ValidationError, PydanticSerializationError):
                continue  # a default that config cannot spell, such as a function, stays with the target
    return result


def build(node: Node) -> Any:
    """The object that a completed node describes."""
    settings = _settings(node["_target_"], bool(node.get("_partial_")))[0]
    arguments = {name: value for name, value in node.items() if name not in MARKERS}
    for name, value in arguments.items():
        if _is_node(value):
            arguments[name] = build(value)
        elif name in settings:
            arguments[name] = settings[name][1].validate_python(value)
    target = _resolved(node["_target_"])
    return partial(target, **arguments) if node.get("_partial_") else target(**arguments)


def canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True)


def checked(value: Any, adapter: TypeAdapter[Any], where: str) -> Any:
    try:
        result = adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(describe(error, where)) from None
    if isinstance(value, bool) and not isinstance(result, bool):
        raise InputError(f"{where} should be a number, not {value}")
    return result


def describe(error: ValidationError, where: str) -> str:
    fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if fault["type"] == "missing":
        message = "should have more entries"
    return f"{where} {message[0].lower()}{message[1:]} (got {fault['input']!r:.60})"


def _resolved(path: str) -> Any:
    """As resolve_name, which tries to import every part of the path each time."""
    module, _, name = path.rpartition(".")
    return getattr(sys.modules.get(module), name, None) or resolve_name(path)


def _is_node(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" in value


@cache
def _settings(path: str, is_partial: bool) -> tuple[dict[str, tuple[Any, TypeAdapter[Any]]], bool]:
    """Each setting's default and checker, and whether the target takes any keyword at all."""
    target: Callable[..., Any] = resolve_name(path)
    try:
        hints = get_type_hints(target.__init__ if inspect.isclass(target) else target, include_extras=True)
    except NameError:  # annotations that exist only for a type checker
        hints = {}
    parameters = inspect.signature(target).parameters.values()
    settings = {}
    for parameter in parameters:
        supplied = is_partial and parameter.kind != parameter.KEYWORD_ONLY and parameter.default is parameter.empty
        if not supplied and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            settings[parameter.name] = parameter.default, _adapter(hints.get(parameter.name, Any))
    return settings, any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)


def _adapter(hint: Any) -> TypeAdapter[Any]:
    try:
        return TypeAdapter(hint, config=ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True))
    except Exception:  # a dataclass or a model brings its own rules
        return TypeAdapter(Any)
