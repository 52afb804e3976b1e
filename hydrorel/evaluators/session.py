"""What the evaluations of one run share: workers, progress, a request to stop, and work already done."""

from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

from hydrorel.executors import Executor, Stopped

Kept = TypeVar("Kept")
Progress = Callable[[str, float], None]
"""Hears what is going on, and the share of it that is done."""


class Session:
    """Use it in a `with` block, which ends the workers."""

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> None:
        self.executor = Executor(workers, scheduler)
        self.progress: Progress = progress or (lambda text, share: None)
        self.interrupted = False
        """Set by Ctrl-C. Long loops then return what they have."""
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What `make` returns, made only the first time that this key is asked for."""
        if key not in self._kept:
            self._kept[key] = make()
        kept: Kept = self._kept[key]
        return kept

    def stop_if_interrupted(self, _done: int = 0) -> None:
        """A `tick` for the executor."""
        if self.interrupted:
            raise Stopped

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.close()
        self._kept.clear()
