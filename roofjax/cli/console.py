"""Messages and progress bars, on stderr."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator

# Seconds between progress lines where stderr is a log file rather than a terminal.
_LOG_INTERVAL = 30


def say(message: str) -> None:
    """Prints one line. A file's name may hold line breaks or terminal codes, so those are shown as escapes."""
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in message), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Notes on input files wait until work is under way, so that input that is refused gets one line alone."""

    def __init__(self) -> None:
        super().__init__()
        self.waiting: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.waiting.append(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())
        if not record.name.startswith("roofjax.io"):
            self.show()

    def show(self) -> None:
        while self.waiting:
            say(self.waiting.pop(0))


_HANDLER = _Handler()


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Shows this library's notes and warnings, and hides its dependencies' chatter."""
    ours, theirs = logging.getLogger("roofjax"), logging.getLogger("absl")
    before = ours.level, ours.propagate, theirs.level
    ours.addHandler(_HANDLER)
    ours.setLevel(logging.INFO)
    ours.propagate = False
    theirs.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")
            yield
        _HANDLER.show()
    finally:
        _HANDLER.waiting.clear()
        ours.removeHandler(_HANDLER)
        ours.setLevel(before[0])
        ours.propagate = before[1]
        theirs.setLevel(before[2])


@contextlib.contextmanager
def progress(title: str) -> Iterator[Callable[..., None]]:
    """Yields a function of (done, total, note) that draws a bar on a terminal, or else prints a line now and then."""
    from rich import progress as bars
    from rich.console import Console

    console, last = Console(stderr=True), time.monotonic()
    columns = ("{task.description}", bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn())
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)

        def update(done: int, total: int, note: str = "") -> None:
            nonlocal last
            _HANDLER.show()
            bar.update(task, completed=done, total=total, description=f"{title} {note}")
            if not console.is_terminal and time.monotonic() - last > _LOG_INTERVAL:
                say(f"{title} {done}/{total} {note}".strip())
                last = time.monotonic()

        yield update
