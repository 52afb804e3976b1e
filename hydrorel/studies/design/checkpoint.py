"""A record of every rating in the order asked for. A search is repeatable, so replaying the record resumes it."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hydrorel.errors import InputError
from hydrorel.files import write_atomically
from hydrorel.studies.design.rating import Rating, Request

VERSION = 1
MAX_CHECKPOINT_BYTES = 2**30
SECONDS_BETWEEN_SAVES = 15.0
_KIND = "hydrorel design checkpoint"
_OPENING = f'{{"kind": "{_KIND}"'.encode()
_KEY = ("design", "search", "checkpoint")


class Checkpoint:
    """With no path it does nothing. `problem` is a digest of all that the ratings depend on."""

    def __init__(self, path: Path | None, problem: str) -> None:
        self._path, self._problem = path, problem
        self._entries: list[str] = []
        self._waiting = self._read()[::-1]
        self._due = 0.0
        self.replayed = 0

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"'{self._path}' {reason}", _KEY)

    def _content(self, limit: int) -> bytes | None:
        """None if there is no such file. Any other file than a checkpoint is refused, and so never overwritten."""
        if self._path is None or not os.path.lexists(self._path):
            return None
        content = b""
        try:
            if self._path.is_file():
                with self._path.open("rb") as file:
                    content = file.read(limit)
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror}.") from None
        if not content.startswith(_OPENING):
            raise self._refusal("exists and is not a checkpoint, so it is left alone. Name another file.")
        return content

    def _read(self) -> list[tuple[list[Any], Rating]]:
        if (content := self._content(MAX_CHECKPOINT_BYTES)) is None:
            return []
        afresh = "Delete it to start afresh, or name another file."
        try:
            document = json.loads(content)
            if document["version"] != VERSION:
                raise self._refusal(f"was written by another version of hydrorel. {afresh}")
            if document["problem"] != self._problem:
                raise self._refusal(f"is of another problem: the model or the scenario has changed since. {afresh}")
            if document["sha256"] != _digest(json.dumps(entry) for entry in document["ratings"]):
                raise ValueError
            return [(entry[:2], Rating(*entry[2:])) for entry in document["ratings"]]
        except (KeyError, OverflowError, RecursionError, TypeError, ValueError):
            raise self._refusal(f"is damaged. {afresh}") from None

    def replay(self, requests: list[Request]) -> list[Rating]:
        """The recorded ratings of the first so many requests."""
        ratings = []
        for request in requests:
            if not self._waiting or self._waiting[-1][0] != [request.genes.hex(), request.depth]:
                self._waiting = []  # with other limits the search takes another way from here
                break
            ratings.append(self._waiting.pop()[1])
        self.replayed += len(ratings)
        return ratings

    def record(self, requests: list[Request], ratings: list[Rating]) -> None:
        if self._path is not None:
            asked = ([request.genes.hex(), int(request.depth)] for request in requests)
            self._entries += (json.dumps([*one, *rating]) for one, rating in zip(asked, ratings, strict=True))
            if time.monotonic() >= self._due:
                self.save()

    def save(self) -> None:
        if self._path is None or self._waiting:  # the file still knows more
            return
        started = time.monotonic()
        self._content(len(_OPENING))
        about = {"kind": _KIND, "version": VERSION, "problem": self._problem, "sha256": _digest(self._entries)}
        head, entries = json.dumps(about).removesuffix("}"), ",\n".join(self._entries)
        try:
            write_atomically({self._path: f'{head}, "ratings": [\n{entries}\n]}}\n'.encode()})
        except OSError as error:
            raise self._refusal(f"cannot be written: {error.strerror}.") from None
        # However long the record grows, saving takes at most a twentieth of the time.
        self._due = started + max(SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - started))


def _digest(entries: Iterable[str]) -> str:
    """A changed rating could make a false proof."""
    return hashlib.sha256("".join(entries).encode()).hexdigest()
