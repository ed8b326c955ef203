"""Running independent pieces of a job side by side: on threads here, or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import jax
from rasterio import errors

from roofjax.errors import InputError

Value = TypeVar("Value")


class Workers:
    """Threads of this process: one for each device, and two that read and trace meanwhile."""

    def __init__(self) -> None:
        self._threads = jax.local_device_count() + 2
        self._pool = concurrent.futures.ThreadPoolExecutor(self._threads, "roofjax")
        # rasterio hides warnings for a moment at a time, which threads garble. This puts the filters right afterwards.
        self._open = contextlib.ExitStack()
        self._open.enter_context(warnings.catch_warnings())
        for category in (errors.NotGeoreferencedWarning, errors.NodataShadowWarning):
            warnings.simplefilter("ignore", category)
        self._open.callback(self._pool.shutdown, cancel_futures=True)

    def share(self, value: Value) -> Value:
        """What to pass to `map` in place of something large that many calls take, such as a model."""
        return value

    def map(self, function: Callable[..., Value], calls: Iterable[Sequence[Any]]) -> Iterator[Value]:
        """A function's results for each list of arguments, in order. Only a few are worked out ahead of their use."""
        pending: collections.deque[Any] = collections.deque()
        for arguments in calls:
            pending.append(self._submit(function, arguments))
            while len(pending) > self._ahead():
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def close(self) -> None:
        """Drops the calls that have not begun."""
        self._open.close()

    def _ahead(self) -> int:
        return 2 * self._threads

    def _submit(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        return self._pool.submit(function, *arguments)

    def _result(self, future: Any) -> Any:
        return future.result()


def check_workers(scheduler: str | None, count: int | None) -> None:
    """Refuses a choice of workers that makes no sense."""
    if scheduler is not None and count is not None:
        raise InputError("--workers starts a cluster here, and --scheduler names another. Pass one of them.")
    if count is not None and count < 1:
        raise InputError(f"--workers {count} would do no work. Give 1 or more.")


def open_workers(scheduler: str | None = None, count: int | None = None) -> contextlib.closing[Workers]:
    """The workers of a Dask scheduler, or `count` new local ones; by default, threads."""
    if scheduler is None and count is None:
        return contextlib.closing(Workers())
    try:
        from roofjax.mapping.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f'--scheduler and --workers need Dask ({error}). Install it with: pip install "dask[distributed]"'
        ) from error
    return contextlib.closing(Cluster(scheduler, count))
