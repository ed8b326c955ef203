"""The Grain input pipeline. A batch depends only on the seed and its position, so a run resumes exactly."""

import functools
from collections.abc import Callable, Collection, Sequence

import grain
import numpy as np

from roofjax.data.augmentation import Augmentation
from roofjax.data.example import Example
from roofjax.data.warping import collage

Batch = dict[str, np.ndarray]

# Grain's shuffle takes milliseconds an example on datasets much smaller than this.
_FEW = 4096
_ENDLESS = 2**48


def _with_targets(example: Example, targets: Callable[[Example], Batch]) -> Batch:
    return {"image": example.image, "valid": example.valid_mask} | targets(example)


def _epochs(split: Sequence[Example], seed: int) -> grain.MapDataset:
    if len(split) >= _FEW:
        return grain.MapDataset.source(split).shuffle(seed).repeat()
    return grain.MapDataset.range(len(split)).repeat().map_with_index(functools.partial(_shuffled, split, seed))


def _shuffled(split: Sequence[Example], seed: int, index: int, position: int) -> Example:
    return split[int(np.random.default_rng([seed, index // len(split)]).permutation(len(split))[position])]


def crops(
    splits: Sequence[Sequence[Example]],
    weights: Sequence[float],
    *,
    labels: Collection[str],
    augmentation: Augmentation,
    size: int,
    gsd: float | None,
    seed: int,
) -> grain.MapDataset:
    """An endless mix of augmented crops that hold only the `labels` that a method may see."""
    shuffled = [_epochs(split, seed + i) for i, split in enumerate(splits)]
    mixed = grain.MapDataset.mix(shuffled, weights) if len(shuffled) > 1 else shuffled[0]
    mixed = mixed.map(functools.partial(Example.only, labels=labels))
    return mixed.random_map(functools.partial(augmentation, size=size, gsd=gsd), seed=seed)


def collages(examples: grain.MapDataset, count: int) -> grain.MapDataset:
    """Collages of `count` examples each."""
    return examples.batch(count, drop_remainder=True, batch_fn=collage)


def _of_host(examples: grain.MapDataset, first: int, count: int, batch_size: int, index: int) -> Example:
    """A host takes a run of each batch, so that the whole batch is in the same order on any number of hosts."""
    return examples[first + index // count * batch_size + index % count]


def batches(
    examples: grain.MapDataset,
    targets: Callable[[Example], Batch],
    *,
    batch_size: int,
    start: int = 0,
    host: tuple[int, int] = (0, 1),
    workers: int = 0,
) -> grain.DatasetIterator:
    """Batches of images and targets, made ahead of their use.

    Args:
      examples: crops of one size.
      targets: draws a method's targets, after augmentation.
      batch_size: examples in a batch, over all hosts.
      start: how many batches to skip.
      host: this host's index, and the number of hosts. Each gets its own share of every batch.
      workers: processes to use; with 0, a thread of this one.
    """
    count = batch_size // host[1]
    own = functools.partial(_of_host, examples, start * batch_size + host[0] * count, count, batch_size)
    share = grain.MapDataset.range(_ENDLESS).map(own).map(functools.partial(_with_targets, targets=targets))
    stream = share.batch(count, drop_remainder=True).to_iter_dataset(grain.ReadOptions(1, 2))
    if workers:
        stream = stream.mp_prefetch(grain.MultiprocessingOptions(num_workers=workers))
    return iter(stream)
