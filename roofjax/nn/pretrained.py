"""ResNet and HRNet weights under the names that timm and torchvision give them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from roofjax.errors import InputError

_LEAVES = {"kernel": "weight", "scale": "weight", "bias": "bias", "mean": "running_mean", "var": "running_var"}
# The classifier, and a counter that holds no weights.
_NOT_BACKBONE = re.compile(r"^(fc|classifier|incre_modules|downsamp_modules|final_layer)\.|num_batches_tracked$")


def _layer(name: str) -> tuple[str, str] | None:
    """PyTorch's names for the convolution and the normalisation of one of our `ConvNorm`s."""

    def pair(prefix: str) -> tuple[str, str]:
        return f"{prefix}.0", f"{prefix}.1"

    if found := re.fullmatch(r"stem(\d?)", name):
        return f"conv{found[1] or 1}", f"bn{found[1] or 1}"
    if found := re.fullmatch(r"stage(\d)_block(\d+)/(?:conv(\d)|shortcut)", name):
        block = f"layer{found[1]}.{found[2]}"
        return (f"{block}.conv{found[3]}", f"{block}.bn{found[3]}") if found[3] else pair(f"{block}.downsample")
    if found := re.fullmatch(r"start_stream(\d)", name):
        return pair("transition1.0" if found[1] == "0" else f"transition{found[1]}.{found[1]}.0")
    if found := re.fullmatch(r"stage(\d)_exchange(\d+)/stream(\d)_block(\d+)/conv(\d)", name):
        block = "stage{}.{}.branches.{}.{}".format(*found.groups())
        return f"{block}.conv{found[5]}", f"{block}.bn{found[5]}"
    if found := re.fullmatch(r"stage(\d)_exchange(\d+)/from(\d)_to(\d)(?:_step(\d))?", name):
        source, target = int(found[3]), int(found[4])
        fuse = f"stage{found[1]}.{found[2]}.fuse_layers.{target}.{source}"
        return pair(fuse if source > target else f"{fuse}.{found[5] or target - source - 1}")
    return None


def is_pytorch(weights: Mapping[str, Any]) -> bool:
    """Whether arrays are named as in a PyTorch state dictionary."""
    return not any("/" in name for name in weights)


def from_pytorch(weights: Mapping[str, np.ndarray], needed: Mapping[str, Any], source: str) -> dict[str, np.ndarray]:
    """A state dictionary as a backbone's arrays. One that is missing, spare or of another shape is an error.

    Args:
      weights: by PyTorch's names.
      needed: shapes by our paths, such as "params/stem/conv/kernel".
      source: the file, for messages.
    """
    left = {re.sub(r"^(module\.|backbone\.)+", "", name): array for name, array in weights.items()}
    converted = {}
    for path, shape in needed.items():
        _, *module, kind, leaf = path.split("/")
        if (layer := _layer("/".join(module))) is None:
            raise InputError(f"{source} has PyTorch's names, which fit only ResNet and HRNet. Choose such a backbone.")
        array = left.pop(name := f"{layer[kind == 'norm']}.{_LEAVES[leaf]}", None)
        if array is not None and array.ndim == 4:
            array = array.transpose(2, 3, 1, 0)
        if array is None or array.shape != shape.shape:
            fault = "is missing" if array is None else "has another shape"
            raise InputError(f"{source} does not fit the backbone: {name} {fault}. Set model.backbone to match.")
        converted[path] = array
    if spare := [name for name in left if not _NOT_BACKBONE.search(name)]:
        raise InputError(
            f"{source} does not fit the backbone: {len(spare)} arrays have no place, such as {spare[0]}. "
            "Set model.backbone to match."
        )
    return converted
