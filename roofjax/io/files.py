"""Checks on input files, and outputs that appear whole or not at all."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from roofjax.errors import InputError, reason

PathLike = str | os.PathLike[str]

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")


def check_input(path: PathLike) -> Path:
    """Refuses a path that is missing, unreadable or an empty file."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied. Change its permissions.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty (0 bytes). Copy or download it again.")
    return path


def _scratch(path: Path) -> Path:
    # Beside the output, so that the final rename stays within one file system.
    return Path(tempfile.mkdtemp(prefix=".roofjax-", dir=path.parent))


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {reason(error)}. Choose a writable folder with free space.")


def check_output(
    path: PathLike, *, overwrite: bool, marker: str | None = None, inputs: Iterable[PathLike] = ()
) -> Path:
    """Refuses, before any work is done, an output that could not be written. Makes missing parent folders.

    Args:
      path: the output.
      overwrite: whether an existing output may be replaced.
      marker: for an output that is a folder, a file that every such folder holds. Other folders are never replaced.
      inputs: files that must not be replaced, even with `overwrite`.
    """
    path = Path(path)
    try:
        if path.resolve() in [Path(other).resolve() for other in inputs]:
            raise InputError(f"{path} is one of the inputs. Choose another name for the output.")
        if path.is_dir() and marker is None:
            raise InputError(f"{path} is a folder. Give a file name.")
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            if marker is not None and not (path / marker).is_file():
                raise InputError(f"{path} exists and holds something else (it has no {marker}). Choose a new name.")
            if not overwrite:
                raise InputError(f"{path} already exists. Pass --overwrite to replace it, or choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        _scratch(path).rmdir()
    except OSError as error:
        raise _unwritable(path, error) from error
    return path


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and SIGTERM until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: caught.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _stale_sidecars(path: Path) -> list[Path]:
    """Files that describe an earlier output of this name, and would corrupt a new one."""
    if path.suffix.lower() == ".shp":
        return [path.with_suffix(suffix) for part in _SHAPEFILE_PARTS for suffix in (part, part.upper())]
    return [path.with_name(path.name + suffix) for suffix in ("-wal", "-shm", ".aux.xml", ".ovr")]


@contextlib.contextmanager
def staged(path: PathLike, *, overwrite: bool = False, marker: str | None = None) -> Iterator[Path]:
    """Yields a temporary path to write to, and moves it and any sidecars into place only if the block succeeds."""
    path = check_output(path, overwrite=overwrite, marker=marker).resolve()
    scratch = _scratch(path)
    try:
        (scratch / "new").mkdir()
        yield scratch / "new" / path.name
        if not any((scratch / "new").iterdir()):
            raise OSError("nothing came out")
        with _uninterrupted():
            if path.is_dir():
                path.rename(scratch / "old")
            for stale in _stale_sidecars(path):
                stale.unlink(missing_ok=True)
            for written in (scratch / "new").iterdir():
                written.replace(path if written.name.lower() == path.name.lower() else path.parent / written.name)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def staged_files(folder: Path, names: Sequence[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yields a temporary folder to write the named files to, and moves all into `folder` only if the block succeeds.

    Other files in `folder` are left alone.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder's name.")
    if not folder.exists():
        with staged(folder) as new:
            new.mkdir()
            yield new
        return
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or choose another output folder.")
        check_output(folder / name, overwrite=overwrite)
    scratch = _scratch(folder / names[0])
    try:
        yield scratch
        with _uninterrupted():
            for name in names:
                for stale in _stale_sidecars(folder / name):
                    stale.unlink(missing_ok=True)
                (scratch / name).replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
