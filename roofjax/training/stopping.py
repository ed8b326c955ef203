"""Ending a run on SIGTERM, at a step that all hosts agree on."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

import jax
from jax.experimental import multihost_utils


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[int], bool]]:
    """Holds SIGTERM back, and gives a function to ask after each step whether one has come."""
    if jax.process_count() > 1:
        # JAX's distributed runtime has the handler, and passes one host's signal on to all.
        yield multihost_utils.reached_preemption_sync_point
    elif threading.current_thread() is not threading.main_thread():
        yield lambda step: False
    else:
        asked = threading.Event()
        before = signal.signal(signal.SIGTERM, lambda *_: asked.set())
        try:
            yield lambda step: asked.is_set()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)
