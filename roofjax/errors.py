"""The error for input that a user can correct."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or config cannot be used. The message is one line: what, why, and the fix."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to a mistyped one."""
    known = sorted(known)
    near = difflib.get_close_matches(name, known, n=3, cutoff=0.5)
    return f"Did you mean {' or '.join(near)}?" if near else f"Choose from {', '.join(known)}."


def reason(error: BaseException) -> str:
    """A library's own explanation of a failure, cut to fit inside a one-line message."""
    while error.__cause__ is not None:
        error = error.__cause__
    text = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".") or type(error).__name__
    return text if len(text) <= 200 else text[:200] + "..."


def check_choice(what: str, name: str, known: Iterable[str]) -> None:
    """Refuses a name that is not among the known ones."""
    if name not in (known := list(known)):
        raise InputError(f"{what} cannot be {name!r}. {suggest(str(name), known)}")
