"""Where independent pieces of imaging run: in this process, or on a Dask cluster."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, TypeVar

from .._errors import EchotankError

T = TypeVar("T")
_MOST_THREADS = 4  # each holds a shot's wavefields
_CONNECTING, _NO_WORKERS = 10.0, 60.0  # seconds


class Workers:
    """Runs tasks on the cores that this process may use, each on a thread that ends with it."""

    remote = False

    @property
    def slots(self) -> int:
        """How many tasks are worth having under way."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MOST_THREADS)

    def submit(self, task: Callable[..., T], *arguments: Any) -> "futures.Future[T]":
        pool = futures.ThreadPoolExecutor(1)
        future = pool.submit(task, *arguments)
        pool.shutdown(wait=False)
        return future

    def result(self, future: "futures.Future[T]") -> T:
        return future.result()


class _Cluster(Workers):
    """Tasks carry their own data, so the scheduler runs again whatever a lost worker held."""

    remote = True

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    @property
    def slots(self) -> int:
        return max(2 * sum(self._client.nthreads().values()), 2)

    def submit(self, task: Callable[..., T], *arguments: Any) -> "futures.Future[T]":
        return self._client.submit(task, *arguments, pure=False)

    def result(self, future: "futures.Future[T]") -> T:
        waiting: Any = future
        try:
            while True:
                try:
                    return waiting.result(timeout=2)
                except TimeoutError:
                    self._client.wait_for_workers(1, timeout=_NO_WORKERS)
        except ValueError:  # the imaging library's own refusal
            raise
        except (Exception, futures.CancelledError) as error:
            remedy = "its workers need this version of echotank, and enough memory"
            raise EchotankError(f"the cluster at {self._address} failed ({error}); {remedy}") from error


@contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    """The workers of the Dask ``scheduler``, or this process if there is none."""
    if scheduler is None:
        yield Workers()
        return
    try:
        import distributed
    except ImportError as error:
        raise EchotankError("--scheduler needs Dask; install echotank with its [dask] extra") from error
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EchotankError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield _Cluster(client, scheduler)
