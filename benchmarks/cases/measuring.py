"""Timing each job in a process of its own. This process imports nothing heavy, lest it count towards their memory."""

import concurrent.futures
import importlib
import multiprocessing
import resource
import statistics
import sys
import time
from typing import Any, NamedTuple

from roofjax.cli.process import reuse_memory


class Measured(NamedTuple):
    """The median `seconds` of a job, those of its `first` call, its process's peak in MB, and what it returned."""

    seconds: float
    first: float
    memory: float
    value: Any


def _call(name: str, *arguments: Any) -> Any:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"cases.{module}"), function)(*arguments)


def _measure(name: str, repeats: int, *arguments: Any) -> Measured:
    if name.endswith((".training", ".waiting")):
        # `roofjax train` does this for itself, so the peer gets it too.
        reuse_memory()
    # As in a script of a user's. This process was spawned, which would make a peer's own pool start slowly.
    multiprocessing.set_start_method(multiprocessing.get_all_start_methods()[0], force=True)
    job, seconds, values = _call(name, *arguments), [], []
    # A long job comes with a short one like it, which compiles.
    first, job = job if isinstance(job, tuple) else (job, job)
    for run in [first, *[job] * repeats]:
        start = time.perf_counter()
        values = [*values[:1], run()]
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Measured(statistics.median(seconds[1:]), seconds[0], peak, values[first is not job])


def _apart(function: Any, *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def call(name: str, *arguments: Any) -> Any:
    """The result of "module.function"."""
    return _apart(_call, name, *arguments)


def measure(name: str, *arguments: Any, repeats: int = 5) -> Measured:
    """Times the job that "module.function" returns."""
    return _apart(_measure, name, repeats, *arguments)
