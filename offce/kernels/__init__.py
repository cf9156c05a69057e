"""Compiled numerics on plain arrays, for a block of candidate policies at once."""

from offce.common.imports import data_folders_hidden

with data_folders_hidden():
    import numba  # noqa: F401
