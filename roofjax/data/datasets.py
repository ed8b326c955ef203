"""Writing and opening TFDS datasets of examples."""

import contextlib
import dataclasses
import heapq
import io
import itertools
import logging
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tensorflow_datasets as tfds

from roofjax.data import records
from roofjax.data.example import LABELS, Example
from roofjax.errors import InputError, reason
from roofjax.io.files import PathLike, check_input, staged
from roofjax.io.text import check_format_version, read_json

__all__ = ["Dataset", "open_dataset"]

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MARKER = "dataset_info.json"
_PREPARED = "prepared"
_CACHE_BYTES = 2_000_000_000


class ExampleBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """The base of every builder: a subclass says what it holds and yields examples."""

    VERSION = tfds.core.Version("1.0.0")
    DESCRIPTION = ""
    CITATION = ""
    LICENCE: str | None = None

    gsd: float
    labels: Collection[str]

    def __init__(self, **kwargs: Any) -> None:
        # Random access for Grain, with no TensorFlow.
        super().__init__(**({"file_format": "array_record"} | kwargs))

    def examples(self) -> Mapping[str, Iterable[Example]]:
        """The examples of each split."""
        raise NotImplementedError

    def _info(self) -> tfds.core.DatasetInfo:
        return tfds.core.DatasetInfo(
            builder=self,
            description=self.DESCRIPTION,
            citation=self.CITATION,
            license=self.LICENCE,
            features=records.features(self.labels),
            metadata=tfds.core.MetadataDict(format_version=FORMAT_VERSION, gsd=self.gsd),
        )

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Iterator[Any]]:
        splits = {}
        for name, examples in self.examples().items():
            remaining = iter(examples)
            if (first := next(remaining, None)) is not None:  # TFDS cannot write an empty split.
                splits[name] = self._generate_examples(itertools.chain([first], remaining))
        if self.name != _PREPARED:
            log.info(f"Building {self.name} in {self.data_dir_root}. This happens once.")
        return splits

    def _generate_examples(self, examples: Iterable[Example]) -> Iterator[tuple[int, dict[str, Any]]]:
        return enumerate(records.encode(example.only(self.labels)) for example in examples)

    def build(self, *, progress: bool = True, manual_dir: PathLike | None = None) -> Path:
        """Writes the dataset unless it exists, and returns its folder."""
        tfds.display_progress_bar(progress and sys.stderr.isatty())
        # If another process, such as another host of the same run, finishes first, its copy serves.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(FileExistsError):
            config = tfds.download.DownloadConfig(try_download_gcs=False, manual_dir=manual_dir)
            self.download_and_prepare(download_config=config)
        return Path(self.data_dir)


def write_dataset(folder: Path, splits: Mapping[str, Iterable[Example]], gsd: float, labels: Collection[str]) -> None:
    """Writes a dataset that `tfds.builder_from_directory(folder)` opens. Its siblings serve as scratch space."""

    class Prepared(ExampleBuilder, skip_registration=True):  # type: ignore[call-arg]
        DESCRIPTION = "Images with building labels, made by `roofjax prepare`."

        def examples(self) -> Mapping[str, Iterable[Example]]:
            return splits

    Prepared.gsd, Prepared.labels = gsd, labels
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        Prepared(data_dir=scratch).build(progress=False).rename(folder)


class Split(Sequence[Example]):
    """Random access to the examples of one split. With `cache`, the first 2 GB of images stay decoded in memory."""

    def __init__(self, folder: Path, name: str, *, cache: bool = False, gsd: float | None = None) -> None:
        self._folder, self._name, self._gsd = folder, name, gsd
        self._cache: dict[int, Example] | None = {} if cache else None
        self._cached_bytes = 0
        with _reading(folder):
            self._source = tfds.builder_from_directory(folder).as_data_source(split=name)

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: int) -> Example:  # type: ignore[override]
        if not 0 <= index < len(self):
            raise IndexError(index)
        if self._cache is not None and index in self._cache:
            return self._cache[index]
        with _reading(self._folder):
            example = records.decode(self._source[index])
        if self._gsd:
            example = dataclasses.replace(example, gsd=self._gsd)
        if self._cache is not None and self._cached_bytes < _CACHE_BYTES:
            self._cached_bytes += example.image.nbytes
            self._cache[index] = example
        return example

    def __iter__(self) -> Iterator[Example]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Split({self._folder}, {self._name})"


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # TFDS, protobuf and ArrayRecord each have errors of their own.
        raise InputError(f"{folder} is a damaged dataset ({reason(error)}). Prepare it again.") from error


@dataclasses.dataclass(frozen=True)
class Dataset:
    """A prepared dataset.

    Attributes:
      folder: where it is.
      name: a builder's name, or else the folder's.
      gsd: metres per pixel.
      labels: which fields its examples have, besides the image.
      sizes: the number of examples in each split.
      taken_as: a pixel size for examples to claim instead of their own, so that they are not resampled to it.
    """

    folder: Path
    name: str
    gsd: float
    labels: tuple[str, ...]
    sizes: dict[str, int]
    taken_as: float | None = None

    def require(self, labels: Collection[str]) -> None:
        """Refuses a dataset that lacks any of these labels."""
        if missing := [name for name in labels if name not in self.labels]:
            raise InputError(f"{self.folder} has no {' or '.join(missing)}. Give a dataset with those labels.")

    def sample(self, count: int) -> list[Example]:
        """Up to `count` examples to look at: the most built-up among the first of each split."""
        examples = itertools.chain.from_iterable(itertools.islice(self.split(name), 8 * count) for name in self.sizes)
        return heapq.nlargest(
            count, examples, key=lambda one: len(one.roof_graph.edges if one.boxes is None else one.boxes)
        )

    def split(self, name: str, *, cache: bool = False) -> Split:
        """The examples of a split."""
        if name not in self.sizes:
            raise InputError(f"{self.folder} has no {name} split. Choose from {', '.join(self.sizes)}.")
        return Split(self.folder, name, cache=cache, gsd=self.taken_as)


def open_dataset(path: PathLike) -> Dataset:
    """Opens the folder that `prepare` or a builder wrote."""
    folder = check_input(path)
    if not (folder / MARKER).is_file() or not (folder / "metadata.json").is_file():
        raise InputError(f"{folder} is not a prepared dataset. Make one with `roofjax prepare`.")
    metadata = read_json(folder / "metadata.json")
    with _reading(folder):
        check_format_version(metadata.get("format_version"), FORMAT_VERSION, str(folder))
        info = tfds.builder_from_directory(folder).info
        labels = tuple(name for name in LABELS if name in info.features)
        sizes = {str(name): split.num_examples for name, split in info.splits.items()}
        name = folder.resolve().name if info.name == _PREPARED else info.name
        return Dataset(folder, name, float(metadata["gsd"]), labels, sizes)


def write_prepared(
    output: PathLike,
    splits: Mapping[str, Iterable[Example]],
    gsd: float,
    labels: Collection[str],
    *,
    overwrite: bool,
    finish: Callable[[Dataset], None] | None,
) -> Dataset:
    """`write_dataset`, whole or not at all. `finish` may add files before the folder is moved into place."""
    with staged(output, overwrite=overwrite, marker=MARKER) as folder:
        write_dataset(folder, splits, gsd, labels)
        if finish:
            finish(open_dataset(folder))
    return open_dataset(output)
