"""Stopping a run that takes too long. Importing and compiling do not count: which run pays for them is chance."""

import faulthandler
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from offce.common.errors import InputError

TICK_SECONDS = 0.05
GRACE_SECONDS, GRACE_WITH_JAX = 10.0, 120.0  # JAX compiles in one call, which no signal interrupts
UNCOUNTED = {
    "importlib._bootstrap",
    "numba.core.dispatcher",
    "jax._src.compiler",
    "jax._src.interpreters.mlir",
    "jax._src.interpreters.partial_eval",
}


class OutOfTime(BaseException):
    """Not an Exception, so that no handler inside the run can swallow it."""


@contextmanager
def time_limit(seconds: float | None, expendable: bool) -> Iterator[None]:
    """Raises OutOfTime. A run that is stuck in compiled code cannot be stopped, but ends an `expendable` process."""
    if seconds is None:
        yield
        return
    if not hasattr(signal, "SIGALRM") or threading.current_thread() is not threading.main_thread():
        raise InputError("time_limit needs the main thread of a Linux or macOS process; leave it out")
    left, last, outside = seconds, time.monotonic(), _uncounted_frames(sys._getframe())

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal left, last
        now = time.monotonic()
        counted = _uncounted_frames(frame) <= outside
        left, last = left - counted * (now - last), now
        if counted and left <= 0:
            raise OutOfTime
        watch()

    def watch() -> None:
        if expendable:
            grace = GRACE_WITH_JAX if "jax" in sys.modules else GRACE_SECONDS
            faulthandler.dump_traceback_later(max(left, 0) + grace, exit=True)

    previous = signal.signal(signal.SIGALRM, tick)
    try:
        watch()
        signal.setitimer(signal.ITIMER_REAL, min(seconds, TICK_SECONDS), TICK_SECONDS)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        if expendable:
            faulthandler.cancel_dump_traceback_later()


def _uncounted_frames(frame: FrameType | None) -> int:
    return sum(each.f_globals.get("__name__") in UNCOUNTED for each, _ in traceback.walk_stack(frame))
