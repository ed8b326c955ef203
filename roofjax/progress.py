"""Reporting how far work has come."""

import itertools
from collections.abc import Callable


def counter(progress: Callable[[int, int], None] | None, total: int) -> Callable[[], None]:
    """A function that reports one more step of `total` each time it is called."""
    done = itertools.count(1)
    return lambda: progress(next(done), total) if progress else None
