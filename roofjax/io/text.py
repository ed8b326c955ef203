"""Text and JSON files, in the encodings that editors save."""

import json
import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from roofjax.errors import InputError, reason
from roofjax.io.files import PathLike, check_input
from roofjax.io.limits import MAX_NESTING

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"')


def read_text(path: PathLike, *, legacy: bool = False) -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; with `legacy`, Windows-1252 too."""
    try:
        data = check_input(path).read_bytes()
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {reason(error)}. Check the path.") from error
    except UnicodeDecodeError as error:
        if legacy and b"\0" not in data:
            return data.decode("cp1252", "replace")
        raise InputError(f"{path} is not Unicode text (byte {error.start}). Save it as UTF-8.") from error


def _nesting(text: str) -> int:
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    return int(np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0))


def read_json(path: PathLike) -> Any:
    """Reads a JSON file, refusing one that is nested beyond the limit."""
    text = read_text(path)
    if _nesting(text) > MAX_NESTING:
        raise InputError(f"{path} is nested more than {MAX_NESTING} levels deep. Export it again with less nesting.")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({reason(error)}). Mend it, or export it again.") from error


def log_counts(log: logging.Logger, source: str, counts: Mapping[str, int]) -> None:
    """Warns, in one line, of what was repaired or dropped in reading `source`."""
    if found := [f"{what}: {count}" for what, count in counts.items() if count]:
        log.warning(f"{source}: {'; '.join(found)}.")


def check_format_version(found: object, supported: int, what: str) -> None:
    """Refuses stored data whose format this version of the library does not know."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{what} is damaged: it has no valid format version. Make it again.")
    if found > supported:
        raise InputError(f"{what} has format {found}, newer than this roofjax reads ({supported}). Upgrade roofjax.")
