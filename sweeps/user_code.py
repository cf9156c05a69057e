"""Fingerprints of the user's own code, which a run's id does not cover."""

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from hashlib import sha256
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

OURS = ("offce", "analysis", "sweeps")
FUNCTION = re.compile(r"[\w.]+:[\w.]+")  # as a performance function is named
DEFINITIONS = ast.FunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom


def names_in(node: Any) -> set[str]:
    """The classes and functions outside offce that these settings name."""
    if isinstance(node, dict):
        found = {name for child in node.values() for name in names_in(child)} | {node.get("_target_", OURS[0])}
        return {name for name in found if re.split("[.:]", name)[0] not in OURS}
    parts = re.split("[+@]", node) if isinstance(node, str) else []  # as a mixture of behaviour policies is written
    return {part for part in parts if FUNCTION.fullmatch(part)}


def fingerprints(names: Iterable[str]) -> dict[str, str]:
    """Of each name's module, and the user's modules that it imports. Comments and layout do not count."""
    found = {}
    for name in sorted(names):
        sources: dict[str, str] = {}
        for module in _with_parents(name.partition(":")[0]):
            _gather(module, module.partition(".")[0], sources)
        if sources:
            found[name] = sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
    return found


def _gather(module: str, package: str, sources: dict[str, str]) -> None:
    """Installed libraries are left out, unless the name itself is in one."""
    top = module.partition(".")[0]
    if module in sources or top in OURS or top in sys.stdlib_module_names or (top != package and _is_installed(top)):
        return
    if (file := _file_of(module)) is None:
        return
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    if module == "__main__":  # the rest of a script only says which sweep to run
        tree.body = [
            statement for statement in tree.body if isinstance(statement, DEFINITIONS) or _is_constant(statement)
        ]
    sources[module] = ast.unparse(tree)
    parent = module if file.stem == "__init__" else module.rpartition(".")[0]
    for imported in _imports(tree, parent):
        for each in _with_parents(imported):
            _gather(each, package, sources)


def _is_constant(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Assign) and all(ast.unparse(target).isupper() for target in statement.targets)


def _imports(tree: ast.Module, parent: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(parent.split(".")) * bool(parent):
            base = resolve_name("." * node.level + (node.module or ""), parent)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def _with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _file_of(module: str) -> Path | None:
    try:
        origin = sys.modules[module].__file__ if module == "__main__" else getattr(find_spec(module), "origin", None)
    except Exception:  # looking inside a package runs it, and the name may be a class's
        return None
    return Path(origin) if origin and origin.endswith(".py") else None


def _is_installed(package: str) -> bool:
    file = _file_of(package)
    return file is not None and bool({"site-packages", "dist-packages"} & set(file.parts))
