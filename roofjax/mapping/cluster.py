"""Workers on Dask distributed. They need roofjax, as the scheduler does, and the input files; they write nothing."""

import contextlib
import dataclasses
import functools
import io
import logging
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import distributed
from distributed.client import ClosedClientError, FutureCancelledError
from distributed.comm import CommClosedError

import roofjax
from roofjax.errors import InputError, reason
from roofjax.mapping.workers import Value, Workers
from roofjax.methods import Model

log = logging.getLogger(__name__)

# Seconds between counts of the workers, which may come and go.
_RECOUNT = 5
# By default the first process to use a GPU takes most of its memory, and each one's GDAL takes 5 % of the machine's.
_SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "GDAL_CACHEMAX": "256"}
_UNPACKING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class _Parcel:
    """A shared value, as bytes. Dask may move those between workers at any time, unlike a scene with open files."""

    name: str
    data: bytes = dataclasses.field(compare=False, repr=False)
    models: tuple["_Parcel", ...]


class _Pickler(pickle.Pickler):
    """Leaves out the `models` inside a value, so that an upscaler is sent and compiled once for all scenes."""

    def __init__(self, file: io.BytesIO, value: Any) -> None:
        super().__init__(file)
        self._value, self.models = value, list[Model]()

    def persistent_id(self, part: Any) -> int | None:
        if part is self._value or not isinstance(part, Model):
            return None
        self.models.append(part)
        return len(self.models) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, parcel: _Parcel) -> None:
        super().__init__(io.BytesIO(parcel.data))
        self._models = parcel.models

    def persistent_load(self, index: int) -> Any:
        return _unpacked(self._models[index])


def _parcel(version: str, name: str, data: bytes, *models: _Parcel) -> _Parcel:
    if version != roofjax.__version__:
        raise InputError(f"A worker has roofjax {roofjax.__version__}, and this is {version}. Install one on all.")
    return _Parcel(name, data, models)


@functools.lru_cache(maxsize=16)
def _unpacked(parcel: _Parcel) -> Any:
    """A worker keeps the few values that it used last, with their compiled code and open files."""
    return _Unpickler(parcel).load()


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turns the cluster's own failures into an `InputError`."""
    try:
        yield
    except distributed.KilledWorker as error:
        raise InputError("Workers keep dying on one block. Give them more memory, or lower --tile.") from error
    except (FutureCancelledError, ClosedClientError, CommClosedError) as error:
        raise InputError(f"The cluster was lost ({reason(error)}). Start it, and run the command again.") from error
    except (ImportError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "deserialization" not in str(error):
            raise
        raise InputError(
            f"The cluster cannot load the work ({reason(error)}). Install this roofjax on its scheduler and workers."
        ) from error


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with _UNPACKING:
        values = [_unpacked(value) if isinstance(value, _Parcel) else value for value in arguments]
    return function(*values)


class Cluster(Workers):
    """A scheduler's workers, or `count` new processes. Dask runs again whatever a lost worker had not handed in."""

    def __init__(self, scheduler: str | None, count: int | None) -> None:
        with contextlib.ExitStack() as stack:
            address = scheduler
            if scheduler is None:
                address = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=count,
                        threads_per_worker=2,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                        memory_limit=0,
                        silence_logs=logging.CRITICAL,
                        env={name: os.environ.get(name, value) for name, value in _SHARING.items()},
                    )
                )
            try:
                self._client = stack.enter_context(distributed.Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {scheduler} cannot be reached ({reason(error)}). "
                    "Give the address that `dask scheduler` prints, such as tcp://host:8786."
                ) from error
            self._open = stack.pop_all()
        self._shared: dict[int, tuple[Any, Any]] = {}
        self._threads, self._counted = 0, -float("inf")
        if not self._client.nthreads():
            log.warning(f"{scheduler} has no workers yet. Waiting for `dask worker {scheduler}`.")

    def share(self, value: Value) -> Value:
        if id(value) not in self._shared:
            pickler = _Pickler(data := io.BytesIO(), value)
            pickler.dump(value)
            contents = roofjax.__version__, uuid.uuid4().hex, data.getvalue(), *map(self.share, pickler.models)
            # Unlike scattered data, a task's result can be made again when the worker that holds it is lost.
            with _explained():
                self._shared[id(value)] = value, self._client.submit(_parcel, *contents, pure=False)
        return self._shared[id(value)][1]

    def close(self) -> None:
        self._shared.clear()
        self._open.close()

    def _ahead(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT:
            with _explained():
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return 4 * max(self._threads, 1)

    def _submit(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        with _explained():
            return self._client.submit(_call, function, *arguments, key=name)

    def _result(self, future: Any) -> Any:
        with _explained():
            return future.result()
