"""Python takes any folder on its path for a package, even one that holds only data.

A library that tries an optional import, as Numba does of `coverage`, then gets an empty module and fails.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import machinery
from pathlib import Path
from types import ModuleType

LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
    (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
)


class _CodeFinder(machinery.FileFinder):
    def find_spec(self, fullname: str, target: ModuleType | None = None) -> machinery.ModuleSpec | None:
        spec = super().find_spec(fullname, target)
        if spec and spec.loader is None and not any(Path(self.path, fullname).rglob("*.py")):
            return None
        return spec


def hide_data_folders() -> None:
    """From now on, a folder in the working one is a package only if it holds some Python."""
    with suppress(OSError):  # the working folder may be gone
        here = str(Path.cwd())
        sys.path_importer_cache[here] = _CodeFinder(here, *LOADERS)


@contextmanager
def data_folders_hidden() -> Iterator[None]:
    """Likewise for a while, since a library should leave its caller's imports as they were."""
    before = dict(sys.path_importer_cache)
    hide_data_folders()
    try:
        yield
    finally:
        for path, finder in list(sys.path_importer_cache.items()):
            if isinstance(finder, _CodeFinder) and not isinstance(before.get(path), _CodeFinder):
                del sys.path_importer_cache[path]
