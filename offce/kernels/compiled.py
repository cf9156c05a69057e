"""The one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """On a full disk, a kernel is merely compiled again next time."""

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            with suppress(OSError):  # the index is written first, and may now point at an older version's code
                Path(self._cache_file._index_path).unlink()


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    compiled = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable, so there is nowhere to cache
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)
