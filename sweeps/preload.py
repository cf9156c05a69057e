"""What a local Ray's worker imports as it starts."""

from offce.common.garbage import lasting_objects

with lasting_objects():
    import sweeps.tasks  # noqa: F401
