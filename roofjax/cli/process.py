"""Settings of the whole process, which a command may make and a library may not."""

import ctypes
import os
import platform
from pathlib import Path

# glibc's numbers for M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX, and their values.
_MALLOC = {-1: 2**31 - 1, -4: 0, -8: 1}


def keep_compiled_code() -> None:
    """Turns on JAX's persistent cache, unless the user has set it up. It must come before JAX is imported."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "roofjax"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "jax")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def reuse_memory() -> None:
    """Has glibc keep freed memory. Otherwise the system hands a training step its working memory afresh each time.

    It would speed up mapping a little too, but there the heap fragments, to nearly twice the peak.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        for setting, value in _MALLOC.items():
            ctypes.CDLL(None).mallopt(setting, value)
