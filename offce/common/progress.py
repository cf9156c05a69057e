"""Telling a caller how far a long job has come."""

from collections.abc import Callable


class Stage(str):
    """A few words on what is being done. `done` is about what share of the whole job lies behind."""

    done = 0.0


class Progress:
    def __init__(self, listener: Callable[[str], None] | None = None) -> None:
        self._listener, self._done = listener, 0.0

    def __call__(self, words: str, share: float = 0.0) -> None:
        """Announce a step that will take this share of the whole."""
        stage = Stage(words)
        stage.done, self._done = self._done, min(self._done + share, 1.0)
        if self._listener:
            self._listener(stage)
