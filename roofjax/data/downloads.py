"""Builders of files that the user has downloaded, as archives or unpacked."""

import logging
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import tensorflow_datasets as tfds

from roofjax.data.datasets import ExampleBuilder
from roofjax.errors import InputError, reason
from roofjax.io.files import PathLike

log = logging.getLogger(__name__)

_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_NESTING = 3  # Archives within archives.


def _walk(root: Path) -> list[Path]:
    """The files in a folder, without hidden ones and the resource forks that macOS puts in archives."""
    if not root.is_dir():
        return [root]
    found, seen = [], set()
    for folder, inside, names in os.walk(root, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            inside.clear()
            continue
        seen.add(real)
        inside[:] = [name for name in inside if not name.startswith((".", "__MACOSX"))]
        found += [Path(folder, name) for name in names if not name.startswith(".")]
    return sorted(found)


def _unpack(archive: Path, folder: Path) -> None:
    log.info(f"Unpacking {archive.name}.")
    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                zipped.extractall(folder)
        else:
            with tarfile.open(archive) as tarred:
                tarred.extractall(folder, filter="data")
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{archive} cannot be unpacked ({reason(error)}). Unpack it yourself, or fetch it again."
        ) from error


class ManualBuilder(ExampleBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder that finds its files by pattern, at any depth of the manual folder or of the archives in it.

    Several datasets have the same layout. So if entries of the folder are named after this one, only those are read;
    and entries named after others never are.

    Attributes:
      marker: a regular expression that the end of some file's path matches if the dataset is there.
      alias: one that an entry's name holds if it is this dataset. By default the builder's name.
    """

    marker: str
    alias = ""
    _aliases: ClassVar[set[str]] = set()
    _given: Path | None = None
    _paths: Sequence[tuple[str, Path]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not kwargs.get("skip_registration"):
            cls.alias = vars(cls).get("alias") or cls.name.replace("_", ".?")
            cls._aliases.add(cls.alias)

    def build(self, *, progress: bool = True, manual_dir: PathLike | None = None) -> Path:
        """`manual_dir` may also be one archive."""
        self._given = None if manual_dir is None else Path(manual_dir)
        return super().build(progress=progress)

    def _not_found(self, where: object) -> InputError:
        return InputError(
            f"{where} has no files of {self.name}. {self.MANUAL_DOWNLOAD_INSTRUCTIONS} Then pass --manual-dir."
        )

    def _entries(self, folder: Path) -> list[Path]:
        def named(path: Path, alias: str) -> bool:
            return bool(re.search(f"(?<![a-z])({alias})(?![a-z])", path.name, re.IGNORECASE))

        if not folder.is_dir():
            return [folder]
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
        if named(folder.resolve(), self.alias):
            return entries
        own = [path for path in entries if named(path, self.alias)]
        return own or [path for path in entries if not any(named(path, alias) for alias in self._aliases)]

    def locate(self, folder: Path, scratch: Path) -> None:
        """Lists the dataset's files. Unless it lies unpacked in `folder`, archives are unpacked into `scratch`."""
        top = folder.parent
        self._paths = [(p.relative_to(top).as_posix(), p) for entry in self._entries(folder) for p in _walk(entry)]
        for depth in range(0 if self._matches(self.marker) else _NESTING):
            packed = [(name, path) for name, path in self._paths if _ARCHIVE.search(name)]
            self._paths = [(name, path) for name, path in self._paths if not _ARCHIVE.search(name)]
            for index, (name, archive) in enumerate(packed):
                _unpack(archive, into := scratch / f"{depth}-{index}")
                inside = _ARCHIVE.sub("", name)
                self._paths += [(f"{inside}/{p.relative_to(into).as_posix()}", p) for p in _walk(into) if p != into]
        if not self._matches(self.marker):
            raise self._not_found(folder)

    def _download_and_prepare(self, dl_manager: tfds.download.DownloadManager, download_config: Any) -> None:
        try:
            folder = self._given or Path(dl_manager.manual_dir)
        except AssertionError as error:  # How TFDS says that the folder is missing or empty.
            raise self._not_found("The manual folder") from error
        with tempfile.TemporaryDirectory(prefix=".unpacked-", dir=self.data_dir_root) as scratch:
            self.locate(folder.absolute(), Path(scratch))
            super()._download_and_prepare(dl_manager, download_config)

    def _matches(self, pattern: str) -> list[tuple[str, Path]]:
        ending = re.compile(f"(?:^|/)(?:{pattern})$", re.IGNORECASE)
        found = ((ending.search(name), path) for name, path in self._paths)
        return [("_".join(filter(None, match.groups())), path) for match, path in found if match]

    def files(self, pattern: str) -> dict[str, Path]:
        """The files whose paths end in a regular expression, by what its groups hold, in that order."""
        found: dict[str, Path] = {}
        for key, path in self._matches(pattern):
            if found.setdefault(key, path) != path:
                raise InputError(f"Both {found[key]} and {path} could be of {self.name}. Pass one as --manual-dir.")
        return dict(sorted(found.items()))

    def file(self, pattern: str, what: str) -> Path:
        """The one file whose path ends in a regular expression with no groups. `what` is for messages."""
        if not (found := self.files(pattern)):
            raise InputError(f"The files of {self.name} lack {what}. {self.MANUAL_DOWNLOAD_INSTRUCTIONS}")
        return found[""]

    def paired(self, images: str, *labels: str) -> dict[str, tuple[Path, ...]]:
        """For each of the `files` of one pattern, it and those of the others that have the same key."""
        found, *others = (self.files(pattern) for pattern in (images, *labels))
        for key, image in found.items():
            for pattern, other in zip(labels, others, strict=True):
                if key not in other:
                    raise InputError(
                        f"{image} has no file to match {pattern} for {key}. Add it, or leave the image out."
                    )
        return {key: (image, *(other[key] for other in others)) for key, image in found.items()}

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Iterator[Any]]:
        if not (splits := super()._split_generators(dl_manager)):
            raise InputError(f"The files of {self.name} give no example. {self.MANUAL_DOWNLOAD_INSTRUCTIONS}")
        return splits
