"""Where batches of work run: in this process, in local processes, or on a Dask cluster.

Every item's result depends on the item alone, so the choice of executor changes only the time taken.
"""

import pickle
import signal
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent import futures
from functools import cached_property
from typing import Any, Generic, TypeVar

from hydrorel.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_OPEN_JOBS = 4
_CHUNK_SECONDS = 0.25  # long enough to hide the cost of a message, short enough for the progress bar and Ctrl-C
_POOL_AFTER_SECONDS = 1.5  # about twice what it takes to start the workers
_CHEAPEST_REMOTE_ITEM = 1.5e-4  # seconds; below this, sending an item costs about as much as working it


class Stopped(Exception):
    """The user asked to stop, and the batch at hand was dropped."""


class Job(ABC, Generic[Item, Outcome]):
    """A picklable recipe for some work. A worker opens it once, and then gets batch after batch."""

    seconds_per_item = 0.0
    """As last measured; it decides chunk sizes only."""

    @abstractmethod
    def open(self) -> Callable[[Sequence[Item]], list[Outcome]]:
        """Do the costly set-up, such as opening a model, and return what works a batch."""

    @cached_property
    def token(self) -> str:
        return uuid.uuid4().hex


class _Shelf:
    """The jobs that one worker holds open."""

    def __init__(self) -> None:
        self.jobs: OrderedDict[str, Callable[[Sequence[Any]], list[Any]]] = OrderedDict()

    def work(self, token: str, job: Job[Any, Any] | None, items: Sequence[Any]) -> tuple[list[Any], float] | None:
        """The outcomes and the seconds they took; None if the job is not open here and was not sent."""
        if token not in self.jobs:
            if job is None:
                return None
            self.jobs[token] = job.open()
            if len(self.jobs) > _OPEN_JOBS:
                self.jobs.popitem(last=False)
        self.jobs.move_to_end(token)
        started = time.perf_counter()
        return self.jobs[token](items), time.perf_counter() - started


_worker = threading.local()  # a Dask worker may run several threads, and an open model serves one at a time


def _work_remotely(token: str, job: bytes | None, items: Sequence[Any]) -> tuple[list[Any], float] | None:
    if not hasattr(_worker, "shelf"):
        _worker.shelf = _Shelf()
    shelf: _Shelf = _worker.shelf
    return shelf.work(token, pickle.loads(job) if job and token not in shelf.jobs else None, items)


