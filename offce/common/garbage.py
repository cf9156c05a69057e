"""Sparing the garbage collector work that would find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Around imports and bulk reads, which make many objects and keep them. Searching those adds a fifth or more."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # straight to the oldest generation, which is seldom searched
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