class _Pool(ABC):
    size: int
    deaths: tuple[type[BaseException], ...]
    """What a future raises when its worker died."""

    @abstractmethod
    def submit(self, token: str, job: bytes | None, items: Sequence[Any]) -> "futures.Future[Any]": ...

    @abstractmethod
    def recover(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class _Processes(_Pool):
    """loky's pool, unlike the standard one, does not run the user's script again in each worker on Windows."""

    deaths = (futures.BrokenExecutor,)

    def __init__(self, size: int) -> None:
        self.size = size
        self._start()

    def _start(self) -> None:
        import loky

        self.pool: futures.Executor = loky.ProcessPoolExecutor(
            self.size,
            initializer=signal.signal,  # Ctrl-C reaches the whole process group, and is the parent's to handle
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        )

    def submit(self, token: str, job: bytes | None, items: Sequence[Any]) -> "futures.Future[Any]":
        return self.pool.submit(_work_remotely, token, job, items)

    def recover(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self.pool.shutdown(wait=True)


class _Cluster(_Pool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install hydrorel with its 'cluster' extra.") from None
        try:
            self.client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at '{address}' ({error}). Check the address.") from None
        try:
            self.client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            self.client.close()
            raise InputError(f"the scheduler at '{address}' has no workers. Start one with 'dask worker'.") from None
        self.deaths = (distributed.KilledWorker,)
        self.size = sum(self.client.nthreads().values())
        self.pool: futures.Executor = self.client.get_executor(pure=False)

    def submit(self, token: str, job: bytes | None, items: Sequence[Any]) -> "futures.Future[Any]":
        return self.pool.submit(_work_remotely, token, job, items)

    def recover(self) -> None:
        """Dask restarts its own workers."""

    def close(self) -> None:
        self.client.close()


class Executor:
    """Maps jobs over items. With neither argument, it starts local processes once the work proves big enough."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and not 1 <= workers <= 1024:
            raise InputError(f"the number of workers must be from 1 to 1024, not {workers}.")
        self._workers, self._scheduler = workers, scheduler
        self._pool: _Pool | None = None
        self._shelf = _Shelf()
        self._seconds_here = 0.0

    def map(
        self, job: Job[Item, Outcome], items: Sequence[Item], tick: Callable[[int], None] = lambda done: None
    ) -> list[Outcome | None]:
        """Each item's outcome, in order; None for an item that kills every worker that tries it.

        `tick` hears how many more items are done, which is 0 while we only wait. It may raise Stopped.
        """
        outcomes: list[Outcome | None] = []
        while len(outcomes) < len(items):
            if pool := self._pool_for(job, len(items) - len(outcomes)):
                return outcomes + _Dispatch(pool, job, items[len(outcomes) :], tick).run()
            chunk = items[len(outcomes) : len(outcomes) + _chunk_size(job)]
            answer = self._shelf.work(job.token, job, chunk)
            assert answer is not None
            outcomes += answer[0]
            job.seconds_per_item = answer[1] / len(chunk)
            if job.seconds_per_item >= _CHEAPEST_REMOTE_ITEM:
                self._seconds_here += answer[1]
            tick(len(chunk))
        return outcomes

    def _pool_for(self, job: Job[Any, Any], count: int) -> _Pool | None:
        if self._scheduler:
            self._pool = self._pool or _Cluster(self._scheduler)
            return self._pool
        if self._workers is None:
            cheap = job.seconds_per_item < _CHEAPEST_REMOTE_ITEM or job.seconds_per_item * count < 0.02
            if cheap or self._seconds_here + job.seconds_per_item * count < _POOL_AFTER_SECONDS:
                return None
        if self._pool is None and self._workers != 1:
            import loky

            size = self._workers or min(loky.cpu_count(only_physical_cores=False), 32)
            self._pool = _Processes(size) if size > 1 else None
        return self._pool

    def close(self) -> None:
        self._shelf.jobs.clear()
        if self._pool:
            self._pool.close()
            self._pool = None


def _chunk_size(job: Job[Any, Any]) -> int:
    return max(1, int(_CHUNK_SECONDS / job.seconds_per_item)) if job.seconds_per_item else 4


class _Dispatch(Generic[Item, Outcome]):
    """One batch on its way through a pool whose workers may die."""

    def __init__(self, pool: _Pool, job: Job[Item, Outcome], items: Sequence[Item], tick: Callable[[int], None]):
        self.pool, self.job, self.items, self.tick = pool, job, items, tick
        self.outcomes: dict[int, Outcome] = {}

    def run(self) -> list[Outcome | None]:
        everything = range(len(self.items))
        for _ in range(3):
            if self._attempt([index for index in everything if index not in self.outcomes], self.pool.size):
                break
        else:
            # Workers keep dying, so an item is to blame. One worker at a time shows which.
            self._bisect([index for index in everything if index not in self.outcomes])
        return [self.outcomes.get(index) for index in everything]

    def _bisect(self, indices: list[int]) -> None:
        if not self._attempt(indices, 1):
            left = [index for index in indices if index not in self.outcomes]
            if len(indices) == 1:
                if not self._attempt([], 1, probe=True):
                    raise RuntimeError("the worker processes die before they do any work. Try --workers 1.")
                return
            for half in filter(None, (left[: len(left) // 2], left[len(left) // 2 :])):
                self._bisect(half)

    def _attempt(self, indices: list[int], lanes: int, *, probe: bool = False) -> bool:
        """Work the items off; False if a worker died. A probe only opens the job."""
        running: dict[futures.Future[Any], list[int]] = {}
        start = 0
        try:
            if probe:
                running[self._submit([], with_job=True)] = []
            while running or start < len(indices):
                # A second chunk waits behind each running one, and chunks shrink so that workers end together.
                while start < len(indices) and len(running) < 2 * lanes:
                    most = _chunk_size(self.job)
                    size = min(most, max(most // 8, (len(indices) - start) // (2 * lanes), 1))
                    size = min(size, -(-len(indices) // lanes))
                    chunk = indices[start : start + size]
                    running[self._submit(chunk, with_job=False)] = chunk
                    start += size
                done, _ = futures.wait(running, timeout=0.5, return_when=futures.FIRST_COMPLETED)
                self.tick(0)
                for future in done:
                    chunk = running.pop(future)
                    if (answer := future.result()) is None:
                        running[self._submit(chunk, with_job=True)] = chunk
                    elif chunk:
                        self.outcomes.update(zip(chunk, answer[0], strict=True))
                        self.job.seconds_per_item = answer[1] / len(chunk)
                        self.tick(len(chunk))
        except self.pool.deaths:
            self.pool.recover()
            return False
        return True

    def _submit(self, chunk: list[int], *, with_job: bool) -> "futures.Future[Any]":
        job = pickle.dumps(self.job) if with_job else None
        return self.pool.submit(self.job.token, job, [self.items[index] for index in chunk])
